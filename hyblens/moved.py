"""Module paths of earlier releases, which users' imports and pickles still name."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "hyblens.analysis.automata.two_cuts": "hyblens.analysis.automata.critical_words",
    "hyblens.analysis.basis": "hyblens.analysis.completeness.basis",
    "hyblens.analysis.bottleneck": "hyblens.analysis.completeness.bottleneck",
    "hyblens.analysis.clusters": "hyblens.analysis.completeness.clusters",
    "hyblens.analysis.criterion": "hyblens.analysis.completeness.criterion",
    "hyblens.analysis.diagram": "hyblens.analysis.listing.diagram",
    "hyblens.analysis.enumeration": "hyblens.analysis.listing.enumeration",
    "hyblens.analysis.exact": "hyblens.analysis.solution.exact",
    "hyblens.analysis.missed": "hyblens.analysis.completeness.missed",
    "hyblens.analysis.modular": "hyblens.analysis.algebra.modular",
    "hyblens.analysis.rank": "hyblens.analysis.algebra.rank",
    "hyblens.analysis.reservoirs": "hyblens.analysis.automata.reservoirs",
    "hyblens.analysis.search": "hyblens.analysis.automata.search",
    "hyblens.analysis.spectrum": "hyblens.analysis.solution.diagonalization",
    "hyblens.analysis.structure": "hyblens.analysis.automata.structure",
    "hyblens.analysis.symbolic": "hyblens.analysis.listing.symbolic",
    "hyblens.analysis.traces": "hyblens.analysis.algebra.traces",
    "hyblens.analysis.transforms": "hyblens.analysis.solution.transforms",
    "hyblens.analysis.walks": "hyblens.analysis.automata.walks",
    "hyblens.analysis.words": "hyblens.analysis.algebra.words",
    "hyblens.bias": "hyblens.checker.bias",
    "hyblens.checking": "hyblens.checker.checking",
    "hyblens.cli.output": "hyblens.cli.common.output",
    "hyblens.cli.result_report": "hyblens.cli.common.result_report",
    "hyblens.cli.sampling": "hyblens.cli.common.sampling",
    "hyblens.cli.source": "hyblens.cli.common.source",
    "hyblens.core.bath": "hyblens.core.baths.bath",
    "hyblens.core.charges": "hyblens.core.models.charges",
    "hyblens.core.convergence": "hyblens.core.results.convergence",
    "hyblens.core.density": "hyblens.core.results.density",
    "hyblens.core.fock": "hyblens.core.hilbert.fock",
    "hyblens.core.grid": "hyblens.core.sampling.grid",
    "hyblens.core.hilbert.restriction": "hyblens.core.hilbert.truncation",
    "hyblens.core.interactions": "hyblens.core.models.interactions",
    "hyblens.core.lazy": "lazy_loader",
    "hyblens.core.levels": "hyblens.core.baths.level_search",
    "hyblens.core.local": "hyblens.core.hilbert.local",
    "hyblens.core.matsubara": "hyblens.core.baths.table_transform",
    "hyblens.core.model": "hyblens.core.models.model",
    "hyblens.core.observables": "hyblens.core.hilbert.observables",
    "hyblens.core.operators": "hyblens.core.models.operators",
    "hyblens.core.pauli": "hyblens.core.baths.pauli",
    "hyblens.core.record": "hyblens.core.sampling.record",
    "hyblens.core.result": "hyblens.core.results.result",
    "hyblens.core.results.batches": "hyblens.core.results.run",
    "hyblens.core.results.doubts": "hyblens.core.results.measurements.sampling",
    "hyblens.core.results.preparation": "hyblens.core.results.metadata",
    "hyblens.core.results.rare_worms": "hyblens.core.results.measurements.worm_visits",
    "hyblens.core.results.spin_flip": "hyblens.core.models.spins",
    "hyblens.core.sampler": "hyblens.core.sampling.sampler",
    "hyblens.core.settings": "hyblens.core.sampling.settings",
    "hyblens.core.spectral": "hyblens.core.baths.pole_fit",
    "hyblens.core.table": "hyblens.core.baths.table",
    "hyblens.core.table_grids": "hyblens.core.baths.table_points",
    "hyblens.core.tally": "hyblens.core.sampling.tally",
    "hyblens.core.two_particle.estimates": "hyblens.core.results.two_particle",
    "hyblens.drawings": "hyblens.display.drawings",
    "hyblens.formats.columns": "hyblens.formats.common.columns",
    "hyblens.formats.hdf5": "hyblens.formats.common.hdf5",
    "hyblens.formats.problem": "hyblens.formats.common.problem",
    "hyblens.formats.tabulated": "hyblens.formats.common.tabulated",
    "hyblens.formats.text": "hyblens.formats.common.text",
    "hyblens.formats.toml_export": "hyblens.formats.native.toml_export",
    "hyblens.formats.toml_model": "hyblens.formats.native.toml_model",
    "hyblens.formats.triqs": "hyblens.formats.triqs_archives.archive",
    "hyblens.formats.triqs_export": "hyblens.formats.triqs_archives.export",
    "hyblens.formats.triqs_objects": "hyblens.formats.triqs_archives.objects",
    "hyblens.formats.w2dynamics_input": "hyblens.formats.w2dynamics.parameters",
    "hyblens.formats.w2dynamics_output": "hyblens.formats.w2dynamics.output",
    "hyblens.formats.w2dynamics_settings": "hyblens.formats.w2dynamics.settings",
    "hyblens.loading": "hyblens.formats.loading",
    "hyblens.plain_data": "hyblens.display.plain_data",
    "hyblens.plots": "hyblens.display.plots",
    "hyblens.progress": "hyblens.display.progress",
    "hyblens.reference.chain": "hyblens.reference.advanced.chain",
    "hyblens.reference.g2": "hyblens.reference.advanced.g2",
    "hyblens.reference.susceptibility": "hyblens.reference.advanced.susceptibility",
    "hyblens.reference.two_particle": "hyblens.reference.advanced.two_particle",
    "hyblens.report": "hyblens.checker.report",
    "hyblens.report_plots": "hyblens.checker.report_plots",
    "hyblens.report_text": "hyblens.checker.report_text",
    "hyblens.result_file": "hyblens.formats.native.result_file",
    "hyblens.running.dust": "hyblens.running.thresholds",
    "hyblens.running.stage": "hyblens.running.run_setup",
    "hyblens.runs": "hyblens.running.runs",
    "hyblens.supervisor": "hyblens.running.supervisor",
    "hyblens.text_table": "hyblens.display.text_table",
    "hyblens.worker": "hyblens.running.worker",
    "hyblens.world": "hyblens.running.world",
}


class _MovedModules:
    """A finder and loader that answers an old path with the very module that has taken its place."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        # Inheriting from importlib.abc.Loader would double the time that `import hyblens` takes.
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = import_module(MOVED[placeholder.__name__])


def keep_old_paths() -> None:
    sys.meta_path.append(_MovedModules())
