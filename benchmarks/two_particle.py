"""The cost of the spin susceptibility and of G2 beside TRIQS/cthyb's, their error bars, and their memory.

    python benchmarks/two_particle.py cost [--triqs /the/python/of/triqs] [--length 1]
    python benchmarks/two_particle.py exact | errors | symmetry | memory

cost = CPU seconds of sampling x variance, averaged over the first 16 frequencies of <Sz Sz>, or over a box of
4 x 20 x 20 frequencies of G2 for up,up,up,up and up,up,dn,dn. Our variance is that of the jackknife, which
`errors` tests; that of TRIQS is taken between independent runs. Lower is better.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from importlib.resources import files
from itertools import product
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import numpy as np
from agreement import distances
from expected_functions import NAMES, expected_functions

import hyblens
from hyblens.core.statistics import Estimate

FREQUENCIES = 16
G2 = [("a_up",) * 4, ("a_up", "a_up", "a_dn", "a_dn")]
LARGEST_DISTANCE = 2.0  # between the two answers, as a root mean square in standard errors
# The steps of one run of TRIQS, and those between two measurements, which then take about half its time.
PEER_STEPS = {
    ("speed-hubbard", "chi"): (250_000, 1000),
    ("speed-hubbard", "g2"): (250_000, 500),
    ("speed-kanamori3", "chi"): (120_000, 3000),
    ("speed-kanamori3", "g2"): (120_000, 500),
}


def ours(name: str, function: str, seconds: float) -> tuple[float, Estimate]:
    request = {"susceptibilities": "spin"} if function == "chi" else {"g2": G2}
    result = hyblens.solve(name, time=seconds, seed=1, chains=1, diagonal=True, progress=False, **request)
    if function == "chi":
        return result.sampling_seconds, result.chi_iw["spin"][:FREQUENCIES]
    parts = [(result.g2_iw[component].value, result.g2_iw[component].error) for component in G2]
    return result.sampling_seconds, Estimate(*np.swapaxes(parts, 0, 1))


def peer(name: str, function: str, arguments: argparse.Namespace) -> tuple[float, Estimate]:
    script, (steps, ncorr) = (
        Path(__file__).parent / "peer" / "triqs_two_particle.py",
        PEER_STEPS[name, function],
    )
    options = ["--steps", round(steps * arguments.length), "--ncorr", ncorr, "--runs", arguments.runs]
    command = [arguments.triqs, script, files("hyblens.models") / f"{name}.toml", function, *options]
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment)
    if done.returncode:
        raise SystemExit(f"TRIQS failed:\n{done.stderr}")
    content = json.loads(done.stdout.splitlines()[-1])
    runs = np.array(content["re"]) + 1j * np.array(content["im"])
    return len(runs) * content["seconds"], Estimate(
        runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    )


def cost(arguments: argparse.Namespace) -> None:
    for name, function in PEER_STEPS:
        seconds, mine = ours(name, function, 4 * arguments.length)
        our_cost = seconds * np.mean(np.abs(mine.error) ** 2)
        print(f"{name:16} {function:4} ours {our_cost:.2e}", end="" if arguments.triqs else "\n", flush=True)
        if arguments.triqs:
            seconds, theirs = peer(name, function, arguments)
            their_cost = seconds * np.mean(theirs.error**2)
            apart = np.sqrt(
                np.mean(np.abs(mine.value - theirs.value) ** 2 / (np.abs(mine.error) ** 2 + theirs.error**2))
            )
            verdict = (
                f"ratio {their_cost / our_cost:.3g}" if apart < LARGEST_DISTANCE else "THE ANSWERS DISAGREE"
            )
            print(f"   TRIQS {their_cost:.2e}   {apart:.1f} errors apart   {verdict}", flush=True)


def _compared(result: hyblens.Result, values: object) -> dict[str, list[tuple[Estimate, np.ndarray]]]:
    points = {"chi_tau": np.s_[::20], "chi_iw": np.s_[:4], "g2_iw": np.s_[:]}
    return {
        key: [(getattr(result, key)[label][index], exact) for label, exact in getattr(values, key).items()]
        for key, index in points.items()
    }


def exact(arguments: argparse.Namespace) -> None:
    """Each error is taken over the largest value of its own function."""
    for name in NAMES:
        request, values = expected_functions(name)
        result = hyblens.solve(name, time=20 * arguments.length, seed=1, chains=2, progress=False, **request)
        for key, pairs in _compared(result, values).items():
            error = max(sampled.error.max() / np.abs(true).max() for sampled, true in pairs)
            worst = max(distances(*pair).max() for pair in pairs)
            print(
                f"{name:18} {key:8} largest error {error:.1%}, worst point {worst:.1f} errors off", flush=True
            )


def errors(arguments: argparse.Namespace) -> None:
    """Chi-squared for each point, over 20 seeds."""
    for name in ("minimal", "triqs-siam"):
        request, values = expected_functions(name)
        squares: dict[str, list[float]] = {}
        for seed in range(20):
            result = hyblens.solve(
                name, steps=round(1e6 * arguments.length), seed=seed, chains=1, progress=False, **request
            )
            for key, pairs in _compared(result, values).items():
                squares.setdefault(key, []).extend(np.mean(distances(*pair) ** 2) for pair in pairs)
        print(name, *(f"  {key} {np.mean(found):.2f}" for key, found in squares.items()), flush=True)


def symmetry(arguments: argparse.Namespace) -> None:
    """On speed-hubbard <S+ S-> = 2 <Sz Sz>, and chi(i w_0) is the response to a small field."""
    model, field = hyblens.load_model("speed-hubbard"), 0.02
    options = {"time": 10 * arguments.length, "seed": 1, "chains": 1, "progress": False}
    result = hyblens.solve(model, susceptibilities=["spin", "transverse"], **options)
    for key in ("chi_tau", "chi_iw"):
        along, across = (getattr(result, key)[name] for name in ("spin", "transverse"))
        apart = np.abs(across.value - 2 * along.value) / np.hypot(across.error, 2 * along.error)
        print(
            f"{key:8} 2 x spin {Estimate(2 * along.value[0], 2 * along.error[0])}, transverse {across[0]}",
            end="",
        )
        print(f"; the worst of {len(apart)} points is {apart.max():.1f} errors apart")
    moment = (hyblens.n("a_up") - hyblens.n("a_dn")) / 2
    induced = hyblens.solve(
        model.replace(interaction=model.interaction - field * moment), **options
    ).expectation(moment)
    response = Estimate(induced.value / field, induced.error / field)
    print(f"chi(i w_0) {result.chi_iw['spin'][0]}, response {response}")


def memory(arguments: argparse.Namespace) -> None:
    """All 16 components of one orbital, at 20 x 60 x 60 frequencies, saved and evaluated."""
    components = list(product(("a_up", "a_dn"), repeat=4))
    with tempfile.TemporaryDirectory() as folder:
        options = {"time": 5 * arguments.length, "chains": 2, "output": Path(folder, "run.h5")}
        result = hyblens.solve("speed-hubbard", g2=components, n_g2=(20, 30), progress=False, **options)
        largest = max(np.abs(function.value).max() for function in result.g2_iw_connected.values())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts in kB
    print(f"peak {peak:.2f} GB; the largest connected value is {largest:.3g}")


def main() -> None:
    tasks = {task.__name__: task for task in (cost, exact, errors, symmetry, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--triqs", metavar="PYTHON", help="an interpreter that has triqs_cthyb")
    parser.add_argument("--runs", type=int, default=8, help="of TRIQS (default: 8)")
    parser.add_argument("--length", type=float, default=1.0, help="a factor on the length of every run")
    arguments = parser.parse_args()
    tasks[arguments.task](arguments)


if __name__ == "__main__":
    main()
