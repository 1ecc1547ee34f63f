"""How a measurement is declared. The attributes of `Result`, its warnings, its file and its JSON follow."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from hyblens.core.results.run import Run
from hyblens.core.sampling.record import without_key
from hyblens.core.statistics import Estimate, Replicated, jackknife
from hyblens.core.warning import RunWarning

T = TypeVar("T")
Diagnostic = Callable[[Any], Iterable[RunWarning]]  # of a Result
# In JSON, a "function" is {"re", "im", "error"}, and a real "number" has the key NAME_error beside it.
JsonForm = Literal["function", "number"] | None


class Quantity(cached_property[T]):
    """An attribute of `Result` that is an Estimate, a dict of them, or None. See `Measurement.estimate`.

    `compute(result)` gives it anew, with the replicas of its jackknife. The attribute keeps none of them.
    """

    def __init__(
        self,
        compute: Callable[[Any], T],
        measurement: Measurement,
        flavor_axes: int,
        stored: bool,
        json: JsonForm,
    ) -> None:
        super().__init__(lambda result: self._published(compute(result), result.model.flavors))
        self.compute, self.measurement, self.__doc__ = compute, measurement, compute.__doc__
        self.flavor_axes, self.stored, self.json = flavor_axes, stored, json

    def _published(self, found: Any, flavors: tuple[str, ...]) -> Any:
        if isinstance(found, dict):
            return {key: self._published(entry, flavors) for key, entry in found.items()}
        return found and without_replicas(found, flavors, self.flavor_axes)


def without_replicas(found: Estimate, flavors: tuple[str, ...] = (), flavor_axes: int = 0) -> Estimate:
    """The plain Estimate that users get. Its last `flavor_axes` axes take the names of flavors."""
    labels = (None,) * (np.ndim(found.value) - flavor_axes) + (flavors,) * flavor_axes
    return Estimate(found.value, found.error, real_error=found.real_error, labels=labels)


@dataclass(frozen=True, eq=False)
class Measurement:
    """`sums` are keys of the batches that a chain hands over, and so is their `normalization`.

    `estimate` and `diagnostic` are decorators, which add what follows from those sums.
    """

    sums: tuple[str, ...]
    normalization: str
    diagnostics: list[Diagnostic] = field(default_factory=list)

    def is_in(self, run: Run) -> bool:
        """Whether the run has made this measurement."""
        return run.has(self.sums[0])

    def weights(self, run: Run) -> np.ndarray:
        """[batch]: the normalization, less what a resumed run had gathered before it measured the sums."""
        earlier = without_key(self.normalization, self.sums[0])
        return run.series(self.normalization) - (run.series(earlier) if run.has(earlier) else 0)

    def mean(self, run: Run, key: str | None = None) -> Replicated | None:
        """One of the sums, by default the first, over the normalization. None if the run lacks it."""
        key = key or self.sums[0]
        return jackknife(np.divide, run.series(key), self.weights(run)) if run.has(key) else None

    def estimate(
        self, *, flavor_axes: int = 0, stored: bool = True, json: JsonForm = "function"
    ) -> Callable[[Callable[[Any], T]], Quantity[T]]:
        """Make a method into an attribute of `Result`, whose last `flavor_axes` axes run over the flavors.

        If it is `stored`, the result file holds it for other programs. `json` is its form there, if any.
        """
        return lambda compute: Quantity(compute, self, flavor_axes, stored, json)

    def diagnostic(self, function: Diagnostic) -> Diagnostic:
        """Add a function of a Result that yields warnings. It is asked if the run made this measurement."""
        self.diagnostics.append(function)
        return function


def quantities(result_class: type) -> dict[str, Quantity[Any]]:
    """The declared attributes of a class, by name, in the order of their declarations."""
    members = (member for base in reversed(result_class.__mro__) for member in vars(base).items())
    return {name: member for name, member in members if isinstance(member, Quantity)}
