"""Independent runs of TRIQS/cthyb on one model file, as JSON: CPU seconds and G_aa(i w_n) of each.

    python triqs_runs.py MODEL.toml        (with the Python of TRIQS 3.3)

`seconds` are those of sampling. `overhead`, for set-up and warm-up, is that of a run with one measurement.
"""

import argparse
import json
import sys
import time
from contextlib import redirect_stdout

import numpy as np
from model_file import Arrays, read
from scipy.sparse.csgraph import connected_components

with redirect_stdout(sys.stderr):  # TRIQS greets on import
    from triqs.operators import Operator, c, c_dag
    from triqs_cthyb import Solver

N_IW, N_TAU, TIMED_WARM_UPS = 16, 10001, 2


def one_run(m: Arrays, delta: np.ndarray, args: argparse.Namespace, seed: int, cycles: int) -> tuple:
    """CPU seconds, and G_aa as [flavor, time bin]."""
    size = len(m.flavors)
    count, label = connected_components(abs(m.h) + abs(delta).max(axis=0) > 0)
    blocks = {str(block): np.flatnonzero(label == block) for block in range(count)}
    at = {int(a): (name, i) for name, members in blocks.items() for i, a in enumerate(members)}
    one_body = (m.h[a, b].real * c_dag(*at[a]) * c(*at[b]) for a, b in np.argwhere(m.h))
    two_body = (
        value.real * c_dag(*at[a]) * c_dag(*at[b]) * c(*at[k]) * c(*at[d]) for value, a, b, k, d in m.two_body
    )
    structure = [(name, len(members)) for name, members in blocks.items()]
    solver = Solver(m.beta, structure, n_iw=N_IW, n_tau=N_TAU, delta_interface=True)
    for name, members in blocks.items():
        solver.Delta_tau[name].data[:] = delta[:, members[:, None], members]
    started = time.process_time()
    solver.solve(
        h_int=sum(two_body, Operator()),
        h_loc0=sum(one_body, Operator()),
        random_seed=seed,
        verbosity=0,
        perform_post_proc=False,
        n_cycles=cycles,
        length_cycle=args.ncorr,
        n_warmup_cycles=args.warmup // args.ncorr,
        move_double=count < size,  # single pairs may not be ergodic there
    )
    rows = [solver.G_tau[name].data[:, i, i].real for name, i in (at[a] for a in range(size))]
    return time.process_time() - started, np.array(rows)


def to_matsubara(beta: float) -> np.ndarray:
    """[time bin, n]. The bins at both ends are half as wide."""
    edges = beta * np.clip((np.arange(N_TAU + 1) - 0.5) / (N_TAU - 1), 0, 1)
    iw = 1j * (2 * np.arange(N_IW) + 1) * np.pi / beta
    return np.diff(np.exp(np.outer(edges, iw)), axis=0) / iw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("--steps", type=int, default=400_000, help="per run")
    parser.add_argument("--ncorr", type=int, default=50, help="steps between measurements")
    parser.add_argument("--warmup", type=int, default=50_000)
    parser.add_argument("--runs", type=int, default=8)
    args = parser.parse_args()
    m = read(args.model)
    if m.h.imag.any() or m.couplings.imag.any() or "slater" in m.local or m.bosons:
        raise SystemExit("complex models, slater entries and bosons are not translated")
    delta = m.delta_tau(np.linspace(0, m.beta, N_TAU)).real
    seeds = [1001 + 78 * run for run in range(args.runs)]  # cthyb gives 2k and 2k + 1 the same stream
    totals, g_tau = zip(
        *(one_run(m, delta, args, seed, args.steps // args.ncorr) for seed in seeds), strict=True
    )
    overhead = [one_run(m, delta, args, seed, 1)[0] for seed in seeds[:TIMED_WARM_UPS]]
    g_iw = np.array(g_tau) @ to_matsubara(m.beta)
    times = {"seconds": (np.array(totals) - np.mean(overhead)).tolist(), "overhead": overhead}
    print(json.dumps(times | {"re": g_iw.real.tolist(), "im": g_iw.imag.tolist()}))


if __name__ == "__main__":
    main()
