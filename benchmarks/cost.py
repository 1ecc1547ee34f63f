"""What an error bar costs us, and what it costs w2dynamics and TRIQS/cthyb in the same run.

    python benchmarks/cost.py [--w2dynamics /a/built/checkout] [--triqs /its/python] [--cold] [MODEL ...]

cost = CPU seconds of sampling x variance of G_aa(i w_n) between independent runs, averaged over the first
16 frequencies and the flavors. Lower is better, and it does not depend on the length of a run.
The first result is ready after set-up, warm-up, and as much sampling as gives an error of 0.01.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import hyblens

FREQUENCIES = 16
FIRST_ERROR = 0.01
LARGEST_DISTANCE = 5.0  # between two answers, in standard errors
PEERS = Path(__file__).parent / "peer"


class Case(NamedTuple):
    """Each peer's arguments select its cheapest mode that is correct."""

    w2dynamics: str
    triqs: str | None  # None where its resampling is wrong, or where the model is not translated
    equivalent: bool  # whether symmetry makes all flavors equal, so that every code averages them first
    seconds: float = 1.0  # of each of our runs


CASES = {
    "speed-kondo": Case("segment --ncorr 200 --steps 2000000 --warmup 500000", "--steps 1500000", True),
    "speed-hund": Case("resampling --ncorr 200 --warmup 300000", "--steps 600000 --warmup 100000", True, 5.0),
    "speed-molecule": Case("resampling --ncorr 100 --warmup 200000", "", False, 4.0),
    "speed-hubbard": Case("resampling --ncorr 100", "", True),
    "speed-kanamori3": Case("resampling --ncorr 200", "", True, 2.0),
    "speed-slater5": Case("resampling --ncorr 50 --steps 400000 --state-sampling", None, True),
    "speed-mott": Case("resampling --ncorr 20 --steps 500000", "", True),
    "speed-offdiagonal": Case("resampling --ncorr 100 --steps 500000", "", False),
    "minimal": Case("worm --ncorr 10 --steps 400000", None, False, 0.5),
    "satellites": Case("worm --ncorr 5 --steps 400000", None, False, 0.5),
    "kanamori2": Case("worm --ncorr 5 --steps 250000", None, False),
}
# At ten times beta.
COLD_CASES = {
    "speed-hubbard": Case("resampling --ncorr 1000 --steps 500000 --warmup 200000", None, True, 6.0),
    "speed-kanamori3": Case("resampling --ncorr 2000 --steps 1000000 --warmup 300000", None, True, 6.0),
}


class Runs(NamedTuple):
    seconds: np.ndarray  # [run]: of sampling
    overhead: np.ndarray  # the seconds before it
    g_iw: np.ndarray  # [run, flavor, n]
    warned: int = 0

    def averaged(self, equivalent: bool) -> "Runs":
        return self._replace(g_iw=self.g_iw.mean(axis=1, keepdims=True)) if equivalent else self

    def cost(self) -> tuple[float, float]:
        """With its relative error, from the scatter of the runs' contributions."""
        shares = (np.abs(self.g_iw - self.g_iw.mean(axis=0)) ** 2).mean(axis=(1, 2))
        cost = self.seconds.mean() * shares.sum() / (len(shares) - 1)
        return cost, shares.std(ddof=1) / shares.mean() / np.sqrt(len(shares))

    def summary(self) -> str:
        (cost, error), overhead = self.cost(), self.overhead.mean()
        first = overhead + cost / FIRST_ERROR**2
        return (
            f"cost {cost:.2e} +- {error:3.0%}, first result {first:6.2f} s ({overhead:.2f} s before sampling)"
        )


def our_run(path: Path, seed: int, seconds: float) -> Runs:
    started = time.process_time()
    result = hyblens.solve(path, diagonal=True, chains=1, time=seconds, seed=seed, progress=False)
    overhead = time.process_time() - started - result.sampling_seconds
    g_iw = np.einsum("naa->an", result.g_iw.value[:FREQUENCIES])
    return Runs(np.array([result.sampling_seconds]), np.array([overhead]), g_iw[None], bool(result.warnings))


