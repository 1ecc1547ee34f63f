"""How far resampling is off: exact where that is known and sampled elsewhere, and beside a stored result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hyblens.analysis.completeness.criterion import COMPLETE, Verdict
from hyblens.core.baths.pole_fit import Axis, CausalFit, evaluate
from hyblens.core.models.operators import c, c_dag
from hyblens.core.statistics import Estimate, rms
from hyblens.core.validation import InputError

if TYPE_CHECKING:
    from hyblens.analysis.completeness.missed import Aberration
    from hyblens.core.results.result import Result
    from hyblens.formats.common.problem import StoredGreen

NEGLIGIBLE = 1e-4  # in G(tau), which is at most 1: about the error bar of a long run
COMPARED_FREQUENCIES = 16
SURE = 3.0  # standard errors
_SYSTEMATIC = 3e-4  # share of G by which the grids of a solver may shift it
_MARGIN = 1.5  # the noise of equivalent flavors may be alike, and then does not average out
_FAR = 10  # times the noise. The slow modes of a short run move G by several times its scatter.


class Curves(NamedTuple):
    """Estimates indexed [point, a, b]. An exact value has no error, and an unknown one is NaN."""

    points: np.ndarray  # tau or omega
    true: Estimate
    missed: Estimate
    resampled: Estimate


def _where(chosen: np.ndarray, first: Estimate, second: Estimate) -> Estimate:
    return Estimate(np.where(chosen, first.value, second.value), np.where(chosen, first.error, second.error))


def _curves(points: np.ndarray, true: np.ndarray, missed: np.ndarray, sampled: list[Estimate]) -> Curves:
    """`sampled` is empty, or holds a run's G, its critical part and the rest."""
    no_error = np.zeros(true.shape)
    exact = [Estimate(value, no_error) for value in (true, missed, true - missed)]
    if not sampled:
        return Curves(points, *exact)
    run_true, run_missed, run_rest = (estimate[: len(points)] for estimate in sampled)
    all_missed = _where(np.isnan(missed), run_missed, exact[1])
    rest = _where(np.isnan(true), run_rest, Estimate(true - all_missed.value, all_missed.error))
    return Curves(points, _where(np.isnan(true), run_true, exact[0]), all_missed, rest)


def _with_known_ends(run: Result, g_tau: Estimate, pairs: np.ndarray) -> Estimate:
    """G_ab(0+) = -G_ab(beta-) = <c+_b c_a> for a != b, which the density matrix may know far better.

    A measured G(tau) is noisiest at its ends, and just there an off-diagonal one is often largest.
    """
    value, error, names = g_tau.value.copy(), g_tau.error.copy(), run.model.flavors
    for a, b in np.argwhere(np.triu(pairs, 1)):
        try:
            hop = run.expectation(c_dag(names[b]) * c(names[a]))
        except InputError:  # the model is too large for its density matrix
            break
        if hop.error < error[[0, -1], a, b].min():
            ends = np.array([1, -1]) * (hop.value if np.iscomplexobj(value) else hop.value.real)
            value[[0, -1], a, b], value[[0, -1], b, a] = ends, ends.conj()
            error[[0, -1], a, b] = error[[0, -1], b, a] = hop.error
    return Estimate(value, error)


def _sampled(name: str, run: Result, cheapest: Result | None, verdicts: Sequence[Verdict]) -> list[Estimate]:
    """G, the part that resampling misses in the given basis, and the rest.

    Where it misses nothing or all, G itself is enough, and may come from a run in any basis.
    """
    true, missed, rest = (getattr(run, name + part) for part in ("", "_critical", "_noncritical"))
    nothing, everything = np.zeros((2, *true.value.shape[1:]), bool)
    for verdict in verdicts:
        pair = run.model.flavors.index(verdict.a), run.model.flavors.index(verdict.b)
        nothing[pair], everything[pair] = verdict.verdict == COMPLETE, verdict.missed_entirely
    if cheapest:
        other = getattr(cheapest, name)
        other = _with_known_ends(cheapest, other, everything) if name == "g_tau" else other
        is_better = (true.error**2).sum(axis=0) < (other.error**2).sum(axis=0)
        true = _where(is_better & (not run.warnings), true, other)
    zero = Estimate(0.0, 0.0)
    missed = _where(nothing, zero, _where(everything, true, missed))
    return [true, missed, _where(nothing, true, _where(everything, zero, rest))]


