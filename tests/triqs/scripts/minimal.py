"""The bundled model `minimal`: two flavors, a hopping and one bath level each. Arguments: seed, cycles."""

import sys

import numpy as np
from triqs.gf import Gf, inverse, iOmega_n
from triqs.operators import Operator
from triqs_cthyb import Solver

seed, cycles = int(sys.argv[1]), int(sys.argv[2])

# cthyb rounds times to this mesh. That gives the missed diagrams a tiny weight, so that a rare run has a huge
# spike in place of the bias. A fine mesh makes such runs rarer.
S = Solver(beta=15.0, gf_struct=[("f", 2)], n_iw=200, n_tau=100_001)
delta = Gf(mesh=S.G0_iw.mesh, target_shape=[2, 2])
delta[0, 0] << 0.2**2 * inverse(iOmega_n - 0.2)
delta[1, 1] << 0.2**2 * inverse(iOmega_n + 0.2)
S.G0_iw << inverse(iOmega_n - np.array([[0.0, 0.2], [0.2, 0.0]]) - delta)
S.solve(
    h_int=Operator(), n_cycles=cycles, length_cycle=20, n_warmup_cycles=200, random_seed=seed, verbosity=0
)
