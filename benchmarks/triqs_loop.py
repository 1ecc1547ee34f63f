"""One DMFT script under both imports, to the same error in G. Run it with a Python that has TRIQS.

The loop is the half-filled Hubbard model on the Bethe lattice, a metal at U = 2 and beta = 50. Each loop runs
in a process of its own, and its wall time includes the imports, the set-up and every warm-up. The error is
the scatter of G(iw_n), n < 16, from one converged iteration to the next, and is known to about 20%.
A first loop of hyblens, which is not counted, compiles it and finds the number of cycles that it needs.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import time
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

BETA, U, HOPPING = 50.0, 2.0, 0.5
UNCONVERGED, FREQUENCIES = 4, 16
TRIAL_SHARE = 0.25  # of the cycles of cthyb
MARGIN = 1.3  # on the cycles of hyblens, so that chance seldom leaves it with the larger error


class Loop(NamedTuple):
    seconds: float
    error: float
    first_value: float  # Im G(iw_0)
    in_solve: list[float]  # seconds for each call
    in_run: list[float]  # of those, the seconds in hyblens.solve


def dmft(module: str, cycles: int, iterations: int) -> tuple[np.ndarray, list[float]]:
    """G[iteration, spin, n], and the seconds of each call."""
    from triqs.gf import SemiCircular, inverse, iOmega_n
    from triqs.operators import n

    solver = importlib.import_module(module).Solver(beta=BETA, gf_struct=[("up", 1), ("down", 1)])
    solver.G_iw << SemiCircular(2 * HOPPING)
    history, seconds = [], []
    for iteration in range(iterations):
        mean = 0.5 * (solver.G_iw["up"] + solver.G_iw["down"])
        for _, g0 in solver.G0_iw:
            g0 << inverse(iOmega_n + U / 2 - HOPPING**2 * mean)
        started = time.perf_counter()
        solver.solve(
            h_int=U * n("up", 0) * n("down", 0),
            n_cycles=cycles,
            length_cycle=50,
            n_warmup_cycles=1000,
            move_double=False,
            random_seed=2 * iteration + 1,  # cthyb ignores the lowest bit
            verbosity=0,
        )
        seconds.append(time.perf_counter() - started)
        history.append([g.data[solver.n_iw :][:FREQUENCIES, 0, 0].copy() for _, g in solver.G_iw])
    return np.array(history), seconds


def report_one_loop(module: str, cycles: int, iterations: int) -> None:
    in_run: list[float] = []
    if module == "triqs_cthyb":
        history, in_solve = dmft(module, cycles, iterations)
    else:
        from hyblens.running import runs

        def timed(*arguments, solve=runs.solve, **options):
            started = time.perf_counter()
            result = solve(*arguments, **options)
            in_run.append(time.perf_counter() - started)
            return result

        with patch.object(runs, "solve", timed):
            history, in_solve = dmft(module, cycles, iterations)
    converged = history[UNCONVERGED:]
    error = np.sqrt(np.mean(np.abs(np.diff(converged, axis=0)) ** 2) / 2)
    print(json.dumps([error, converged[..., 0].imag.mean(), in_solve, in_run]))


def timed_loop(module: str, cycles: int, iterations: int) -> Loop:
    command = [sys.executable, __file__, "--only", module, f"--cycles={cycles}", f"--iterations={iterations}"]
    started, cpu_before = time.perf_counter(), os.times().children_user
    output = subprocess.run(command, capture_output=True, text=True)
    if output.returncode:
        sys.exit(output.stderr)
    loop = Loop(time.perf_counter() - started, *json.loads(output.stdout.splitlines()[-1]))
    cpu = os.times().children_user - cpu_before
    print(
        f"{module:<14}{cycles:>8} cycles {loop.seconds:7.1f} s ({cpu:.1f} s of CPU)   "
        f"error {loop.error:.2e}   Im G(iw_0) = {loop.first_value:.4f}",
        flush=True,
    )
    return loop


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=80_000, help="of cthyb, in each iteration")
    parser.add_argument("--iterations", type=int, default=12)
    parser.add_argument("--only", metavar="MODULE", help="run one loop with this module's Solver")
    arguments = parser.parse_args()
    if arguments.only:
        report_one_loop(arguments.only, arguments.cycles, arguments.iterations)
        return
    theirs = timed_loop("triqs_cthyb", arguments.cycles, arguments.iterations)
    trial_cycles = int(TRIAL_SHARE * arguments.cycles)
    trial = timed_loop("hyblens.triqs", trial_cycles, arguments.iterations)
    cycles = int(MARGIN * trial_cycles * (trial.error / theirs.error) ** 2)
    ours = timed_loop("hyblens.triqs", cycles, arguments.iterations)
    adapter = np.subtract(ours.in_solve, ours.in_run)
    sooner, error_share = theirs.seconds / ours.seconds, ours.error / theirs.error
    print(f"hyblens is {sooner:.1f} times sooner, with {error_share:.2f} of the error")
    print(f"the adapter takes {np.median(adapter):.2f} s a call, and {adapter[0]:.2f} s in the first")


if __name__ == "__main__":
    main()
