"""Two orbitals with Hund's coupling, mixed by the crystal field and by the bath. Arguments: seed, cycles."""

import sys

import numpy as np
from triqs.gf import Gf, SemiCircular, inverse, iOmega_n
from triqs.operators.util import U_matrix_kanamori, h_int_kanamori
from triqs_cthyb import Solver

seed, cycles = int(sys.argv[1]), int(sys.argv[2])
U, J = 2.0, 0.3
levels = np.array([[-1.5, 0.2], [0.2, -1.2]])
coupling = np.array([[0.3, 0.1], [0.1, 0.2]])

S = Solver(beta=4.0, gf_struct=[("up", 2), ("down", 2)], n_iw=100, n_tau=1001, n_l=16)
band = Gf(mesh=S.G0_iw.mesh, target_shape=[2, 2])
band << SemiCircular(1.5)
S.G0_iw << inverse(iOmega_n - levels - band * coupling)
S.solve(
    h_int=h_int_kanamori(["up", "down"], 2, *U_matrix_kanamori(2, U, J), J, off_diag=True),
    n_cycles=cycles,
    length_cycle=20,
    n_warmup_cycles=200,
    random_seed=seed,
    verbosity=0,
    move_double=True,
    measure_G_l=True,
    measure_density_matrix=True,
    use_norm_as_weight=True,
)
