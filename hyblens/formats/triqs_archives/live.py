"""A solver that is still in memory, as the archive that it would write."""

import io

import h5py


def is_live_solver(value: object) -> bool:
    """Whether it is a Solver of triqs_cthyb, of triqs_ctseg or of hyblens.triqs."""
    return hasattr(type(value), "solve") and hasattr(value, "Delta_tau")


def as_archive(solver: object) -> h5py.File:
    from h5 import HDFArchive  # a part of TRIQS, which whoever holds a solver has

    archive = HDFArchive()
    archive["solver"] = solver
    return h5py.File(io.BytesIO(archive.as_bytes()), "r")
