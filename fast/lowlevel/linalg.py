"""Small dense linear algebra. Rows are padded with zeros to whole lanes."""

from typing import Any

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel, on_views
from hyblens.fast.lowlevel.lanes import LANES, conjugate, leading, load, magnitude, store, total, zeros_for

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
    """Set out_c = sum_r weights_r matrix[r, c]. Four rows are summed at once, so that none waits."""
    for column in range(0, columns, LANES):
        first = second = third = fourth = zeros_for(matrix)
        for row in range(rows & -4, rows):
            fourth = fourth + weights[row] * load(matrix, (row, column))
        for row in range(0, rows & -4, 4):
            first = first + weights[row] * load(matrix, (row, column))
            second = second + weights[row + 1] * load(matrix, (row + 1, column))
            third = third + weights[row + 2] * load(matrix, (row + 2, column))
            fourth = fourth + weights[row + 3] * load(matrix, (row + 3, column))
        store(out, column, (first + second) + (third + fourth))


@inlined
def add_outer(
    matrix: np.ndarray, factor: Scalar, left: np.ndarray, right: np.ndarray, rows: int, columns: int
) -> None:
    """Add factor * left_r * right_c to matrix[r, c]."""
    for row in range(rows):
        scaled = factor * left[row]
        for column in range(0, columns, LANES):
            store(matrix, (row, column), load(matrix, (row, column)) + scaled * load(right, column))


@kernel
def clear(matrix: np.ndarray, rows: int, columns: int) -> None:
    for row in range(rows):
        for lane in range(lane_count(columns)):
            store(matrix, (row, LANES * lane), zeros_for(matrix))


@on_views
def assign(out: np.ndarray, source: np.ndarray) -> None:
    """Copy `source` into the upper left corner of `out`."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            out[row, column] = source[row, column]


@on_views
def add_product(out: np.ndarray, factor: float, left: np.ndarray, right: np.ndarray, columns: int) -> None:
    """Add factor * left @ right[:, :columns] to the upper left corner of `out`, four rows at once."""
    last = left.shape[0] - 1
    for column in range(0, columns, LANES):
        for row in range(0, last + 1, 4):
            rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
            first = second = third = fourth = zeros_for(out)
            for inner in range(left.shape[1]):
                lanes = load(right, (inner, column))
                first, second = first + left[rows[0], inner] * lanes, second + left[rows[1], inner] * lanes
                third, fourth = third + left[rows[2], inner] * lanes, fourth + left[rows[3], inner] * lanes
            for target in range(row, min(row + 4, last + 1)):
                added = factor * leading(first, columns - column)
                store(out, (target, column), load(out, (target, column)) + added)
                first, second, third = second, third, fourth


@inlined
def is_odd_permutation(order: np.ndarray, size: int) -> bool:
    """Sort a permutation of 0, ..., size - 1 by swaps, and tell whether their number was odd."""
    is_odd = False
    for position in range(size):
        while order[position] != position:
            home = order[position]
            order[position], order[home], is_odd = order[home], home, not is_odd
    return is_odd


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


@inlined
def _eliminate(
    matrix: np.ndarray, size: int, step: int, first_row: int, first_column: int
) -> tuple[int, Scalar]:
    """Make one step of Gauss-Jordan in place, from `first_row` on, but only in the lane of its column.

    That lane gathers the factors with which its pivot rows must later be added in the other lanes. Two rows
    are swapped from `first_column` on. Returns the pivot's row, and the pivot.
    """
    best, lane = _pivot_row(matrix, step, size), step & -LANES
    pivot, ones = matrix[best, step], 1.0 + magnitude(zeros_for(matrix))
    if pivot == 0:
        return best, pivot
    for column in range(first_column, size, LANES):
        swapped = load(matrix, (best, column))
        store(matrix, (best, column), load(matrix, (step, column)))
        store(matrix, (step, column), swapped)
    own_column = leading(ones, step - lane + 1) - leading(ones, step - lane)
    others = ones - own_column
    pivot_row = (1 / pivot) * (others * load(matrix, (step, lane)) + matrix.dtype.type(1) * own_column)
    for row in range(first_row, size):
        store(matrix, (row, lane), others * load(matrix, (row, lane)) - matrix[row, step] * pivot_row)
    store(matrix, (step, lane), pivot_row)
    return best, pivot


@kernel
def log_determinant(matrix: np.ndarray, size: int) -> float:
    """Return log |det| by Gaussian elimination, which destroys the matrix, at a third of an inversion."""
    logarithm, product = 0.0, 1.0
    for first in range(0, size, LANES):
        last = min(first + LANES, size)
        for step in range(first, last):
            product *= modulus(_eliminate(matrix, size, step, step + 1, first)[1])
            if not product > 0:
                return -np.inf
            product, logarithm = rescaled(product, logarithm)
        if last < size:
            add_product(
                matrix[last:, last:], 1.0, matrix[last:size, first:last], matrix[first:, last:], size - last
            )
    return logarithm + np.log(product)


@kernel
def invert(matrix: np.ndarray, size: int, pivots: np.ndarray, spare: np.ndarray) -> tuple[Scalar, float]:
    """Invert in place, by Gauss-Jordan with row pivoting. Returns the phase of det (or 0) and log |det|.

    `spare` has room for LANES rows.
    """
    product, logarithm = matrix.dtype.type(1), 0.0
    for first in range(0, size, LANES):
        last = min(first + LANES, size)
        for step in range(first, last):
            pivots[step], pivot = _eliminate(matrix, size, step, 0, 0)
            if pivot == 0:
                return pivot, -np.inf
            product, logarithm = rescaled(product * (pivot if pivots[step] == step else -pivot), logarithm)
        if size > LANES:
            for row in range(first, last):
                copy(matrix[row], size, spare[row - first])
                clear(matrix[row:], 1, size)
                store(matrix, (row, first), load(spare, (row - first, first)))
                store(spare, (row - first, first), zeros_for(spare))
            add_product(matrix, 1.0, matrix[:size, first:last], spare, size)
    for step in range(size - 1, -1, -1):
        best = pivots[step]
        for other in range(size):
            matrix[other, step], matrix[other, best] = matrix[other, best], matrix[other, step]
    return phase(product), logarithm + np.log(abs(product))
