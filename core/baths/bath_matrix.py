"""A word's bath matrix F at random times, in integers modulo a prime, so that its rank is exact."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hyblens.core.baths.bath import Bath, links_of
from hyblens.core.graphs import component_labels, groups
from hyblens.core.modular import PRIME, echelon, product, rank, residues
from hyblens.core.validation import TOLERANCE


class Pole(NamedTuple):
    """A connected part of one level's residue matrix R_ab = sum_p V[p,a] conj(V[p,b])."""

    energy: float
    flavors: tuple[int, ...]
    residue: np.ndarray  # [a, b] over all flavors, modulo PRIME and up to a factor
    rank: int


def _residue(couplings: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Reduce the residue R modulo PRIME, with no higher rank than the couplings have within the tolerance.

    Rounding makes dependent irrational couplings independent. R[:, P] R[P, P]^-1 R[P, :] undoes that, where
    P are flavors whose couplings span those of the others.
    """
    true_rank = np.linalg.matrix_rank(couplings, rtol=TOLERANCE)
    if true_rank == 1:
        couplings = couplings[[np.linalg.norm(couplings, axis=1).argmax()]]
    residue = product(residues(couplings.T), residues(couplings.conj())) * links
    if rank(residue) <= true_rank:
        return residue
    from scipy.linalg import qr  # slow to import

    spanning = qr(couplings, mode="r", pivoting=True)[1][:true_rank]
    solved = echelon(np.hstack([residue[np.ix_(spanning, spanning)], residue[spanning]]))[0][:, true_rank:]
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
            found.append(Pole(level.energy, tuple(flavors.tolist()), residue, rank(residue)))
    return found


class BathMatrix:
    """F_ij = Delta(tau'_j - tau_i) between annihilator i and creator j, at random times modulo PRIME.

    A pole adds R x_i y_j (f - [j later than i]), where f is its Fermi factor and x_i, y_j are exponentials
    of the times. A continuum adds an independent number. A minor that is non-zero here is non-zero as a
    function of the times; one of order k that is zero here is so by chance with probability 3 k / PRIME.
    """

    def __init__(self, bath: Bath) -> None:
        self.poles, self.continuum = poles(bath), bath.continuum_links

    def at_random_times(self, creates: np.ndarray, flavors: np.ndarray) -> np.ndarray:
        """Build the bath matrix of a word at random times.

        `creates` and `flavors` spell the word in rising time.
        """
        random = np.random.default_rng(1)  # fixed, so that a word always gets the same answer
        rows, columns = np.flatnonzero(creates == 0)[:, None], np.flatnonzero(creates)
        entry = flavors[columns], flavors[rows]
        matrix = self.continuum[entry] * random.integers(1, PRIME, (len(rows), len(columns)))
        for pole in self.poles:
            exponentials, fermi = random.integers(1, PRIME, len(creates)), random.integers(2, PRIME)
            propagator = exponentials[rows] * exponentials[columns] % PRIME * (fermi - (columns > rows))
            matrix += propagator % PRIME * pole.residue[entry] % PRIME
        return matrix % PRIME