def peer_runs(python: str, script: str, path: Path, words: str) -> Runs:
    done = subprocess.run([python, PEERS / script, path, *words.split()], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{script} failed:\n{done.stderr[-2000:]}")
    content = {key: np.array(value) for key, value in json.loads(done.stdout).items()}
    return Runs(content["seconds"], content["overhead"], content["re"] + 1j * content["im"])


def joined(parts: list[Runs]) -> Runs:
    seconds, overhead, g_iw, warned = zip(*parts, strict=True)
    return Runs(np.concatenate(seconds), np.concatenate(overhead), np.concatenate(g_iw), sum(warned))


def take_turns(path: Path, case: Case, arguments: argparse.Namespace) -> dict[str, Runs]:
    """Our runs alternate with those of w2dynamics, so that a drift of the machine's speed meets both."""
    hyblens.solve(path, chains=1, steps=1, max_warmup=0.01, progress=False)  # loads the kernels
    parts = defaultdict(list)
    for run in range(arguments.runs):
        parts["hyblens"].append(our_run(path, run, arguments.seconds or case.seconds))
        if arguments.w2dynamics:
            words = f"{case.w2dynamics} --runs 1 --first-run {run}"
            parts["w2dynamics"].append(
                peer_runs(arguments.w2dynamics_python, "w2dynamics_runs.py", path, words)
            )
        if run == arguments.runs // 2 and arguments.triqs and case.triqs is not None:
            words = f"{case.triqs} --runs {arguments.triqs_runs}"
            parts["TRIQS"].append(peer_runs(arguments.triqs, "triqs_runs.py", path, words))
    return {program: joined(runs).averaged(case.equivalent) for program, runs in parts.items()}


def measure(name: str, arguments: argparse.Namespace) -> dict[str, Runs]:
    text = (files("hyblens.models") / f"{name}.toml").read_text()
    beta = hyblens.load_model(name).beta * (10 if arguments.cold else 1)
    if arguments.w2dynamics:
        os.environ["W2DYNAMICS"] = str(arguments.w2dynamics.resolve())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{name}.toml")
        path.write_text(re.sub(r"(?m)^beta = .*$", f"beta = {beta}", text))
        return take_turns(path, (COLD_CASES if arguments.cold else CASES)[name], arguments)


def distance(ours: Runs, peer: Runs) -> float:
    variance = sum(runs.g_iw.var(axis=0, ddof=1) / len(runs.g_iw) for runs in (ours, peer))
    return float((np.abs(ours.g_iw.mean(axis=0) - peer.g_iw.mean(axis=0)) / np.sqrt(variance)).max())


def report(name: str, found: dict[str, Runs]) -> dict[str, tuple[float, float] | None]:
    """Print a model's rows. Returns each peer's cost over ours and its relative error, if both agree."""
    ours = found.pop("hyblens")
    print(f"{name}\n  hyblens     {ours.summary()}; {ours.warned} runs warned")
    ratios: dict[str, tuple[float, float] | None] = {}
    for program, peer in found.items():
        (cost, error), (peer_cost, peer_error), apart = ours.cost(), peer.cost(), distance(ours, peer)
        ratio = peer_cost / cost, float(np.hypot(error, peer_error))
        ratios[program] = ratio if apart < LARGEST_DISTANCE else None
        verdict = "ratio {:.3g} +- {:.0%}".format(*ratio) if ratios[program] else "THE ANSWERS DISAGREE"
        print(f"  {program:11} {peer.summary()}; {apart:.1f} errors apart; {verdict}", flush=True)
    return ratios


def draw(ratios: dict[str, dict[str, tuple[float, float] | None]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 0.9 + 0.33 * len(ratios)), layout="constrained")
    axes = figure.add_subplot()
    for program, shift, marker in (("w2dynamics", -0.12, "o"), ("TRIQS", 0.12, "s")):
        points = [
            (row + shift, *ratio)
            for row, found in enumerate(ratios.values())
            if (ratio := found.get(program))
        ]
        if points:
            rows, values, errors = np.transpose(points)
            axes.errorbar(values, rows, xerr=values * errors, fmt=marker, label=program)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(ratios)), list(ratios))
    axes.set(xscale="log", xlabel="CPU time for the same error bar, over that of hyblens")
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(CASES)} (default: all)")
    add("--w2dynamics", type=Path, metavar="FOLDER", help="a built checkout")
    add(
        "--w2dynamics-python", default=sys.executable, metavar="PYTHON", help="the one that it was built with"
    )
    add("--triqs", metavar="PYTHON", help="one that imports triqs_cthyb")
    add("--runs", type=int, default=16, help="of ours and of w2dynamics (default: 16)")
    add("--triqs-runs", type=int, default=8, help="default: 8")
    add("--seconds", type=float, help="of each of our runs (default: 0.5 to 5, by model)")
    add("--processes", type=int, default=1, help="models measured side by side")
    add("--cold", action="store_true", help="at ten times beta")
    add("--plot", type=Path, metavar="FILE", help="draw the ratios")
    arguments = parser.parse_args()
    cases = COLD_CASES if arguments.cold else CASES
    if unknown := set(arguments.models) - set(cases):
        parser.error(f"no benchmark for {', '.join(sorted(unknown))}")
    names = arguments.models or list(cases)
    with ProcessPoolExecutor(arguments.processes) as pool:
        measured = pool.map(partial(measure, arguments=arguments), names)
        ratios = {name: report(name, found) for name, found in zip(names, measured, strict=True)}
    if arguments.plot:
        draw(ratios, arguments.plot)
    return 0 if all(all(found.values()) for found in ratios.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
