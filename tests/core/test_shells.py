"""Shells in their bases, four-index arrays, and long sums of operators."""

import pickle
from itertools import product

import numpy as np
import pytest

from hyblens import (
    InputError,
    Model,
    Operator,
    c,
    c_dag,
    four_index,
    kanamori,
    n,
    shell_basis,
    slater,
    spin_orbit,
)
from hyblens.core.models import operators
from hyblens.core.models.basis import rotated


def shell(size):
    return [f"f{a:02}" for a in range(size)]


def assert_equal(first, second):
    assert first.terms and max(map(abs, (first - second).terms.values()), default=0) < 1e-11


def random_unitary(size):
    random = np.random.default_rng(size)
    return np.linalg.qr(random.normal(size=(size, size)) + 1j * random.normal(size=(size, size)))[0]


def test_the_j_states_have_the_coefficients_of_clebsch_and_gordan():
    from sympy import S
    from sympy.physics.wigner import clebsch_gordan

    half = S.Half
    rows = [(m, s) for m in range(-2, 3) for s in (half, -half)]
    columns = [(j, k - j) for j in (3 * half, 5 * half) for k in range(2 * j + 1)]
    known = [[float(clebsch_gordan(2, half, j, m, s, m_j)) for j, m_j in columns] for m, s in rows]
    assert shell_basis(2, "j") == pytest.approx(np.array(known))


@pytest.mark.parametrize("ell", [1, 2, 3])
def test_spin_orbit_coupling_is_diagonal_in_the_j_basis(ell):
    flavors = shell(4 * ell + 2)
    levels = [-(ell + 1) / 2] * (2 * ell) + [ell / 2] * (2 * ell + 2)
    h = Model(1, flavors, h=spin_orbit(flavors, 0.3, basis="j")).h
    assert h == pytest.approx(0.3 * np.diag(levels))
    assert np.count_nonzero(h) == len(flavors)