def joined_curves(
    exact: Aberration | None,
    run: Result | None,
    cheapest: Result | None = None,
    verdicts: Sequence[Verdict] = (),
) -> tuple[Curves, Curves] | None:
    """The curves in tau and in frequency, from whichever source knows each component best."""
    source = exact or run
    if source is None:
        return None
    both = []
    for name, points in (("g_tau", source.tau), ("g_iw", source.omega)):
        sampled = _sampled(name, run, cheapest, verdicts) if run else []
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
    error = None if is_exact else float(missed.error[peak])
    return Bias(min(float(size[peak]), 1.0), error, word, min(at_most, 1.0))  # no |G(tau)| exceeds 1


@dataclass(frozen=True, eq=False)
class Comparison:
    """Another solver's G(iw) against ours. Distances are root mean squares over the lowest frequencies."""

    stored: StoredGreen
    follows: str  # "resampled", "exact", "both" (they cannot be told apart), "neither" or "unknown"
    from_exact: float | None = None
    from_resampled: float | None = None
    noise: float | None = None  # of the stored G and of our curves together
    nearer: str | None = None  # "resampled" or "exact", where the two curves differ
    sigmas: float | None = None  # by how many standard errors the stored G lies on that side of their middle


def _noise_of(stored: StoredGreen, count: int) -> np.ndarray:
    """The standard error [n, a, b]. Few files state one, but it shows in what no spectrum could produce."""
    axis, diagonal = (
        Axis(np.pi / stored.omega[0], stored.omega[:count], True),
        stored.g_iw[:count].diagonal(0, 1, 2),
    )
    measured, misfits = diagonal.T[np.isfinite(diagonal).all(axis=0)], []
    fit = CausalFit(axis, 4 * axis.resolution)
    for values in measured:
        rows = axis.rows(values)
        misfits.append(np.sqrt(2) * rms(evaluate(axis, fit.energies, fit.scalar(rows)) - rows))
    noise = max(rms(np.array(misfits)), _SYSTEMATIC * rms(measured)) if misfits else 0.0
    stated = 0.0 if stored.error is None else np.nan_to_num(stored.error[:count])
    return np.maximum(np.full(stored.g_iw[:count].shape, noise), stated)


def compare_stored(stored: StoredGreen, curves: Curves | None) -> Comparison:
    """Fit stored - exact = share * (resampled - exact). The share is 0 for a right G and 1 for resampling.

    The curves differ most at the lowest frequencies, and so do runs. What the fit leaves over there counts as
    noise too. Our own errors are alike at neighboring frequencies, and are added up as if they were one.
    """
    count = 0 if curves is None else min(COMPARED_FREQUENCIES, len(stored.omega), len(curves.points))
    if curves is None or not count:
        return Comparison(stored, "unknown")
    true, missed, theirs = curves.true[:count], curves.missed[:count], stored.g_iw[:count]
    known = np.isfinite(theirs + true.value + missed.value) & (np.abs(theirs) + np.abs(true.value) > 0)
    if not known.any():
        return Comparison(stored, "unknown")
    deviation, shift = np.where(known, theirs - true.value, 0), np.where(known, -missed.value, 0)
    their_noise, our_noise = _noise_of(stored, count), np.nan_to_num(np.hypot(true.error, missed.error))
    distances = rms(deviation[known]), rms((deviation - shift)[known])
    noise, length = rms(np.hypot(their_noise, our_noise)[known]), float(np.linalg.norm(shift))
    fits_neither = min(distances) > _FAR * noise
    if length <= 1e-12 * np.linalg.norm(true.value[known]):
        return Comparison(stored, "neither" if fits_neither else "both", *distances, noise)
    share = np.vdot(shift, deviation).real / length**2
    lowest = (deviation - share * shift)[:2][known[:2]]
    their_error = _MARGIN * max(rms(their_noise[known]), rms(lowest))
    our_error = np.linalg.norm((np.abs(shift) * our_noise).sum(axis=0)) / length
    error = np.hypot(their_error, our_error) / length
    nearer, sigmas = "resampled" if share > 0.5 else "exact", float(abs(share - 0.5) / error)
    # Far beyond a curve, the distance from the middle says nothing on which of the two is right.
    is_told = min(sigmas, 1 / error) > SURE
    follows = "neither" if fits_neither else nearer if is_told else "both"
    return Comparison(stored, follows, *distances, noise, nearer, min(sigmas, float(1 / error)))
