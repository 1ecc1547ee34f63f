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
def copy(source: np.ndarray, size: int, out: np.ndarray) -> None:
    for lane in range(lane_count(size)):
        store(out, LANES * lane, load(source, LANES * lane))


@inlined
def scale(factor: Scalar, source: np.ndarray, size: int, out: np.ndarray) -> None:
    for lane in range(lane_count(size)):
        store(out, LANES * lane, factor * load(source, LANES * lane))


@inlined
def dot(left: np.ndarray, right: np.ndarray, size: int) -> Scalar:
    """sum_i left_i right_i."""
    sums = zeros_for(left)
    for lane in range(lane_count(size)):
        sums = sums + load(left, LANES * lane) * load(right, LANES * lane)
    return total(sums)


@inlined
def overlap(left: np.ndarray, right: np.ndarray, size: int) -> Scalar:
    """sum_i conj(left_i) right_i."""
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
    """out_c = sum_r weights_r matrix[r, c]."""
    for lane in range(lane_count(columns)):
        sums = zeros_for(matrix)
        for row in range(rows):
            sums = sums + weights[row] * load(matrix, (row, LANES * lane))
        store(out, LANES * lane, sums)


@inlined
def add_outer(
    matrix: np.ndarray, factor: Scalar, left: np.ndarray, right: np.ndarray, rows: int, columns: int
) -> None:
    """matrix[r, c] += factor * left_r * right_c."""
    for lane in range(lane_count(columns)):
        scaled = factor * load(right, LANES * lane)
        for row in range(rows):
            store(matrix, (row, LANES * lane), load(matrix, (row, LANES * lane)) + left[row] * scaled)


@kernel
def invert(
    matrix: np.ndarray, size: int, pivots: np.ndarray, column: np.ndarray, row: np.ndarray
) -> tuple[Scalar, float]:
    """Gauss-Jordan with row pivoting, in place. Returns the phase of the determinant (or 0) and log |det|."""
    sign, log_determinant = matrix.dtype.type(1), 0.0
    for step in range(size):
        best = step
        for candidate in range(step + 1, size):
            if abs(matrix[candidate, step]) > abs(matrix[best, step]):
                best = candidate
        pivots[step], pivot = best, matrix[best, step]
        if pivot == 0:
            return pivot, -np.inf
        sign *= phase(pivot) if best == step else -phase(pivot)
        log_determinant += np.log(abs(pivot))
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
    return sign, log_determinant