@pytest.mark.parametrize("basis", ["cubic", "j", random_unitary(3), random_unitary(6)], ids=range(4))
def test_a_basis_describes_the_same_shell(basis):
    def model(basis):
        terms = slater(shell(6), [3, 2], basis=basis) + spin_orbit(shell(6), 0.4, basis=basis)
        return Model(1, shell(6), interaction=terms)

    matrix = shell_basis(1, basis) if isinstance(basis, str) else np.kron(basis, np.eye(6 // len(basis)))
    turned = rotated(model("spherical"), matrix)
    assert model(basis).h == pytest.approx(turned.h)
    assert_equal(model(basis).interaction, turned.interaction)


def test_parts_of_a_d_shell_have_the_kanamori_interaction():
    a, b, d = 4 - 49 * 3.75 / 441, 6 / 49 - 5 * 3.75 / 441, 35 * 3.75 / 441  # Racah's A, B and C
    for basis, size, hund in (("t2g", 6, 3 * b + d), ("eg", 4, 4 * b + d)):
        known = kanamori(shell(size), a + 4 * b + 3 * d, hund)
        assert_equal(slater(shell(size), [4, 6, 3.75], basis=basis), known)


def test_spin_orbit_coupling_puts_the_quartet_of_t2g_below_the_doublet():
    h = Model(1, shell(6), h=spin_orbit(shell(6), 0.4, basis="t2g")).h
    assert np.linalg.eigvalsh(h) == pytest.approx([-0.2] * 4 + [0.4] * 2)


@pytest.mark.parametrize(("ell", "ratios"), [(1, None), (2, None), (2, [0.9]), (3, None), (3, [0.5, 0.2])])
def test_u_and_j_are_the_averages_over_the_shell(ell, ratios):
    flavors = shell(4 * ell + 2)
    model = Model(1, flavors, interaction=slater(flavors, U=4, J=0.7, ratios=ratios, density_only=True))
    assert all((a, b) == (d, k) for _, a, b, k, d in model.two_body)
    for is_parallel, mean in ((False, 4), (True, 4 - 0.7)):
        values = [value for value, a, b, _, _ in model.two_body if (a % 2 == b % 2) == is_parallel]
        assert np.mean(values) == pytest.approx(mean)


def test_the_f_shell_of_plutonium():
    """The values come from a quadrature over the spinors themselves."""
    flavors = shell(14)
    terms = slater(flavors, U=4.5, J=0.5, ratios=[0.668, 0.494], basis="j").terms
    for value, indices in (
        (3.7555394990366056, (0, 1, 1, 0)),
        (0.07268103072503795, (0, 1, 8, 0)),
        (-0.33114354574186544, (0, 3, 2, 1)),
        (-0.06844748446261069, (0, 3, 10, 7)),
    ):
        monomial = tuple(zip((True, True, False, False), (flavors[a] for a in indices), strict=True))
        assert terms[monomial] == pytest.approx(value)


@pytest.mark.parametrize("size", [2, 4], ids=["orbitals", "flavors"])
@pytest.mark.parametrize(
    ("order", "word"), [("physicist", "ijlk"), ("chemist", "iklj"), ("operator", "ijkl")]
)
def test_a_four_index_array_means_what_its_order_says(order, word, size):
    random, flavors = np.random.default_rng(1), shell(4)
    values = random.normal(size=(size,) * 4) + 1j * random.normal(size=(size,) * 4)
    values += values.conj().transpose(3, 2, 1, 0)
    known = Operator()
    for (p, q, r, s), spins in product(np.ndindex(values.shape), np.ndindex(4 // size, 4 // size)):
        outer, inner = (flavors[spin :: 4 // size] for spin in spins)
        known += values[p, q, r, s] / 2 * c_dag(outer[p]) * c_dag(inner[q]) * c(inner[r]) * c(outer[s])
    array = np.einsum(f"{word}->ijkl", values)
    assert_equal(four_index(flavors, array, order=order), known)
    densities = Operator(term for term in known.terms.items() if len({name for _, name in term[0]}) == 2)
    assert_equal(four_index(flavors, array, order=order, density_only=True), densities)


def test_an_array_may_list_a_term_only_once():
    array = np.zeros((2,) * 4)
    array[0, 1, 1, 0] = -6
    assert four_index(["a", "b"], array, order="physicist") == 3 * n("a") * n("b")


def lone_entry():
    array = np.zeros((2,) * 4)
    array[0, 1, 0, 0] = 1
    return array


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: slater(shell(8), U=1, J=0), "slater: got 8 flavors"),
        (lambda: slater(shell(6), [1, 2, 3]), "3 integrals do not fit 6 flavors"),
        (lambda: slater(shell(6), [1, 2], J=1), "either the Slater integrals F, or U and J"),
        (lambda: slater(shell(6)), "either the Slater integrals F, or U and J"),
        (lambda: slater(shell(6), 4.0), "slater.F: expected a list"),
        (lambda: slater(shell(6), U=1), "need Hund's coupling"),
        (lambda: slater(shell(2), U=1, J=1), "s shell has no Hund's"),
        (lambda: slater(shell(10), U=1, J=1, ratios=[1, 1]), "slater.ratios: expected 1"),
        (lambda: slater(shell(6), [1, 2], basis="spheric"), "did you mean 'spherical'"),
        (lambda: slater(shell(6), [1, 2], basis=np.ones((3, 3))), "slater.basis: not unitary"),
        (lambda: slater(shell(6), [1, 2], basis=np.eye(4)), r"got the shape \(4, 4\)"),
        (lambda: spin_orbit(shell(10), 1, basis="t2g"), "has 6 states, but there are 10 flavors"),
        (lambda: spin_orbit(shell(6), 1j, basis="j"), "strength: must be real"),
        (lambda: shell_basis(3, "eg"), "a part of the d shell"),
        (lambda: four_index(shell(6), lone_entry(), order="chemist"), r"got the shape \(2, 2, 2, 2\)"),
        (lambda: four_index(shell(4), lone_entry(), order="ijkl"), "unknown index order"),
        (
            lambda: four_index(shell(4), lone_entry(), order="chemist"),
            r"not Hermitian.*\[0\]\[1\]\[0\]\[0\] = 1",
        ),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("add", [lambda total, term: total + term, lambda total, term: term + total])
def test_a_long_sum_handles_each_term_only_a_few_times(monkeypatch, add):
    terms, total, handled = [k * n(k) for k in range(1, 3001)], Operator(), []
    collected = operators._collected
    monkeypatch.setattr(operators, "_collected", lambda x: collected(handled.append(0) or y for y in x))
    for term in terms:
        total = add(total, term)
    assert sorted(value.real for value in pickle.loads(pickle.dumps(total)).terms.values()) == [
        *range(1, 3001)
    ]
    assert len(handled) < 2 * len(terms)


def test_adding_to_a_sum_leaves_it_as_it_was():
    total = kept = n("a") + n("b")
    total += n("c")
    other = kept - n("a")
    assert (len(total.terms), len(kept.terms), other) == (3, 2, n("b"))
