"""`python -m hyblens.triqs`, and the Solver under a stand-in for TRIQS 4.0."""

import os
import subprocess
import sys

import pytest

pytest.importorskip("triqs_cthyb")

SOLVE = """
from triqs.operators import n
S = Solver(5.0, [("up", 1), ("dn", 1)], n_iw=100, n_tau=201)
S.G0_iw << inverse(iOmega_n + 1 - SemiCircular(1.0))
options = dict(h_int=2 * n("up", 0) * n("dn", 0), n_cycles=2000, verbosity=0)
"""


def output_of(*words, **environment):
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_a_script_and_the_processes_that_it_starts_get_our_solver(tmp_path):
    """solid_dmft imports these names, and DCore solves in a child process."""
    (tmp_path / "child.py").write_text(f"""
import sys
from triqs.gf import *
from triqs_cthyb.solver import Solver
from triqs_cthyb.tail_fit import sigma_high_frequency_moments
from triqs_cthyb.version import triqs_cthyb_hash, version
{SOLVE}
S.solve(**options)
print(version.split()[0], S.result.settings.basis, *sys.argv[1:])
""")
    (tmp_path / "parent.py").write_text(
        "import subprocess, sys; subprocess.run([sys.executable, *sys.argv[1:]])"
    )
    words = "-m", "hyblens.triqs", tmp_path / "parent.py", tmp_path / "child.py", "--help"
    assert output_of(*words, HYBLENS_OPTIONS='{"basis": "given"}') == "hyblens given --help"


def test_under_a_stand_in_for_triqs_4():
    """TRIQS 4.0 is not on conda-forge. This dresses 3.3 in what has changed in its source."""
    script = f"""
import sys, types, warnings
import triqs.gf, triqs.atom_diag, triqs.stat.histograms
from triqs.gf import SemiCircular, inverse, iOmega_n

sys.modules["triqs.gfs"] = gfs = types.ModuleType("triqs.gfs")
vars(gfs).update(vars(triqs.gf))
del triqs.gf.BlockGf, triqs.gf.MeshImTime  # the old name must not be used
warnings.simplefilter("error")
from hyblens.triqs import ConstrParametersT, SolveParametersT, Solver, SolverCore
{SOLVE}
class MeshImFreq:
    beta, statistic, positive_only = 5.0, "Fermion", False

class BlockGf(list):
    n_blocks, indices = 2, ("up", "dn")

core = SolverCore(ConstrParametersT(beta=5.0, gf_struct=S.gf_struct, n_iw=100))
core.G0_iw = BlockGf((name, types.SimpleNamespace(mesh=MeshImFreq(), data=g.data)) for name, g in S.G0_iw)
core.solve(SolveParametersT(**options, initial_configuration=core.last_configuration))
print(core.last_solve_parameters.n_cycles, round(-core.G_tau["up"].data[-1, 0, 0].real, 1))
"""
    assert output_of("-c", script) == "2000 0.5"
