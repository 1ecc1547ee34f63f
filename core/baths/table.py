"""A hybridization function that is known only as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.baths.pole_fit import Axis, CausalFit, evaluate, from_channels, to_channels
from hyblens.core.baths.table_points import check_times, positive_frequencies
from hyblens.core.baths.table_refinement import WIDEST_REACH, refined
from hyblens.core.baths.table_tail import scan_of_times, without_ramp
from hyblens.core.statistics import rms
from hyblens.core.triqs_objects import TriqsLayout, green_values, is_green, with_public_layout
from hyblens.core.validation import (
    MAX_FLAVORS,
    InputError,
    choice,
    finite_array,
    positive_number,
    without_noise,
)
from hyblens.core.warning import RunWarning

MAX_POINTS = 1_000_001
MAX_ENTRIES = 50_000_000  # points times flavors squared
# Shares of the largest value. Sampled data can be off by SMOOTH_NOISE without any scatter that shows it.
_SMOOTH_NOISE, _REFUSED, _ROUGH = 3e-3, 0.02, 1e-6
_UNRESOLVED = 1e-3  # share of the area under Delta(tau) that a table may leave open without a warning
_MAX_SMOOTHED_POINTS, _WINDOWS = 20_001, 48


@dataclass(frozen=True, eq=False)
class Table:
    """Delta(tau) on a uniform grid from 0 to beta, both included. It counts as a continuous bath.

    `delta_tau` is indexed [point][a][b], or [point][a] for a diagonal bath, over `flavors` (default: all).
    `tau`, if given, is checked against the model's beta. Data that noise has made acausal are replaced by
    the closest causal function. `precision`, the error of the data as a share of their largest value,
    matters only to the search for levels. `delta_tau` may be a Gf or BlockGf of TRIQS, in time or frequency.
    """

    delta_tau: np.ndarray
    flavors: Sequence[str] | None = None
    _: KW_ONLY
    tau: np.ndarray | None = None
    precision: float | None = None
    # What `from_matsubara` was given: levels are sought in the data, not in their transform.
    _delta_iw: np.ndarray | None = field(default=None, init=False, repr=False)
    triqs_layout: TriqsLayout | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if is_green(self.delta_tau):
            self._take_triqs_green()
        # A copy, so that a loop that reuses its array does not change the models made before.
        object.__setattr__(self, "delta_tau", finite_array("delta_tau", self.delta_tau))
        if self.precision is not None:
            checked_precision("precision", self.precision)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(with_public_layout(state))

    def _take_triqs_green(self) -> None:
        """Exchange a Gf or BlockGf, on either imaginary axis, for its numbers, times and flavors."""
        green = green_values("delta_tau", self.delta_tau)
        flavors = green.layout.flavors if self.flavors is None and green.layout else self.flavors
        if green.mesh == "ImFreq":
            table = Table.from_matsubara(green.values, green.beta)
        else:
            table = Table(green.values, tau=np.linspace(0, green.beta, len(green.values)))
        precision = self.precision or table.precision
        taken = {"flavors": flavors, "precision": precision, "triqs_layout": green.layout}
        for name, value in (vars(table) | taken).items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_matsubara(
        cls,
        delta_iw: ArrayLike,
        beta: float | None = None,
        flavors: Sequence[str] | None = None,
        *,
        omega: ArrayLike | None = None,
    ) -> Table:
        """Make a table from Delta(iw_n) for n = 0, 1, ..., indexed [n][a][b] or [n][a].

        The data may be noisy.

        `omega`, if given, is checked against beta, and may then include the negative frequencies.
        A Gf or BlockGf of TRIQS brings its own beta.
        """
        from hyblens.core.baths.table_transform import to_imaginary_time  # it loads scipy

        if is_green(delta_iw):
            green = green_values("delta_iw", delta_iw)
            if green.mesh != "ImFreq":
                raise InputError("delta_iw: lies on a MeshImTime; pass it to Table itself")
            if beta is not None and not np.isclose(positive_number("beta", beta), green.beta):
                raise InputError(f"delta_iw: its mesh has beta = {green.beta:g}, not {beta:g}")
            return cls(cast(np.ndarray, delta_iw), flavors)
        beta, data = positive_number("beta", beta), _matrices("delta_iw", finite_array("delta_iw", delta_iw))
        if omega is not None:
            data = data[positive_frequencies("omega", _grid("omega", omega, len(data)), beta)]
        elif _has_both_signs(data):
            raise InputError("delta_iw: the first half seems to be the negative frequencies; leave it out")
        if len(data) < 8:
            raise InputError(f"delta_iw: expected 8 or more positive frequencies, got {len(data)}")
        data = without_ramp("delta_iw", data, beta)
        delta_tau, precision = to_imaginary_time("delta_iw", data, beta)
        table = cls(
            delta_tau,
            flavors,
            tau=np.linspace(0, beta, len(delta_tau)),
            precision=precision and min(precision, 0.09),
        )
        object.__setattr__(table, "_delta_iw", data)
        return table

    def as_given(self, beta: float) -> tuple[Axis, np.ndarray]:
        """Return the user's own numbers [point, a, b], and the axis on which they lie."""
        if self._delta_iw is not None:
            return Axis.frequencies(beta, len(self._delta_iw)), self._delta_iw
        return Axis.times(beta, len(self.delta_tau)), _matrices("delta_tau", self.delta_tau)


