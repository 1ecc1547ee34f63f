"""Is a tabulated bath discrete? If so, recover its levels and their couplings.

A few poles fit any smooth table, a band included, so a good fit proves nothing. We take the fewest poles that
meet the data within their noise, and ask how wide each could be without the data showing it. The poles that
stand in for a band could be about as wide as they are apart. True levels are far sharper.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from hyblens.core.baths.bath import Level
from hyblens.core.baths.pencil import Pencil
from hyblens.core.baths.pole_fit import (
    Axis,
    from_channels,
    linear_weights,
    nonnegative_weights,
    rounding_error,
    to_channels,
)
from hyblens.core.graphs import component_labels, groups
from hyblens.core.statistics import rms

MAX_LEVELS, _MOST_POLES = 10, 20  # in one block of Delta: from every start, and from the pencil alone
FEW_LEVELS = 4  # a fit with so few leaves real doubt; resampling loses little on a bath with more
_POINTS, _UNDAMPED_STEPS = 400, 80
_SHARP_BY_GAP, _SHARP_BY_ENERGY = 0.1, 0.05  # the poles of a semicircle have 0.4 of their gap or more
_SHARP_BY_COUPLING = 0.02
_COARSEST = 1e-5  # noisier data are never called discrete, unless the user states their precision
# Sharp levels that miss by less than this share, and this multiple of the noise, miss only by rounding.
_NEGLIGIBLE, _UNDERESTIMATE = 1e-7, 100
_NEARLY = 3e-3  # sharp levels that come this close to a table suggest that it has a systematic error


@dataclass(frozen=True, eq=False)
class Finding:
    """What one block of Delta is. Shares are of the block's largest value."""

    kind: Literal["discrete", "continuous", "ambiguous", "nearly discrete"]
    precision: float  # the noise, as a share
    count: int  # levels in the fit; for a continuous bath, the most that were shown not to fit
    misfit: float = 0.0  # of a nearly discrete fit, as a share
    width: float = 0.0  # how wide a level could be unnoticed
    levels: list[Level] = field(default_factory=list)
    constant: np.ndarray | None = None


class _Fit(NamedTuple):
    energies: np.ndarray
    weights: np.ndarray  # [level, channel], and the constant in a last row if there is one
    residual: np.ndarray  # [row, channel]


