"""A solver that is still in memory, as the archive that it would write."""

import io
import tempfile
from pathlib import Path

import h5py


def is_live_solver(value: object) -> bool:
    """Whether it is a Solver of triqs_cthyb, of triqs_ctseg or of hyblens.triqs."""
    return hasattr(type(value), "solve") and hasattr(value, "Delta_tau")


def as_archive(solver: object) -> h5py.File:
    from h5 import HDFArchive  # a part of TRIQS, which whoever holds a solver has

    # TRIQS aborts the process if a second archive is opened in memory, and the script may hold one.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "solver.h5")
        with HDFArchive(str(path), "w") as archive:
            archive["solver"] = solver
        return h5py.File(io.BytesIO(path.read_bytes()), "r")
