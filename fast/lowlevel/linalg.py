"""Small dense linear algebra. Rows are padded with zeros to whole lanes."""

from typing import Any

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.lowlevel.lanes import LANES, conjugate, load, magnitude, store, total, zeros_for

Scalar = Any  # float in a real model, complex otherwise


@inlined
def lane_count(size: int) -> int:
    return (size + LANES - 1) >> 3


@inlined
def phase(number: Scalar) -> Scalar:
    return number / abs(number)


@inlined
def modulus(number: Scalar) -> float:
    """Return abs(number), without the slow guard against overflow that a complex one gets."""
    real, imag = np.real(number), np.imag(number)
    return abs(real) if imag == 0 else np.sqrt(real * real + imag * imag)


@inlined
def copy(source: np.ndarray, size: int, out: np.ndarray) -> None:
    for lane in range(lane_count(size)):
        store(out, LANES * lane, load(source, LANES * lane))


@inlined
def scale(factor: Scalar, source: np.ndarray, size: int, out: np.ndarray) -> None:
    for lane in range(lane_count(size)):
        store(out, LANES * lane, factor * load(source, LANES * lane))


@inlined
def dot(left: np.ndarray, right: np.ndarray, size: int) -> Scalar:
    """Return sum_i left_i right_i."""
    sums = zeros_for(left)
    for lane in range(lane_count(size)):
        sums = sums + load(left, LANES * lane) * load(right, LANES * lane)
    return total(sums)


@inlined
def overlap(left: np.ndarray, right: np.ndarray, size: int) -> Scalar:
    """Return sum_i conj(left_i) right_i."""
    sums = zeros_for(left)
    for lane in range(lane_count(size)):
        sums = sums + conjugate(load(left, LANES * lane)) * load(right, LANES * lane)
    return total(sums)


@inlined
def absolute_sum(matrix: np.ndarray, rows: int, columns: int) -> float:
    sums = magnitude(zeros_for(matrix))
    for lane in range(lane_count(columns)):
        for row in range(rows):
            sums = sums + magnitude(load(matrix, (row, LANES * lane)))
    return total(sums)


@inlined
def combine_rows(weights: np.ndarray, matrix: np.ndarray, rows: int, columns: int, out: np.ndarray) -> None:
    """Set out_c = sum_r weights_r matrix[r, c]."""
    for lane in range(lane_count(columns)):
        sums = zeros_for(matrix)
        for row in range(rows):
            sums = sums + weights[row] * load(matrix, (row, LANES * lane))
        store(out, LANES * lane, sums)


@inlined
def add_outer(
    matrix: np.ndarray, factor: Scalar, left: np.ndarray, right: np.ndarray, rows: int, columns: int
) -> None:
    """Add factor * left_r * right_c to matrix[r, c]."""
    for lane in range(lane_count(columns)):
        scaled = factor * load(right, LANES * lane)
        for row in range(rows):
            store(matrix, (row, LANES * lane), load(matrix, (row, LANES * lane)) + left[row] * scaled)


@inlined
def _pivot_row(matrix: np.ndarray, step: int, size: int) -> int:
    best = step
    largest = modulus(matrix[step, step])
    for candidate in range(step + 1, size):
        entry = modulus(matrix[candidate, step])
        if entry > largest:
            best = candidate
            largest = entry
    return best


@inlined
def rescaled(product: Scalar, logarithm: float) -> tuple[Scalar, float]:
    """Return the same product * exp(logarithm), with a product that is far from overflow."""
    size = modulus(product)
    if 1e-50 < size < 1e50:
        return product, logarithm
    return phase(product), logarithm + np.log(abs(product))


@kernel
def log_determinant(matrix: np.ndarray, size: int) -> float:
    """Return log |det| by Gaussian elimination, which destroys the matrix, at a third of an inversion."""
    logarithm, product = 0.0, 1.0
    for step in range(size):
        best = _pivot_row(matrix, step, size)
        pivot = matrix[best, step]
        if pivot == 0:
            return -np.inf
        product, logarithm = rescaled(product * modulus(pivot), logarithm)
        # The lane that holds this step's column goes last, since the others still need that column.
        for lane in range(lane_count(size) - 1, (step >> 3) - 1, -1):
            pivot_row = (-1 / pivot) * load(matrix, (best, LANES * lane))
            for row in range(step + 1, size):
                source = step if row == best else row
                updated = load(matrix, (source, LANES * lane)) + matrix[source, step] * pivot_row
                store(matrix, (row, LANES * lane), updated)
    return logarithm + np.log(product)


@kernel
def invert(
    matrix: np.ndarray, size: int, pivots: np.ndarray, column: np.ndarray, row: np.ndarray
) -> tuple[Scalar, float]:
    """Invert in place, by Gauss-Jordan with row pivoting. Returns the phase of det (or 0) and log |det|."""
    product, logarithm = matrix.dtype.type(1), 0.0
    for step in range(size):
        best = _pivot_row(matrix, step, size)
        pivots[step], pivot = best, matrix[best, step]
        if pivot == 0:
            return pivot, -np.inf
        product, logarithm = rescaled(product * (pivot if best == step else -pivot), logarithm)
        matrix[best, step] = 1
        scale(1 / pivot, matrix[best], size, row)
        copy(matrix[step], size, matrix[best])
        for other in range(size):
            column[other], matrix[other, step] = matrix[other, step], 0
        add_outer(matrix, -1.0, column, row, size, size)
        copy(row, size, matrix[step])
    for step in range(size - 1, -1, -1):
        best = pivots[step]
        for other in range(size):
            matrix[other, step], matrix[other, best] = matrix[other, best], matrix[other, step]
    return phase(product), logarithm + np.log(abs(product))
