"""Are the error bars honest? Random models with default settings, against their exact answers.

    python benchmarks/campaign.py [--models 300] [--first-seed 7000] [--processes 2]

A run fails if one of the QUANTITIES is more than 5.5 error bars off at any point, and it did not warn.
The campaign passes if at most one in 300 fails, at most 5% warn, and chi-squared of the rest is about 1.
A d shell has no exact answer, so a run that starts in high spin is compared with one that starts in low spin.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from random_models import COMPETING, FAMILIES, bosons, d_shell, random_model

import hyblens

STEPS, LARGEST_DISTANCE = 4_000_000, 5.5
MOST_FAILURES, MOST_WARNINGS, CHI_SQUARED = 1 / 300, 0.05, (0.7, 1.4)
QUANTITIES = ("g_tau", "g_iw", "sigma_iw", "occupation", "density_matrix", "interaction_energy", "chi_iw")
ROUNDING = 1e-9
D_SHELL_EVERY = 50  # one takes as long as ten other models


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


def quantity(answer: Any, name: str) -> Any:
    return answer.chi_iw["spin"][:16] if name == "chi_iw" else getattr(answer, name)


def solved(model: hyblens.Model, seed: int, **options: Any) -> hyblens.Result:
    """Solve with the spin susceptibility, whose two spins are the even and the odd flavors."""
    options = {"steps": STEPS, "susceptibilities": {"spin": (spin(model), spin(model))}} | options
    return hyblens.solve(model, seed=seed, chains=1, progress=False, **options)


def spin(model: hyblens.Model) -> hyblens.Operator:
    return sum((0.5 - a % 2) * hyblens.n(name) for a, name in enumerate(model.flavors))


def against_exact(model: hyblens.Model, seed: int) -> tuple[hyblens.Result, list[np.ndarray], list[str]]:
    result, chi = solved(model, seed), {"spin": (spin(model), spin(model))}
    answer = hyblens.exact(model, n_iw=len(result.omega), susceptibilities=chi)
    return result, [distances(quantity(result, x), quantity(answer, x)) for x in QUANTITIES], result.warnings


def from_both_spins(seed: int) -> tuple[hyblens.Result, list[np.ndarray], list[str]]:
    """Solve one d shell twice, from the ends of runs in a weaker and in a stronger crystal field."""
    high, model, low = (d_shell(np.random.default_rng(seed), field) for field in (-0.3, 0.0, 0.3))
    starts = (solved(x, seed, steps=10_000, tempering=False) for x in (high, low))
    first, second = (solved(model, seed + i, start=start) for i, start in enumerate(starts))
    pairs = [(quantity(first, name), quantity(second, name)) for name in QUANTITIES]
    found = [distances(hyblens.Estimate(a.value, np.hypot(a.error, b.error)), b.value) for a, b in pairs]
    return first, found, first.warnings + second.warnings


def trial(seed: int) -> Trial:
    if seed % D_SHELL_EVERY == 0:
        family, (result, found, warnings) = "d_shell", from_both_spins(seed)
    else:
        family, model = random_model(seed, (*FAMILIES, *COMPETING, bosons))
        result, found, warnings = against_exact(model, seed)
    worst = np.array([points.max(initial=0.0) for points in found])
    chi_squared = np.array([np.mean(points**2) if len(points) else np.nan for points in found])
    family += "*" * bool(result.round_trips)
    return Trial(seed, family, float(result.order.value), worst, chi_squared, warnings)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=300)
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
