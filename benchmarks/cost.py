"""What an error bar costs us, and what it costs other solvers in the same run.

    python benchmarks/cost.py [--w2dynamics FOLDER] [--triqs PYTHON] [--ctseg PYTHON] [--comctqmc FILE] MODEL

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
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import hyblens
from hyblens.formats.native.toml_export import format_model

FREQUENCIES = 16
FIRST_ERROR = 0.01
LARGEST_DISTANCE = 5.0  # between two answers, in standard errors
HERE = Path(__file__).parent
MARKERS = {"w2dynamics": "o", "cthyb": "s", "ctseg": "D", "ComCTQMC": "^"}
Ratio = tuple[float, float] | None  # with its relative error; None if the answers disagree


class Case(NamedTuple):
    """Each peer's arguments select its cheapest mode that is correct.

    A peer is left out where it is wrong or lacks a feature, or where the model is not translated for it.
    """

    peers: dict[str, str]  # a name is that of the program, and may go on after a comma
    equivalent: (
        bool | tuple[int, ...]
    )  # all flavors, or groups of these sizes; every code averages them first
    seconds: float = 1.0  # of each of our runs
    model: str | None = None  # if it differs from the name of the case
    beta: float | None = None  # if it differs from the model's


def one_orbital(beta: float) -> Case:
    """The model `speed-hubbard` at any beta. The peers measure more seldom as their order grows with it."""
    ncorr, points = f"--ncorr {2 * beta:.0f}", max(4000, round(40 * beta))
    steps = round(np.clip(1e8 / beta, 200_000, 1_000_000))
    peers = {
        "w2dynamics": f"resampling {ncorr} --steps {max(steps, 500_000)} --warmup {max(400 * beta, 5e4):.0f}",
        # Its pairs are accepted ever more seldom, so its order rises in a time that grows as beta squared.
        "cthyb": f"--ncorr {beta:.0f} --steps {max(2000 * beta, 4e5):.0f} "
        f"--warmup {max(8 * beta**2, 5e4):.0f}",
        "ctseg": f"tau {ncorr} --steps {steps} --warmup {max(800 * beta, 5e4):.0f} "
        f"--n-tau {points + 1} --bins {points // 2 + 1}",
        "ComCTQMC": f"--ncorr {beta:.0f} --steps 200000 --warmup {max(400 * beta, 2e4):.0f} --highest 40",
    }
    return Case(peers, True, max(1.0, beta / 100), "speed-hubbard", beta)


CASES = {
    "speed-kondo": Case(
        {
            "w2dynamics": "segment --ncorr 200 --steps 2000000 --warmup 500000",
            "cthyb": "--steps 1500000",
            "ctseg": "tau --ncorr 200 --steps 1200000 --warmup 100000",
        },
        True,
    ),
    "speed-hund": Case(
        {"w2dynamics": "resampling --ncorr 200 --warmup 300000", "cthyb": "--steps 600000 --warmup 100000"},
        True,
        5.0,
    ),
    "speed-molecule": Case({"w2dynamics": "resampling --ncorr 100 --warmup 200000", "cthyb": ""}, False, 4.0),
    "speed-hubbard": one_orbital(50.0),
    "speed-kanamori3": Case({"w2dynamics": "resampling --ncorr 200", "cthyb": "", "ComCTQMC": ""}, True, 2.0),
    "speed-slater5": Case({"w2dynamics": "resampling --ncorr 50 --steps 400000 --state-sampling"}, True),
    "speed-mott": Case(
        {
            "w2dynamics": "resampling --ncorr 20 --steps 500000",
            "cthyb": "",
            "ctseg": "tau --ncorr 20",
            "ctseg, from Sigma": "dyson --no-move --ncorr 60 --steps 4000000",  # with the spin frozen
        },
        True,
    ),
    "speed-offdiagonal": Case({"w2dynamics": "resampling --ncorr 100 --steps 500000", "cthyb": ""}, False),
    "minimal": Case({"w2dynamics": "worm --ncorr 10 --steps 400000"}, False, 0.5),
    "satellites": Case({"w2dynamics": "worm --ncorr 5 --steps 400000"}, False, 0.5),
    "kanamori2": Case({"w2dynamics": "worm --ncorr 5 --steps 250000"}, False),
}
# These run only if they are named.
FURTHER_CASES = {
    "speed-cold": one_orbital(500.0),
    "speed-holstein": Case({"ctseg": "tau --ncorr 100"}, True),
    # ComCTQMC takes minutes for each run of this one.
    "speed-plutonium": Case({"ComCTQMC": "--ncorr 10 --steps 8000 --warmup 4000 --precise"}, (6, 8), 10.0),
}
# At ten times beta.
COLD_CASES = {
    "speed-hubbard": one_orbital(500.0),
    "speed-kanamori3": Case(
        {"w2dynamics": "resampling --ncorr 2000 --steps 1000000 --warmup 300000"},
        True,
        6.0,
        beta=10 * hyblens.load_model("speed-kanamori3").beta,
    ),
}


class Runs(NamedTuple):
    seconds: np.ndarray  # [run]: of sampling
    overhead: np.ndarray  # the seconds before it
    g_iw: np.ndarray  # [run, flavor, n]
    warned: int = 0

    def averaged(self, equivalent: bool | tuple[int, ...]) -> "Runs":
        if not equivalent:
            return self
        groups = np.split(self.g_iw, [] if equivalent is True else np.cumsum(equivalent)[:-1], axis=1)
        return self._replace(g_iw=np.stack([group.mean(axis=1) for group in groups], axis=1))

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


def drivers(arguments: argparse.Namespace) -> dict[str, list[str]]:
    """The command that runs each peer that was given. The scripts find a build through the environment."""
    for name, build in (("W2DYNAMICS", arguments.w2dynamics), ("COMCTQMC", arguments.comctqmc)):
        if build:
            os.environ[name] = str(build.resolve())
    scripts = {
        "w2dynamics": (arguments.w2dynamics and arguments.w2dynamics_python, "w2dynamics_runs.py"),
        "cthyb": (arguments.triqs, "triqs_runs.py"),
        "ctseg": (arguments.ctseg, "ctseg_runs.py"),
        "ComCTQMC": (arguments.comctqmc and sys.executable, "comctqmc_runs.py"),
    }
    return {name: [python, str(HERE / "peer" / file)] for name, (python, file) in scripts.items() if python}


def peer_runs(command: list[str], path: Path, words: str) -> Runs:
    done = subprocess.run([*command, path, *words.split()], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[-1]} failed:\n{done.stderr[-2000:]}")
    content = {key: np.array(value) for key, value in json.loads(done.stdout).items()}
    return Runs(content["seconds"], content["overhead"], content["re"] + 1j * content["im"])


def joined(parts: list[Runs]) -> Runs:
    seconds, overhead, g_iw, warned = zip(*parts, strict=True)
    return Runs(np.concatenate(seconds), np.concatenate(overhead), np.concatenate(g_iw), sum(warned))


def take_turns(path: Path, case: Case, arguments: argparse.Namespace) -> dict[str, Runs]:
    """Our runs alternate with the peers', so that a drift of the machine's speed meets all.

    Those of cthyb come in one piece, since it needs further runs to time its warm-up.
    """
    hyblens.solve(path, chains=1, steps=1, max_warmup=0.01, progress=False)  # loads the kernels
    commands, parts = drivers(arguments), defaultdict(list)
    for run in range(arguments.runs):
        parts["hyblens"].append(our_run(path, run, arguments.seconds or case.seconds))
        for name, words in case.peers.items():
            if not (command := commands.get(name.partition(",")[0])):
                continue
            if name != "cthyb":
                parts[name].append(peer_runs(command, path, f"{words} --runs 1 --first-run {run}"))
            elif run == arguments.runs // 2:
                parts[name].append(peer_runs(command, path, f"{words} --runs {arguments.triqs_runs}"))
    return {program: joined(runs).averaged(case.equivalent) for program, runs in parts.items()}


def model_text(name: str, case: Case) -> str:
    """The model file that all programs read. Those beside this script are written out term by term."""
    name = case.model or name
    if (own := HERE / "models" / f"{name}.toml").exists():
        text = format_model(hyblens.load_model(own))
    else:
        text = (files("hyblens.models") / f"{name}.toml").read_text()
    return re.sub(r"(?m)^beta = .*$", f"beta = {case.beta}", text) if case.beta else text


def measure(name: str, case: Case, arguments: argparse.Namespace) -> dict[str, Runs]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_text(model_text(name, case))
        return take_turns(path, case, arguments)


def distance(ours: Runs, peer: Runs) -> float:
    variance = sum(runs.g_iw.var(axis=0, ddof=1) / len(runs.g_iw) for runs in (ours, peer))
    return float((np.abs(ours.g_iw.mean(axis=0) - peer.g_iw.mean(axis=0)) / np.sqrt(variance)).max())


def report(name: str, found: dict[str, Runs]) -> dict[str, Ratio]:
    """Print a model's rows. Returns each peer's cost over ours and its relative error, if both agree."""
    ours = found["hyblens"]
    print(f"{name}\n  {'hyblens':17} {ours.summary()}; {ours.warned} runs warned", flush=True)
    ratios: dict[str, Ratio] = {}
    for program, peer in found.items():
        if peer is ours:
            continue
        (cost, error), (peer_cost, peer_error), apart = ours.cost(), peer.cost(), distance(ours, peer)
        ratio = peer_cost / cost, float(np.hypot(error, peer_error))
        ratios[program] = ratio if apart < LARGEST_DISTANCE else None
        verdict = "ratio {:.3g} +- {:.0%}".format(*ratio) if ratios[program] else "THE ANSWERS DISAGREE"
        print(f"  {program:17} {peer.summary()}; {apart:.1f} errors apart; {verdict}", flush=True)
    return ratios


def draw(ratios: dict[str, dict[str, Ratio]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 0.9 + 0.33 * len(ratios)), layout="constrained")
    axes = figure.add_subplot()
    for shift, (program, marker) in zip(np.linspace(-0.2, 0.2, len(MARKERS)), MARKERS.items(), strict=True):
        points = [
            (row + shift, *ratio)
            for row, found in enumerate(ratios.values())
            for name, ratio in found.items()
            if ratio and name.partition(",")[0] == program
        ]
        if points:
            rows, values, errors = np.transpose(points)
            axes.errorbar(values, rows, xerr=values * errors, fmt=marker, label=program)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(ratios)), list(ratios))
    axes.set(xscale="log", xlabel="CPU time for the same error bar, over that of hyblens")
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(MARKERS), frameon=False)
    figure.savefig(path, dpi=110)


def parser_with_peers(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    add = parser.add_argument
    add("--w2dynamics", type=Path, metavar="FOLDER", help="a built checkout")
    add(
        "--w2dynamics-python", default=sys.executable, metavar="PYTHON", help="the one that it was built with"
    )
    add("--triqs", metavar="PYTHON", help="one that imports triqs_cthyb")
    add("--ctseg", metavar="PYTHON", help="one that imports triqs_ctseg")
    add("--comctqmc", type=Path, metavar="FILE", help="its program CTQMC, built for a CPU")
    add("--runs", type=int, default=16, help="of all but cthyb; 32 give a ratio to about 20%% (default: 16)")
    add("--triqs-runs", type=int, default=8, help="of cthyb (default: 8)")
    add("--seconds", type=float, help="of each of our runs (default: 0.5 to 10, by model)")
    add("--processes", type=int, default=1, help="models measured side by side")
    return parser


def measure_all(
    cases: dict[str, Case], arguments: argparse.Namespace
) -> Iterator[tuple[str, dict[str, Runs]]]:
    with ProcessPoolExecutor(arguments.processes) as pool:
        measured = pool.map(partial(measure, arguments=arguments), cases, cases.values())
        yield from zip(cases, measured, strict=True)


def main() -> int:
    parser = parser_with_peers(__doc__)
    add = parser.add_argument
    names = f"{', '.join(CASES)} (default: all these), {', '.join(FURTHER_CASES)}"
    add("models", nargs="*", metavar="MODEL", help=f"any of {names}")
    add("--cold", action="store_true", help="at ten times beta")
    add("--plot", type=Path, metavar="FILE", help="draw the ratios")
    arguments = parser.parse_args()
    known = COLD_CASES if arguments.cold else CASES | FURTHER_CASES
    if unknown := set(arguments.models) - set(known):
        parser.error(f"no benchmark for {', '.join(sorted(unknown))}")
    cases = {name: known[name] for name in arguments.models or (COLD_CASES if arguments.cold else CASES)}
    ratios = {name: report(name, found) for name, found in measure_all(cases, arguments)}
    if arguments.plot:
        draw(ratios, arguments.plot)
    return 0 if all(all(found.values()) for found in ratios.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
