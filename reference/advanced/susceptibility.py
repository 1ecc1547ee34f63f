"""8. A susceptibility, chi(tau) = <A(tau) B(0)>: two more operators in the trace.

The bath does not see A and B, so det F stays. With t_AB for the trace that holds A at tau_A and B at tau_B,

    chi(tau_A - tau_B) = sum t_AB det F / Z.

t_AB need not vanish where t does: S+ and S- give weight to diagrams that have none without them.
"""

from collections.abc import Sequence

import numpy as np

from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.observables import operator_entries
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, c, c_dag

from ..configuration import Configuration


class TraceWithInsertions:
    """The trace without and with each pair (A, B). They need not respect the blocks, so we use no blocks."""

    def __init__(self, model: Model, local: LocalSpace, pairs: Sequence[Sequence[Operator]]) -> None:
        size = 1 << len(model.flavors)
        self.beta, self.energies = model.beta, np.full(size, 1e100)  # for the states that a truncation drops
        eigenvectors = np.zeros((size, size), complex)
        for states, energies, vectors in zip(local.states, local.energies, local.eigenvectors, strict=True):
            self.energies[states], eigenvectors[np.ix_(states, states)] = energies, vectors

        def matrix(operator: Operator) -> np.ndarray:
            rows, columns, values = operator_entries(operator, model.flavors)
            return (eigenvectors[rows].conj().T * values) @ eigenvectors[columns]

        self.fermions = [[matrix(kind(name)) for name in model.flavors] for kind in (c, c_dag)]
        self.a = np.array([np.eye(size), *(matrix(a) for a, _ in pairs)])
        self.b = np.array([np.eye(size), *(matrix(b) for _, b in pairs)])
        self.norms = np.linalg.norm(self.a, 2, axis=(1, 2)) * np.linalg.norm(self.b, 2, axis=(1, 2))

    def __call__(self, configuration: Configuration, tau_a: float, tau_b: float) -> tuple[np.ndarray, float]:
        """Compute [t, t_AB of the first pair, t_AB of the second, ...], and the log_scale that they share."""
        operators = [
            (vertex.tau, self.fermions[vertex.creates][vertex.flavor]) for vertex in configuration.vertices
        ]
        operators += [(tau_a, self.a), (tau_b, self.b), (self.beta, self.a[0])]
        products, log_scale, now = self.a[0], 0.0, 0.0
        for tau, operator in sorted(operators, key=lambda timed: timed[0]):
            products = operator @ (np.exp(-(tau - now) * self.energies)[:, None] * products)
            if (size := np.abs(products).max()) == 0:
                return np.zeros(len(self.a)), 0.0
            products, log_scale, now = products / size, log_scale + np.log(size), tau
        return configuration.time_ordering_sign() * np.trace(products, axis1=1, axis2=2), log_scale
