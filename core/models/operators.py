"""Polynomials in fermion operators, written as in TRIQS: `U * n("up") * n("dn")`."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator
from functools import cached_property

from hyblens.core.triqs_objects import is_operator, operator_terms
from hyblens.core.validation import InputError

Factor = tuple[bool, str]  # (creates, flavor)
Monomial = tuple[Factor, ...]


def _out_of_order(left: Factor, right: Factor) -> bool:
    """Tell whether two neighboring factors break the normal order.

    That order has creators with rising flavor names, then annihilators with falling ones.
    """
    if left[0] != right[0]:
        return right[0]
    return left[1] > right[1] if left[0] else left[1] < right[1]


def _normal_ordered(monomial: Monomial, value: complex) -> Iterator[tuple[Monomial, complex]]:
    """Expand a product with {c_a, c+_b} = delta_ab and {c_a, c_b} = 0."""
    for i, (left, right) in enumerate(zip(monomial, monomial[1:], strict=False)):
        if left == right:
            return
        if _out_of_order(left, right):
            before, after = monomial[:i], monomial[i + 2 :]
            yield from _normal_ordered((*before, right, left, *after), -value)
            if left[1] == right[1]:
                yield from _normal_ordered(before + after, value)
            return
    yield monomial, value


def _collected(terms: Iterable[tuple[Monomial, complex]]) -> dict[Monomial, complex]:
    """Add up the coefficients of equal monomials, and drop those that cancel."""
    total: dict[Monomial, complex] = {}
    for monomial, value in terms:
        total[monomial] = total.get(monomial, 0) + value
    return {monomial: value for monomial, value in total.items() if value != 0}


class Operator:
    """A sum of normal-ordered monomials. Build one from `c`, `c_dag` and `n` with +, -, * and /."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to us
    # A sum is worked out when its terms are first read, or adding up N terms would copy N^2 / 2 of them.
    # Until then this holds an earlier operator, and the terms to add to it.
    _pending: tuple[Operator, dict[Monomial, complex]] | None = None

    def __init__(self, terms: Iterable[tuple[Monomial, complex]] = ()) -> None:
        self.terms = _collected(
            term for product, value in terms for term in _normal_ordered(product, complex(value))
        )

    @cached_property
    def terms(self) -> dict[Monomial, complex]:
        """The coefficient of each monomial."""
        summands, first = [], self
        while pending := first._pending:
            first, added = pending
            summands.append(added)
        self.terms = _collected(term for part in (first.terms, *reversed(summands)) for term in part.items())
        self._pending = None
        return self.terms

    def __getstate__(self) -> dict[str, object]:
        return {"terms": self.terms}

    def dagger(self) -> Operator:
        """Return the Hermitian conjugate."""
        return Operator(
            (tuple((not creates, flavor) for creates, flavor in reversed(monomial)), value.conjugate())
            for monomial, value in self.terms.items()
        )

    def __add__(self, other: Operator | complex) -> Operator:
        other, total = _as_operand(other), object.__new__(Operator)
        total._pending = (other, self.terms) if other._pending and not self._pending else (self, other.terms)
        return total

    __radd__ = __add__

    def __neg__(self) -> Operator:
        return self * -1

    def __sub__(self, other: Operator | complex) -> Operator:
        return self + -other

    def __rsub__(self, other: complex) -> Operator:
        return -self + other

    def __mul__(self, other: Operator | complex) -> Operator:
        right = _as_operand(other).terms.items()
        return Operator((m1 + m2, v1 * v2) for m1, v1 in self.terms.items() for m2, v2 in right)

    def __rmul__(self, other: complex) -> Operator:
        return self * other

    def __truediv__(self, other: complex) -> Operator:
        return self * (1 / other)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Operator | int | float | complex):
            return NotImplemented
        return self.terms == _as_operand(other).terms

    def __repr__(self) -> str:
        def text(monomial: Monomial, value: complex) -> str:
            factors = [f"{'c_dag' if creates else 'c'}({flavor!r})" for creates, flavor in monomial]
            return "*".join([repr(value if value.imag else value.real), *factors])

        return " + ".join(text(*term) for term in self.terms.items()) or "0"


def _as_operand(value: Operator | complex) -> Operator:
    if isinstance(value, Operator) or is_operator(value):
        return as_operator("operand", value)
    if not isinstance(value, numbers.Complex):
        raise TypeError(f"cannot combine an Operator with {type(value).__name__}")
    return Operator([((), complex(value))])


def as_operator(key: str, value: object) -> Operator:
    """Convert an argument that may be an Operator of ours or of TRIQS."""
    if not isinstance(value, Operator) and not is_operator(value):
        raise InputError(f"{key}: expected an Operator, got {value!r}")
    return value if isinstance(value, Operator) else Operator(operator_terms(value))


def c(*flavor: str | int) -> Operator:
    """Return the annihilator. Several labels are joined: `c("up", 0)` belongs to the flavor "up_0"."""
    return Operator([(((False, "_".join(map(str, flavor))),), 1)])


def c_dag(*flavor: str | int) -> Operator:
    """Return the creator."""
    return c(*flavor).dagger()


def n(*flavor: str | int) -> Operator:
    """Return the occupation c+ c."""
    return c_dag(*flavor) * c(*flavor)


def two_body_operator(terms: Iterable[tuple[complex, str, str, str, str]]) -> Operator:
    """Return the sum of value * c+_a c+_b c_c c_d over (value, a, b, c, d)."""
    return Operator((((True, p), (True, q), (False, r), (False, s)), value) for value, p, q, r, s in terms)
