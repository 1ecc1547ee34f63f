"""CT-HYB impurity solvers, and a check of whether resampling is wrong for a model."""

from typing import TYPE_CHECKING

from hyblens.core.lazy import lazy_names

if TYPE_CHECKING:
    from hyblens.checking import check
    from hyblens.core.bath import Band, Site
    from hyblens.core.interactions import kanamori, slater
    from hyblens.core.model import Model
    from hyblens.core.operators import Operator, c, c_dag, n
    from hyblens.core.result import Result
    from hyblens.core.statistics import Estimate
    from hyblens.core.table import Table
    from hyblens.core.validation import InputError
    from hyblens.exact_answer import exact
    from hyblens.formats.toml_export import save_model
    from hyblens.formats.triqs_export import write_triqs
    from hyblens.loading import import_problem, load_model, recover_levels
    from hyblens.plots import plot_results
    from hyblens.report import Report
    from hyblens.result_file import load_result, save_result
    from hyblens.runs import Interrupted, NotSaved, resume, solve

# Names load on first use, so that `import hyblens` and `hyblens --help` stay quick.
_HOMES = {
    "Band": "core.bath",
    "Estimate": "core.statistics",
    "InputError": "core.validation",
    "Interrupted": "runs",
    "Model": "core.model",
    "NotSaved": "runs",
    "Operator": "core.operators",
    "Report": "report",
    "Result": "core.result",
    "Site": "core.bath",
    "Table": "core.table",
    "c": "core.operators",
    "c_dag": "core.operators",
    "check": "checking",
    "exact": "exact_answer",
    "import_problem": "loading",
    "kanamori": "core.interactions",
    "load_model": "loading",
    "load_result": "result_file",
    "n": "core.operators",
    "plot_results": "plots",
    "recover_levels": "loading",
    "resume": "runs",
    "save_model": "formats.toml_export",
    "save_result": "result_file",
    "slater": "core.interactions",
    "solve": "runs",
    "write_triqs": "formats.triqs_export",
}

__all__ = [
    "Band",
    "Estimate",
    "InputError",
    "Interrupted",
    "Model",
    "NotSaved",
    "Operator",
    "Report",
    "Result",
    "Site",
    "Table",
    "c",
    "c_dag",
    "check",
    "exact",
    "import_problem",
    "kanamori",
    "load_model",
    "load_result",
    "n",
    "plot_results",
    "recover_levels",
    "resume",
    "save_model",
    "save_result",
    "slater",
    "solve",
    "write_triqs",
]

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
