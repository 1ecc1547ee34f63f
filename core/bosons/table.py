"""A retarded interaction that is known only as a table."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.baths.table_points import bosonic_frequencies, check_times
from hyblens.core.bosons.mode_fit import linear_fit, mode_energies
from hyblens.core.bosons.modes import mode_d_iw, mode_d_tau
from hyblens.core.triqs_objects import bosonic_values, is_green
from hyblens.core.validation import MAX_FLAVORS, InputError, finite_array, positive_number

Charges = Sequence[str | Sequence[str]]
ModeTable = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from points and energies to [point, mode]
SPIN_FLIP = "a retarded spin flip or hopping is not supported: a boson may couple only to occupations"
# Shares of the largest value.
_ASYMMETRY, _MISFIT, _CONSTANT, _UNDECAYED = 0.02, 0.02, 0.01, 0.5
_STILL_RISING = 0.03  # share of the rise of U(i nu) that a fit may extrapolate
_FITTED_POINTS = 600
_FASTEST_DECAY = 2.0  # of a mode, as an exponent, from one time of a table to the next


class Modes(NamedTuple):
    """A sum of modes: D_ab(i nu) = -sum_k 2 weights[k, a, b] energies[k] / (energies[k]^2 + nu^2)."""

    energies: np.ndarray
    weights: np.ndarray
    misfit: float  # the largest, as a share of the table's largest value
    limit: np.ndarray | None = None  # [a, b]: the bare interaction of a table of U(i nu)
    noise: float = 0.0  # the scatter from point to point, as such a share


class BosonTable:
    """D_ab(tau) on a uniform grid from 0 to beta, both included. A sum of modes is fitted to it.

    The action is 1/2 int int sum_ab n_a(tau) D_ab(tau - tau') n_b(tau'), as for ctseg's `D0_tau`, so
    screening makes D negative. `d_tau` is indexed [point][a][b] over `flavors` (default: all), where a list
    of names stands for their total charge. One function [point] acts on the total charge of all `flavors`.
    `tau`, if given, is checked against the model's beta. `d_tau` may be a bosonic Gf or Block2Gf of TRIQS.

    The input is kept: `kind` is "d_tau", "d_iw" or "u_iw", for `values` [point, a, b] at `points`.
    """

    def __init__(
        self, d_tau: ArrayLike, flavors: Charges | None = None, *, tau: ArrayLike | None = None
    ) -> None:
        if is_green(d_tau):
            vars(self).update(vars(self._from_triqs("d_tau", d_tau, flavors)))
        else:
            self._take("d_tau", d_tau, flavors, tau)

    def _take(self, kind: str, values: ArrayLike, flavors: Charges | None, points: ArrayLike | None) -> None:
        self.kind, self.values, self.flavors = kind, _matrices(kind, values), _checked_charges(flavors)
        self.points = (
            None if points is None else _grid("tau" if kind == "d_tau" else "nu", points, self.values)
        )
        self.bare: np.ndarray | None = None
        if len(self.values) < 8:
            raise InputError(f"{kind}: expected 8 or more points, got {len(self.values)}")

    @classmethod
    def _from_triqs(cls, key: str, green: Any, flavors: Charges | None) -> BosonTable:
        mesh, beta, values, layout = bosonic_values(key, green)
        flavors = layout.flavors if flavors is None and layout else flavors
        if mesh == "ImFreq":
            return cls.from_matsubara(values, beta, flavors)
        return cls(values, flavors, tau=np.linspace(0, beta, len(values)))

    @classmethod
    def from_matsubara(
        cls,
        d_iw: ArrayLike,
        beta: float | None = None,
        flavors: Charges | None = None,
        *,
        nu: ArrayLike | None = None,
    ) -> BosonTable:
        """Make a table from D(i nu_m) at nu_m = 2 m pi / beta for m = 0, 1, ..., which must decay to zero.

        `nu`, if given, is checked against beta, and may then include the negative frequencies.
        A Gf or Block2Gf of TRIQS brings its own beta.
        """
        if is_green(d_iw):
            table = cls._from_triqs("d_iw", d_iw, flavors)
            if table.kind != "d_iw":
                raise InputError("d_iw: lies on a MeshImTime; pass it to BosonTable itself")
            if beta is not None:
                table.check_grid("d_iw", positive_number("beta", beta))
            return table
        beta, values = positive_number("beta", beta), _matrices("d_iw", d_iw)
        if nu is not None:
            values = values[bosonic_frequencies("nu", _grid("nu", nu, values), beta)]
        elif len(values) > 2 and _mirrors_itself(values) and np.ptp(values, axis=0).any():
            raise InputError("d_iw: the first half seems to be the negative frequencies; leave it out")
        table = cls.__new__(cls)
        table._take("d_iw", values, flavors, 2 * np.pi / beta * np.arange(len(values)))
        return table

    @classmethod
    def from_crpa(
        cls,
        u_iw: ArrayLike,
        nu: ArrayLike | None = None,
        flavors: Charges | None = None,
        *,
        bare: ArrayLike | None = None,
    ) -> BosonTable:
        """Make a table from U(i nu), which rises from the screened U at nu = 0 to the bare one: D = U - bare.

        `nu` is any grid of frequencies that includes 0; it need not belong to the model's beta. `bare` is
        fitted unless it is given. The model's own interaction must be the bare one.
        """
        if is_green(u_iw):
            given = cls._from_triqs("u_iw", u_iw, flavors)
            if given.kind != "d_iw":
                raise InputError("u_iw: lies on a MeshImTime, but a MeshImFreq is needed")
            return cls.from_crpa(given.values, given.points, given.flavors, bare=bare)
        values = _matrices("u_iw", u_iw)
        frequencies, index = np.unique(_grid("nu", nu, values), return_index=True)
        if not (frequencies == 0).any():
            raise InputError("nu: the grid must include the frequency 0, where U is the screened one")
        table = cls.__new__(cls)
        table._take("u_iw", values[index[frequencies >= 0]], flavors, frequencies[frequencies >= 0])
        if bare is not None:
            limit = finite_array("bare", bare)
            if limit.shape not in ((), values.shape[1:]) or limit.imag.any():
                raise InputError("bare: expected a real number, or a real matrix like those of the table")
            table.bare = limit.real + np.zeros(values.shape[1:])
        return table

    def renamed(self, names: Mapping[str, str]) -> BosonTable:
        """Copy the table with its fit. `names` gives each of the model's flavors, in order, a new name."""
        table = copy.copy(self)
        table.flavors = tuple(
            names[entry] if isinstance(entry, str) else tuple(names[name] for name in entry)
            for entry in self.flavors or names
        )
        return table

    def check_grid(self, key: str, beta: float) -> None:
        """Refuse times or Matsubara frequencies that belong to another beta."""
        if self.points is not None and self.kind == "d_tau":
            check_times(f"{key}: tau", self.points, beta)
        elif self.points is not None and self.kind == "d_iw":
            bosonic_frequencies(f"{key}: nu", self.points, beta)

    def modes(self, key: str, beta: float) -> Modes:
        """Check the table, and return the modes that stand for it. `key` names it in errors."""
        self.check_grid(key, beta)
        try:
            modes = self._modes
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return modes._replace(energies=modes.energies / beta) if self.kind == "d_tau" else modes

    @cached_property
    def _modes(self) -> Modes:
        """The fit. For a table of times, the energies are in units of the temperature."""
        values = _symmetric(self.kind, self.values)
        if self.kind == "d_tau":
            return _modes_of_times(values)
        assert self.points is not None
        if self.kind == "d_iw":
            return _modes_of_d_iw(self.points, values)
        return _modes_of_u_iw(self.points, values, self.bare)

    def __repr__(self) -> str:
        return f"<BosonTable of {self.kind}, {len(self.values)} points, flavors={self.flavors}>"


