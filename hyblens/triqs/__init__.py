"""A Solver for TRIQS scripts: `from hyblens.triqs import Solver` in place of `triqs_cthyb`.

Read `solver` first. It sorts its `options`, turns its `inputs` into a Model, and the Result into `outputs`,
`two_particle` functions and histograms of `orders`. `storage` puts it into an HDFArchive, and `library` hides
the version of TRIQS. `python -m hyblens.triqs` runs unchanged scripts, with the package in `drop_in`.
"""

from hyblens.triqs.options import ConstrParametersT, SolveParametersT
from hyblens.triqs.solver import Solver, SolverCore

__all__ = ["ConstrParametersT", "SolveParametersT", "Solver", "SolverCore"]
