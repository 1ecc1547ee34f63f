from .checker.checking import check
from .checker.report import Report
from .core.baths.bath import Band, Site
from .core.baths.table import Table
from .core.bosons.modes import Boson
from .core.bosons.table import BosonTable
from .core.models.interactions import four_index, kanamori, slater, spin_orbit
from .core.models.model import Model
from .core.models.operators import Operator, c, c_dag, n
from .core.models.shells import shell_basis
from .core.results.result import Result
from .core.statistics import Estimate
from .core.validation import InputError
from .display.drawings import draw
from .display.plots import plot_results
from .exact_answer import exact
from .formats.loading import import_problem, load_model, recover_levels
from .formats.native.result_file import load_result, save_result
from .formats.native.toml_export import save_model
from .formats.triqs_archives.export import write_triqs
from .lattice.loop import dmft
from .lattice.result import DmftResult
from .lattice.storage import load_dmft
from .running.runs import Interrupted, NotSaved, resume, solve
from .spectra.continuation import spectrum
from .spectra.export import export_green
from .spectra.spectrum import Spectrum

__all__ = [
    "Band",
    "Boson",
    "BosonTable",
    "DmftResult",
    "Estimate",
    "InputError",
    "Interrupted",
    "Model",
    "NotSaved",
    "Operator",
    "Report",
    "Result",
    "Site",
    "Spectrum",
    "Table",
    "export_green",
    "spectrum",
    "c",
    "c_dag",
    "check",
    "dmft",
    "draw",
    "exact",
    "four_index",
    "import_problem",
    "kanamori",
    "load_dmft",
    "load_model",
    "load_result",
    "n",
    "plot_results",
    "recover_levels",
    "resume",
    "save_model",
    "save_result",
    "shell_basis",
    "slater",
    "solve",
    "spin_orbit",
    "write_triqs",
]
