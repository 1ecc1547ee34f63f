"""8. A susceptibility, chi(tau) = <A(tau) B(0)>: two more operators in the trace.

The bath does not see A and B, so det F stays. With t_AB for the trace that holds A at tau_A and B at tau_B,

    chi(tau_A - tau_B) = sum t_AB det F / Z.

t_AB need not vanish where t does: S+ and S- give weight to diagrams that have none without them.
With bosons, A and B count in their factor too, wherever they change a charge that the bosons couple to.
"""

from collections.abc import Sequence

import numpy as np

from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.observables import operator_entries
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, c, c_dag
from hyblens.core.two_particle.request import transfer

from ..configuration import Configuration
from ..trace import log_boson_factor


def _by_charge(model: Model, operator: Operator) -> list[tuple[np.ndarray, Operator]]:
    """Split an operator into parts that the bosons see alike, each with the electrons [flavor] it adds."""
    parts: dict[tuple[float, ...], tuple[np.ndarray, Operator]] = {}
    for monomial, value in operator.terms.items():
        added = transfer(monomial, model.flavors)
        key = tuple((model.retarded.charges @ added).round(9))
        parts[key] = added, Operator([(monomial, value)]) + (parts[key][1] if key in parts else 0)
    return list(parts.values())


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
        pairs = [[Operator([((), 1)])] * 2, *pairs]  # t itself has no operators at the two times
        self.norms = np.array([np.linalg.norm(matrix(a), 2) * np.linalg.norm(matrix(b), 2) for a, b in pairs])
        parts = [
            (i, x, y)
            for i, (a, b) in enumerate(pairs)
            for x in _by_charge(model, a)
            for y in _by_charge(model, b)
        ]
        self.model, self.one, self.pair_of = model, np.eye(size), np.array([i for i, _, _ in parts])
        self.added = np.array([[x[0], y[0]] for _, x, y in parts])
        self.a = np.array([matrix(x[1]) for _, x, _ in parts])
        self.b = np.array([matrix(y[1]) for _, _, y in parts])

    def __call__(self, configuration: Configuration, tau_a: float, tau_b: float) -> tuple[np.ndarray, float]:
        """Compute [t, t_AB of the first pair, t_AB of the second, ...], and the log_scale that they share."""
        operators = [
            (vertex.tau, self.fermions[vertex.creates][vertex.flavor]) for vertex in configuration.vertices
        ]
        operators += [(tau_a, self.a), (tau_b, self.b), (self.beta, self.one)]
        products, log_scale, now = self.one, 0.0, 0.0
        for tau, operator in sorted(operators, key=lambda timed: timed[0]):
            products = operator @ (np.exp(-(tau - now) * self.energies)[:, None] * products)
            if (size := np.abs(products).max()) == 0:
                return np.zeros(len(self.norms)), 0.0
            products, log_scale, now = products / size, log_scale + np.log(size), tau
        traces = configuration.time_ordering_sign() * np.trace(products, axis1=1, axis2=2)
        if self.model.retarded and traces.any():
            times, added = (
                np.append(configuration.tau, [tau_a, tau_b]),
                configuration.added(len(self.model.h)),
            )
            logarithms = np.full(len(traces), -np.inf)
            for part in np.flatnonzero(traces):
                logarithms[part] = log_boson_factor(self.model, times, np.vstack([added, self.added[part]]))
            traces, log_scale = traces * np.exp(logarithms - logarithms.max()), log_scale + logarithms.max()
        whole = np.zeros(len(self.norms), complex)
        np.add.at(whole, self.pair_of, traces)
        return whole, log_scale
