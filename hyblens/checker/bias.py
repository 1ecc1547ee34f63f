"""How far resampling is off: exact where that is known and sampled elsewhere, and beside a stored result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hyblens.core.statistics import Estimate, rms

if TYPE_CHECKING:
    from hyblens.analysis.completeness.missed import Aberration
    from hyblens.core.results.result import Result
    from hyblens.formats.common.problem import StoredGreen

NEGLIGIBLE = 1e-4  # in G(tau), which is at most 1: about the error bar of a long run
COMPARED_FREQUENCIES = 16


class Curves(NamedTuple):
    """Estimates indexed [point, a, b]. An exact value has no error, and an unknown one is NaN."""

    points: np.ndarray  # tau or omega
    true: Estimate
    missed: Estimate
    resampled: Estimate


def _curves(points: np.ndarray, true: np.ndarray, missed: np.ndarray, sampled: list[Estimate]) -> Curves:
    """`sampled` is empty, or holds a run's G, its critical part and the rest."""
    no_error = np.zeros(true.shape)
    exact = [Estimate(value, no_error) for value in (true, missed, true - missed)]
    if not sampled:
        return Curves(points, *exact)
    run_true, run_missed, run_rest = (estimate[: len(points)] for estimate in sampled)

    def filled(known: Estimate, other: Estimate) -> Estimate:
        gaps = np.isnan(known.value)
        return Estimate(np.where(gaps, other.value, known.value), np.where(gaps, other.error, known.error))

    all_missed = filled(exact[1], run_missed)
    rest = filled(Estimate(true - all_missed.value, all_missed.error), run_rest)
    return Curves(points, filled(exact[0], run_true), all_missed, rest)


def joined_curves(exact: Aberration | None, run: Result | None) -> tuple[Curves, Curves] | None:
    """The curves in tau and in frequency, from whichever of the two sources knows each component."""
    source = exact or run
    if source is None:
        return None
    both = []
    for name, points in (("g_tau", source.tau), ("g_iw", source.omega)):
        sampled = [getattr(run, name + part) for part in ("", "_critical", "_noncritical")] if run else []
        if exact:
            true, missed = getattr(exact, name), getattr(exact, f"missed_{name}")
        else:
            true = missed = np.full_like(sampled[0].value, np.nan)
        both.append(_curves(points, true, missed, sampled))
    return both[0], both[1]


class Bias(NamedTuple):
    """The largest absolute error of one component of resampling's G(tau)."""

    value: float
    error: float | None  # None if exact
    size: str  # "matters", "negligible", or "unresolved" by the run
    at_most: float


def largest_bias(missed: Estimate, is_exact: bool, trusted: bool) -> Bias | None:
    """A run whose error bars are not `trusted` cannot show that a bias is negligible."""
    size = np.abs(missed.value)
    if not np.isfinite(size + missed.error).all():
        return None
    # The plain maximum of a noisy curve would lie where the noise is largest.
    peak, at_most = (size - missed.error).argmax(), float((size + 3 * missed.error).max())
    matters = (size - 4 * missed.error).max() > NEGLIGIBLE
    word = "matters" if matters else "negligible" if at_most <= NEGLIGIBLE and trusted else "unresolved"
    return Bias(float(size[peak]), None if is_exact else float(missed.error[peak]), word, at_most)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Another solver's G(iw) against ours. Distances are root mean squares over the lowest frequencies."""

    stored: StoredGreen
    follows: str  # "resampled", "exact", "both" (they cannot be told apart), "neither" or "unknown"
    from_exact: float | None = None
    from_resampled: float | None = None


def compare_stored(stored: StoredGreen, curves: Curves | None) -> Comparison:
    """Fit stored - exact = share * (resampled - exact). The share is 0 for a right G and 1 for resampling."""
    count = 0 if curves is None else min(COMPARED_FREQUENCIES, len(stored.omega), len(curves.points))
    if curves is None or not count:
        return Comparison(stored, "unknown")
    true, missed, theirs = curves.true[:count], curves.missed[:count], stored.g_iw[:count]
    known = np.isfinite(theirs + true.value + missed.value) & (np.abs(theirs) + np.abs(true.value) > 0)
    if not known.any():
        return Comparison(stored, "unknown")
    deviation, shift = (theirs - true.value)[known], -missed.value[known]
    errors = [true.error, missed.error] + ([] if stored.error is None else [stored.error[:count]])
    stated = float(np.linalg.norm([rms(np.nan_to_num(error[known])) for error in errors]))
    length = float(np.linalg.norm(shift))
    share = np.vdot(shift, deviation).real / length**2 if length > 0 else 0.0
    scatter = rms(deviation - share * shift)
    distances = rms(deviation), rms(deviation - shift)
    if min(distances) > max(5 * stated, 0.03 * rms(true.value[known])):
        follows = "neither"
    elif length <= 5 * max(scatter, stated):
        follows = "both"
    else:
        follows = "neither" if abs(share - 0.5) > 1 else "resampled" if share > 0.5 else "exact"
    return Comparison(stored, follows, *distances)
