"""A sampled number or array, with its error bar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from hyblens.core.validation import InputError, choice

UNKNOWN = complex(np.nan, np.nan)  # with NaN alone, the imaginary part would pass for 0
Labels = tuple[tuple[str, ...] | None, ...]  # for each axis, the flavors along it, or None


def flavor_index(key: str, flavor: object, flavors: Sequence[str]) -> int:
    """The position of a flavor that is given by its name or its index."""
    if isinstance(flavor, bool) or not isinstance(flavor, int | np.integer):
        return choice(key, flavor, flavors, "flavor")
    if not -len(flavors) <= flavor < len(flavors):
        raise InputError(f"{key}: there are {len(flavors)} flavors, so {flavor} is no index of one")
    return int(flavor) % len(flavors)


def flavor_indices(key: str, chosen: object, flavors: Sequence[str]) -> list[int]:
    """The positions of several different flavors, by name or by index. None stands for all."""
    if chosen is None:
        return list(range(len(flavors)))
    if not isinstance(chosen, list | tuple | range | np.ndarray) or not len(chosen):
        raise InputError(f"{key}: expected a list of flavors, got {chosen!r}")
    indices = [flavor_index(key, flavor, flavors) for flavor in chosen]
    if len(set(indices)) < len(indices):
        raise InputError(f"{key}: a flavor occurs twice in {chosen!r}")
    return indices


def _is_name(item: object) -> bool:
    return isinstance(item, str) or (isinstance(item, list) and any(isinstance(x, str) for x in item))


def _positions(item: Any, flavors: tuple[str, ...] | None) -> Any:
    if not _is_name(item):
        return item
    if flavors is None:
        raise InputError(f"index: {item!r} stands at an axis that does not run over flavors")
    if isinstance(item, str):
        return flavor_index("index", item, flavors)
    return [flavor_index("index", flavor, flavors) for flavor in item]


def resolved_index(index: Any, labels: Labels) -> tuple[Any, Labels]:
    """An index of NumPy, with positions for the names of flavors, and the labels of what it selects."""
    items = list(index) if isinstance(index, tuple) else [index]
    ellipsis = next((i for i, item in enumerate(items) if item is Ellipsis), len(items))
    items[ellipsis : ellipsis + 1] = [slice(None)] * (len(labels) - len(items) + (ellipsis < len(items)))
    is_plain = all(isinstance(item, str | int | np.integer | slice) for item in items)
    if len(items) != len(labels) or not (is_plain or any(map(_is_name, items))):
        if any(map(_is_name, items)):
            raise InputError(f"index: {index!r} does not fit the axes that run over flavors")
        return index, ()
    axes = list(zip(items, labels, strict=True))
    left = tuple(flavors and flavors[item] for item, flavors in axes if isinstance(item, slice))
    return tuple(_positions(*axis) for axis in axes), left if is_plain else ()


@dataclass(frozen=True, eq=False)
class Estimate:
    """A sampled number or array, with its standard error. That of a complex value covers both parts.

    It is indexed like an array, and a flavor may be given by its name.
    """

    value: Any
    error: Any
    _: KW_ONLY
    real_error: Any = field(default=None, repr=False)  # of the real part alone, where that is known
    labels: Labels = field(default=(), repr=False)

    def __getitem__(self, index: Any) -> Estimate:
        index, labels = resolved_index(index, self.labels)
        real_error = None if self.real_error is None else self.real_error[index]
        return Estimate(self.value[index], self.error[index], real_error=real_error, labels=labels)

    @property
    def real(self) -> Estimate:
        """The real part, with its own error."""
        error = self.error if self.real_error is None else self.real_error
        return Estimate(np.real(self.value), error, labels=self.labels)

    @property
    def imag(self) -> Estimate:
        """The imaginary part, with its own error."""
        error = self.error * np.iscomplexobj(self.value)
        if self.real_error is not None:
            error = np.sqrt(np.maximum(error**2 - self.real_error**2, 0))
        return Estimate(np.imag(self.value), error, labels=self.labels)

    def __float__(self) -> float:
        if np.ndim(self.value) or np.iscomplexobj(self.value):
            raise TypeError("only one real number converts to a float: index it, and take .real or .imag")
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __format__(self, spec: str) -> str:
        """The format applies to the value and to the error."""
        if not spec:
            return str(self)
        if np.ndim(self.value):
            return f"[{', '.join(format(self[i], spec) for i in range(len(self.value)))}]"
        return f"{self.value:{spec}} +- {format(self.error, spec).strip().removeprefix('+')}"

    def __str__(self) -> str:
        if np.ndim(self.value):
            return repr(self)
        if not 0 < self.error < np.inf:
            return f"{self.value:.6g} +- {self.error:g}"
        return format(self, f".{max(0, 1 - int(np.floor(np.log10(self.error))))}f")
