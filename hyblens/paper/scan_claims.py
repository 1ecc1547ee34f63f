"""The claims that Monte Carlo decides. A scan is a list of points, from the easiest to the hardest."""

from collections.abc import Sequence

import numpy as np

from hyblens.core.statistics import rms
from hyblens.paper.findings import Claim
from hyblens.paper.scans import Point, diagonal_estimate, distance

RIGHT_BELOW, WRONG_ABOVE = 2.5, 4.0  # in error bars, as a root mean square
NOISIER, STEADY = 2.0, 1.5  # ratios of error bars
UNSAMPLED = 0.5  # ratio of typical shares
SLOWER = 20.0  # ratio of autocorrelation times


def _listed(points: Sequence[Point], numbers: Sequence[float]) -> str:
    return ", ".join(f"{x:.1f} ({point.label})" for point, x in zip(points, numbers, strict=True))


def resampling_is_wrong(point: Point) -> Claim:
    off, critical = point.distance("resampling"), np.abs(point.green("resampling", "critical").value).max()
    return Claim(
        f"{point.scan.name}-wrong",
        f"At {point.label} resampling is wrong, and its critical part is exactly zero",
        off > WRONG_ABOVE and not critical,
        f"{off:.1f} error bars from the exact G; the critical part reaches {critical:.2g}",
    )


def sum_rule_is_broken(point: Point) -> Claim:
    resampling, worm = (distance(diagonal_estimate(x.sum_rule), 0) for x in (point.resampling, point.worm))
    return Claim(
        "sum-rule",
        "In the simplest model resampling breaks the sum rule G(0+) + G(beta-) = -1",
        resampling > WRONG_ABOVE,
        f"it is {resampling:.1f} error bars off, and worm sampling {worm:.1f}",
    )


def prediction_holds(point: Point, predicted: np.ndarray) -> Claim:
    curve = point.green("resampling")
    off, resolved = distance(curve, predicted), rms((predicted - point.exact) / curve.error)
    return Claim(
        "prediction",
        "In the simplest model resampling converges to the closed form",
        off < RIGHT_BELOW and resolved > WRONG_ABOVE,
        f"{off:.1f} error bars from the prediction, which is {resolved:.1f} from the exact G",
        "hyblens",
    )


def critical_part_degrades(scan: Sequence[Point]) -> Claim:
    """Check the claim that the critical part gets worse as the parameter shrinks.

    The parameter 0 is left out: there the critical diagrams cannot be reached at all.
    """
    first, *_, last = (point for point in scan if point.value)
    noise, share = (
        [x.noise("critical") for x in (first, last)],
        [x.typical_share("critical") for x in (first, last)],
    )
    noisier, unsampled = noise[1] > NOISIER * noise[0] > 0, max(share[1], 0) < UNSAMPLED * share[0]
    return Claim(
        f"{first.scan.name}-critical",
        f"From {first.label} to {last.value:g} the critical part gets noisier, or goes unsampled",
        noisier or unsampled,
        f"error bar {noise[0]:.2g} to {noise[1]:.2g}; typical share {share[0]:.2f} to {share[1]:z.2f}",
    )


def noncritical_part_is_steady(scan: Sequence[Point]) -> Claim:
    growth = max(point.noise("noncritical") for point in scan[1:]) / scan[0].noise("noncritical")
    share = min(point.typical_share("noncritical") for point in scan)
    return Claim(
        f"{scan[0].scan.name}-noncritical",
        f"From {scan[0].label} to {scan[-1].value:g} the non-critical part does neither",
        growth < STEADY and share > UNSAMPLED,
        f"error bar at most {growth:.2f} times the first; typical share at least {share:.2f}",
    )


def resampling_is_right(points: Sequence[Point]) -> Claim:
    distances = [point.distance("resampling") for point in points]
    return Claim(
        "resampling-right",
        "Far from a single level, resampling agrees with the exact G",
        all(off < RIGHT_BELOW for off in distances),
        f"error bars off: {_listed(points, distances)}",
    )


def worm_is_right(points: Sequence[Point], aberration: float) -> Claim:
    """Check the claim that worm sampling is right.

    The error bars must be smaller than the simplest model's `aberration`, so that noise cannot pass.
    """
    distances = np.array([point.distance("worm") for point in points])
    worst, noise = int(distances.argmax()), max(rms(point.green("worm").error) for point in points)
    return Claim(
        "worm-right",
        f"Worm sampling agrees with the exact G in all {len(points)} models",
        bool(distances[worst] < RIGHT_BELOW and noise < aberration),
        f"at most {distances[worst]:.1f} error bars off ({points[worst].label}); "
        f"error bars up to {noise:.2g}, against an aberration of {aberration:.2g}",
    )


def autocorrelation_stays_short(points: Sequence[Point]) -> Claim:
    ratios = np.array(
        [x.autocorrelation("critical").value / x.autocorrelation("noncritical").value for x in points]
    )
    worst = int(ratios.argmax())
    return Claim(
        "autocorrelation",
        "The critical part's noise comes from rare spikes: its autocorrelation time stays short",
        bool(0 < ratios[worst] < SLOWER),
        f"at most {ratios[worst]:.1f} times that of the non-critical part ({points[worst].label})",
        "hyblens",
    )


def scan_claims(
    split: Sequence[Point], off_diagonal: Sequence[Point], continuous: Sequence[Point], predicted: np.ndarray
) -> list[Claim]:
    """Check all claims about the scans.

    `predicted` is what resampling converges to in the simplest model, which is that of V' = 0.
    """
    simplest, points = off_diagonal[-1], [*split, *off_diagonal, *continuous]
    return [
        resampling_is_wrong(split[-1]),
        resampling_is_wrong(simplest),
        sum_rule_is_broken(simplest),
        prediction_holds(simplest, predicted),
        resampling_is_right([split[0], off_diagonal[0], *continuous[:2]]),
        *(
            claim(scan)
            for scan in (split, off_diagonal, continuous)
            for claim in (critical_part_degrades, noncritical_part_is_steady)
        ),
        autocorrelation_stays_short(points),
        worm_is_right(points, rms(predicted - simplest.exact)),
    ]
