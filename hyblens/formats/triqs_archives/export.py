"""Write a result in the BlockGf layout of TRIQS, for the plotting and continuation tools built on it."""

from __future__ import annotations

import io
import logging
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import h5py
import numpy as np

from hyblens.core.graphs import component_labels, groups
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.files import PathLike, atomic_write, check_writable
from hyblens.formats.triqs_archives.meshes import both_signs, frequencies_beyond_spectrum, functions_on

if TYPE_CHECKING:
    from hyblens.core.results.result import Result

Mesh = tuple[str, dict[str, float | np.integer]]  # its tag and its members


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


def _write_mesh(gf: h5py.Group, mesh: Mesh, beta: float) -> None:
    """Members are written where TRIQS 3.2 and later put them, and under `domain` for earlier ones."""
    tag, members = mesh
    group = _tagged(gf, "mesh", tag)
    domain = group.create_group("domain")
    for place in (group, domain):
        place["beta"], place["statistic"] = beta, "F"
    for name, value in members.items():
        group[name] = value


def _write_green(
    file: h5py.File, name: str, values: np.ndarray, mesh: Mesh, beta: float, blocks: dict[str, np.ndarray]
) -> None:
    group = _tagged(file, name, "BlockGf")
    names = _tagged(group, "block_names", "List")
    for position, (block_name, block) in enumerate(blocks.items()):
        names[str(position)] = block_name
        gf, data = _tagged(group, block_name, "Gf"), values[:, block[:, None], block]
        gf["data"] = np.stack([data.real, data.imag], axis=-1)
        gf["data"].attrs["__complex__"] = "1"
        _write_mesh(gf, mesh, beta)


def _functions(result: Result) -> dict[str, tuple[np.ndarray, Mesh]]:
    layout, beta = result.model.triqs_layout or TriqsLayout(()), result.model.beta
    n_iw = layout.n_iw or frequencies_beyond_spectrum(result)
    n_tau, n_l = layout.n_tau or len(result.tau), layout.n_l or len(result.g_legendre.value)
    frequencies: Mesh = "MeshImFreq", {"size": 2 * n_iw, "positive_freq_only": np.int32(0)}
    times: Mesh = "MeshImTime", {"n_tau": n_tau, "size": n_tau, "min": 0.0, "max": beta}
    orders: Mesh = "MeshLegendre", {"max_n": n_l, "domain/n_max": np.uint64(n_l)}
    meshes = {"G_tau": times, "G_l": orders}
    return {
        name: (values, meshes[name]) if name in meshes else (both_signs(values), frequencies)
        for name, values in functions_on(result, n_iw, n_tau, n_l).items()
    }


def write_triqs(result: Result, path: PathLike, *, force: bool = False) -> None:
    """Write G_iw, G_tau, G_l and, if it was measured, Sigma_iw. Only `force` replaces a file.

    A model that came from TRIQS keeps its blocks and meshes.
    """
    check_writable(path, force)
    blocks, functions = _blocks(result), _functions(result)
    image = io.BytesIO()  # HDF5 would insist on locking a file, which not every file system can
    with h5py.File(image, "w") as file:
        for name, (values, mesh) in functions.items():
            _write_green(file, name, values, mesh, result.model.beta, blocks)
    with atomic_write(path, replace=force) as temporary:
        temporary.write_bytes(image.getbuffer())
