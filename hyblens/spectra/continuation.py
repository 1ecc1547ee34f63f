"""`spectrum`: from a run or an exact answer to a function on the real axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyblens.analysis.solution.exact import ExactResult
from hyblens.analysis.solution.spectra import exact_spectrum
from hyblens.core.estimate import flavor_indices
from hyblens.core.graphs import component_labels, groups
from hyblens.core.models.model import Model
from hyblens.core.models.spins import spin_flip
from hyblens.core.results.result import Result
from hyblens.core.results.self_energy import spectral_reach
from hyblens.core.validation import InputError, choice, finite_array
from hyblens.display.progress import Progress
from hyblens.spectra import sources
from hyblens.spectra.constraints import BATCHES_A_DIRECTION, Constraints
from hyblens.spectra.curves import Curve, ExactCurve, SampledCurve, gaussian
from hyblens.spectra.data import SPACING, Data, energy_grid, mean_of
from hyblens.spectra.spectrum import Spectrum

POINTS, MOST_POINTS = 121, 10_000
OUTSIDE = 0.003  # the share of the weight that the default frequencies may leave out on each side
USEFUL = 0.25  # bounds are useful if their distance is this share of the spectrum's height
ANCHORS = (0.05, 0.25, 0.75, 0.95)  # the quantiles of the spectrum at which the default width is tried
SLOPES = 0.1, 0.5  # of the default width; a wider Gaussian would reach across w = 0
FEWEST_DIRECTIONS = 4

Equivalent = bool | Sequence[Sequence[str | int]]
Width = ArrayLike | Callable[[np.ndarray], ArrayLike]


def _real_array(key: str, given: object) -> np.ndarray:
    array = finite_array(key, given)
    if array.imag.any() or array.ndim > 1 or not 0 < array.size <= MOST_POINTS:
        raise InputError(f"{key}: expected a real number, or a list of up to {MOST_POINTS} of them")
    return np.atleast_1d(array.real)


def _checked_width(width: Width, omega: np.ndarray, beta: float) -> np.ndarray:
    widths = _real_array("width", width(omega) if callable(width) else width)
    if len(widths) not in (1, len(omega)):
        raise InputError(f"width: expected one number, or one for each of the {len(omega)} frequencies")
    if (widths < (least := SPACING / 4 * np.hypot(omega, np.pi / beta))).any():
        raise InputError(
            f"width: must be positive, and at least {least.max():.2g} at the outermost frequency"
        )
    return np.broadcast_to(widths, omega.shape).copy()


def _equal_functions(model: Model, names: Sequence[str], equivalent: Equivalent) -> list[np.ndarray]:
    """The groups of functions that share one spectrum: those that the user names, and exactly equal spins."""
    if isinstance(equivalent, bool):
        equivalent = [names] if equivalent else []
    if not isinstance(equivalent, list | tuple):
        raise InputError(f"equivalent: expected True, or lists of flavors, got {equivalent!r}")
    chosen = [flavor_indices("equivalent", group, names) for group in equivalent]
    links = [(group[0], a) for group in chosen for a in group]
    if names is model.flavors and (flip := spin_flip(model)) is not None:
        links += enumerate(flip)
    return list(groups(component_labels(len(names), *np.array(links, int).reshape(-1, 2).T)))


def _likely_cause(result: Result, of: object) -> str:
    if result.settings.estimator == "resampling":
        return "resampling misses diagrams, which biases G: use reconnection"
    if result.warnings:
        return result.warnings[0]
    if callable(of):
        return "the function does not return a Green's function that falls as 1 / iw"
    if result.model.bath.tables:
        return "the table of Delta is noisy or coarse, so that it has no positive spectrum itself"
    return "the error bars are too small, as in a run that has met some state too seldom: run longer"


def _sampled_curve(result: Result, of: object, name: str, data: Data, energies: np.ndarray) -> SampledCurve:
    if data.batches < BATCHES_A_DIRECTION * FEWEST_DIRECTIONS or not np.isfinite(data.rows).all():
        raise InputError(f"result: the run is too short to give a spectrum of {name}: run longer")
    constraints = Constraints(data)
    if constraints.is_possible and not constraints.fit.any():
        raise InputError(f"result: the spectrum of {name} cannot be told from zero")
    if not constraints.is_possible:
        raise InputError(
            f"result: no positive spectrum fits the data of {name} (chi-squared is {constraints.least:.3g} "
            f"for {len(constraints.target)} numbers). The likely cause: {_likely_cause(result, of)}"
        )
    return SampledCurve(constraints, energies, result.model.beta)


def _curves(
    result: Result | ExactResult, of: Any, equivalent: Equivalent, progress: Progress
) -> tuple[Sequence[str], list[Curve], np.ndarray]:
    """The names of the functions, their curves and their static parts. Equal functions share a curve."""
    model, is_of_flavors = result.model, of in ("g", "sigma")
    names = model.flavors if is_of_flavors else (of,)
    if isinstance(result, ExactResult):
        pair = None if is_of_flavors else result.request.susceptibilities[of]
        energies, weights = exact_spectrum(model, pair or of)
        if pair:
            weights[len(energies) // 2] -= model.beta * abs(result.expectation(pair[0])) ** 2
        static: Any = result.sigma_moments[0].diagonal().real if of == "sigma" else 0.0
    else:
        energies = energy_grid(model.beta, 2 * spectral_reach(model))
        if callable(of):
            data, static = sources.of_function(result, energies, of)
            names = tuple(map(str, range(len(data))))
        elif is_of_flavors:
            data, static = (sources.of_green if of == "g" else sources.of_sigma)(result, energies)
        else:
            data, static = sources.of_susceptibility(result, energies, of)
    curves, statics = dict[int, Curve](), np.zeros(len(names)) + static
    for group in _equal_functions(model, names, equivalent):
        progress.update(f"fitting the spectrum of {names[group[0]]}")
        if isinstance(result, ExactResult):
            curve: Curve = ExactCurve(energies, weights[:, group].mean(axis=1))
        else:
            curve = _sampled_curve(result, of, names[group[0]], mean_of([data[a] for a in group]), energies)
        curves |= dict.fromkeys(group, curve)
        statics[group] = statics[group].mean()
    return names, [curves[a] for a in range(len(names))], statics


def _kind(result: Result | ExactResult, of: Any) -> tuple[str, bool]:
    """Which of "g", "sigma" and "chi" is asked for, and whether its spectrum is even."""
    if callable(of) and isinstance(result, Result):
        return "g", False
    pairs = (result.request if isinstance(result, ExactResult) else result.run.request).susceptibilities
    if choice("of", of, ["g", "sigma", *pairs], "function") < 2:
        return of, False
    first, second = pairs[of]
    if first != second.dagger():
        raise InputError(f"of: {of!r} is no <A(tau) A^+>, so its spectrum need not be positive")
    return "chi", first == second


def _quantiles(curves: Sequence[Curve], shares: Sequence[float]) -> np.ndarray:
    total = np.cumsum(sum(curve.weights / (curve.weights.sum() or 1.0) for curve in curves))
    return np.interp(shares, total / (total[-1] or 1.0), curves[0].energies)


def _default_omega(curves: Sequence[Curve], beta: float) -> np.ndarray:
    """Frequencies that cover the spectra, include 0, and lie closest there."""
    low, high = _quantiles(curves, [OUTSIDE, 1 - OUTSIDE])
    margin = 0.1 * (high - low) + 2 * np.pi / beta
    low, high = min(low, 0) - margin, max(high, 0) + margin
    scale = (high - low) / 12
    points = np.linspace(np.arcsinh(low / scale), np.arcsinh(high / scale), POINTS)
    return scale * np.sinh(points - points[np.abs(points).argmin()])


def _useful_width(curve: Curve, omega: float, spread: float, beta: float) -> float:
    """The least width whose bounds are USEFUL at this frequency, found by bisection."""
    height = curve.weights.sum() / (np.sqrt(2 * np.pi) * spread)
    narrow, wide = 0.1 * np.hypot(omega, np.pi / beta), 2 * np.hypot(omega, spread)
    for _ in range(6):
        width = np.sqrt(narrow * wide)
        ((lower, upper),) = curve.bounds([gaussian(omega, width)])
        is_useful = upper - lower < USEFUL * max(height, (lower + upper) / 2)
        narrow, wide = (narrow, width) if is_useful else (width, wide)
    return wide


def _default_width(curves: Sequence[Curve], omega: np.ndarray, beta: float) -> np.ndarray:
    """sqrt(a^2 + (b w)^2), with a and b such that the bounds of a typical curve are useful."""
    laws = []
    for curve in dict.fromkeys(curves):
        anchors = _quantiles([curve], ANCHORS)
        spread = np.hypot((anchors[-1] - anchors[0]) / 2.5, np.pi / beta)
        centre, *widths = (_useful_width(curve, w, spread, beta) for w in (0.0, *anchors))
        slopes = np.sqrt(np.maximum(np.square(widths) - centre**2, 0)) / np.hypot(anchors, centre)
        laws.append((centre, np.clip(np.median(slopes), *SLOPES)))
    centre, slope = np.median(laws, axis=0)
    return np.hypot(centre, slope * omega)


def spectrum(
    result: Result | ExactResult,
    *,
    omega: ArrayLike | None = None,
    width: Width | None = None,
    of: str | Callable[[Any], Any] = "g",
    equivalent: Equivalent = False,
    progress: bool = True,
) -> Spectrum:
    """The spectral function A_aa(w) of a run, with 95% bounds on its Gaussian average.

    `omega` are the real frequencies, and `width` the standard deviation of the Gaussian: a number, one for
    each frequency, or a function of them. By default it is as small as leaves the bounds useful.
    `of` is "g", "sigma", the name of a susceptibility <A(tau) A^+>, or a function as for `Result.estimate`
    that returns a Green's function. `equivalent` lists groups of flavors to average, or is True for all.
    For the answer of `exact`, this gives the true spectrum.
    """
    if not isinstance(result, Result | ExactResult):
        raise InputError(f"result: expected what `solve` or `exact` returns, got {type(result).__name__}")
    beta, kind, is_even = result.model.beta, *_kind(result, of)
    frequencies = None if omega is None else _real_array("omega", omega)
    if frequencies is not None and width is not None:  # before the work
        _checked_width(width, frequencies, beta)
    display = Progress(progress)
    try:
        names, curves, static = _curves(result, of, equivalent, display)
        for curve in curves:
            curve.is_even = is_even
        frequencies = _default_omega(curves, beta) if frequencies is None else frequencies
        display.update("choosing the width")
        widths = (
            _default_width(curves, frequencies, beta)
            if width is None
            else _checked_width(width, frequencies, beta)
        )
        warnings = result.warnings if isinstance(result, Result) else []
        return Spectrum(kind, tuple(names), frequencies, widths, curves, static, warnings, display)
    finally:
        display.clear()
