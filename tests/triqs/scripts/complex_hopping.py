"""Two interacting flavors with a complex hopping and two complex bath levels. Arguments: seed, cycles."""

import sys

import numpy as np
from triqs.operators import c, c_dag, n
from triqs_cthyb import Solver

seed, cycles = int(sys.argv[1]), int(sys.argv[2])
beta, hopping = 5.0, 0.2 + 0.3j
sites = {-0.4: np.array([0.5, 0.3j]), 0.6: np.array([0.2 - 0.2j, 0.5])}

S = Solver(beta=beta, gf_struct=[("f", 2)], n_iw=100, n_tau=1001, delta_interface=True)
for tau in S.Delta_tau.mesh:
    S.Delta_tau["f"][tau] = sum(
        -np.outer(v, v.conj()) * np.exp(-tau.value * energy) / (1 + np.exp(-beta * energy))
        for energy, v in sites.items()
    )
h_loc0 = -0.8 * n("f", 0) - 0.5 * n("f", 1)
h_loc0 += hopping * c_dag("f", 0) * c("f", 1) + hopping.conjugate() * c_dag("f", 1) * c("f", 0)
S.solve(
    h_int=1.5 * n("f", 0) * n("f", 1),
    h_loc0=h_loc0,
    n_cycles=cycles,
    length_cycle=20,
    random_seed=seed,
    verbosity=0,
    measure_density_matrix=True,
    use_norm_as_weight=True,
)
