"""What an error bar costs us, and what it costs w2dynamics in the same run.

    python benchmarks/cost.py [--w2dynamics /a/built/checkout] [--cold] [MODEL ...]

cost = CPU seconds of sampling x variance of G_aa(i w_n) between independent runs, averaged over the first
16 frequencies and the flavors. Lower is better, and it does not depend on the length of a run.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import hyblens

FREQUENCIES = 16
LARGEST_DISTANCE = 5.0  # between the two answers, in standard errors


class Case(NamedTuple):
    peer_arguments: str  # its cheapest mode that is correct
    equivalent: bool  # whether symmetry makes all flavors equal, so that both codes average them first


CASES = {
    "minimal": Case("worm --ncorr 10 --steps 1000000", False),
    "satellites": Case("worm --ncorr 5 --steps 1000000", False),
    "kanamori2": Case("worm --ncorr 5 --steps 500000", False),
    "speed-hubbard": Case("resampling --ncorr 100 --steps 3000000", True),
    "speed-kanamori3": Case("resampling --ncorr 200 --steps 1500000", True),
    "speed-slater5": Case("resampling --ncorr 50 --steps 1000000 --state-sampling", True),
}
# At ten times beta.
COLD_CASES = {
    "speed-hubbard": Case("resampling --ncorr 1000 --steps 500000 --warmup 200000", True),
    "speed-kanamori3": Case("resampling --ncorr 2000 --steps 1000000 --warmup 300000", True),
}


class Runs(NamedTuple):
    seconds: np.ndarray  # [run]
    g_iw: np.ndarray  # [run, flavor, n]

    def averaged(self, equivalent: bool) -> "Runs":
        return self._replace(g_iw=self.g_iw.mean(axis=1, keepdims=True)) if equivalent else self

    def cost(self) -> tuple[float, float]:
        """With its relative error, from the scatter of the runs' contributions."""
        shares = (np.abs(self.g_iw - self.g_iw.mean(axis=0)) ** 2).mean(axis=(1, 2))
        cost = self.seconds.mean() * shares.sum() / (len(shares) - 1)
        return cost, shares.std(ddof=1) / shares.mean() / np.sqrt(len(shares))


def our_runs(path: Path, runs: int, seconds: float) -> Runs:
    times, values = [], []
    for seed in range(runs):
        result = hyblens.solve(path, diagonal=True, chains=1, time=seconds, seed=seed, progress=False)
        times.append(result.sampling_seconds)
        values.append(np.einsum("naa->an", result.g_iw.value[:FREQUENCIES]))
    return Runs(np.array(times), np.array(values))


def peer_runs(path: Path, runs: int, case: Case, checkout: Path) -> Runs:
    script = Path(__file__).parent / "peer" / "w2dynamics_runs.py"
    command = [sys.executable, str(script), str(path), *case.peer_arguments.split(), "--runs", str(runs)]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, env=os.environ | {"W2DYNAMICS": str(checkout.resolve())}
    )
    if done.returncode:
        raise SystemExit("w2dynamics failed")
    content = json.loads(done.stdout)
    return Runs(np.array(content["seconds"]), np.array(content["re"]) + 1j * np.array(content["im"]))


def distance(ours: Runs, peer: Runs) -> float:
    variance = sum(runs.g_iw.var(axis=0, ddof=1) / len(runs.g_iw) for runs in (ours, peer))
    return float((np.abs(ours.g_iw.mean(axis=0) - peer.g_iw.mean(axis=0)) / np.sqrt(variance)).max())


def measure(path: Path, case: Case, arguments: argparse.Namespace) -> bool:
    """Print one row, and return whether the answers agree."""
    ours = our_runs(path, arguments.runs, arguments.seconds).averaged(case.equivalent)
    cost, error = ours.cost()
    print(f"{path.stem:18} ours {cost:.2e} +- {error:3.0%}", end="", flush=True)
    if arguments.w2dynamics is None:
        print()
        return True
    peer = peer_runs(path, arguments.runs, case, arguments.w2dynamics).averaged(case.equivalent)
    (peer_cost, peer_error), apart = peer.cost(), distance(ours, peer)
    ratio = f"ratio {peer_cost / cost:.3g} +- {np.hypot(error, peer_error):.0%}"
    verdict = ratio if apart < LARGEST_DISTANCE else "no ratio: THE ANSWERS DISAGREE"
    print(f"   w2dynamics {peer_cost:.2e} +- {peer_error:3.0%}", end="")
    print(f"   worst point {apart:.1f} errors apart   {verdict}")
    return apart < LARGEST_DISTANCE


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "models", nargs="*", metavar="MODEL", help=f"any of {', '.join(CASES)} (default: all)"
    )
    parser.add_argument("--w2dynamics", type=Path, metavar="FOLDER", help="a built checkout")
    parser.add_argument("--runs", type=int, default=16, help="a side (default: 16)")
    parser.add_argument("--seconds", type=float, default=2.0, help="of each of our runs (default: 2)")
    parser.add_argument("--cold", action="store_true", help="at ten times beta")
    arguments = parser.parse_args()
    cases, agree = COLD_CASES if arguments.cold else CASES, True
    if unknown := set(arguments.models) - set(cases):
        parser.error(f"no benchmark for {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.models or cases:
            text = (files("hyblens.models") / f"{name}.toml").read_text()
            beta = hyblens.load_model(name).beta * (10 if arguments.cold else 1)
            path = Path(folder, f"{name}.toml")
            path.write_text(re.sub(r"(?m)^beta = .*$", f"beta = {beta}", text))
            agree &= measure(path, cases[name], arguments)
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
