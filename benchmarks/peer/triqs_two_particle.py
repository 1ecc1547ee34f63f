"""Independent runs of TRIQS/cthyb that measure <Sz Sz> or G2, for benchmarks/two_particle.py.

    python triqs_two_particle.py MODEL.toml chi|g2 ...        (with the Python of TRIQS 3.3)

It prints JSON: the CPU seconds of sampling, less those of a run that stops after its warm-up, and the values.
The model must be real, with a diagonal Delta, and its first two flavors are the spins of one orbital.
"""

import argparse
import json
import sys
import time
from contextlib import redirect_stdout

import numpy as np
from model_file import Arrays, read

with redirect_stdout(sys.stderr):  # TRIQS greets on import
    from triqs.operators import Operator, c, c_dag, n
    from triqs_cthyb import Solver

N_TAU = 2001


def measurement(model: Arrays, arguments: argparse.Namespace) -> dict:
    up, down = model.flavors[:2]
    if arguments.function == "g2":
        n_bosonic, n_fermionic = arguments.n_g2
        sizes = {"measure_G2_n_bosonic": n_bosonic, "measure_G2_n_fermionic": n_fermionic}
        return {"measure_G2_iw_ph": True, "measure_G2_blocks": {(up, up), (up, down)}, **sizes}
    moment = sum(((-1) ** a * 0.5 * n(name, 0) for a, name in enumerate(model.flavors)), Operator())
    return {"measure_O_tau": (moment, moment)}


def values(solver: Solver, model: Arrays, arguments: argparse.Namespace) -> np.ndarray:
    """chi(i w_m), from its histogram with half bins at both ends; or G2 for w >= 0."""
    up, down = model.flavors[:2]
    if arguments.function == "g2":
        blocks = (solver.G2_iw_ph[up, other].data[..., 0, 0, 0, 0] for other in (up, down))
        return np.array([block[arguments.n_g2[0] - 1 :] for block in blocks])
    tau, omega = np.linspace(0, model.beta, N_TAU), 2 * np.pi / model.beta * np.arange(arguments.n_iw)
    return np.trapezoid(np.exp(1j * np.outer(omega, tau)) * solver.O_tau.data, tau)


def one_run(model: Arrays, arguments: argparse.Namespace, seed: int, cycles: int) -> tuple[float, np.ndarray]:
    names = model.flavors
    solver = Solver(model.beta, [(name, 1) for name in names], n_iw=16, n_tau=N_TAU, delta_interface=True)
    delta = model.delta_tau(np.linspace(0, model.beta, N_TAU)).real
    for a, name in enumerate(names):
        solver.Delta_tau[name].data[:, 0, 0] = delta[:, a, a]
    levels = sum((model.h[a, a].real * n(name, 0) for a, name in enumerate(names)), Operator())
    interaction = Operator()
    for value, *flavors in model.two_body:
        p, q, r, s = (names[a] for a in flavors)
        interaction += value.real * c_dag(p, 0) * c_dag(q, 0) * c(r, 0) * c(s, 0)
    started = time.process_time()
    solver.solve(
        h_int=interaction,
        h_loc0=levels,
        random_seed=seed,
        verbosity=0,
        perform_post_proc=False,
        measure_G_tau=False,
        n_cycles=cycles,
        length_cycle=arguments.ncorr,
        n_warmup_cycles=arguments.warmup // arguments.ncorr,
        move_double=False,
        **measurement(model, arguments),
    )
    return time.process_time() - started, values(solver, model, arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model")
    parser.add_argument("function", choices=["chi", "g2"])
    parser.add_argument("--steps", type=int, required=True, help="of each run")
    parser.add_argument("--ncorr", type=int, required=True, help="steps between measurements")
    parser.add_argument("--warmup", type=int, default=30_000)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--n-iw", type=int, default=16)
    parser.add_argument("--n-g2", type=int, nargs=2, default=(4, 10))
    arguments = parser.parse_args()
    model = read(arguments.model)
    # The seeds 2k and 2k + 1 give the same stream.
    runs = [
        one_run(model, arguments, 1001 + 78 * run, arguments.steps // arguments.ncorr + 1)
        for run in range(arguments.runs)
    ]
    seconds = np.mean([run[0] for run in runs]) - one_run(model, arguments, 1, 1)[0]
    measured = np.array([run[1] for run in runs])
    print(json.dumps({"seconds": seconds, "re": measured.real.tolist(), "im": measured.imag.tolist()}))


if __name__ == "__main__":
    main()
