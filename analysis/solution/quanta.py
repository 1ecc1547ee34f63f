"""The bosons of a model with explicit quanta, of which only the likely numbers are kept."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hyblens.core.models.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEGLIGIBLE = 1e-9  # a weight, as a share of the largest
MOST_STATES = 4000


def oscillators(model: Model) -> tuple[np.ndarray, np.ndarray] | None:
    """Find the energies and couplings [oscillator, flavor] of the fewest bosons that give the model's D.

    None if there are no such bosons, because a table has a negative weight.
    """
    retarded, energies, couplings = model.retarded, [], []
    scale = np.abs(retarded.weights / retarded.energies[:, None, None]).max(initial=0.0)
    for energy in np.unique(retarded.energies).tolist():
        strengths, directions = np.linalg.eigh(retarded.weights[retarded.energies == energy].sum(axis=0))
        if strengths[0] < -NEGLIGIBLE * scale * energy:
            return None
        for k in np.flatnonzero(strengths > NEGLIGIBLE * scale * energy):
            energies.append(energy)
            couplings.append(np.sqrt(strengths[k]) * directions[:, k])
    return np.array(energies), np.array(couplings).reshape(-1, len(model.flavors))


def _rarities(beta_energy: float, displacement: float) -> np.ndarray:
    """Bound -ln P(n or more quanta) from below, for n = 0, 1, ... and a displaced thermal oscillator.

    This is Chernoff's bound, from <(1 + x)^n> = exp(displacement^2 x / (1 - m x)) / (1 - m x) at the mean
    thermal number m.
    """
    thermal = np.exp(-beta_energy) / -np.expm1(-beta_energy)
    shares = np.append(0, np.geomspace(1e-4, 1e12, 300))
    x = shares / (1 + thermal * shares)
    logarithm = displacement**2 * shares + np.log1p(thermal * shares)
    return (np.outer(np.arange(MOST_STATES + 1), np.log1p(x)) - logarithm).max(axis=1)


class Quanta:
    """The states numbers[state, oscillator] that no charge of the impurity makes rarer than exp(-depth).

    Quanta are counted from the rest position of the half-filled impurity, b = a - sum_a g_a / (2 energy),
    which halves the largest displacement. Past MOST_STATES, not all states are listed.
    In real time an oscillator swings past its new rest position. `swing` allows for so many electrons.
    """

    def __init__(self, model: Model, depth: float, swing: int = 0) -> None:
        found = oscillators(model)
        assert found is not None
        self.energies, self.couplings = found
        self.beta, self._rest = model.beta, -self.couplings.sum(axis=1) / (2 * self.energies)
        self.numbers, rarity = np.zeros((1, 0), int), np.zeros(1)
        for energy, g in zip(self.energies, self.couplings, strict=True):
            own = _rarities(model.beta * energy, (np.abs(g).sum() / 2 + swing * np.abs(g).max()) / energy)
            # Even the rarest first quantum is kept: a weak coupling at a high energy still adds to S1.
            own = np.append(0, own[:-1])
            total = rarity[:, None] + own[own <= depth]
            old, new = (index[: MOST_STATES + 1] for index in np.nonzero(total <= depth))
            self.numbers, rarity = np.column_stack([self.numbers[old], new]), total[old, new]

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def free_energy(self) -> float:
        """-ln(Z) / beta of the uncoupled bosons."""
        return float(np.log(-np.expm1(-self.beta * self.energies)).sum()) / self.beta

    def _positions(self) -> list[csr_array]:
        """Build a + a^+ for each oscillator."""
        from scipy.sparse import csr_array  # slow to import

        index, matrices = {tuple(row): i for i, row in enumerate(self.numbers.tolist())}, []
        for k, step in enumerate(np.eye(len(self.energies), dtype=int)):
            upper = np.flatnonzero(self.numbers[:, k])
            lower = [index[tuple(row)] for row in (self.numbers[upper] - step).tolist()]
            lowering = csr_array((np.sqrt(self.numbers[upper, k]), (lower, upper)), shape=(len(self),) * 2)
            matrices.append(lowering + lowering.T)
        return matrices

    def operators(self) -> tuple[csr_array, list[csr_array]]:
        """Build sum_k energy_k b+_k b_k, and for each flavor the field phi_a = sum_k g_ka (b_k + b+_k)."""
        from scipy.sparse import diags_array, eye_array

        positions, one = self._positions(), eye_array(len(self), format="csr")
        energy = diags_array((self.numbers + self._rest**2) @ self.energies, format="csr")
        energy = sum((w * x for w, x in zip(self.energies * self._rest, positions, strict=True)), energy)
        whole = [x + 2 * rest * one for x, rest in zip(positions, self._rest, strict=True)]
        return energy, [
            sum((g * x for g, x in zip(row, whole, strict=True)), 0 * one) for row in self.couplings.T
        ]
