"""Independent runs of w2dynamics on one model file, as JSON: CPU seconds and G_aa(i w_n) of each.

    W2DYNAMICS=/a/built/checkout python w2dynamics_runs.py MODEL.toml resampling|segment|worm

`seconds` are those of sampling, and `overhead` those of set-up, calibration and warm-up.
It needs numpy, scipy, h5py, mpi4py and configobj.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from model_file import Arrays, read

N_IW, N_TAU, N_DELTA = 16, 4000, 10001


def parameters(m: Arrays, args: argparse.Namespace) -> str:
    atom = "Hamiltonian = Density"
    if slater := m.local.get("slater"):
        f = [*slater["F"], 0.0]
        atom = f"Hamiltonian = Coulomb\nF0 = {f[0]}\nF2 = {f[1]}\nF4 = {f[2]}\nF6 = {f[3]}"
    elif kanamori := m.local.get("kanamori"):
        u, j = kanamori["U"], kanamori["J"]
        name = "Density" if kanamori.get("density_only") else "Kanamori"
        atom = f"Hamiltonian = {name}\nUdd = {u}\nJdd = {j}\nVdd = {u - 2 * j}"
    elif m.two_body:
        raise SystemExit("two_body terms are not translated: use kanamori or slater")
    one_body = abs(m.h) + abs(m.couplings.T) @ abs(m.couplings)
    offdiagonal = int((one_body != np.diag(np.diag(one_body))).any())
    worm = "WormMeasGtau = 1\nWormSearchEta = 1\nPercentageWormInsert = 0.2\nPercentageWormReplace = 0.1"
    return f"""[General]
beta = {m.beta}
[Atoms]
[[1]]
Nd = {len(m.flavors) // 2}
{atom}
[QMC]
Nwarmups = {args.warmup}
Nwarmups2Plus = {args.warmup}
Nmeas = {args.steps // args.ncorr}
NCorr = {args.ncorr}
Ntau = {N_TAU}
Nftau = {N_DELTA}
Niw = {N_IW}
NLegMax = 1
NLegOrder = 1
MeasDensityMatrix = 0
offdiag = {offdiagonal}
segment = {int(args.mode == "segment")}
statesampling = {int(args.state_sampling)}
{worm if args.mode == "worm" else ""}
"""


def one_run(m: Arrays, args: argparse.Namespace, folder: Path) -> None:
    sys.path.insert(0, os.environ["W2DYNAMICS"])
    from mpi4py import MPI
    from w2dyn.auxiliaries import config
    from w2dyn.dmft.cthyb_solver import CtHybSolver
    from w2dyn.dmft.impurity import ImpurityProblem

    (folder / "Parameters.in").write_text(parameters(m, args))
    cfg = config.get_cfg(str(folder / "Parameters.in"))
    n = len(m.flavors)
    shape = (n // 2, 2, n // 2, 2)
    hole_propagator = -m.delta_tau(np.linspace(m.beta, 0, N_DELTA)).real.reshape(-1, *shape)
    unused = np.zeros((2 * N_IW, *shape), complex)
    interaction = config.atomlist_from_cfg(cfg, n // 2)[0].dd_int
    muimp = -m.h.real.reshape(shape)
    problem = ImpurityProblem(m.beta, unused, unused, None, hole_propagator, muimp, interaction)
    started = time.process_time()
    solver = CtHybSolver(cfg, args.seed, 0, 0, 0, False, MPI.COMM_SELF)
    if args.mode == "worm":
        rows, seconds = [], 0.0
        for a in range(n):
            solver.set_problem(problem)
            common, own = solver.solve_component(0, 2, a * n + a + 1, [])
            rows.append(own.other[f"gtau-worm/{a * n + a + 1:05}"])
            seconds += float(common.other["time-simulation"])
        g_tau = -np.array(rows)
    else:
        solver.set_problem(problem)
        stats = {key: value.mean() for key, value in solver.solve(0).other.items()}
        seconds = float(stats["time-simulation"])
        full = stats["gtau-full"].reshape(n, n, -1)
        g_tau = -(np.einsum("aat->at", full) if cfg["QMC"]["offdiag"] else stats["gtau"].reshape(n, -1))
    np.savez(
        folder / "run.npz", g_tau=g_tau, seconds=seconds, overhead=time.process_time() - started - seconds
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("mode", choices=["resampling", "segment", "worm"])
    parser.add_argument("--steps", type=int, default=1_000_000, help="per run")
    parser.add_argument("--ncorr", type=int, default=20, help="steps between measurements")
    parser.add_argument("--warmup", type=int, default=50_000)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first-run", type=int, default=0, help="each number has its own seed")
    parser.add_argument("--state-sampling", action="store_true")
    parser.add_argument("--seed", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    m = read(args.model)
    if m.bosons:
        raise SystemExit("bosons are not translated")
    if args.into:
        return one_run(m, args, args.into)

    runs = []
    for seed in range(
        args.first_run, args.first_run + args.runs
    ):  # one process each: the solver is a Fortran singleton
        with tempfile.TemporaryDirectory() as folder:
            child = [
                sys.executable,
                __file__,
                *sys.argv[1:],
                "--seed",
                str(1000 + 77 * seed),
                "--into",
                folder,
            ]
            done = subprocess.run(
                child, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            )
            if done.returncode or not Path(folder, "run.npz").exists():
                raise SystemExit(done.stdout[-1500:] + done.stderr[-1500:])
            runs.append(dict(np.load(Path(folder, "run.npz"))))
    centres = (np.arange(N_TAU) + 0.5) * m.beta / N_TAU
    phase = np.exp(1j * np.pi / m.beta * np.outer(centres, 2 * np.arange(N_IW) + 1))
    g_iw = np.array([run["g_tau"] @ phase * m.beta / N_TAU for run in runs])
    times = {key: [float(run[key]) for run in runs] for key in ("seconds", "overhead")}
    print(json.dumps(times | {"re": g_iw.real.tolist(), "im": g_iw.imag.tolist()}))


if __name__ == "__main__":
    main()