def _matrices(key: str, given: ArrayLike) -> np.ndarray:
    """Make real matrices [point, a, b] of data that may be one function [point]."""
    data = finite_array(key, given)
    data = data.reshape(-1, 1, 1) if data.ndim in (1, 2) and data.size == len(data) else data
    if data.ndim == 5:
        raise InputError(f"{key}: got four flavor indices, but {SPIN_FLIP}; give D_ab for n_a n_b")
    if data.ndim != 3 or data.shape[1] != data.shape[2] or not data.size or data.shape[1] > MAX_FLAVORS:
        raise InputError(f"{key}: expected [point][a][b] or [point], got the shape {data.shape}")
    if np.abs(data.imag).max() > _ASYMMETRY * np.abs(data).max():
        raise InputError(f"{key}: must be real on the imaginary axis, but has a large imaginary part")
    return data.real.copy()


def _grid(key: str, points: object, values: np.ndarray) -> np.ndarray:
    grid = np.zeros(0) if points is None else finite_array(key, points)
    if grid.shape != (len(values),) or grid.imag.any():
        raise InputError(f"{key}: expected {len(values)} real numbers, one for each point of the table")
    return grid.real.copy()


def _checked_charges(flavors: Charges | None) -> Charges | None:
    if flavors is None:
        return None
    if not isinstance(flavors, list | tuple) or not flavors:
        raise InputError(f"flavors: expected a list of names, or of lists of names, got {flavors!r}")
    return tuple(tuple(entry) if isinstance(entry, list | tuple) else entry for entry in flavors)


