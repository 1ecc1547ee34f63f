"""A run's averages of the bosons' field phi_a = sum_k g_ka (b_k + b+_k), for the moments of Sigma.

In one configuration the field is Gaussian. Its variance is -D_aa(tau = 0), and its mean is

    sum_b D_ab(i nu = 0) n_b(tau) + u_a(tau),      u_a(tau) = sum_j s_j K'_{a, flavor j}(tau - tau_j).

A run gathers u rho and u u for each class of flavors.
"""

import numpy as np

from hyblens.core.hilbert.observables import Entries
from hyblens.core.results.density import SampledDensity
from hyblens.core.results.error_floors import DISTURBANCES
from hyblens.core.statistics import replicas


class SampledField:
    """`sums` is [batch, class, entry] and `squares` is [batch, class, class]. `z` normalizes both.

    Averages have the replicas of `SampledDensity.sampled_average`.
    """

    def __init__(self, density: SampledDensity, sums: np.ndarray, squares: np.ndarray, z: np.ndarray) -> None:
        self.density, self.sums, self.squares, self.z = density, sums, squares, z
        self.retarded, size = density.model.retarded, len(density.model.flavors)
        self._states = np.arange(1 << size)
        self._static = (self._states[:, None] >> np.arange(size) & 1) @ self.retarded.static  # [state, a]

    def _averaged(self, series: np.ndarray) -> np.ndarray:
        found = replicas(series, self.z)
        return np.append(found, np.full(DISTURBANCES, found[0]))

    def _with_u(self, a: int, entries: Entries) -> np.ndarray:
        layout, (rows, columns, values) = self.density.layout, entries
        kept = layout.sector[rows] == layout.sector[columns]
        stored = layout.row_start[columns[kept]] + layout.column[rows[kept]]
        return self._averaged(self.sums[:, self.retarded.class_of[a], stored] @ values[kept])

    def times(self, a: int, entries: Entries) -> np.ndarray:
        """Compute <phi_a O>. Where O moves a charge, the field feels the mean of that before and after."""
        rows, columns, values = entries
        static = (self._static[rows, a] + self._static[columns, a]) / 2
        return self.density.sampled_average((rows, columns, static * values)) + self._with_u(a, entries)

    def squared(self, a: int) -> np.ndarray:
        """Compute <phi_a^2>."""
        states, static, own = self._states, self._static[:, a], self.retarded.class_of[a]
        of_mean = self.density.sampled_average((states, states, static**2))
        of_mean = (
            of_mean
            + self._with_u(a, (states, states, 2 * static))
            + self._averaged(self.squares[:, own, own])
        )
        return of_mean - self.retarded.d_tau(0.0)[a, a]
