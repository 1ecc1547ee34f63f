"""Write a result in the BlockGf layout of TRIQS, for the plotting and continuation tools built on it."""

from __future__ import annotations

import io
import logging
import math
import re
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import h5py
import numpy as np

from hyblens.core.graphs import component_labels, groups
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.files import PathLike, atomic_write, check_writable
from hyblens.formats.triqs_archives.meshes import both_signs, frequencies_beyond_spectrum, functions_on

if TYPE_CHECKING:
    from hyblens.core.models.model import Model
    from hyblens.core.results.result import Result

Mesh = tuple[str, dict[str, float | np.integer]]  # its tag and its members
FEWEST_TIMES, TIMES_PER_DECAY = 1001, 20  # of D0_tau; ctseg integrates it by the trapezoidal rule


def _tagged(parent: h5py.Group, name: str, tag: str) -> h5py.Group:
    group = parent.create_group(name)
    group.attrs["Format"] = tag
    return group


def _block_name(members: list[str], flavors: Sequence[str]) -> str:
    """A block that came from TRIQS as up_0, up_1, ... is "up" again. Other flavors are joined by "+"."""
    stem = members[0].removesuffix("_0")
    namesakes = [name for name in flavors if re.fullmatch(rf"{re.escape(stem)}(_\d+)?", name)]
    is_whole = stem and members == namesakes == [f"{stem}_{index}" for index in range(len(members))]
    return stem if is_whole else "+".join(members)


def _named_blocks(result: Result) -> list[tuple[str, np.ndarray]]:
    """Those of a TRIQS input, if all that they hold was measured. Otherwise the flavors that G links."""
    flavors, layout = result.model.flavors, result.model.triqs_layout
    linked = (np.nan_to_num(result.g_iw.value) != 0).any(axis=0)
    if layout and result.measured[layout.inside].all():
        if linked[~layout.inside].any():
            logging.getLogger("hyblens").warning("The entries of G between the input's blocks are left out.")
        return [(name, np.arange(len(flavors))[block]) for name, block in layout.slices.items()]
    blocks = groups(component_labels(len(linked), *np.nonzero(linked)))
    return [(_block_name([flavors[a] for a in block], flavors), block) for block in blocks]


def _blocks(result: Result) -> dict[str, np.ndarray]:
    """Under names that HDF5 allows: it reserves "/" and "."."""
    blocks: dict[str, np.ndarray] = {}
    for wanted, block in _named_blocks(result):
        name = re.sub(r"/|^\.$", "_", wanted)
        while name in blocks or name == "block_names":
            name += "_"
        blocks[name] = block
    return blocks


def _write_mesh(gf: h5py.Group, mesh: Mesh, beta: float, statistic: str) -> None:
    """Members are written where TRIQS 3.2 and later put them, and under `domain` for earlier ones."""
    tag, members = mesh
    group = _tagged(gf, "mesh", tag)
    domain = group.create_group("domain")
    for place in (group, domain):
        place["beta"], place["statistic"] = beta, statistic
    for name, value in members.items():
        group[name] = value


def _write_names(group: h5py.Group, name: str, blocks: dict[str, np.ndarray]) -> None:
    names = _tagged(group, name, "List")
    for position, block_name in enumerate(blocks):
        names[str(position)] = block_name


def _write_block(group: h5py.Group, name: str, data: np.ndarray) -> h5py.Group:
    gf = _tagged(group, name, "Gf")
    gf["data"] = np.stack([data.real, data.imag], axis=-1)
    gf["data"].attrs["__complex__"] = "1"
    return gf


def _write_green(
    file: h5py.File, name: str, values: np.ndarray, mesh: Mesh, beta: float, blocks: dict[str, np.ndarray]
) -> None:
    group = _tagged(file, name, "BlockGf")
    _write_names(group, "block_names", blocks)
    for block_name, block in blocks.items():
        _write_mesh(_write_block(group, block_name, values[:, block[:, None], block]), mesh, beta, "F")


def _times(beta: float, n_tau: int) -> Mesh:
    return "MeshImTime", {"n_tau": n_tau, "size": n_tau, "min": 0.0, "max": beta}


def _write_d0_tau(file: h5py.File, model: Model, blocks: dict[str, np.ndarray]) -> None:
    """Write the retarded interaction as ctseg takes it: a Block2Gf, on a mesh that resolves every mode."""
    n_tau = max(FEWEST_TIMES, math.ceil(TIMES_PER_DECAY * model.beta * model.retarded.largest_energy) + 1)
    values, group = (
        model.retarded.d_tau(np.linspace(0, model.beta, n_tau)),
        _tagged(file, "D0_tau", "Block2Gf"),
    )
    for name in ("block_names1", "block_names2"):
        _write_names(group, name, blocks)
    for (first, rows), (second, columns) in product(blocks.items(), repeat=2):
        gf = _write_block(group, f"{first}_{second}", values[:, rows[:, None], columns])
        _write_mesh(gf, _times(model.beta, n_tau), model.beta, "B")


def _functions(result: Result) -> dict[str, tuple[np.ndarray, Mesh]]:
    layout, beta = result.model.triqs_layout or TriqsLayout(()), result.model.beta
    n_iw = layout.n_iw or frequencies_beyond_spectrum(result)
    n_tau, n_l = layout.n_tau or len(result.tau), layout.n_l or len(result.g_legendre.value)
    frequencies: Mesh = "MeshImFreq", {"size": 2 * n_iw, "positive_freq_only": np.int32(0)}
    orders: Mesh = "MeshLegendre", {"max_n": n_l, "domain/n_max": np.uint64(n_l)}
    meshes = {"G_tau": _times(beta, n_tau), "G_l": orders}
    return {
        name: (values, meshes[name]) if name in meshes else (both_signs(values), frequencies)
        for name, values in functions_on(result, n_iw, n_tau, n_l).items()
    }


def write_triqs(result: Result, path: PathLike, *, force: bool = False) -> None:
    """Write G_iw, G_tau, G_l and, if it was measured, Sigma_iw. Only `force` replaces a file.

    A model that came from TRIQS keeps its blocks and meshes. One with bosons also gets its D0_tau.
    """
    check_writable(path, force)
    blocks, functions = _blocks(result), _functions(result)
    image = io.BytesIO()  # HDF5 would insist on locking a file, which not every file system can
    with h5py.File(image, "w") as file:
        for name, (values, mesh) in functions.items():
            _write_green(file, name, values, mesh, result.model.beta, blocks)
        if result.model.retarded:
            _write_d0_tau(file, result.model, blocks)
    with atomic_write(path, replace=force) as temporary:
        temporary.write_bytes(image.getbuffer())
