"""Local operators as sparse matrices between the impurity's occupation states."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from hyblens.core.hilbert.fock import hamiltonian_products, sparse_matrix
from hyblens.core.models.charges import possible_components
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, as_operator
from hyblens.core.validation import choice, without_noise

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns, values


def operator_entries(operator: Operator, flavors: Sequence[str]) -> Entries:
    """List the rows, columns and values of an operator between occupation states.

    Its expectation value is the sum of values * density_matrix[columns, rows].
    """
    operator = as_operator("operator", operator)
    products = [
        (value, [(creates, choice("operator", name, flavors, "flavor")) for creates, name in monomial])
        for monomial, value in operator.terms.items()
    ]
    rows, columns, values = sparse_matrix(products, len(flavors))
    values = without_noise(values)
    return rows[values != 0], columns[values != 0], values[values != 0]


def sigma_moment_operators(model: Model) -> dict[tuple[int, int], tuple[Entries, Entries]]:
    """Build {q_a, c+_b} and {q_a, q+_b} with q_a = [c_a, H_int], for each (a, b) that G can have."""
    from scipy.sparse import coo_array  # slow to import

    size = len(model.flavors)

    def matrix(entries: Entries) -> coo_array:
        return coo_array((entries[2], entries[:2]), shape=(1 << size, 1 << size)).tocsr()

    def anticommutator(left: coo_array, right: coo_array) -> Entries:
        adjoint = right.conj().T
        total = (left @ adjoint + adjoint @ left).tocoo()
        values = without_noise(total.data)
        return total.row[values != 0], total.col[values != 0], values[values != 0]

    interaction = matrix(sparse_matrix(hamiltonian_products(0 * model.h, model.two_body), size))
    c = [matrix(sparse_matrix([(1.0, [(False, a)])], size)) for a in range(size)]
    q = [c_a @ interaction - interaction @ c_a for c_a in c]
    pairs = np.argwhere(possible_components(model)).tolist()
    return {(a, b): (anticommutator(q[a], c[b]), anticommutator(q[a], q[b])) for a, b in pairs}


class Field(Protocol):
    """The averages that hold the bosons' field on a flavor, phi_a = sum_k g_ka (b_k + b+_k)."""

    def times(self, a: int, entries: Entries) -> np.ndarray | complex:
        """<phi_a O>."""

    def squared(self, a: int) -> np.ndarray | complex:
        """<phi_a^2>."""


def sigma_moments(
    model: Model, average: Callable[[Entries], np.ndarray | complex], field: Field | None = None
) -> np.ndarray:
    """Compute S0 and S1 in Sigma = S0 + S1 / iw + ...: S0 = <{q_a, c+_b}> and S1 = <{q_a, q+_b}> - S0 S0.

    `average` gives an operator's expectation value, with any leading axes. The result is [..., 2, a, b].
    Bosons add phi_a c_a to q_a, so a model with them needs the `field`. With A = {q_a, c+_b} of the two-body
    terms alone, the first anticommutator gains phi_a delta_ab, and the second (phi_a + phi_b) A and
    phi_a^2 delta_ab.
    """
    operators, size = sigma_moment_operators(model), len(model.flavors)
    averages = {pair: [average(x) for x in both] for pair, both in operators.items()}
    if model.retarded:
        assert field is not None
        one = operator_entries(Operator([((), 1)]), model.flavors)
        for (a, b), (first, second) in averages.items():
            second = second + sum(field.times(x, operators[a, b][0]) for x in (a, b))
            if a == b:
                first, second = first + field.times(a, one), second + field.squared(a)
            averages[a, b] = [first, second]
    moments = np.zeros((*np.shape(averages[0, 0][0]), 2, size, size), complex)
    for (a, b), both in averages.items():
        moments[..., a, b] = np.stack(both, axis=-1)
    moments[..., 1, :, :] -= moments[..., 0, :, :] @ moments[..., 0, :, :]
    return moments
