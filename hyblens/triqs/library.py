"""The modules of TRIQS that differ between its versions 3.3 and 4.0, or must not load early."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

try:
    # Version 4.0 has renamed triqs.gf, and warns of the old name.
    gf: Any = import_module("triqs.gfs" if find_spec("triqs.gfs") else "triqs.gf")
except ImportError as error:
    raise ImportError(
        f"hyblens.triqs needs TRIQS, which did not load ({error}). TRIQS is not on PyPI. Get it with "
        "`micromamba create -n triqs -c conda-forge triqs_cthyb=3.3.0 python=3.11`, "
        "and install hyblens into that environment with pip."
    ) from error

atom_diag: Any = import_module("triqs.atom_diag")
operators: Any = import_module("triqs.operators")
histograms: Any = import_module("triqs.stat.histograms")
register_class = import_module("h5.formats").register_class


def mpi() -> Any:
    """Load TRIQS' module for MPI. That starts MPI, which `python -m hyblens.triqs` leaves to the script."""
    return import_module("triqs.utility.mpi")