def checked_precision(key: str, value: object) -> float:
    share = positive_number(key, value)
    if share >= 0.1:
        raise InputError(f"{key}: expected a small share of the largest value, such as 1e-6, got {value!r}")
    return share


def _matrices(key: str, data: np.ndarray) -> np.ndarray:
    """Make matrices [point, a, b] of data that may be a diagonal [point, a] or one flavor [point]."""
    data = data[:, None] if data.ndim == 1 else data
    if data.ndim not in (2, 3) or data.shape[1] != data.shape[-1] or not data.size:
        raise InputError(f"{key}: expected [point][a][b] or [point][a], got the shape {data.shape}")
    if data.shape[1] > MAX_FLAVORS:
        raise InputError(f"{key}: the shape {data.shape} has too many flavors; the points must come first")
    _check_size(key, len(data), data.shape[1])
    return data if data.ndim == 3 else data[:, :, None] * np.eye(data.shape[1])


def _has_both_signs(delta_iw: np.ndarray) -> bool:
    """Tell whether the data mirror themselves as Delta(-iw) = Delta(iw)^+ does."""
    mirrored = delta_iw[::-1].conj().transpose(0, 2, 1)
    return rms(delta_iw - mirrored) < 0.1 * rms(delta_iw.imag)


def _check_size(key: str, points: int, flavors: int) -> None:
    limit = min(MAX_POINTS, MAX_ENTRIES // flavors**2)
    if points > limit:
        raise InputError(f"{key}: {points} points, but the limit for {flavors} flavors is {limit}")


def _grid(key: str, points: object, count: int) -> np.ndarray:
    grid = finite_array(key, points)
    if grid.shape != (count,) or grid.imag.any():
        raise InputError(f"{key}: expected {count} real numbers, one for each point of the table")
    return grid.real


def _scatter(data: np.ndarray) -> float:
    """Return the noise from point to point.

    The median ignores the steep ends, and a short table shows none.
    """
    if len(data) < 32:
        return 0.0
    return float(np.median(np.abs(np.diff(data, 4, axis=0)), axis=0).max() / (0.6745 * np.sqrt(70)))


def _window_means(data: np.ndarray) -> np.ndarray:
    """Average the data over windows.

    Noise from a Fourier sum is smooth from point to point, and shows only between windows.
    """
    return np.array([window.mean(axis=0) for window in np.array_split(data, _WINDOWS)])


def _check_physical(key: str, data: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a table that is not Hermitian or not causal.

    A fault that is gone from the means over windows was noise.
    """
    try:
        _check_point_by_point(key, data, names)
    except InputError as fault:
        if len(data) < 2 * _WINDOWS:
            raise
        try:
            _check_point_by_point(key, _window_means(data), names)
        except InputError:
            raise fault from None


def _check_point_by_point(key: str, data: np.ndarray, names: Sequence[str]) -> None:
    allowed = _REFUSED * np.abs(data).max() + 8 * _scatter(data)
    mismatch = np.abs(data - data.conj().transpose(0, 2, 1))
    if mismatch.max() > allowed:
        point, a, b = np.unravel_index(mismatch.argmax(), data.shape)
        raise InputError(
            f"{key}: not Hermitian: at point {point}, "
            f"Delta[{names[a]}][{names[b]}] = {data[point, a, b]:.6g} "
            f"is not the conjugate of Delta[{names[b]}][{names[a]}] = {data[point, b, a]:.6g}"
        )
    diagonal = np.einsum("taa->at", data).real
    for name, column in zip(names, diagonal, strict=True):
        if column.max() > allowed or column.min() >= 0 and column.max() > 1e-9 * np.abs(data).max():
            reaches = f"Delta(tau) of {name!r} reaches {column.max():+.3g}, but it is negative for every bath"
            if column.sum() < 0:
                raise InputError(f"{key}: not causal: {reaches}, and this is more than noise")
            raise InputError(
                f"{key}: wrong sign: {reaches}. If this is the F(tau) of w2dynamics, use "
                "Delta(tau) = -F(beta - tau)"
            )
    if np.count_nonzero(data.any(axis=0)) > np.count_nonzero(diagonal.any(axis=1)):
        largest = np.linalg.eigvalsh(data[:: 1 + len(data) // 1000]).max()
        if largest > allowed * np.sqrt(len(names)):
            raise InputError(
                f"{key}: not causal: the off-diagonal entries are too large for the diagonal, so that "
                f"Delta(tau) has the positive eigenvalue {largest:.3g}"
            )


def _causal(data: np.ndarray, beta: float) -> tuple[np.ndarray, float]:
    """Return the data, or their causal fit if noise has spoilt them, and the change as a share.

    The Delta_aa(tau) of every bath is negative and concave.
    """
    diagonal, scale = np.einsum("taa->ta", data).real, np.abs(data).max()
    violation = max(diagonal.max(), np.diff(diagonal, 2, axis=0).max())
    if violation <= _ROUGH * scale or len(data) > _MAX_SMOOTHED_POINTS:
        return data, 0.0
    scan, rows = scan_of_times(beta, len(data)), to_channels(data).real
    axis, trace = scan.axis, np.einsum("taa->t", rows)
    tolerance = scan.tolerance(trace, scan.weights(trace, scan.reaches[-1]))
    reach = 2 * scan.narrowest(trace, tolerance)  # a wider one would turn noise at the ends into far levels
    if scan.misfit(trace, scan.weights(trace, reach)) > tolerance:
        reach = WIDEST_REACH * axis.resolution  # the table is too coarse, which the fit must not hide
    fit = CausalFit(axis, reach)
    smooth = evaluate(axis, fit.energies, fit.matrix(rows))
    misfit = max(rms((smooth - rows)[:, a, b]) for a, b in np.argwhere(rows.any(axis=0)))
    # Noise cancels within a window, and a feature that the fit lacks does not.
    cancels = len(data) >= 2 * _WINDOWS and rms(_window_means(smooth - rows)) < 0.7 * rms(smooth - rows)
    if misfit > max(2 * _scatter(data), _SMOOTH_NOISE * scale) and not cancels:
        return data, 0.0
    return from_channels(smooth), float(misfit / scale)


def _flavor_index(key: str, given: Sequence[str], flavors: Sequence[str]) -> np.ndarray:
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"{key}.flavors: expected a list of names, got {given!r}")
    index = [choice(f"{key}.flavors", name, flavors, "flavor") for name in given]
    if len(set(index)) < len(index):
        raise InputError(f"{key}.flavors: a flavor occurs twice in {list(given)}")
    return np.array(index)


class TabulatedDelta:
    """A checked Table over all flavors of a model.

    `given` has the table's own points. `values` has more where those are too few for the cubic spline that
    joins them, and `unresolved` is the share of the area under Delta(tau) that the points leave open.
    """

    def __init__(self, key: str, table: Table, flavors: Sequence[str], beta: float) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and most models have no table

        given = flavors if table.flavors is None else table.flavors
        index, data = _flavor_index(key, given, flavors), _matrices(key, table.delta_tau)
        if data.shape[1] != len(index) or len(data) < 4:
            raise InputError(
                f"{key}: expected 4 or more points for {len(index)} flavors, "
                f"got {len(data)} points for {data.shape[1]}"
            )
        _check_size(key, len(data), len(flavors))
        if table.tau is not None:
            check_times(key, _grid(f"{key}.tau", table.tau, len(data)), beta)
        _check_physical(key, data, given)
        data, self.smoothed_by = _causal((data + data.conj().transpose(0, 2, 1)) / 2, beta)
        # A fit is smooth, and no longer shows how little is known.
        self.precision = min(max(table.precision or 0.0, self.smoothed_by), 0.09) or None
        data = without_noise(data)
        self.beta, self.given = beta, np.zeros((len(data), len(flavors), len(flavors)), data.dtype)
        self.given[:, index[:, None], index] = data
        self.values, self.unresolved = refined(self.given, beta)
        self._spline = CubicSpline(np.linspace(0, beta, len(self.values)), self.values)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"given": state["values"], "unresolved": 0.0} | state)  # older pickles lack these

    @property
    def warning(self) -> RunWarning | None:
        """What a user must be told if the table's points do not determine Delta(tau)."""
        if self.unresolved <= max(_UNRESOLVED, self.precision or 0.0):
            return None
        return RunWarning(
            f"the {len(self.given)} points of the table of Delta(tau) are too few for its steep ends: "
            f"between them it is uncertain by {self.unresolved:.1%} of its area, which no error bar "
            "includes; give a table with more points",
            "coarse_table",
        )

    @property
    def largest_energy(self) -> float:
        """Three times the mean absolute energy of the bath, from the slopes of Delta at 0 and beta."""
        ends = np.array([0, self.beta])
        weight, slope = (np.abs(np.einsum("taa->ta", self._spline(ends, nu))).sum(axis=0) for nu in (0, 1))
        coupled = weight > 1e-6 * weight.max()
        return float(3 * (slope[coupled] / weight[coupled]).max(initial=0.0))

    def delta_tau(self, tau: np.ndarray) -> np.ndarray:
        return self._spline(tau)

    def delta_iw(self, omega: np.ndarray) -> np.ndarray:
        """Compute the integral of exp(iw tau) Delta(tau), by parts: exact for the spline, tail included."""
        iw = 1j * omega[:, None, None]
        ends = np.array([0, self.beta])
        delta = sum(self._spline(ends, nu).sum(axis=0) / (-iw) ** (nu + 1) for nu in range(3))
        # The third derivative is constant on each interval, so its integral is a discrete Fourier sum.
        third, count = 6 * self._spline.c[0], len(self.values) - 1
        twist = np.exp(1j * np.pi * np.arange(count) / count)[:, None, None]
        n = np.round((omega * self.beta / np.pi - 1) / 2).astype(int)
        total = np.fft.ifft(third * twist, axis=0, norm="forward")[n % count]
        return delta - total * np.expm1(iw * self.beta / count) / iw**4
