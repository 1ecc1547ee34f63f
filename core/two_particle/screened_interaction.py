"""The screened interaction W and the polarization P, from the charge susceptibility of the orbitals.

    W = U - U chi U,      P = -chi (1 - U chi)^-1,      so that W = U + U P W.

All are matrices between orbitals, at bosonic frequencies. chi is the connected <N_i N_j>, where N_i counts
both spins, and U(i nu) is the bare repulsion between opposite spins plus the spin average of D(i nu).
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import product

import numpy as np

from hyblens.core.models.model import Model, density_repulsion
from hyblens.core.models.operators import Operator, n
from hyblens.core.models.spins import spin_pairs
from hyblens.core.two_particle.request import Request


def _orbitals(flavors: tuple[str, ...]) -> np.ndarray:
    """Return the flavors [orbital, spin]. More than two that do not pair up are orbitals without a spin."""
    if pairs := spin_pairs(flavors):
        return np.array([[flavors.index(name) for name in pair] for pair in pairs])
    return np.arange(len(flavors)).reshape(-1, 2 if len(flavors) == 2 else 1)


class ChargeChannel:
    """Finds <N_i N_j> among the susceptibilities of a request. It is false if they do not suffice."""

    def __init__(self, model: Model, request: Request) -> None:
        self.model, self.orbitals = model, _orbitals(model.flavors)
        self._names = {
            (frozenset(a.terms.items()), frozenset(b.terms.items())): name
            for name, (a, b) in request.susceptibilities.items()
        }
        if model.is_real:  # only then are <A(tau) B> and <B(tau) A> equal
            self._names = {(b, a): name for (a, b), name in self._names.items()} | self._names
        self._parts = [self._summands(*pair) for pair in product(self.orbitals.tolist(), repeat=2)]

    def _summands(self, left: list[int], right: list[int]) -> list[str]:
        """Name the susceptibility of two orbitals, or else those of all their flavors."""

        def charge(flavors: list[int]) -> frozenset:
            return frozenset(sum((n(self.model.flavors[a]) for a in flavors), Operator()).terms.items())

        for keys in (
            [(charge(left), charge(right))],
            [(charge([a]), charge([b])) for a in left for b in right],
        ):
            if all(key in self._names for key in keys):
                return [self._names[key] for key in keys]
        return []

    def __bool__(self) -> bool:
        return all(self._parts)

    def _u_and_chi(
        self, nu: np.ndarray, chi_iw: Mapping[str, np.ndarray], occupation: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute U and the connected chi, as [m, i, j]. That of two Hermitian operators is real."""
        orbitals, size = self.orbitals, len(self.orbitals)
        chi = np.transpose([sum(chi_iw[name].real for name in names) for names in self._parts])
        chi, charge = chi.reshape(-1, size, size), occupation[orbitals].sum(axis=1)
        chi[0] -= self.model.beta * np.outer(charge, charge)
        opposite = density_repulsion(self.model)[np.ix_(orbitals[:, 0], orbitals[:, -1])]
        retarded = self.model.retarded.d_iw(nu)[:, orbitals[:, :, None, None], orbitals].mean(axis=(2, 4))
        return (opposite + opposite.T) / 2 + retarded, chi

    def screened(
        self, nu: np.ndarray, chi_iw: Mapping[str, np.ndarray], occupation: np.ndarray
    ) -> np.ndarray:
        """Compute W = U - U chi U."""
        u, chi = self._u_and_chi(nu, chi_iw, occupation)
        return u - u @ chi @ u

    def polarization(
        self, nu: np.ndarray, chi_iw: Mapping[str, np.ndarray], occupation: np.ndarray
    ) -> np.ndarray:
        """Compute P = -chi (1 - U chi)^-1."""
        u, chi = self._u_and_chi(nu, chi_iw, occupation)
        return -chi @ np.linalg.inv(np.eye(len(self.orbitals)) - u @ chi)


@lru_cache(maxsize=1)
def charge_channel(model: Model, request: Request) -> ChargeChannel:
    """Return the channel, which all replicas of a jackknife share."""
    return ChargeChannel(model, request)
