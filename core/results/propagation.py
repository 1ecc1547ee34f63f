"""The error of any function of a run's estimates, from evaluating it on each replica of the jackknife."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hyblens.core.derived import DerivedQuantities
from hyblens.core.models.operators import Operator, as_operator
from hyblens.core.results.declaration import quantities
from hyblens.core.results.error_floors import DISTURBANCES
from hyblens.core.results.measurements.local import LocalEstimates, expectation
from hyblens.core.statistics import Estimate, Replicated, deviations, from_deviations
from hyblens.core.validation import InputError, choice

AXES = ("model", "tau", "omega", "omega_bosonic")
ROUNDING = 1e-9  # a share of a variance


class _Input:
    """One estimate that the function reads. Its `floor` is the part of its error that no replica shows."""

    def __init__(self, estimate: Replicated, batches: int, seed: int) -> None:
        self.estimate, self.batches, self.seed = estimate, batches, seed

    @cached_property
    def floor(self) -> np.ndarray:
        """[(real part, imaginary part), ...]. Only entries that have an error are held for all batches."""
        found, floor = self.estimate, np.zeros((2, *np.shape(self.estimate.value)))
        noisy = np.asarray(found.error > 0)
        samples = np.array([np.asarray(found.without(batch))[noisy] for batch in range(self.batches)])
        scatter = from_deviations(samples[0], deviations(samples, found.stride))
        for i, (whole, seen) in enumerate([(found.real, scatter.real), (found.imag, scatter.imag)]):
            excess = np.asarray(whole.error)[noisy] ** 2 - seen.error**2
            floor[i, ...][noisy] = np.sqrt(np.where(excess > ROUNDING * scatter.error**2, excess, 0))
        return floor

    def disturbed(self, number: int) -> Any:
        """The value moved by its floor: upwards everywhere for the number 0, and else with random signs."""
        random = np.random.default_rng([self.seed, number])
        real, imag = self.floor * (random.choice([-1, 1], self.floor.shape) if number else 1)
        return self.estimate.value + (real + 1j * imag if np.iscomplexobj(self.estimate.value) else real)


class _Entries(Mapping[Any, Any]):
    """A dict of two-particle functions, of which only those that are asked for are evaluated."""

    def __init__(self, keys: Mapping[Any, Any], entry: Callable[[Any], Any]) -> None:
        self._keys, self._entry = keys, entry

    def __getitem__(self, key: Any) -> Any:
        return self._entry(key)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class Replica(DerivedQuantities):
    """What the function gets: plain arrays, under the names of the Result. `pick` tells which version."""

    def __init__(self, source: Propagation, pick: Callable[[_Input], Any]) -> None:
        self._source, self._pick = source, pick
        vars(self).update({name: getattr(source.result, name) for name in AXES})
        self.request = source.result.run.request

    def _plain(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        return np.array(self._pick(self._source.input(key, compute)))[()]  # a copy, which it may change

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = self._source.quantity(name)
        if isinstance(found, dict):
            vars(self)[name] = _Entries(found, lambda key: self._plain((name, key), lambda: found[key]))
        else:
            vars(self)[name] = self._plain(name, lambda: found)
        return vars(self)[name]

    def expectation(self, operator: Operator) -> Any:
        terms = frozenset(as_operator("operator", operator).terms.items())
        return self._plain(terms, lambda: expectation(self._source.result.run, operator))


def _numbers(returned: Any) -> np.ndarray:
    try:
        array = np.asarray(returned)
    except ValueError:  # its parts differ in shape
        array = np.array(None)
    if array.dtype.kind not in "iufc":
        hint = "; use the function's argument, not the Result" if isinstance(returned, Estimate) else ""
        kind = type(returned).__name__
        raise InputError(
            f"function: must return a number or a rectangular array of numbers, got {kind}{hint}"
        )
    return array.astype(np.result_type(array, float))


class Propagation:
    """`value` is a function of a Result. Its covariance is the sum of d d^+ over `scatter` and `floors`.

    `scatter` comes from the jackknife, with one row for each independent batch. `floors` comes from the
    error floors of what the function reads. How those are correlated is not known, so they count as
    independent or as moving together, whichever gives the larger error.
    """

    def __init__(self, result: LocalEstimates, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise InputError(f"function: expected a function of one argument, got {type(function).__name__}")
        self.result, self._function, self._batches = result, function, len(result.run.batches)
        self._quantities: dict[str, Any] = {}
        self._inputs: dict[Hashable, _Input] = {}
        self.value = self._evaluate(lambda x: x.estimate.value)[()]
        if not self._inputs:
            raise InputError("function: it reads nothing sampled from its argument, so it would get no error")
        samples = self._rows(self._batches, lambda x, batch: x.estimate.without(batch))
        self.scatter = deviations(samples, max(x.estimate.stride for x in self._inputs.values()))
        self.floors = self._floor_rows()

    def quantity(self, name: str) -> Any:
        """A declared quantity of the Result, with its replicas."""
        if name not in self._quantities:
            declared = quantities(type(self.result))
            choice("function", name, [*declared, *AXES, "expectation"], "quantity")
            self._quantities[name] = declared[name].compute(self.result)
        if self._quantities[name] is None:
            raise InputError(f"function: this run has no {name}")
        return self._quantities[name]

    def input(self, key: Hashable, compute: Callable[[], Any]) -> _Input:
        """The estimate that goes by this key, which is computed when the function first reads it."""
        if key not in self._inputs:
            self._inputs[key] = _Input(compute(), self._batches, len(self._inputs))
        return self._inputs[key]

    def _evaluate(self, pick: Callable[[_Input], Any]) -> np.ndarray:
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                returned = self._function(Replica(self, pick))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"function: it raised {type(error).__name__}: {error}. Its argument holds plain arrays, "
                "without .value or names of flavors, and they vary within their errors from call to call"
            ) from error
        return _numbers(returned)

    def _rows(self, count: int, pick: Callable[[_Input, int], Any]) -> np.ndarray:
        rows = [self._evaluate(lambda x: pick(x, i)) for i in range(count)]  # noqa: B023
        if shapes := {row.shape for row in rows} - {np.shape(self.value)}:
            raise InputError(
                f"function: it returned the shape {np.shape(self.value)}, and then {shapes.pop()}"
            )
        return np.array(rows)

    def _floor_rows(self) -> np.ndarray:
        if not any(x.floor.any() for x in self._inputs.values()):
            return self.scatter[:0]
        together, *apart = self._rows(1 + DISTURBANCES, _Input.disturbed) - self.value
        rows = np.array(apart) / np.sqrt(DISTURBANCES)
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = np.fmax(1 - (np.abs(rows) ** 2).sum(axis=0) / np.abs(together) ** 2, 0)
        return np.concatenate([rows, [np.sqrt(excess) * together]])

    def estimate(self) -> Estimate:
        return from_deviations(self.value, np.concatenate([self.scatter, self.floors]))

    def covariance(self) -> np.ndarray:
        """The covariance of the flattened value. If that is complex, all real parts come first."""
        rows = np.concatenate([self.scatter, self.floors])
        rows = rows.reshape(len(rows), -1)
        rows = np.hstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
        return rows.T @ rows
