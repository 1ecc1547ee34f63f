"""The usual derived quantities, as formulas on plain arrays.

The exact answer has them as they are. A run evaluates them on each replica of its jackknife.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hyblens.core.estimate import flavor_indices
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, c, c_dag
from hyblens.core.two_particle.screened_interaction import charge_channel
from hyblens.core.validation import choice

OF_FLAVORS = ("occupation", "quasiparticle_weight", "scattering_rate")
OF_PAIRS = ("g_iw", "g_tau", "g_legendre", "g_iw_from_sigma", "sigma_iw", "sigma_iw_plain", "sigma_moments")
PARABOLA_AT_ZERO = np.array([15, -10, 3]) / 8  # from its values at the frequencies 1, 3 and 5


class DerivedQuantities:
    """For a class that has `model`, `omega`, `expectation` and the attributes that are named below."""

    model: Model
    omega: np.ndarray
    if TYPE_CHECKING:
        sigma_iw: Any
        order: Any
        omega_bosonic: Any
        chi_iw: Any
        occupation: Any
        request: Any

        def expectation(self, operator: Operator) -> Any: ...

    @property
    def quasiparticle_weight(self) -> np.ndarray:
        """[a]: Z = 1 / (1 - Im Sigma_aa(iw_0) / w_0)."""
        return 1 / (1 - self.sigma_iw[0].diagonal().imag / self.omega[0])

    @property
    def scattering_rate(self) -> np.ndarray:
        """[a]: -Im Sigma_aa(iw -> 0), from the parabola through the first three frequencies."""
        return -PARABOLA_AT_ZERO @ self.sigma_iw[:3].diagonal(axis1=1, axis2=2).imag

    @property
    def interaction_energy(self) -> float:
        """The average of the two-body part of H_loc. With bosons it is the bare one, without their energy."""
        return np.real(self.expectation(self.model.interaction))

    @property
    def local_energy(self) -> float:
        """The average of H_loc, which includes -mu N. With bosons it is the bare one too."""
        return np.real(self.expectation(local_hamiltonian(self.model)))

    @property
    def hybridization_energy(self) -> float:
        """The average of the coupling between impurity and bath, -2 <order> / beta."""
        return -2 * self.order / self.model.beta

    @property
    def screened_interaction(self) -> np.ndarray | None:
        """[m, i, j]: W = U - U chi U between orbitals. None without their charge susceptibilities."""
        channel = charge_channel(self.model, self.request)
        return channel.screened(self.omega_bosonic, self.chi_iw, self.occupation) if channel else None

    @property
    def polarization(self) -> np.ndarray | None:
        """[m, i, j]: P = -chi (1 - U chi)^-1 between orbitals. None without their charge susceptibilities."""
        channel = charge_channel(self.model, self.request)
        return channel.polarization(self.omega_bosonic, self.chi_iw, self.occupation) if channel else None

    def flavor_mean(self, quantity: str, flavors: Sequence[str | int] | None = None) -> Any:
        """The mean of a quantity over these flavors, or over all. Of a matrix, that of its diagonal."""
        choice("quantity", quantity, OF_FLAVORS + OF_PAIRS)
        chosen, array = flavor_indices("flavors", flavors, self.model.flavors), getattr(self, quantity)
        return (array[chosen] if quantity in OF_FLAVORS else array[:, chosen, chosen]).mean(axis=-1)


def local_hamiltonian(model: Model) -> Operator:
    """H_loc as an operator."""
    names = model.flavors
    hops = (model.h[a, b] * c_dag(names[a]) * c(names[b]) for a, b in np.argwhere(model.h))
    return sum(hops, model.interaction)