def _mirrors_itself(values: np.ndarray) -> bool:
    return bool(np.abs(values - values[::-1]).max() <= _ASYMMETRY * np.abs(values).max())


def _symmetric(key: str, values: np.ndarray) -> np.ndarray:
    """Return the part of a table that enters the action, and refuse one that has much else."""
    transposed = values.transpose(0, 2, 1)
    if np.abs(values - transposed).max() > _ASYMMETRY * np.abs(values).max():
        raise InputError(f"{key} is not symmetric: its entries [a][b] and [b][a] must be equal")
    return (values + transposed) / 2


def _check_sign(static: np.ndarray, message: str) -> None:
    """Refuse a D(i nu = 0) that repels on the whole. Single entries may be positive, as for S_z S_z."""
    if static.trace() > 1e-9 * np.abs(static).max() or (static.min() >= 0 and static.any()):
        raise InputError(f"the table has the wrong sign: {message}")


def _fit(
    points: np.ndarray,
    mode_table: ModeTable,
    values: np.ndarray,
    span: tuple[float, float],
    constant: bool = False,
) -> Modes:
    """Fit values [point, a, b] by modes with energies in the `span`, and maybe by a constant."""
    shape, scale = values.shape[1:], np.abs(values - constant * values[-1]).max()
    if not scale:
        return Modes(np.zeros(0), np.zeros((0, *shape)), 0.0, values[-1] if constant else None)

    def columns(at: np.ndarray, energies: np.ndarray) -> np.ndarray:
        return np.column_stack([mode_table(at, energies), *[np.ones(len(at))] * constant])

    # Equal entries are fitted once, so that they stay equal to the last bit.
    flat = values.reshape(len(values), -1).T
    labels = [entry.tobytes() for entry in flat]
    first, inverse = np.unique([labels.index(label) for label in labels], return_inverse=True)
    entries = flat[first].T
    # The energies are sought on points that thin out away from the first, where a table changes fastest.
    some = np.unique(np.geomspace(1, len(points), _FITTED_POINTS).round().astype(int)) - 1
    energies = mode_energies(partial(columns, points[some]), entries[some], *span)
    weights, misfit = linear_fit(columns(points, energies), entries)
    weights = weights[:, inverse].reshape(-1, *shape)
    noise = np.median(np.abs(np.diff(misfit, 2, axis=0)), axis=0).max() / (0.6745 * np.sqrt(6))
    limit = weights[-1] if constant else None
    return Modes(energies, weights[: len(energies)], np.abs(misfit).max() / scale, limit, noise / scale)


