"""The retarded interactions of ctseg: D0_tau, which becomes a BosonTable, and Jperp_tau, which is refused."""

from __future__ import annotations

import h5py
import numpy as np

from hyblens.core.bosons.table import SPIN_FLIP, BosonTable
from hyblens.core.models.model import Model
from hyblens.core.validation import InputError
from hyblens.formats.common.hdf5 import member, read_finite, text
from hyblens.formats.triqs_archives.objects import Structure, mesh_of, mesh_value

SMALLEST = 1e-13  # ctseg takes a function that stays below this for zero


def is_filled(node: h5py.Group) -> bool:
    """Tell whether a stored Gf, or any block of one, differs from zero."""

    def visit(name: str, data: h5py.Dataset) -> bool | None:
        return name.rpartition("/")[2] == "data" and not (np.abs(data[()]) <= SMALLEST).all() or None

    return bool(node.visititems(visit))


def spin_flip_refusal(name: str) -> InputError:
    return InputError(f"{name}: is not zero, but {SPIN_FLIP}")


def with_d0_tau(model: Model, name: str, values: np.ndarray) -> Model:
    """Add the table `values`, [point, a, b] from 0 to beta. As in ctseg, it is made symmetric in a and b."""
    if np.abs(values).max() <= SMALLEST:
        return model
    try:
        table = BosonTable((values + values.swapaxes(1, 2)) / 2)
        return model.replace(bosons=[table])
    except InputError as error:
        reason = str(error).removeprefix("bosons: ").removeprefix("boson[0]: ")
        raise InputError(f"{name}: {reason.replace('d_tau', 'the table')}") from None


def _block(gf: h5py.Group, shape: tuple[int, int], beta: float) -> np.ndarray:
    mesh, data = member(gf, "mesh"), read_finite(gf, "data")
    if mesh_of(gf) != "ImTime" or text(mesh_value(mesh, "statistic")) != "B":
        raise InputError(f"{gf.name} is not a bosonic function of imaginary time")
    if not np.isclose(end := mesh_value(mesh, "beta"), beta, rtol=1e-9, atol=0):
        raise InputError(f"the grid of {gf.name} ends at {end:g} and does not match beta = {beta:g}")
    if data.shape[1:] != shape:
        raise InputError(f"{gf.name} has the shape {data.shape[1:]}, but its blocks give it {shape}")
    return data


def with_stored_d0_tau(model: Model, node: h5py.Group, structure: Structure) -> Model:
    """Add a stored Block2Gf, which has a member for each pair of blocks."""
    sizes = {name: len(labels) for name, labels in structure.items()}
    blocks = [
        [_block(member(node, f"{a}_{b}"), (sizes[a], sizes[b]), model.beta) for b in sizes] for a in sizes
    ]
    return with_d0_tau(model, node.name, np.block(blocks))
