"""<Sz(tau) Sz(0)> of an Anderson impurity in a field. Arguments: seed, cycles."""

import sys

from triqs.gf import SemiCircular, inverse, iOmega_n
from triqs.operators import n
from triqs_cthyb import Solver

seed, cycles = int(sys.argv[1]), int(sys.argv[2])

S = Solver(beta=5.0, gf_struct=[("up", 1), ("down", 1)], n_iw=100, n_tau=1001)
for spin, level in (("up", -1.1), ("down", -0.9)):
    S.G0_iw[spin] << inverse(iOmega_n - level - 0.25 * SemiCircular(1.0))
Sz = 0.5 * (n("up", 0) - n("down", 0))
S.solve(
    h_int=2.5 * n("up", 0) * n("down", 0),
    n_cycles=cycles,
    length_cycle=20,
    n_warmup_cycles=200,
    random_seed=seed,
    verbosity=0,
    measure_O_tau=(Sz, Sz),
    measure_O_tau_min_ins=20,
)
