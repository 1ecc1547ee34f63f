"""The Monte Carlo runs of the three scans, and the numbers that are read off each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hyblens.analysis.solution.exact import exact_solution
from hyblens.core.models.model import Model
from hyblens.core.results.result import Result
from hyblens.core.sampling.tally import CRITICAL_PART, NONCRITICAL_PART
from hyblens.core.statistics import Estimate, rms
from hyblens.paper import models
from hyblens.running.runs import solve

CHAINS = 2  # not the number of cores, so that a seed gives the same result on every machine
PARTS = {"noncritical": NONCRITICAL_PART, "critical": CRITICAL_PART}


class Scan(NamedTuple):
    name: str
    parameter: str
    symbol: str  # the parameter in LaTeX
    values: tuple[float, ...]  # from the easiest for resampling to the hardest
    model: Callable[[float], Model]


SPLIT = Scan("split", "delta", r"\delta", (0.05, 0.01, 0.003, 0.001, 0.0), models.split)
OFF_DIAGONAL = Scan("offdiagonal", "V'", "V'", (0.03, 0.003, 0.001, 0.0), models.off_diagonal)
CONTINUOUS = Scan("continuous", "beta", r"\beta", (5.0, 10.0, 15.0, 20.0), models.continuous)
SCANS = (SPLIT, OFF_DIAGONAL, CONTINUOUS)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """Take the diagonal [..., a] of matrices [..., a, b]. The paper's models are real."""
    return np.diagonal(matrices, axis1=-2, axis2=-1).real


def diagonal_estimate(matrices: Estimate) -> Estimate:
    return Estimate(diagonal(matrices.value), diagonal(matrices.error))


def distance(curve: Estimate, target: np.ndarray | float) -> float:
    """Return the root mean square of (curve - target) / error bar, which is about 1 if the two agree."""
    return rms((curve.value - target) / curve.error)


@dataclass(frozen=True, eq=False)
class Point:
    """One model of a scan, sampled in both ways with the same number of steps. Curves are [tau, a]."""

    scan: Scan
    value: float
    resampling: Result
    worm: Result
    exact: np.ndarray

    @property
    def label(self) -> str:
        return f"{self.scan.parameter} = {self.value:g}"

    def green(self, estimator: str, part: str | None = None) -> Estimate:
        """Return G_aa(tau), or one of its PARTS."""
        return diagonal_estimate(getattr(getattr(self, estimator), f"g_tau_{part}" if part else "g_tau"))

    def distance(self, estimator: str) -> float:
        return distance(self.green(estimator), self.exact)

    def noise(self, part: str) -> float:
        """Return the root mean square of resampling's error bars."""
        return rms(self.green("resampling", part).error)

    def typical_share(self, part: str) -> float:
        """Tell how much of a part's integral over tau resampling finds in its median batch; the worm finds 1.

        A part that comes in rare spikes has a right mean, an unreliable error bar and a median near 0.
        """

        def integrals(result: Result) -> tuple[np.ndarray, np.ndarray]:
            batches = [batch for chain in result.run.chains for batch in chain.batches]
            green = [batch["g_legendre"][PARTS[part], :, 0].real.sum() for batch in batches]
            return np.array(green), np.array([batch["z"] for batch in batches])

        (found, z), (whole, worm_z) = integrals(self.resampling), integrals(self.worm)
        return float(np.median(found / z) * worm_z.sum() / whole.sum())

    def autocorrelation(self, part: str) -> Estimate:
        """Return a part's autocorrelation time in resampling, in steps.

        It is zero if the part was never sampled.
        """
        return self.resampling.autocorrelation[part]


def sample_point(scan: Scan, value: float, steps: int, seed: int) -> Point:
    """Sample one point of a scan.

    `steps` are those of each chain. Every run draws a seed of its own from `seed`.
    """
    model = scan.model(value)
    sequence = np.random.SeedSequence(seed, spawn_key=(SCANS.index(scan), scan.values.index(value)))
    resampling, worm = (
        solve(
            model,
            estimator=estimator,
            steps=steps,
            seed=int(own_seed),
            chains=CHAINS,
            diagonal=True,
            capacity=1,
            progress=False,
        )
        for estimator, own_seed in zip(("resampling", "worm"), sequence.generate_state(2), strict=True)
    )
    return Point(scan, value, resampling, worm, diagonal(exact_solution(model, n_tau=len(worm.tau)).g_tau))
