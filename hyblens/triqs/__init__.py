"""A Solver for TRIQS scripts: `from hyblens.triqs import Solver` in place of `triqs_cthyb`.

Read `solver` first. It sorts its `options`, turns its `inputs` into a Model, and the Result into `outputs`
and `two_particle` functions. `storage` puts it into an HDFArchive.
"""

try:
    import triqs.gf as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"hyblens.triqs needs TRIQS, which did not load ({error}). TRIQS is not on PyPI. Get it with "
        "`micromamba create -n triqs -c conda-forge triqs_cthyb=3.3.0 python=3.11`, "
        "and install hyblens into that environment with pip."
    ) from error

from hyblens.triqs.solver import Solver

__all__ = ["Solver"]
