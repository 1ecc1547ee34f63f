"""Independent runs of TRIQS/ctseg on one model file, as JSON: CPU seconds and G_aa(i w_n) of each.

    python ctseg_runs.py MODEL.toml tau|dyson        (with a Python that imports triqs_ctseg 3.3)

`tau` bins G(tau). `dyson` also bins F = Sigma G, and gives 1 / (1 / G0 - F / G).
`seconds` are those of sampling, and `overhead` those of set-up and warm-up.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from contextlib import redirect_stdout

import numpy as np
from model_file import Arrays, read

with redirect_stdout(sys.stderr):  # TRIQS greets on import
    from triqs.operators import Operator, n
    from triqs_ctseg import Solver

N_IW = 16


def prepared(m: Arrays, points: int) -> Solver:
    solver = Solver(beta=m.beta, gf_struct=[(a, 1) for a in m.flavors], n_tau=points, n_tau_bosonic=points)
    tau = np.linspace(0, m.beta, points)
    delta, d = m.delta_tau(tau).real, m.d_tau(tau)
    for a, name in enumerate(m.flavors):
        solver.Delta_tau[name].data[:, 0, 0] = delta[:, a, a]
        for b, other in enumerate(m.flavors):
            solver.D0_tau[name, other].data[:, 0, 0] = d[:, a, b]
    return solver


def timed_solve(solver: Solver, **options: object) -> tuple[float, float]:
    """Solve, and split the CPU seconds into sampling and the rest, by the duration that ctseg reports."""
    with tempfile.TemporaryFile("w+") as log:
        os.dup2(log.fileno(), 1)
        cpu, wall = time.process_time(), time.perf_counter()
        solver.solve(verbosity=3, **options)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        log.seek(0)
        share = float(re.search(r"Simulation lasted: (\S+) seconds", log.read())[1]) / wall
    return cpu * share, cpu * (1 - share)


def to_matsubara(g_tau: object, m: Arrays, iw: np.ndarray) -> np.ndarray:
    """[flavor, n] from the bins, of which the two at the ends are half as wide."""
    rows = np.array([g_tau[name].data[:, 0, 0].real for name in m.flavors])
    bins = rows.shape[1]
    edges = m.beta * np.clip((np.arange(bins + 1) - 0.5) / (bins - 1), 0, 1)
    return rows @ (np.diff(np.exp(np.outer(edges, iw)), axis=0) / iw)


def one_run(m: Arrays, args: argparse.Namespace, seed: int) -> tuple[float, float, np.ndarray]:
    """The CPU seconds of sampling and before it, and G_aa as [flavor, n]."""
    solver, levels = prepared(m, args.n_tau), m.h.diagonal().real
    number = [n(name, 0) for name in m.flavors]
    pairs = (np.real(v) * (1 if a == d else -1) * number[a] * number[b] for v, a, b, _, d in m.two_body)
    seconds, overhead = timed_solve(
        solver,
        h_int=sum(pairs, Operator()),
        h_loc0=sum((float(level) * n_a for level, n_a in zip(levels, number, strict=True)), Operator()),
        random_seed=seed,
        n_cycles=args.steps // args.ncorr,
        length_cycle=args.ncorr,
        n_warmup_cycles=args.warmup // args.ncorr,
        move_move_segment=not args.no_move,
        measure_F_tau=args.mode == "dyson",
        measure_densities=False,
        n_tau_G=args.bins,
        det_n_operations_before_check=10_000,  # its default of 100 would spend most of a cold run on checks
    )
    iw = 1j * (2 * np.arange(N_IW) + 1) * np.pi / m.beta
    g_iw = to_matsubara(solver.results.G_tau, m, iw)
    if args.mode == "dyson":
        sigma = to_matsubara(solver.results.F_tau, m, iw) / g_iw
        g_iw = 1 / (iw - levels[:, None] - np.einsum("waa->aw", m.delta_iw(iw)) - sigma)
    return seconds, overhead, g_iw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("model")
    add("mode", choices=["tau", "dyson"])
    add("--steps", type=int, default=1_000_000, help="per run")
    add("--ncorr", type=int, default=50, help="steps between measurements")
    add("--warmup", type=int, default=50_000)
    add("--runs", type=int, default=8)
    add("--first-run", type=int, default=0, help="each number has its own seed")
    add("--n-tau", type=int, default=4001, help="points of Delta and D0")
    add("--bins", type=int, default=2001, help="of G and F")
    add("--no-move", action="store_true", help="never move a segment to another flavor")
    args = parser.parse_args()
    m = read(args.model)
    is_diagonal = m.has_diagonal_bath and not (m.h - np.diag(m.h.diagonal())).any()
    if not is_diagonal or "slater" in m.local or any({a, b} != {k, d} for _, a, b, k, d in m.two_body):
        raise SystemExit("only density-density models with a diagonal h and bath are translated")
    output = os.fdopen(os.dup(1), "w")  # each run takes the standard output for its log
    runs = [one_run(m, args, 1000 + 77 * (args.first_run + run)) for run in range(args.runs)]
    seconds, overhead, g_iw = map(np.array, zip(*runs, strict=True))
    columns = {"seconds": seconds, "overhead": overhead, "re": g_iw.real, "im": g_iw.imag}
    print(json.dumps({key: column.tolist() for key, column in columns.items()}), file=output, flush=True)


if __name__ == "__main__":
    main()
