"""The retarded interaction D_ab of one model, as a sum of modes."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.bosons.modes import Boson, mode_d_iw, mode_d_tau, mode_kernel, mode_kernel_slope
from hyblens.core.bosons.table import SPIN_FLIP, BosonTable, Modes
from hyblens.core.validation import InputError, choice, positive_number, real_number

# Two charges count as equal within this share of the largest, which allows for rounding.
EQUAL_CHARGES = 1e-8
RARE_SHAKE_UP = 1e-3  # the weight of the satellites that `reach` leaves out
_PROBES = 33  # frequencies at which two rows of D are compared


def _checked_boson(key: str, boson: Boson, flavors: Sequence[str]) -> Boson:
    if not isinstance(boson.coupling, Mapping):
        raise InputError(f"{key}.coupling: expected a table from flavor to number; {SPIN_FLIP}")
    for flavor in boson.coupling:
        if isinstance(flavor, tuple):
            raise InputError(f"{key}.coupling: got the pair {flavor!r}, but {SPIN_FLIP}")
        choice(f"{key}.coupling", flavor, flavors, "flavor")
    coupling = {name: real_number(f"{key}.coupling.{name}", g) for name, g in boson.coupling.items()}
    return Boson(positive_number(f"{key}.energy", boson.energy), coupling)


def _boson_modes(boson: Boson, flavors: Sequence[str]) -> Modes:
    g = np.array([boson.coupling.get(name, 0.0) for name in flavors])
    return Modes(np.array([boson.energy]), np.outer(g, g)[None], 0.0)


def _table_modes(key: str, table: BosonTable, flavors: Sequence[str], beta: float) -> Modes:
    """Return the modes of a table over all flavors. Its `limit` is NaN for those that it leaves out."""
    size, charges = table.values.shape[1], flavors if table.flavors is None else table.flavors
    groups = [entry if isinstance(entry, tuple) else (entry,) for entry in charges]
    if size == 1:
        groups = [tuple(name for group in groups for name in group)]
    if len(groups) != size:
        raise InputError(
            f"{key}: the table has {size} x {size} entries, but there are {len(groups)} flavors. "
            "Say in `flavors` what each index stands for: a name, or a list such as both spins of an orbital"
        )
    members = np.zeros((size, len(flavors)))
    for row, group in zip(members, groups, strict=True):
        for name in group:
            a = choice(f"{key}.flavors", name, flavors, "flavor")
            if members[:, a].any():
                raise InputError(f"{key}.flavors: {name!r} occurs twice")
            row[a] = 1
    modes = table.modes(key, beta)
    if (limit := modes.limit) is not None:
        covered = members.any(axis=0)
        limit = np.where(np.outer(covered, covered), members.T @ limit @ members, np.nan)
    return modes._replace(weights=members.T @ modes.weights @ members, limit=limit)


class Retarded:
    """D_ab(i nu) = -sum_k 2 weights[k, a, b] energies[k] / (energies[k]^2 + nu^2), and what follows from it.

    A Boson has the weights g_a g_b. The object is false if nothing couples. All functions return [..., a, b].
    static[a, b]: D_ab(i nu = 0).
    class_of[flavor]: flavors with equal rows of D share a number 0, 1, ..., as do the uncoupled ones.
    """

    def __init__(self, parts: Iterable[Boson | BosonTable], flavors: Sequence[str], beta: float) -> None:
        checked: list[Boson | BosonTable] = []
        self.part_modes: list[Modes] = []
        for i, part in enumerate(parts):
            if isinstance(part, Boson):
                checked.append(boson := _checked_boson(f"boson[{i}]", part, flavors))
                self.part_modes.append(_boson_modes(boson, flavors))
            elif isinstance(part, BosonTable):
                checked.append(part)
                self.part_modes.append(_table_modes(f"boson[{i}]", part, flavors, beta))
            else:
                raise InputError(f"boson[{i}]: expected a Boson or a BosonTable, got {part!r}")
        self.parts, self.beta, size = tuple(checked), beta, len(flavors)
        energies = np.concatenate([np.zeros(0), *(modes.energies for modes in self.part_modes)])
        weights = np.concatenate([np.zeros((0, size, size)), *(modes.weights for modes in self.part_modes)])
        couples = weights.any(axis=(1, 2))
        self.energies, self.weights = energies[couples], weights[couples]
        self.largest_energy = float(self.energies.max(initial=0.0))
        rows = self.charges.T
        is_equal = np.abs(rows[:, None] - rows).max(axis=-1, initial=0.0) <= EQUAL_CHARGES
        first, self.class_of = np.unique(is_equal.argmax(axis=1), return_inverse=True)
        # Within a class the rows are made equal to the last bit, so that a solver may keep one of them.
        self.weights = self.weights[:, first[self.class_of, None], first[self.class_of]]
        self.static = self.d_iw(0.0)

    def __bool__(self) -> bool:
        return len(self.energies) > 0

    @property
    def charges(self) -> np.ndarray:
        """[charge, flavor]: vectors, of entries up to 1, that span the charges to which the bosons couple.

        They are rows of D at several frequencies. The weights themselves may cancel, or hold a fit's noise.
        """
        size = self.weights.shape[1]
        if not self:
            return np.zeros((0, size))
        values = self.d_iw(np.append(0, np.geomspace(self.energies.min(), self.energies.max(), _PROBES)))
        return values.reshape(-1, size) / (np.abs(values).max() or 1)

    @property
    def reach(self) -> float:
        """The energy that one added electron hardly ever exceeds in shaking up the bosons.

        A mode takes a Poisson number of quanta with the mean (g / energy)^2, and Chernoff's bound
        P(more than E) <= <exp(t energy)> exp(-t E) holds for every t.
        """
        if not self:
            return 0.0
        means = np.abs(self.weights.diagonal(axis1=1, axis2=2)) / self.energies[:, None] ** 2
        t = np.geomspace(1e-4, 200, 200)[:, None] / self.largest_energy
        stimulated = -np.expm1(-(self.beta + t) * self.energies) / -np.expm1(-self.beta * self.energies)
        cumulant = (np.expm1(t * self.energies) * stimulated) @ means
        return float(((cumulant - np.log(RARE_SHAKE_UP)) / t).min(axis=0).max())

    def is_kept_by(self, permutation: np.ndarray) -> bool:
        """Tell whether D_ab equals D_p(a)p(b) at all frequencies."""
        values = self.charges.reshape(-1, *self.static.shape)
        return bool(
            np.abs(values[:, permutation[:, None], permutation] - values).max(initial=0) <= EQUAL_CHARGES
        )

    def _summed(self, of_modes: np.ndarray) -> np.ndarray:
        return np.tensordot(of_modes, self.weights, 1)

    def d_iw(self, nu: ArrayLike) -> np.ndarray:
        """Compute D_ab(i nu)."""
        return self._summed(mode_d_iw(np.asarray(nu, float), self.energies))

    def d_tau(self, tau: ArrayLike) -> np.ndarray:
        """Compute D_ab(tau) for 0 <= tau <= beta."""
        return self._summed(mode_d_tau(np.asarray(tau, float), self.energies, self.beta))

    def kernel(self, tau: ArrayLike) -> np.ndarray:
        """Compute K_ab(tau) for 0 <= tau <= beta, where K'' = D and K(0) = K(beta) = 0."""
        return self._summed(mode_kernel(np.asarray(tau, float), self.energies, self.beta))

    def kernel_slope(self, tau: ArrayLike) -> np.ndarray:
        """Compute K'_ab(tau) for 0 <= tau <= beta. It falls from -static / 2 to static / 2."""
        return self._summed(mode_kernel_slope(np.asarray(tau, float), self.energies, self.beta))
