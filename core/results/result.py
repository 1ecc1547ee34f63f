"""The result of a run: every number with its error bar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from hyblens.core.derived import OF_PAIRS
from hyblens.core.estimate import flavor_index
from hyblens.core.results.components import components
from hyblens.core.results.declaration import quantities
from hyblens.core.results.measurements.local import DENSITY, sampled_density
from hyblens.core.results.measurements.sampling import ORDER
from hyblens.core.results.measurements.sigma import IMPROVED
from hyblens.core.results.measurements.two_particle import TWO_PARTICLE, TwoParticleEstimates
from hyblens.core.results.metadata import Metadata
from hyblens.core.results.propagation import Propagation
from hyblens.core.results.run import Run
from hyblens.core.statistics import Estimate
from hyblens.core.two_particle.request import NOTHING
from hyblens.core.two_particle.screened_interaction import charge_channel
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

    def estimate(self, function: Callable[[Any], Any]) -> Estimate:
        """Any function of the run's quantities, with an error that knows their correlations.

        `function` gets an object with plain arrays, under the names that the answer of `exact` has, and
        returns a number or an array. It is called once for each batch.
        """
        return Propagation(self, function).estimate()

    def flavor_mean(self, quantity: str, flavors: Sequence[str | int] | None = None) -> Estimate:
        """The mean of a quantity over these flavors, or over all. Of a matrix, that of its diagonal."""
        return self.estimate(lambda r: r.flavor_mean(quantity, flavors))

    def covariance(
        self, quantity: str | Callable[[Any], Any], a: str | int | None = None, b: str | int | None = None
    ) -> np.ndarray:
        """The covariance matrix of the component (a, b) of a quantity such as "g_iw", between its points.

        In place of those three, it takes a function as `estimate` does, whose values it flattens.
        For complex values the points are all real parts, then all imaginary parts.
        """
        if callable(quantity):
            if (a, b) != (None, None):
                raise InputError("a, b: a function chooses its components itself")
            return Propagation(self, quantity).covariance()
        choice("quantity", quantity, OF_PAIRS)
        pair = flavor_index("a", a, self.model.flavors), flavor_index("b", b, self.model.flavors)
        if components(self.run).index[pair] < 0:
            raise InputError(f"the component ({a}, {b}) of G was not sampled")
        return self.covariance(lambda r: getattr(r, quantity)[:, *pair])

    def _of_sigma(self, name: str) -> Estimate | None:
        return self.sigma_iw and self.estimate(attrgetter(name))

    def _of_density(self, name: str) -> Estimate | None:
        is_known = DENSITY.is_in(self.run) and sampled_density(self.run).layout.is_whole
        return self.estimate(attrgetter(name)) if is_known else None

    @IMPROVED.estimate(flavor_axes=1, json="number", stored=False)
    def quasiparticle_weight(self) -> Estimate | None:
        """[a]: Z = 1 / (1 - Im Sigma_aa(iw_0) / w_0). None without `sigma_iw`."""
        return self._of_sigma("quasiparticle_weight")

    @IMPROVED.estimate(flavor_axes=1, json="number", stored=False)
    def scattering_rate(self) -> Estimate | None:
        """[a]: -Im Sigma_aa(iw -> 0), from the parabola through the first three frequencies."""
        return self._of_sigma("scattering_rate")

    @DENSITY.estimate(json="number", stored=False)
    def interaction_energy(self) -> Estimate | None:
        """The average of the bare two-body part of H_loc. None without the whole density matrix."""
        return self._of_density("interaction_energy")

    @DENSITY.estimate(json="number", stored=False)
    def local_energy(self) -> Estimate | None:
        """The average of the bare H_loc, which includes -mu N. None without the whole density matrix."""
        return self._of_density("local_energy")

    @ORDER.estimate(json="number", stored=False)
    def hybridization_energy(self) -> Estimate:
        """The average of the coupling between impurity and bath, -2 <order> / beta."""
        return self.estimate(attrgetter("hybridization_energy"))

    def _of_charges(self, name: str) -> Estimate | None:
        return self.estimate(attrgetter(name)) if charge_channel(self.model, self.run.request) else None

    @TWO_PARTICLE.estimate(stored=False)
    def screened_interaction(self) -> Estimate | None:
        """[m, i, j]: W = U - U chi U between orbitals, at `omega_bosonic`. U(i nu) includes the bosons.

        None without the susceptibilities "densities", or "charge" for one orbital.
        """
        return self._of_charges("screened_interaction")

    @TWO_PARTICLE.estimate(stored=False)
    def polarization(self) -> Estimate | None:
        """[m, i, j]: P = -chi (1 - U chi)^-1, so that W = U + U P W. None where W is."""
        return self._of_charges("polarization")