class _PoleFitter:
    """Least squares in the energies alone: for given energies, the weights follow from a linear fit."""

    def __init__(self, axis: Axis, with_constant: bool) -> None:
        self.axis, self.unit, self.reach = axis, np.pi / axis.beta, 30 * axis.resolution
        self.constant = axis.rows(np.ones((len(axis.points), int(with_constant))))
        self.grid = axis.energies(self.reach / 3, 301)
        self.grid_kernel = axis.kernel(self.grid)

    def columns(self, energies: np.ndarray) -> np.ndarray:
        return np.hstack([self.axis.kernel(energies), self.constant])

    def tangents(self, energies: np.ndarray) -> np.ndarray:
        """List all that a change of weights and energies can add to one channel."""
        return np.hstack([self.columns(energies), self.axis.kernel(energies, 1)])

    def linear(self, energies: np.ndarray, data: np.ndarray) -> _Fit:
        columns = self.columns(energies)
        return _Fit(energies, linear_weights(columns, data), _without(columns, data))

    def refined(self, start: np.ndarray, data: np.ndarray) -> _Fit:
        """Refine the energies by Levenberg-Marquardt in x = asinh(beta e / pi), with Kaufman's Jacobian."""
        limit, scale = np.arcsinh(self.reach / self.unit), np.abs(data).max()

        def energies(x: np.ndarray) -> np.ndarray:
            return self.unit * np.sinh(np.clip(x, -limit, limit))

        def residual(x: np.ndarray) -> np.ndarray:
            return _without(self.columns(energies(x)), data).ravel() / scale

        def jacobian(x: np.ndarray) -> np.ndarray:
            e = energies(x)
            slopes = _without(self.columns(e), self.axis.kernel(e, 1)) * np.hypot(e, self.unit)
            weights = self.linear(e, data).weights[: len(e)]
            return -(slopes[:, None, :] * weights.T).reshape(-1, len(e)) / scale

        x = np.arcsinh(start / self.unit)
        x = least_squares(
            residual, x, jacobian, method="lm", ftol=1e-4, xtol=1e-15, gtol=1e-15, max_nfev=80
        ).x
        # At high temperature the valley is so narrow and curved that steps which must descend get nowhere.
        # Plain Gauss-Newton steps leave it and come back further down.
        best, lowest = x, rms(residual(x))
        for _ in range(_UNDAMPED_STEPS if len(x) <= FEW_LEVELS else 0):
            step = np.linalg.lstsq(jacobian(x), residual(x), rcond=1e-15)[0]
            x = x - step / max(1.0, 5 * np.abs(step).max())
            if (misfit := rms(residual(x))) < lowest:
                best, lowest = x, misfit
            if np.abs(step).max() < 1e-6:
                break
        return self.linear(np.sort(energies(best)), data)

    def _merged_starts(self, trace: np.ndarray) -> dict[int, np.ndarray]:
        """Return starting energies by their number, merging those of a causal fit where it costs least."""
        kernel = _without(self.constant, self.grid_kernel)
        weights = nonnegative_weights(kernel, _without(self.constant, trace)[:, 0])
        energies, weights = self.grid[weights > 0], weights[weights > 0]
        starts = {len(energies): energies}
        while len(energies) > 1:
            distance = np.linalg.norm(np.diff(self.axis.kernel(energies), axis=1), axis=0)
            total = weights[1:] + weights[:-1]
            p = (weights[1:] * weights[:-1] / total * distance**2).argmin()
            centre = np.average(energies[p : p + 2], weights=weights[p : p + 2])
            energies = np.concatenate([energies[:p], [centre], energies[p + 2 :]])
            weights = np.concatenate([weights[:p], [total[p]], weights[p + 2 :]])
            starts[len(energies)] = energies
        return starts

    def _one_more(self, fit: _Fit) -> np.ndarray:
        """Return the energies of a fit, and the one that would lower its residual most."""
        candidates = _without(self.tangents(fit.energies), self.grid_kernel)
        floor = 1e-13 * np.linalg.norm(self.grid_kernel, axis=0)
        gain = fit.residual[:, 0] @ candidates / (np.linalg.norm(candidates, axis=0) + floor)
        return np.append(fit.energies, self.grid[gain.argmax()])

    def growing_fits(self, trace: np.ndarray, target: float, pencil: Pencil) -> Iterator[_Fit]:
        """Return the best fits with 1, 2, ... poles, up to the first whose misfit is below the target."""
        merged, fit = self._merged_starts(trace), _Fit(np.zeros(0), np.zeros((0, 1)), trace)
        for count in range(1, min(_MOST_POLES, (len(trace) - 3) // 2) + 1):
            starts = [pencil.energies(count), merged.get(count), self._one_more(fit)]
            trials: list[_Fit] = []
            # Beyond MAX_LEVELS only the first start has a chance.
            for start in starts if count <= MAX_LEVELS else starts[:1]:
                if start is not None and not any(rms(trial.residual) <= target for trial in trials):
                    trials.append(self.refined(start, trace))
            if not trials:
                return
            fit = min(trials, key=lambda trial: rms(trial.residual))
            yield fit
            if rms(fit.residual) <= target:
                return

    def widths(self, fit: _Fit, allowance: float) -> np.ndarray:
        """Return the largest standard deviation s in energy that each pole of a scalar fit could hide.

        Spreading a pole of weight w adds w s^2 g'' / 2. Other weights and energies make up for most of that;
        the rest may be as long as the residual along it, plus the `allowance` for errors of the data.
        """
        weights = fit.weights[: len(fit.energies), 0]
        rest = _without(self.tangents(fit.energies), self.axis.kernel(fit.energies, 2))
        length = np.linalg.norm(rest, axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = 2 * (np.abs(fit.residual[:, 0] @ rest) / length + allowance) / (weights * length)
        return np.sqrt(np.where(variance > 0, variance, np.inf))

    def is_sharp(self, fit: _Fit, allowance: float) -> bool:
        gaps = np.diff(fit.energies, prepend=-np.inf, append=np.inf)
        by_gap = _SHARP_BY_GAP * np.minimum(gaps[1:], gaps[:-1])
        by_energy = _SHARP_BY_ENERGY * np.hypot(fit.energies, self.unit)
        limit = np.minimum(by_gap, by_energy)
        if len(limit) == 1:  # no gap to compare with, and at high temperature every band looks narrow
            limit = np.minimum(limit, _SHARP_BY_COUPLING * np.sqrt(abs(fit.weights[0, 0])))
        return bool((self.widths(fit, allowance) < limit).all())


def _without(columns: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Return the part of the data that is orthogonal to the columns."""
    basis = np.linalg.qr(columns)[0]
    rest = data - basis @ (basis.T @ data)
    return rest - basis @ (basis.T @ rest)


def _factorize(residue: np.ndarray, error: float) -> Iterator[np.ndarray]:
    """Find rows V with R_ab = sum V_a conj(V_b), by pivoted Cholesky.

    Entries within the error count as zero.
    """
    while (diagonal := residue.diagonal().real).max() > error:
        pivot = np.flatnonzero(diagonal >= diagonal.max() - min(error, diagonal.max() / 2))[0]
        real, imag = (
            part * (np.abs(part) > error) for part in (residue[:, pivot].real, residue[:, pivot].imag)
        )
        real[pivot] = diagonal[pivot]
        vector = (real + 1j * imag) / np.sqrt(diagonal[pivot])
        yield vector
        residue = residue - np.outer(vector, vector.conj())
        residue[pivot], residue[:, pivot] = 0, 0


class _SiteFit:
    """Energies, the non-zero parts of the couplings and the constant of a block, as one real vector."""

    def __init__(self, fitter: _PoleFitter, fit: _Fit, rows: np.ndarray, noise: float) -> None:
        self.fitter, self.rows, self.count, size = fitter, rows, len(fit.energies), rows.shape[1]
        tangents = fitter.tangents(fit.energies)
        norms = np.linalg.norm(tangents, axis=0)
        errors = 10 * noise * np.linalg.norm(np.linalg.pinv(tangents / norms, rcond=1e-15), axis=1) / norms
        residues = from_channels(fit.weights.reshape(-1, size, size))
        sites = [(p, vector) for p in range(self.count) for vector in _factorize(residues[p], errors[p])]
        self.level_of = np.array([p for p, _ in sites], int)
        parts = np.array([vector for _, vector in sites], complex).reshape(-1, size).view(float)
        self.free = parts != 0
        self.start = np.concatenate([fit.energies, parts[self.free], fit.weights[self.count :].ravel()])

    def unpack(self, x: np.ndarray) -> tuple[list[Level], np.ndarray]:
        energies, free, constant = np.split(x, [self.count, self.count + self.free.sum()])
        parts = np.zeros(self.free.shape)
        parts[self.free] = free
        levels = [Level(float(e), parts.view(complex)[self.level_of == p]) for p, e in enumerate(energies)]
        return levels, constant.reshape(-1, *self.rows.shape[1:])

    def weights(self, x: np.ndarray) -> np.ndarray:
        levels, constant = self.unpack(x)
        residues = np.array([level.couplings.T @ level.couplings.conj() for level in levels])
        return np.concatenate([to_channels(residues).real, constant])

    def misfit(self, x: np.ndarray) -> float:
        return rms(np.tensordot(self.fitter.columns(x[: self.count]), self.weights(x), 1) - self.rows)

    def polished(self) -> np.ndarray:
        """Polish a fit by Gauss-Newton steps at fixed ranks.

        Cutting a rank moves the fit by far more than the noise.
        """
        x, unit = self.start, np.abs(self.start).max()
        for _ in range(4):
            basis = np.linalg.qr(self.fitter.tangents(x[: self.count]))[0]
            columns = self.fitter.columns(x[: self.count])
            slopes, weights = basis.T @ self.fitter.axis.kernel(x[: self.count], 1), self.weights(x)
            residual = np.tensordot(basis.T, self.rows - np.tensordot(columns, weights, 1), 1)
            changes = [np.multiply.outer(slopes[:, p], weights[p]) for p in range(self.count)]
            # Weights are quadratic in the other parameters, so central differences are exact.
            for step in unit * np.eye(len(x))[self.count :]:
                slope = (self.weights(x + step) - self.weights(x - step)) / (2 * unit)
                changes.append(np.tensordot(basis.T @ columns, slope, 1))
            jacobian = np.array(changes).reshape(len(x), -1).T
            x = x + linear_weights(jacobian, residual.reshape(-1, 1))[:, 0]
        return x

    def shortest(self, target: float) -> np.ndarray | None:
        """Round the parameters to the fewest digits that meet the target: 0.3, not 0.29999999987."""
        if len(set(self.level_of)) < self.count:
            return None
        x = self.polished()
        if not self.misfit(x) <= target:
            return None
        # Rounding may not spend the whole allowance, or it would move levels by many error bars.
        target = min(target, max(1.2 * self.misfit(x), target / 2))
        first = -int(np.floor(np.log10(np.abs(x).max())))
        rounded = (
            np.array([round(float(v), digits) + 0.0 for v in x]) for digits in range(first, first + 15)
        )
        return next((short for short in rounded if self.misfit(short) <= target), x)


class _Errors(NamedTuple):
    """Of the trace of a block."""

    precision: float  # as a share of the largest value
    target: float  # the misfit of a fit that meets the data
    allowance: float  # the length of the error along any one direction


def _errors(noise: float, scale: float, stated: float | None, count: int) -> _Errors:
    """Derive the error bounds of a fit from the noise of the data and their stated precision.

    Noise averages out over the `count` rows. A stated error may be systematic, and does not.
    """
    if stated is None or stated * scale < noise:
        return _Errors(noise / scale, 2 * noise, 5 * noise)
    return _Errors(stated, max(stated * scale, 2 * noise), stated * scale * np.sqrt(count))


def _recovered(fitter: _PoleFitter, fit: _Fit, rows: np.ndarray, errors: _Errors) -> Finding | None:
    """Recover the levels and couplings, if the poles of the trace are sharp and fit the whole block."""
    if not fitter.is_sharp(fit, errors.allowance):
        return None
    size, target = rows.shape[1], max(errors.target, 2 * fitter.axis.noise(rows))
    joint = fitter.refined(fit.energies, rows.reshape(len(rows), -1))
    for margin in (1000, 30, 1):  # the lowest ranks that fit: noise must not add to a level's capacity
        sites = _SiteFit(fitter, joint, rows, margin * target / 2)
        if (x := sites.shortest(target)) is not None:
            break
    else:
        return None
    levels, constant = sites.unpack(x)
    return Finding(
        "discrete",
        errors.precision,
        len(levels),
        width=float(fitter.widths(fit, errors.allowance).max()),
        levels=levels,
        constant=from_channels(constant[0]) if len(constant) else np.zeros((size, size)),
    )


def _examine(fitter: _PoleFitter, values: np.ndarray, pencil: Pencil, stated: float | None) -> Finding:
    axis, rows = fitter.axis, fitter.axis.rows(to_channels(values))
    trace = np.einsum("raa->r", rows)[:, None]
    scale = float(np.abs(_without(fitter.constant, trace)).max())
    noise = max(axis.noise(trace), rounding_error(axis.rows(values)) * np.sqrt(rows.shape[1]))
    errors, fits = _errors(noise, scale, stated, len(trace)), []
    for fit in fitter.growing_fits(trace, errors.target, pencil):
        fits.append(fit)
        misfit = rms(fit.residual)
        if misfit <= errors.target and (stated is not None or errors.precision <= _COARSEST):
            finding = _recovered(fitter, fit, rows, errors)
        elif misfit < min(_UNDERESTIMATE * noise, _NEGLIGIBLE * scale):
            finding = _recovered(fitter, fit, rows, _errors(noise, scale, 2 * misfit / scale, len(trace)))
        else:
            continue
        if finding:
            return finding
    met = bool(fits) and bool(rms(fits[-1].residual) <= errors.target)
    if met and len(fits) <= FEW_LEVELS or len(fits) < FEW_LEVELS:
        return Finding("ambiguous", errors.precision, len(fits))
    if not (met and (fits[-1].weights[: len(fits)] > 0).all()):
        for count, fit in enumerate(fits[:FEW_LEVELS], 1):
            if rms(fit.residual) < _NEARLY * scale and fitter.is_sharp(fit, errors.allowance):
                return Finding("nearly discrete", errors.precision, count, rms(fit.residual) / scale)
    return Finding("continuous", errors.precision, len(fits) - met)


def find_levels(
    axis: Axis, values: np.ndarray, precision: float | None = None, with_constant: bool = False
) -> list[tuple[np.ndarray, Finding]]:
    """Search each block of Delta [point, a, b] that is not zero, and return its flavors and finding.

    `precision` is the error of the data as a share of their largest value; by default it is measured.
    `with_constant` says that the values are h + Delta(iw), with an h that is not known exactly.
    """
    whole_axis, diagonal = axis, np.einsum("paa->pa", values)
    axis, values = axis.thinned(values, _POINTS)
    fitter, rows = _PoleFitter(axis, with_constant), axis.rows(to_channels(values))
    varying = _without(fitter.constant, rows.reshape(len(rows), -1)).reshape(rows.shape)
    size = np.sqrt(np.mean(varying**2, axis=0))
    if not size.any():
        return []
    links = size > 3 * np.reshape([axis.noise(rows[:, a, b]) for a, b in np.ndindex(size.shape)], size.shape)
    links &= size > 1e-13 * np.abs(rows).max()
    links |= np.diag(size.diagonal() > 1e-9 * np.abs(rows).max())  # a noisy bath is still a bath
    blocks = [
        block for block in groups(component_labels(len(links), *np.nonzero(links))) if links[block].any()
    ]
    findings: dict[bytes, Finding] = {}  # equivalent flavors often have the very same table
    result = []
    for block in blocks:
        part = values[:, block[:, None], block]
        if (key := part.tobytes()) not in findings:
            pencil = Pencil(whole_axis, diagonal[:, block].sum(axis=1), with_constant)
            findings[key] = _examine(fitter, part, pencil, precision)
        result.append((block, findings[key]))
    return result