def _check_misfit(modes: Modes, hint: str) -> Modes:
    if modes.misfit > _MISFIT + 5 * min(modes.noise, _MISFIT):
        raise InputError(
            f"no sum of bosons fits the table: it is off by {modes.misfit:.0%} of its size. {hint}"
        )
    return modes


def _modes_of_times(values: np.ndarray) -> Modes:
    if not _mirrors_itself(values):
        raise InputError(
            "d_tau is not bosonic: D(beta - tau) must equal D(tau). "
            "Is the grid uniform, and does it run from 0 to beta, both included?"
        )
    _check_sign(values.mean(axis=0), "screening makes D(tau) negative")
    if values.any() and np.ptp(values, axis=0).max() <= 1e-9 * np.abs(values).max():
        raise InputError(
            "d_tau is a constant. An instantaneous interaction belongs in the model's interaction"
        )
    steps = len(values) - 1
    half = ((values + values[::-1]) / 2)[: steps // 2 + 1]
    times = np.arange(len(half)) / steps
    modes = _fit(times, partial(mode_d_tau, beta=1.0), half, (1e-2, 3 * _FASTEST_DECAY * steps))
    areas = np.abs(modes.weights).max(axis=(1, 2), initial=0.0) / modes.energies
    unresolved = areas[modes.energies > _FASTEST_DECAY * steps].sum()
    if unresolved > max(_CONSTANT, 10 * modes.noise) * areas.sum():
        raise InputError(
            "the grid is too coarse: D(tau) falls off within its first step. Give more points, or "
            "frequencies. A spike at tau = 0 is a constant in frequency, and belongs in the interaction"
        )
    return _check_misfit(modes, "Is it very noisy, or is its grid not uniform?")


def _fit_frequencies(nu: np.ndarray, values: np.ndarray, constant: bool) -> Modes:
    return _fit(nu, mode_d_iw, values, (nu[1] / 100, 2 * nu[-1]), constant)


def _decaying_modes(nu: np.ndarray, values: np.ndarray, advice: str) -> Modes:
    """Fit a D(i nu), and refuse one that does not tend to zero."""
    scale, last = np.abs(values).max(), np.abs(values[-1]).max()
    if last > _CONSTANT * scale:
        free = _fit_frequencies(nu, values, constant=True)
        assert free.limit is not None
        limit = free.limit.flat[np.abs(free.limit).argmax()]
        # A slow decay can pass for a constant, but only for one well below the table's last value.
        if abs(limit) > max(_CONSTANT * scale, 0.5 * last):
            raise InputError(f"the table tends to a constant, {limit:.4g}, but D must decay to 0. {advice}")
    if last > _UNDECAYED * scale:
        raise InputError(f"the table ends too early: at nu = {nu[-1]:.4g}, D has not fallen by half")
    _check_sign(values[0], "screening makes D(i nu) negative, so that U(i nu) rises with the frequency")
    return _check_misfit(
        _fit_frequencies(nu, values, constant=False), "Is it very noisy, or on the real axis?"
    )


def _modes_of_d_iw(nu: np.ndarray, values: np.ndarray) -> Modes:
    advice = "If it is U(i nu), give it as such: `BosonTable.from_crpa`, or `u_iw` in a model file"
    return _decaying_modes(nu, values, advice)


def _modes_of_u_iw(nu: np.ndarray, values: np.ndarray, bare: np.ndarray | None) -> Modes:
    if bare is not None:
        return _decaying_modes(nu, values - bare, "Is `bare` the limit of U(i nu)?")._replace(limit=bare)
    _check_sign(values[0] - values[-1], "U(i nu) must rise from the screened value at nu = 0 to the bare one")
    modes = _fit_frequencies(nu, values, constant=True)
    assert modes.limit is not None
    if np.abs(values[-1] - modes.limit).max() > _STILL_RISING * np.abs(values[0] - modes.limit).max():
        raise InputError(f"the table ends too early: at nu = {nu[-1]:.4g}, U is still rising. Give `bare`")
    return _check_misfit(modes, "Is it very noisy, or on the real axis?")
