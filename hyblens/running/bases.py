"""One-particle bases d+_k = sum_a c+_a basis[a, k] in which a model may be cheaper to sample."""

from collections.abc import Iterator

import numpy as np

from hyblens.core.graphs import component_labels, groups
from hyblens.core.models.basis import rotated
from hyblens.core.models.model import Model, matsubara_frequencies
from hyblens.core.validation import TOLERANCE, InputError, finite_array, orthonormal_columns, without_noise
from hyblens.running.thresholds import without_small_entries

GIVEN = "the given basis"
DEGENERACY = 1e-7  # share of a matrix's largest entry


def checked_basis(basis: object, size: int) -> np.ndarray:
    """Return the unitary matrix closest to the user's, which must be unitary but for rounding."""
    matrix = finite_array("basis", basis)
    if matrix.shape != (size, size):
        raise InputError(
            f'basis: expected "given", "auto" or a {size} by {size} matrix, got the shape {matrix.shape}'
        )
    return orthonormal_columns("basis", matrix)


def in_basis(model: Model, basis: np.ndarray, threshold: float) -> Model:
    """Rotate the model, and drop the entries that the rotation should cancel but leaves at rounding size."""
    return without_small_entries(rotated(model, basis), threshold)[0]


def _eigenvectors(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Diagonalize the first matrix block by block. Where it is degenerate, the others decide in turn."""
    first = without_noise(first)
    vectors, values = np.zeros(first.shape, np.result_type(first, *others)), np.zeros(len(first))
    for block in groups(component_labels(len(first), *np.nonzero(first))):
        values[block], vectors[np.ix_(block, block)] = np.linalg.eigh(first[np.ix_(block, block)])
    equal = np.abs(values[:, None] - values) <= DEGENERACY * np.abs(first).max()
    for space in groups(component_labels(len(first), *np.nonzero(equal))) if others else ():
        inside = vectors[:, space]
        vectors[:, space] = inside @ _eigenvectors(*(inside.conj().T @ x @ inside for x in others))
    return vectors


def _with_real_links(basis: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Choose the columns' phases so that the strongest links, along a spanning tree, are real."""
    basis, done = basis.astype(complex), np.zeros(len(basis), bool)
    while not done.all():
        links = np.array([without_noise(basis.conj().T @ x @ basis) for x in matrices]) * np.outer(
            done, ~done
        )
        matrix, old, new = np.unravel_index(np.abs(links).argmax(), links.shape)
        if (link := links[matrix, old, new]) == 0:  # the root of a further tree
            new = done.argmin()
            link = basis[np.abs(basis[:, new]).argmax(), new]
        basis[:, new] *= np.exp(-1j * np.angle(link))
        done[new] = True
    return without_noise(basis)


def named_bases(model: Model) -> dict[str, np.ndarray]:
    """Compute the bases that are worth trying, by the names under which a note reports them."""
    delta = model.bath.delta_iw(matsubara_frequencies(model.beta, 1))[0]
    shift, width = (without_noise(x) for x in ((delta + delta.conj().T) / 2, (delta.conj().T - delta) / 2j))
    # Diagonalized first, this keeps apart the flavors that couple differently to the bosons.
    classes = [np.diag(model.retarded.class_of)] if model.retarded.class_of.any() else []
    bases = {
        "the eigenbasis of h": _eigenvectors(*classes, model.h, width, shift),
        "the eigenbasis of Delta": _eigenvectors(*classes, width, shift, model.h),
        "the eigenbasis of h + Re Delta(iw_0)": _eigenvectors(*classes, model.h + shift, width),
        "the given basis with other phases": np.eye(len(delta)),
    }
    return {name: _with_real_links(basis, [model.h, shift, width]) for name, basis in bases.items()}


def _only_relabels(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first.conj().T @ second).max(axis=0).min() > 1 - TOLERANCE)


def candidates(model: Model, threshold: float) -> Iterator[tuple[str, np.ndarray, Model]]:
    """Yield the `named_bases` that differ from the given one and from each other, with their models."""
    seen = [(np.eye(len(model.flavors)), model.is_real)]
    for name, basis in named_bases(model).items():
        twins_are_real = [is_real for other, is_real in seen if _only_relabels(other, basis)]
        if any(twins_are_real):
            continue
        try:
            rotated = in_basis(model, basis, threshold)
        except InputError:  # the errors of a table can leave an orbital with a Delta of the wrong sign
            continue
        if not twins_are_real or rotated.is_real:
            seen.append((basis, rotated.is_real))
            yield name, basis, rotated
