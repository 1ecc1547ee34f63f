"""G2 of two mixed orbitals beside a third, in both orders of the blocks. Arguments: seed, cycles, order."""

import sys

import numpy as np
from triqs.gf import Gf, SemiCircular, inverse, iOmega_n
from triqs.operators import n
from triqs_cthyb import Solver

seed, cycles, order = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]

S = Solver(beta=2.0, gf_struct=[("a", 2), ("b", 1)], n_iw=100, n_tau=1001)
band = Gf(mesh=S.G0_iw.mesh, target_shape=[2, 2])
band << SemiCircular(2.0)
# The bath must mix the orbitals too, or cthyb gives zero for the components that mix them.
levels, coupling = np.array([[-0.9, 0.8], [0.8, 0.3]]), np.array([[1.5, 0.6], [0.6, 1.5]])
S.G0_iw["a"] << inverse(iOmega_n - levels - band * coupling)
S.G0_iw["b"] << inverse(iOmega_n + 0.4 - SemiCircular(2.0))
S.solve(
    h_int=2.0 * n("a", 0) * n("b", 0),
    n_cycles=cycles,
    length_cycle=20,
    n_warmup_cycles=200,
    random_seed=seed,
    verbosity=0,
    measure_G2_iw_ph=True,
    measure_G2_iw_pp=True,
    measure_G2_blocks={("a", "a"), ("a", "b")} if order == "AABB" else {("a", "b")},
    measure_G2_block_order=f"block_order::{order}",
    measure_G2_n_bosonic=2,
    measure_G2_n_fermionic=2,
)
