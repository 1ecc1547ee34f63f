"""The objects of a TRIQS archive: sequences, block structures, operators and Green's functions."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import h5py
import numpy as np

from hyblens.core.models.model import checked_flavors, matsubara_frequencies
from hyblens.core.models.operators import Operator
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.core.validation import InputError, whole_number
from hyblens.formats.common.hdf5 import member, read, read_finite, text
from hyblens.formats.common.problem import STORED_FREQUENCIES, StoredGreen
from hyblens.formats.triqs_archives.meshes import legendre_to_frequencies

Structure = dict[str, list[str]]  # the index labels of each block


def tag(node: Any) -> str:
    return text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def is_solver(node: Any) -> bool:
    return "solver" in tag(node).lower()


def tagged_objects(group: h5py.Group, seen: set[Any] | None = None) -> dict[str, Any]:
    """The outermost solvers, functions and operators by their paths, looking inside groups and containers."""
    found, seen = {}, set() if seen is None else seen
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and (node := group[name]).id not in seen:
            seen.add(node.id)
            if is_solver(node) or re.match("Gf|Block2?Gf|Operator", tag(node)):
                found[node.name] = node
            elif isinstance(node, h5py.Group):
                found |= tagged_objects(node, seen)
    return found


def _names(group: h5py.Group, name: str) -> list[str]:
    """A sequence of labels, stored as an array or as a group with the members 0, 1, ..."""
    node = member(group, name)
    if isinstance(node, h5py.Dataset):
        return [text(entry) for entry in np.atleast_1d(read(group, name))]
    return [text(read(node, key)) for key in sorted(node, key=int)]


def _labels(group: h5py.Group, name: str) -> list[str]:
    """A block is given by its size, or in older files by its labels."""
    if getattr(member(group, name), "shape", None) == ():
        return [str(i) for i in range(whole_number(f"{group.name}/{name}", read(group, name), 0, 10_000))]
    return _names(group, name)


def read_structure(group: h5py.Group) -> Structure:
    """A gf_struct: a sequence of (name, block), or a mapping from name to block."""
    if "Dict" in tag(group) or not all(key.isdecimal() for key in group):
        return {
            name: _labels(group, name) for name in sorted(group, key=lambda name: not name.startswith("up"))
        }
    pairs = [group[key] for key in sorted(group, key=int)]
    return {text(read(pair, "0")): _labels(pair, "1") for pair in pairs}


def structure_of(green: h5py.Group) -> Structure:
    """The blocks of a BlockGf. An index has a label in old files, and only a number in new ones."""
    structure = {}
    for name in _names(green, "block_names") if "block_names" in green else list(green):
        gf = member(green, name)
        data = member(gf, "data")
        size = data.shape[1] if data.ndim - ("__complex__" in data.attrs) > 1 else 1
        labels = _names(gf, "indices/left") if "indices/left" in gf else []
        structure[name] = labels if len(labels) == size else [str(i) for i in range(size)]
    return structure


def mesh_of(gf: h5py.Group) -> str:
    """The kind of a Gf's mesh, such as "ImFreq"."""
    return re.sub("^(Mesh|Gf)", "", tag(member(gf, "mesh")) or tag(gf))


def layout_of(structure: Structure, **sizes: int | None) -> TriqsLayout:
    return TriqsLayout(tuple((name, len(labels)) for name, labels in structure.items()), **sizes)


def flavor_names(structure: Structure) -> tuple[str, ...]:
    """Block "up" and index 0 make "up_0", as in `c("up", 0)`."""
    return checked_flavors([f"{block}_{label}" for block, labels in structure.items() for label in labels])


def read_operator(group: h5py.Group, name: str) -> Operator:
    """A record is a product: +k creates and -k annihilates the mode in row k - 1 of its own table."""
    records = read(group, name)
    table = group[name].attrs.get("fundamental_operator_set", [])
    modes = ["_".join(text(label)[1:] for label in row if text(label)) for row in table]
    return Operator(
        (
            tuple((bool(k > 0), modes[abs(k) - 1]) for k in record["op_indices"] if k),
            record["re"] + 1j * record["im"],
        )
        for record in records
    )


def mesh_value(mesh: h5py.Group, *names: str) -> Any:
    for path in (*names, *(f"domain/{name}" for name in names)):
        if path in mesh:
            return read(mesh, path)
    return None


class Green(NamedTuple):
    """A BlockGf as one matrix function. Frequencies are the positive ones."""

    beta: float
    values: np.ndarray  # [point, a, b], zero between blocks
    inside: np.ndarray  # [a, b]: whether both flavors lie in one block


def _read_block(gf: h5py.Group, mesh_kind: str, size: int) -> tuple[float, np.ndarray]:
    mesh, data = member(gf, "mesh"), read_finite(gf, "data")
    kind = mesh_of(gf)
    if kind != mesh_kind:
        raise InputError(f"{gf.name} lies on the mesh {kind!r}, but {mesh_kind!r} is needed")
    beta = mesh_value(mesh, "beta")
    if beta is None or text(mesh_value(mesh, "statistic")) == "B":
        raise InputError(f"{gf.name} is not a fermionic function at a given beta")
    if data.size != len(data) * size**2:
        raise InputError(f"{gf.name} has the shape {data.shape[1:]}, but gf_struct gives it {size} flavors")
    if kind == "ImFreq" and not mesh_value(mesh, "positive_freq_only", "start_at_0"):
        data = data[len(data) // 2 :]
    return float(beta), data.reshape(-1, size, size)


def read_green(group: h5py.Group, name: str, structure: Structure, mesh_kind: str) -> Green:
    node, sizes = member(group, name), [len(labels) for labels in structure.values()]
    blocks = [_read_block(member(node, block), mesh_kind, len(structure[block])) for block in structure]
    if len({(beta, len(data)) for beta, data in blocks}) > 1:
        raise InputError(f"{node.name}: its blocks lie on different meshes")
    owner = np.repeat(np.arange(len(sizes)), sizes)
    values = np.zeros((len(blocks[0][1]), len(owner), len(owner)), complex)
    for start, size, (_, data) in zip(np.cumsum([0, *sizes]), sizes, blocks, strict=False):
        values[:, start : start + size, start : start + size] = data
    return Green(blocks[0][0], values, owner[:, None] == owner)


def from_time_bins(green: Green) -> np.ndarray:
    """G(iw_n) = integral of exp(iw tau) G(tau), for bins around the grid points and half bins at the ends."""
    count = len(green.values)
    edges = np.clip((np.arange(count + 1) - 0.5) / (count - 1), 0, 1) * green.beta
    iw = 1j * matsubara_frequencies(green.beta, min(STORED_FREQUENCIES, max(count // 16, 1)))[:, None]
    return np.tensordot(np.diff(np.exp(iw * edges), axis=1) / iw, green.values, 1)


def from_legendre(green: Green) -> np.ndarray:
    return legendre_to_frequencies(green.values, STORED_FREQUENCIES)


def stored_green(program: str, green: Green, g_iw: np.ndarray, estimator: str | None) -> StoredGreen | None:
    """None for a function that was never filled."""
    if not g_iw.any():
        return None
    g_iw = np.where(green.inside, g_iw[:STORED_FREQUENCIES], np.nan)
    return StoredGreen(program, matsubara_frequencies(green.beta, len(g_iw)), g_iw, None, estimator)
