"""Whether a word's local trace vanishes at all times: decided exactly, modulo a prime."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from hyblens.analysis.algebra.words import Letter, Word, flavor_of
from hyblens.core.hilbert.fock import hamiltonian_products, sparse_matrix
from hyblens.core.models.model import Model
from hyblens.core.models.screening import static_terms
from hyblens.core.modular import PRIME, Matrix, product, reduced, residues

MAX_BLOCK_DIMENSION = 300
_DENSE_FLAVORS = 5


class LocalTraces:
    """Products of operators and time evolutions, with (H_loc + z)^m in place of exp(-t H_loc).

    For m = 2^flavors both span all functions of H_loc as z or t varies. So with a random z for each
    interval a product or its trace is zero exactly if the true one is zero at all times. Unlike a walk on
    the graph of blocks, this sees symmetries that the occupation basis hides.
    """

    def __init__(self, model: Model) -> None:
        self.n_flavors = size = len(model.flavors)
        self.dimension = 1 << size
        # Bosons leave a positive factor, and static terms that can lift a cancellation between blocks.
        terms = hamiltonian_products(model.h, model.two_body) + hamiltonian_products(*static_terms(model))
        values = residues(np.array([value for value, _ in terms], complex))
        rows, columns, sums = sparse_matrix(zip(values, (p for _, p in terms), strict=True), size)
        self._hamiltonian = self._matrix(rows, columns, sums)
        self._operators = [
            self._matrix(*sparse_matrix([(1, [(bool(letter & 1), flavor_of(letter))])], size))
            for letter in range(2 * size)
        ]
        self.identity = self._matrix(*sparse_matrix([(1, [])], size))
        self._evolutions: dict[int, Matrix] = {}
        self._product = lru_cache(maxsize=max(8, 2**25 // 5**size))(self._uncached_product)

    def _matrix(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> Matrix:
        values, shape = values.astype(np.int64) % PRIME, (self.dimension, self.dimension)
        if self.n_flavors > _DENSE_FLAVORS:
            from scipy.sparse import csr_array  # slow to import

            return csr_array((values, (rows, columns)), shape=shape)
        matrix = np.zeros(shape, np.int64)
        matrix[rows, columns] = values
        return matrix

    def _evolution(self, interval: int) -> Matrix:
        if interval not in self._evolutions:
            shift = int(np.random.default_rng(interval).integers(PRIME))
            power = reduced(self._hamiltonian + shift * self.identity)
            for _ in range(self.n_flavors):
                power = product(power, power)
            self._evolutions[interval] = power
        return self._evolutions[interval]

    def advance(self, amplitude: Matrix, letter: Letter, interval: int) -> Matrix:
        """Apply an operator and then the evolution of the numbered interval."""
        return product(self._evolution(interval), reduced(self._operators[letter] @ amplitude))

    def random_state(self) -> np.ndarray:
        return np.random.default_rng(0).integers(1, PRIME, (self.dimension, 1))

    def _uncached_product(self, word: Word, first_interval: int, stride: int) -> Matrix:
        if not word:
            return self.identity
        before = self._product(word[:-1], first_interval, stride)
        return self.advance(before, word[-1], first_interval + stride * (len(word) - 1))

    def diagonal(self, word: Word, stride: int = 1) -> np.ndarray:
        """Return the terms of the trace, one for each occupation state.

        The halves are shared between words.
        """
        half = len(word) // 2
        first, second = (
            self._product(word[:half], 0, stride),
            self._product(word[half:], half * stride, stride),
        )
        return reduced(second * first.T).sum(axis=1) % PRIME

    def terms(self, word: Word) -> np.ndarray | None:
        """Evaluate `diagonal` at times where the trace is not zero, or None if there are none."""
        for stride in (0, 1):  # equal intervals are cheaper, and mostly enough to show a non-zero trace
            if (terms := self.diagonal(word, stride)).sum() % PRIME:
                return terms
        return None

    def has_trace(self, word: Word) -> bool:
        return self.terms(word) is not None

    def has_product(self, word: Word) -> bool:
        """Tell whether the product of the operators, with evolutions between them, is not zero."""
        for stride in (0, 1):
            state = self.random_state()
            for position, letter in enumerate(word):
                state = self.advance(state, letter, stride * position)
            if state.any():
                return True
        return False
