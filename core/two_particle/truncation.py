"""What a truncation of the Hilbert space does to two-particle functions.

G reaches the dropped states only from the boundary states, one electron away. A pair of operators reaches
them from further inside, even from the ground state, and a function then lacks that whole part.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hyblens.core.hilbert.observables import operator_entries
from hyblens.core.hilbert.truncation import TruncatedSpace
from hyblens.core.models.operators import Operator, c, c_dag
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.core.validation import InputError

REFUSED_WEIGHT = 1e-3


def _operators(plan: MeasurementPlan) -> Iterator[tuple[str, Operator]]:
    """Yield the operators of each susceptibility, and the product of any two of a component of G2."""
    for name, pair in zip(plan.request.susceptibilities, plan.operators, strict=True):
        yield from ((f"susceptibilities: {name!r}", operator) for operator in pair)
    pairs = {pair for flavors in plan.components.tolist() for pair in combinations(enumerate(flavors), 2)}
    for factors in sorted(pairs):
        first, second = ((c if place % 2 else c_dag)(plan.model.flavors[a]) for place, a in factors)
        yield "g2: a pair of its operators", first * second


def _atomic_weights(space: TruncatedSpace, beta: float) -> np.ndarray:
    """Return the probability of each occupation state without the bath. It is zero for the dropped ones."""
    weights, ground = np.zeros(len(space.block_of)), min(energies[0] for energies in space.energies)
    for states, energies, vectors in zip(space.states, space.energies, space.eigenvectors, strict=True):
        weights[states] = np.abs(vectors) ** 2 @ np.exp(-beta * (energies - ground))
    return weights / weights.sum()


def boundary_states(plan: MeasurementPlan, space: TruncatedSpace) -> np.ndarray:
    """Return the kept states from which G or a function of the plan leads to a dropped one.

    A run measures their weight, and warns. It is refused here if the atom alone already shows that weight.
    """
    is_kept, weights, boundary = space.is_kept, _atomic_weights(space, plan.model.beta), space.boundary_states
    for label, operator in _operators(plan):
        rows, columns, _ = operator_entries(operator, plan.model.flavors)
        leaving = np.where(is_kept[rows], rows, columns)[is_kept[rows] != is_kept[columns]]
        if weights[np.setdiff1d(leaving, space.boundary_states)].sum() > REFUSED_WEIGHT:
            raise InputError(
                f"{label} leads from the impurity's likely states to states that particles or max_energy "
                "drop, so the function would be wrong: keep more states"
            )
        boundary = np.union1d(boundary, leaving)
    return boundary
