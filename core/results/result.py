"""The result of a run: every number with its error bar."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from hyblens.core.estimate import flavor_index
from hyblens.core.results.components import components
from hyblens.core.results.declaration import quantities
from hyblens.core.results.measurements.green import green
from hyblens.core.results.measurements.two_particle import TwoParticleEstimates
from hyblens.core.results.metadata import Metadata
from hyblens.core.results.run import Run
from hyblens.core.statistics import deviations
from hyblens.core.two_particle.request import NOTHING
from hyblens.core.validation import InputError, choice
from hyblens.core.warning import RunWarning


def _run_of_earlier_pickle(state: dict[str, Any]) -> Run:
    """Earlier releases kept the parts of a Run in the Result itself."""
    old = vars(state.get("_preparation", Metadata()))
    metadata = Metadata(old["notes"], old["basis"], old["rotated"], old["choice"], old.get("edge"))
    warnings = [RunWarning(text, "incomplete") for text in state["_model_warnings"]]
    model, settings, grid, chains = (state[name] for name in ("model", "settings", "_grid", "_chains"))
    return Run(model, settings, grid, chains, warnings, metadata, state.get("_request", NOTHING))


class Result(TwoParticleEstimates):
    """Functions of time or frequency are Estimates indexed [point, a, b].

    A component that a `diagonal` run left out is NaN; one that a conservation law excludes is 0.
    """

    def __repr__(self) -> str:
        return f"<Result of {self.settings.estimator}, {self.steps} steps, for {self.model!r}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "run" in state else vars(Result(_run_of_earlier_pickle(state))))

    @cached_property
    def warnings(self) -> list[RunWarning]:
        """Reasons not to trust the numbers. Each is a string with a `code`, and may be `curable`."""
        measurements = dict.fromkeys(quantity.measurement for quantity in quantities(type(self)).values())
        diagnostics = [check for made in measurements if made.is_in(self.run) for check in made.diagnostics]
        of_tables = [table.warning for table in self.model.bath.tables if table.warning]
        of_samples = [warning for check in diagnostics for warning in check(self)]
        return [*self.run.model_warnings, *of_tables, *of_samples]

    def covariance(self, quantity: str, a: str | int, b: str | int) -> np.ndarray:
        """The covariance matrix of one component of "g_tau", "g_legendre" or "g_iw", between its points.

        For complex values the points are all real parts, then all imaginary parts.
        """
        choice("quantity", quantity, ("g_tau", "g_legendre", "g_iw"))
        pair = flavor_index("a", a, self.model.flavors), flavor_index("b", b, self.model.flavors)
        if components(self.run).index[pair] < 0:
            raise InputError(f"the component ({a}, {b}) of G was not sampled")
        found = green(self.run, quantity)
        rows = deviations(np.array([found.without(i)[:, *pair] for i in range(len(self.run.batches))]))
        rows = np.hstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        return rows.T @ rows
