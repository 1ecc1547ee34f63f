"""Are the error bars honest? Random models with default settings, against their exact answers.

    python benchmarks/campaign.py [--models 200] [--first-seed 7000] [--processes 2]

A run fails if one of the QUANTITIES is more than 5.5 error bars off at any point, and it did not warn.
The campaign passes if at most 1% fail, at most 10% warn, and chi-squared of the rest is about 1.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from random_models import COMPETING, FAMILIES, random_model

import hyblens

STEPS, LARGEST_DISTANCE = 4_000_000, 5.5
MOST_FAILURES, MOST_WARNINGS, CHI_SQUARED = 0.01, 0.1, (0.7, 1.4)
QUANTITIES = ("g_tau", "g_iw", "sigma_iw", "occupation", "density_matrix", "interaction_energy")
ROUNDING = 1e-9


class Trial(NamedTuple):
    seed: int
    family: str
    order: float
    worst: np.ndarray  # [quantity]: the largest distance, in error bars
    chi_squared: np.ndarray  # [quantity]: NaN where nothing is noisy, as in the Sigma of a free model
    warnings: list[str]

    @property
    def has_failed(self) -> bool:
        return not self.warnings and not self.worst.max() <= LARGEST_DISTANCE


def distances(found: hyblens.Estimate, known: np.ndarray) -> np.ndarray:
    """In error bars, for all points but those that are exact to rounding."""
    found, known = hyblens.Estimate(np.ravel(found.value), np.ravel(found.error)), np.ravel(known)
    difference = np.abs(found.value - known)
    is_noisy = ~(np.maximum(difference, found.error) < ROUNDING * max(np.abs(known).max(), 1.0))
    return difference[is_noisy] / np.maximum(found.error[is_noisy], 1e-300)


def trial(seed: int) -> Trial:
    family, model = random_model(seed, (*FAMILIES, *COMPETING))
    result = hyblens.solve(model, steps=STEPS, seed=seed, chains=1, progress=False)
    answer = hyblens.exact(model, n_iw=len(result.omega))
    found = [distances(getattr(result, name), getattr(answer, name)) for name in QUANTITIES]
    worst = np.array([points.max(initial=0.0) for points in found])
    chi_squared = np.array([np.mean(points**2) if len(points) else np.nan for points in found])
    return Trial(
        seed,
        family + "*" * bool(result.round_trips),
        float(result.order.value),
        worst,
        chi_squared,
        result.warnings,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=7000)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    print(f"seed  family (* tempered), order,  worst distance of {', '.join(QUANTITIES)}")
    trials = []
    with ProcessPoolExecutor(arguments.processes) as pool:
        for done in pool.map(trial, range(arguments.first_seed, arguments.first_seed + arguments.models)):
            trials.append(done)
            remark = "FAILED" if done.has_failed else "; ".join(done.warnings)
            worst = " ".join(f"{distance:5.1f}" for distance in done.worst)
            print(f"{done.seed:<5} {done.family:16} {done.order:5.0f} {worst}  {remark}", flush=True)
    failed, warned = sum(t.has_failed for t in trials), sum(bool(t.warnings) for t in trials)
    chi_squared = np.nanmean([t.chi_squared for t in trials if not t.warnings and not t.has_failed], axis=0)
    print(f"\nof {len(trials)} runs, {failed} failed and {warned} warned; chi-squared of the rest:")
    print(", ".join(f"{name} {value:.2f}" for name, value in zip(QUANTITIES, chi_squared, strict=True)))
    is_honest = CHI_SQUARED[0] < chi_squared.min() and chi_squared.max() < CHI_SQUARED[1]
    is_rare = failed <= MOST_FAILURES * len(trials) and warned <= MOST_WARNINGS * len(trials)
    return 0 if is_honest and is_rare else 1


if __name__ == "__main__":
    sys.exit(main())
