"""Components of G that a symmetry of the whole model makes zero.

The symmetries tried are c_a -> z_a c_p(a): a permutation p of the flavors, with phases z. If one leaves h,
Delta, the interaction and the bosons' D as they are, then G_ab = z_a conj(z_b) G_p(a)p(b). With complex
conjugation, as in time reversal, it gives G_ab = z_a conj(z_b) G_p(b)p(a). Where that is the same component
with a factor other than 1, it vanishes. So does its critical part, since the symmetry takes critical words to
critical words.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import islice

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.validation import TOLERANCE

_MOST_PERMUTATIONS, _MOST_CHOICES = 48, 2000  # for one component
_TABLE_POINTS = 101


def _one_body_tensors(model: Model) -> list[np.ndarray]:
    """Return h, and the matrices [..., a, b] of which Delta is a sum."""
    bath = model.bath
    couplings = [level.couplings for level in bath.levels]
    shapes = [(band.shape, band.edges) for band in bath.bands]
    couplings += [bath.band_couplings[[other == shape for other in shapes]] for shape in set(shapes)]
    tables = [table.values[:: 1 + len(table.values) // _TABLE_POINTS] for table in bath.tables]
    return [model.h, *(rows.T @ rows.conj() for rows in couplings), *tables]


def _interaction_tensor(model: Model) -> np.ndarray:
    tensor = np.zeros((len(model.flavors),) * 4, complex)
    for value, a, b, c, d in model.two_body:
        tensor[a, b, c, d] += value
    tensor = tensor - tensor.transpose(1, 0, 2, 3)
    return tensor - tensor.transpose(0, 1, 3, 2)


def _solved_angles(equations: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Solve equations @ x = angles modulo 2 pi, if possible, by Euclid's algorithm on each column."""
    pivots = []
    for column in range(equations.shape[1]):
        while len(active := np.flatnonzero(equations[:, column])):
            pivot = active[np.abs(equations[active, column]).argmin()]
            multiples = equations[:, column] // equations[pivot, column]
            if len(active) == 1:
                pivots.append((column, equations[pivot], angles[pivot]))
            else:
                multiples[pivot] = 0
            equations = equations - np.outer(multiples, equations[pivot])
            angles = (angles - multiples * angles[pivot]) % (2 * np.pi)
    x = np.zeros(equations.shape[1])
    for column, equation, angle in reversed(pivots):
        x[column] = (angle - equation @ x) / equation[column]
    return x


class Symmetries:
    def __init__(self, model: Model) -> None:
        self.size, matrices = len(model.flavors), _one_body_tensors(model)
        stacks = [x.reshape(-1, self.size, self.size) / (np.abs(x).max() or 1.0) for x in matrices]
        interaction = _interaction_tensor(model)
        interaction /= np.abs(interaction).max() or 1.0
        one_body, squares = np.concatenate(stacks), np.abs(interaction) ** 2
        # What a symmetry must keep of each pair of flavors: [a, b, kind].
        sums = [np.einsum(indices, squares) for indices in ("abcd->ab", "acbd->ab", "abab->ab")]
        retarded = model.retarded.charges.reshape(-1, self.size, self.size)
        self._marks = np.stack([*np.abs(one_body), *sums, *retarded], axis=-1)
        self._tensors = one_body, interaction
        self._phases = cache(self._uncached_phases)

    def _permutations(self, fixed: dict[int, int]) -> Iterator[tuple[int, ...]]:
        """Yield the permutations that keep the marks, and take each key of `fixed` to its value."""
        order = [*fixed, *(a for a in range(self.size) if a not in fixed)]
        stack: list[list[int]] = [[]]
        for _ in range(_MOST_CHOICES):
            if not stack:
                return
            images = stack.pop()
            if len(images) == self.size:
                yield tuple(np.array(images)[np.argsort(order)].tolist())
                continue
            flavor, placed = order[len(images)], order[: len(images) + 1]
            for image in [fixed[flavor]] if flavor in fixed else set(range(self.size)) - set(images):
                difference = self._marks[flavor, placed] - self._marks[image, [*images, image]]
                if np.abs(difference).max() < 1e-9:
                    stack.append([*images, image])

    def _uncached_phases(self, permutation: tuple[int, ...], conjugates: bool) -> np.ndarray | None:
        """Find the phases z with which the permutation is a symmetry, or None."""
        p, unit = np.array(permutation), np.eye(self.size, dtype=np.int64)
        one_body, interaction = self._tensors
        moved = one_body[:, p[:, None], p], interaction[np.ix_(p, p, p, p)]
        old = np.concatenate([one_body[one_body != 0], interaction[interaction != 0]])
        new = np.concatenate([moved[0][one_body != 0], moved[1][interaction != 0]])
        new = new.conj() if conjugates else new
        if np.abs(np.abs(new) - np.abs(old)).max(initial=0) > TOLERANCE:
            return None
        (_, a, b), (c, d, e, f) = np.nonzero(one_body), np.nonzero(interaction)
        equations = np.vstack([unit[a] - unit[b], unit[c] + unit[d] - unit[e] - unit[f]])
        by_size = np.argsort(-np.abs(old), kind="stable")  # the largest entries have the best angles
        distinct = by_size[np.sort(np.unique(equations[by_size], axis=0, return_index=True)[1])]
        x = _solved_angles(equations[distinct], np.angle(old * new.conj())[distinct])
        holds = np.abs(np.exp(1j * equations @ x) * new - old).max(initial=0) <= TOLERANCE
        return np.exp(1j * x) if holds else None

    def vanishes(self, a: int, b: int) -> bool:
        """Tell whether a symmetry is found that makes G_ab zero. No conservation law may already do so."""
        for conjugates, fixed in ((False, {a: a, b: b}), (True, {a: b, b: a})) if a != b else ():
            for permutation in islice(self._permutations(fixed), _MOST_PERMUTATIONS):
                phases = self._phases(permutation, conjugates)
                if phases is not None and abs(phases[a] - phases[b]) > 1e-6:
                    return True
        return False
