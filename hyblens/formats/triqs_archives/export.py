"""Write a result in the BlockGf layout of TRIQS, for the plotting and continuation tools built on it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import h5py
import numpy as np

from hyblens.core.graphs import component_labels, groups
from hyblens.files import PathLike, atomic_write, check_writable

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


def _blocks(result: Result) -> dict[str, np.ndarray]:
    """The flavors that G links, under a name that HDF5 allows: it reserves "/" and "."."""
    flavors = result.model.flavors
    linked = (np.nan_to_num(result.g_iw.value) != 0).any(axis=0)
    blocks: dict[str, np.ndarray] = {}
    for block in groups(component_labels(len(linked), *np.nonzero(linked))):
        name = re.sub(r"/|^\.$", "_", _block_name([flavors[a] for a in block], flavors))
        while name in blocks or name == "block_names":
            name += "_"
        blocks[name] = block
    return blocks


def _write_mesh(gf: h5py.Group, mesh: Mesh, beta: float) -> None:
    """Members are written where TRIQS 3.2 and later look for them, and under `domain` for earlier ones."""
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
        indices = _tagged(gf, "indices", "GfIndices")
        indices["left"] = indices["right"] = np.arange(len(block)).astype("S3")
        _write_mesh(gf, mesh, beta)


def _both_signs(values: np.ndarray) -> np.ndarray:
    """G(-iw) is the adjoint of G(iw)."""
    return np.concatenate([values[::-1].conj().transpose(0, 2, 1), values])


def write_triqs(result: Result, path: PathLike, *, force: bool = False) -> None:
    """Write G_iw, G_tau, G_l and, if it was measured, Sigma_iw. Only `force` replaces a file."""
    check_writable(path, force)
    beta, n_tau, n_l = result.model.beta, len(result.g_tau.value), len(result.g_legendre.value)
    frequencies: Mesh = "MeshImFreq", {"size": 2 * len(result.g_iw.value), "positive_freq_only": np.int32(0)}
    times: Mesh = "MeshImTime", {"n_tau": n_tau, "size": n_tau, "min": 0.0, "max": beta}
    orders: Mesh = "MeshLegendre", {"max_n": n_l, "domain/n_max": n_l}
    functions = {
        "G_iw": (_both_signs(result.g_iw.value), frequencies),
        "G_tau": (result.g_tau.value, times),
        "G_l": (result.g_legendre.value, orders),
    }
    if result.sigma_iw is not None:
        functions["Sigma_iw"] = _both_signs(result.sigma_iw.value), frequencies
    blocks = _blocks(result)
    with atomic_write(path) as temporary, h5py.File(temporary, "w") as file:
        for name, (values, mesh) in functions.items():
            _write_green(file, name, values, mesh, beta, blocks)
