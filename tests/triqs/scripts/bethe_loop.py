"""Four DMFT iterations for a doped Hubbard model on the Bethe lattice. Arguments: seed, cycles, archive."""

import sys

import numpy as np
from h5 import HDFArchive
from triqs.gf import SemiCircular, inverse, iOmega_n
from triqs.operators import n
from triqs.utility import mpi
from triqs_cthyb import Solver

seed, cycles, archive = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
U, mu, t = 2.0, 0.7, 0.5

S = Solver(beta=10.0, gf_struct=[("up", 1), ("down", 1)], n_iw=200, n_tau=2001)
S.G_iw << SemiCircular(2 * t)
for iteration in range(4):
    g = 0.5 * (S.G_iw["up"] + S.G_iw["down"])
    for _, g0 in S.G0_iw:
        g0 << inverse(iOmega_n + mu - t**2 * g)
    S.solve(
        h_int=U * n("up", 0) * n("down", 0),
        n_cycles=cycles // mpi.size,
        length_cycle=20,
        n_warmup_cycles=200,
        random_seed=1000 * seed + 20 * iteration + 2 * mpi.rank,
        verbosity=0,
        perform_tail_fit=True,
        fit_min_w=4.0,
        fit_max_w=10.0,
        fit_max_moment=3,
    )
    if mpi.is_master_node():
        with HDFArchive(archive) as results:
            results[f"G-{iteration}"], results[f"Sigma-{iteration}"] = S.G_iw, S.Sigma_iw

if mpi.is_master_node():
    with HDFArchive(archive) as results:
        results["solver"] = S
np.save(f"{archive}.rank{mpi.rank}.npy", S.G_iw["up"].data)
