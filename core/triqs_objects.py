"""Read the objects of TRIQS by their attributes, so that nothing here needs TRIQS itself."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hyblens.core.validation import MAX_FLAVORS, InputError, finite_array, whole_number

Blocks = tuple[tuple[str, int], ...]  # a gf_struct: the name and the size of each block
_MESHES = {"MeshImTime": "ImTime", "MeshImFreq": "ImFreq"}


@dataclass(frozen=True)
class TriqsLayout:
    """The blocks and the sizes of the meshes that a problem from TRIQS came with. None is unknown."""

    blocks: Blocks
    n_iw: int | None = None
    n_tau: int | None = None
    n_l: int | None = None

    @property
    def flavors(self) -> tuple[str, ...]:
        """The names of the flavors. Block "up" and index 0 make "up_0", as in `c("up", 0)`."""
        return tuple(f"{name}_{index}" for name, size in self.blocks for index in range(size))

    @property
    def slices(self) -> dict[str, slice]:
        """Where each block lies among the flavors."""
        ends = np.cumsum([size for _, size in self.blocks]).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(self.blocks, ends, strict=True)}

    @property
    def inside(self) -> np.ndarray:
        """For each [a, b], whether both flavors lie in one block."""
        owner = np.repeat(np.arange(len(self.blocks)), [size for _, size in self.blocks])
        return owner[:, None] == owner


def is_gf_struct(value: object) -> bool:
    if isinstance(value, list | tuple) and value:
        return all(isinstance(entry, list | tuple) and len(entry) == 2 for entry in value)
    return isinstance(value, Mapping)


def checked_blocks(key: str, gf_struct: Any) -> Blocks:
    """Read the blocks of a gf_struct from pairs (name, size).

    Older scripts give a mapping, or the indices 0, 1, ... in place of a size.
    """
    if not gf_struct or not is_gf_struct(gf_struct):
        raise InputError(f"{key}: expected pairs such as [('up', 1), ('down', 1)], got {gf_struct!r}")
    blocks: dict[str, int] = {}
    for name, size in gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct:
        if not isinstance(name, str) or not name or name in blocks:
            raise InputError(f"{key}: each block needs a name of its own, got {name!r}")
        count = len(size) if isinstance(size, list | tuple | range) else size
        blocks[name] = whole_number(f"{key}: the size of block {name!r}", count, 1)
    if (total := sum(blocks.values())) > MAX_FLAVORS:
        raise InputError(f"{key}: got {total} flavors, but a model has 1 to {MAX_FLAVORS}")
    return tuple(blocks.items())


def is_operator(value: object) -> bool:
    return hasattr(value, "is_zero") and hasattr(value, "__iter__")


def operator_terms(operator: Any) -> Iterator[tuple[tuple[tuple[bool, str], ...], complex]]:
    """List each product, as (creates, flavor) from left to right, with its coefficient."""
    for product, value in operator:
        yield tuple((bool(creates), "_".join(map(str, labels))) for creates, labels in product), value


def _is_block_green(value: object) -> bool:
    return hasattr(value, "n_blocks") and hasattr(value, "indices")


def is_green(value: object) -> bool:
    return _is_block_green(value) or hasattr(value, "mesh") and hasattr(value, "data")


class GreenValues(NamedTuple):
    """A Gf or a BlockGf as one matrix function."""

    mesh: str  # "ImTime" or "ImFreq"
    beta: float
    values: np.ndarray  # [point, a, b], zero between blocks; of the frequencies only the positive ones
    layout: TriqsLayout | None  # None for a single Gf, which has no block name


def _mesh_kind(key: str, mesh: Any, statistic: str) -> str:
    kind = _MESHES.get(type(mesh).__name__)
    if kind is None:
        raise InputError(f"{key}: lies on a {type(mesh).__name__}, but a MeshImTime or MeshImFreq is needed")
    if mesh.statistic != statistic:
        found, needed = ("bosonic", "fermionic") if statistic == "Fermion" else ("fermionic", "bosonic")
        raise InputError(f"{key}: lies on a {found} mesh, but a {needed} one is needed")
    return kind


def _has_negative_frequencies(mesh: Any) -> bool:
    is_half = getattr(mesh, "positive_only", True)  # a method up to TRIQS 3.3, and a property from 4.0
    return not (is_half() if callable(is_half) else is_half)


def _block_values(key: str, gf: Any) -> GreenValues:
    mesh = gf.mesh
    kind = _mesh_kind(key, mesh, "Fermion")
    values = finite_array(key, gf.data)
    values = values[:, None, None] if values.ndim == 1 else values
    if values.ndim != 3 or values.shape[1] != values.shape[2]:
        raise InputError(f"{key}: expected a scalar or a square matrix, got the shape {values.shape[1:]}")
    if _has_negative_frequencies(mesh):
        values = _positive_half(key, values)
    return GreenValues(kind, float(mesh.beta), values, None)


def _positive_half(key: str, values: np.ndarray) -> np.ndarray:
    """Return the mean of G(iw) and G(-iw)^+, as in cthyb. They are equal but for noise."""
    negative, positive = np.split(values, 2)
    mirrored = negative[::-1].conj().transpose(0, 2, 1)
    if np.abs(positive - mirrored).max() > 0.5 * np.abs(values).max():
        raise InputError(f"{key}: its values at -iw are far from the adjoints of those at iw")
    return (positive + mirrored) / 2


def green_values(key: str, green: Any) -> GreenValues:
    if not is_green(green):
        raise InputError(f"{key}: expected a Gf or a BlockGf of TRIQS, got {type(green).__name__}")
    if not _is_block_green(green):
        return _block_values(key, green)
    parts = {str(name): _block_values(f"{key}[{name!r}]", gf) for name, gf in green}
    meshes = {(part.mesh, part.beta, len(part.values)) for part in parts.values()}
    if len(meshes) != 1:
        raise InputError(f"{key}: its blocks lie on different meshes")
    ((mesh, beta, points),) = meshes
    blocks = checked_blocks(key, [(name, part.values.shape[1]) for name, part in parts.items()])
    layout = TriqsLayout(blocks, n_iw=points) if mesh == "ImFreq" else TriqsLayout(blocks, n_tau=points)
    values = np.zeros((points, *layout.inside.shape), complex)
    for name, block in layout.slices.items():
        values[:, block, block] = parts[name].values
    return GreenValues(mesh, beta, values, layout)


def _bosonic_block(key: str, gf: Any) -> GreenValues:
    kind, values = _mesh_kind(key, gf.mesh, "Boson"), finite_array(key, gf.data)
    values = values[:, None, None] if values.ndim == 1 else values
    first = len(values) // 2 if _has_negative_frequencies(gf.mesh) else 0
    return GreenValues(kind, float(gf.mesh.beta), values[first:], None)


def bosonic_values(key: str, green: Any) -> GreenValues:
    """Read a bosonic Gf, or a Block2Gf such as ctseg's D0_tau. Negative frequencies are left out."""
    if not _is_block_green(green):
        return _bosonic_block(key, green)
    parts = {names: _bosonic_block(f"{key}[{names!r}]", gf) for names, gf in green}
    if not all(isinstance(names, tuple) and part.values.ndim == 3 for names, part in parts.items()):
        raise InputError(f"{key}: expected a Gf, or a Block2Gf with a matrix for each pair of blocks")
    meshes = {(part.mesh, part.beta, len(part.values)) for part in parts.values()}
    if len(meshes) != 1:
        raise InputError(f"{key}: its blocks lie on different meshes")
    ((mesh, beta, _),) = meshes
    sizes = {first: part.values.shape[1] for (first, _), part in parts.items()}
    try:
        values = np.block([[parts[first, second].values for second in sizes] for first in sizes])
    except (KeyError, ValueError):
        raise InputError(f"{key}: both indices of the Block2Gf must run over the same blocks") from None
    return GreenValues(mesh, beta, values, TriqsLayout(checked_blocks(key, sizes)))


def joined_layout(flavors: Sequence[str], layouts: Sequence[TriqsLayout | None]) -> TriqsLayout | None:
    """Join what the parts of a model tell together. Only a layout of just these flavors counts."""
    known = [layout for layout in layouts if layout and layout.flavors == tuple(flavors)]
    if not known:
        return None
    sizes = zip(*((layout.n_iw, layout.n_tau, layout.n_l) for layout in known), strict=True)
    return TriqsLayout(known[0].blocks, *(next(filter(None, given), None) for given in sizes))


def with_public_layout(state: dict[str, Any]) -> dict[str, Any]:
    """Update the attributes of a pickled Model or Table, whose layout once had a private name."""
    return {"triqs_layout" if name == "_triqs_layout" else name: value for name, value in state.items()}
