"""Find the proxies of `weights.compression`: a few operators outside a window that stand for all others.

The lines between the outside and the inside form a kernel of low rank, since Delta is a sum of exponentials.
Its cross approximation K(o, t) = K(o, probes) K(proxies, probes)^-1 K(proxies, t) picks both sets.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyblens.fast.walker.model_arrays import BathTables
from hyblens.fast.walker.state import MOST_PROXIES, PROBE, PROXY, VERTEX, Walker

PRECISION = 1e-10  # as a share of the largest |Delta|, unless its table is rougher than that
LEAST_GAIN = 0.12  # digits for each proxy of a flavor. Those that gain less only follow a table's noise.
ROUGHEST = 1e-4  # a block whose table allows no better is not compressed
SERIOUS_DRIFT, USUAL_GROWTH = 1e-5, 1e3  # of M, and how much larger it is than an error of the lines
POINTS = 100  # in each half of an interval; every other one only tests the approximation


class BlockProxies(NamedTuple):
    operators: np.ndarray  # [(PROXY, PROBE), creates, q] VERTEX, with times from the window's start
    factors: np.ndarray  # [creates, 2, q, q]: their product is K(proxies, probes)^-1
    error: float

    @property
    def size(self) -> int:
        return self.operators.shape[-1]


ProxyFinder = Callable[[int, int], BlockProxies | None]  # `block_proxies` of one bath, which remembers


def _candidates(bath: BathTables, block: int, start: float, end: float) -> np.ndarray:
    """List operators of all flavors of a block, at times that crowd towards both ends of an interval."""
    finest = 0.1 / bath.polynomials.shape[1]
    graded = finest * np.sinh(np.arcsinh((end - start) / 2 / finest) * np.linspace(0, 1, POINTS // 2))
    distances = np.sort([*graded, *np.linspace(0, (end - start) / 2, 2 + POINTS // 2)[1:-1]]) + 1e-12
    flavors = np.flatnonzero(bath.block_of == block)
    operators = np.zeros((len(flavors), 2 * POINTS), VERTEX)
    operators["tau"], operators["flavor"] = np.r_[start + distances, end - distances], flavors[:, None]
    return operators.ravel()


def _lines(bath: BathTables, creators: np.ndarray, annihilators: np.ndarray) -> np.ndarray:
    """Evaluate the table of Delta, as [creator, annihilator]."""
    position = (1 + creators["tau"][:, None] - annihilators["tau"]) * (bath.polynomials.shape[1] // 2)
    functions = bath.function_of[creators["flavor"][:, None], annihilators["flavor"]]
    terms = np.moveaxis(bath.polynomials[functions, position.astype(int)], -1, 0)
    return np.polynomial.polynomial.polyval(position % 1, terms, tensor=False)


def _crosses(kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eliminate with complete pivoting. Returns the pivots [rank, (row, column)], and what each leaves."""
    pivots: list[tuple[int, int]] = []
    rest, errors = kernel.copy(), [np.inf]
    while len(pivots) < MOST_PROXIES and errors[-1] > PRECISION:
        eligible = np.abs(rest[::2, ::2])
        if eligible.max() < PRECISION / 100:
            break
        row, column = 2 * np.array(np.unravel_index(eligible.argmax(), eligible.shape))
        rest -= np.outer(rest[:, column] / rest[row, column], rest[row])
        pivots.append((row, column))
        errors.append(np.abs(rest).max())
    return np.array(pivots), np.array(errors[1:])


def block_proxies(bath: BathTables, block: int, wide_windows: int) -> BlockProxies | None:
    """Find the fewest proxies that give a block's lines into a wide window as well as its table allows."""
    width = 1 / wide_windows
    inside, outside = _candidates(bath, block, 0.0, width), _candidates(bath, block, width, 1.0)
    kernels = [_lines(bath, inside, outside).T, _lines(bath, outside, inside)]  # by `creates` of the outside
    chosen, error, price = [], 0.0, LEAST_GAIN / bath.width[block]
    for kernel in kernels:
        pivots, errors = _crosses(kernel / bath.scale[block])
        if not len(pivots):
            return None
        last = np.argmin(np.log10(errors.clip(PRECISION)) + price * np.arange(len(errors)))
        chosen.append(pivots[: last + 1].T)
        error = max(error, errors[last])
    if error > ROUGHEST:
        return None
    count = max(pivots.shape[1] for pivots in chosen)
    operators, factors = np.zeros((2, 2, count), VERTEX), np.zeros((2, 2, count, count), kernels[0].dtype)
    for creates, (kernel, (rows, columns)) in enumerate(zip(kernels, chosen, strict=True)):
        operators[PROXY, creates] = np.resize(outside[rows], count)
        operators[PROBE, 1 - creates] = np.resize(inside[columns], count)
        # The inverse itself is so ill-conditioned that a product with it would lose all digits.
        u, singular_values, v_dagger = np.linalg.svd(kernel[np.ix_(rows, columns)])
        factors[creates, :, : len(rows), : len(rows)] = v_dagger.conj().T / singular_values, u.conj().T
    return BlockProxies(operators, factors, error)


def install_proxies(walker: Walker, find: ProxyFinder | None) -> None:
    """Hand the kernels the proxies that the schedule calls for, and allow for their error in the drift."""
    schedule, proxies, error = walker.schedule, walker.proxies, 0.0
    wide_windows = int(schedule["windows"] // max(schedule["windows_per_compression"], 1))
    for block in range(len(proxies.sizes)):
        own = find(block, wide_windows) if find and schedule["compressed_blocks"] >> block & 1 else None
        count = proxies.sizes[block] = own.size if own else 0
        if own:
            proxies.operators[block, ..., :count] = own.operators
            proxies.factors[block, ..., :count, :count] = own.factors
            error = max(error, own.error)
    schedule["serious_drift"] = max(SERIOUS_DRIFT, USUAL_GROWTH * error)
