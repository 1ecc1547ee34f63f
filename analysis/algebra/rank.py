"""The exact rank of a word's bath matrix, and which of its cofactors vanish."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hyblens.analysis.algebra.modular import PRIME, echelon, product, residues
from hyblens.analysis.algebra.words import Word
from hyblens.core.baths.bath import Bath
from hyblens.core.graphs import component_labels, groups
from hyblens.core.validation import TOLERANCE


class Pole(NamedTuple):
    """A connected part of one level's residue matrix R_ab = sum_p V[p,a] conj(V[p,b])."""

    energy: float
    flavors: tuple[int, ...]
    residue: np.ndarray  # [a, b] over all flavors, modulo PRIME and up to a factor
    rank: int


def links_of(couplings: np.ndarray) -> np.ndarray:
    """[a, b]: whether sum_p V[p,a] conj(V[p,b]) survives the cancellation between its terms."""
    return np.abs(couplings.T @ couplings.conj()) > TOLERANCE * (np.abs(couplings).T @ np.abs(couplings))


def _residue(couplings: np.ndarray, links: np.ndarray) -> np.ndarray:
    """R modulo PRIME, with no higher rank than the couplings have within the tolerance.

    Rounding makes dependent irrational couplings independent. R[:, P] R[P, P]^-1 R[P, :] undoes that, where
    P are flavors whose couplings span those of the others.
    """
    rank = np.linalg.matrix_rank(couplings, rtol=TOLERANCE)
    if rank == 1:
        couplings = couplings[[np.linalg.norm(couplings, axis=1).argmax()]]
    residue = product(residues(couplings.T), residues(couplings.conj())) * links
    if len(echelon(residue)[1]) <= rank:
        return residue
    from scipy.linalg import qr  # slow to import

    spanning = qr(couplings, mode="r", pivoting=True)[1][:rank]
    solved = echelon(np.hstack([residue[np.ix_(spanning, spanning)], residue[spanning]]))[0][:, rank:]
    return product(residue[:, spanning], solved)


def poles(bath: Bath) -> list[Pole]:
    found = []
    for level in bath.levels:
        links = links_of(level.couplings)
        for flavors in groups(component_labels(bath.n_flavors, *np.nonzero(links))):
            couplings = level.couplings * np.isin(np.arange(bath.n_flavors), flavors)
            if not couplings.any():
                continue
            residue = _residue(couplings, links)
            found.append(Pole(level.energy, tuple(flavors.tolist()), residue, len(echelon(residue)[1])))
    return found


def continuum_links(bath: Bath) -> np.ndarray:
    """[a, b]: whether Delta_ab has a continuous part. Bands of one shape can cancel each other."""
    links = np.zeros((bath.n_flavors, bath.n_flavors), bool)
    shapes = [(band.shape, band.edges) for band in bath.bands]
    for shape in set(shapes):
        links |= links_of(bath.band_couplings[[other == shape for other in shapes]])
    for table in bath.tables:
        links |= table.values.any(axis=0)
    return links | links.T


class BathRank:
    """F_ij = Delta(tau'_j - tau_i) between annihilator i and creator j, at random times modulo PRIME.

    A pole adds R x_i y_j (f - [j later than i]), where f is its Fermi factor and x_i, y_j are exponentials
    of the times. A continuum adds an independent number. A minor that is non-zero here is non-zero as a
    function of the times; one of order k that is zero here is so by chance with probability 3 k / PRIME.
    """

    def __init__(self, bath: Bath) -> None:
        self.poles, self.continuum = poles(bath), continuum_links(bath)

    def matrix(self, word: Word) -> np.ndarray:
        random, letters = np.random.default_rng(1), np.array(word, np.int64)
        rows, columns = np.flatnonzero(letters % 2 == 0)[:, None], np.flatnonzero(letters % 2)
        entry = letters[columns] // 2, letters[rows] // 2
        matrix = self.continuum[entry] * random.integers(1, PRIME, (len(rows), len(columns)))
        for pole in self.poles:
            exponentials, fermi = random.integers(1, PRIME, len(word)), random.integers(2, PRIME)
            propagator = exponentials[rows] * exponentials[columns] % PRIME * (fermi - (columns > rows))
            matrix += propagator % PRIME * pole.residue[entry] % PRIME
        return matrix % PRIME

    def rank_and_cuts(self, word: Word) -> tuple[int, list[tuple[int, int]]]:
        """The rank of F and, if det F = 0, the positions (annihilator, creator) of its non-zero cofactors.

        At rank k - 1 the cofactors are u_i v_j, with the left and the right null vector of F.
        """
        matrix = self.matrix(word)
        rank = len(echelon(matrix)[1])
        if rank != len(matrix) - 1:
            return rank, []
        rows, columns = (np.flatnonzero(np.array(word) % 2 == kind) for kind in (0, 1))
        rows, columns = rows[_null_support(matrix.T)], columns[_null_support(matrix)]
        return rank, [(i, j) for i in rows.tolist() for j in columns.tolist()]


def _null_support(matrix: np.ndarray) -> list[int]:
    """Where the one null vector of a square matrix is not zero."""
    rows, pivots = echelon(matrix)
    (free,) = set(range(len(matrix))) - set(pivots)
    return sorted([free, *(pivot for pivot, row in zip(pivots, rows, strict=True) if row[free])])
