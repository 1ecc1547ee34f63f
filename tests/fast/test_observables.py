"""The self-energy, the density matrix and the covariance, against exact diagonalization."""

from functools import cache

import numpy as np
import pytest
import small_models
from agreement import assert_agrees, distances
from chains import with_parameters

from hyblens import InputError, Model, Site, c, c_dag, exact, kanamori, load_model, n, solve

MODELS = [
    "triqs-siam",
    *(
        pytest.param(name, marks=pytest.mark.extended)
        for name in ("kanamori2", "triqs-dimer", "imaginary-hopping")
    ),
]


@cache
def run(name):
    return solve(name, steps=8e7 if name == "triqs-dimer" else 1e7, seed=2, chains=1), exact(load_model(name))


def assert_sigma_agrees(result, known):
    assert_agrees(result.sigma_iw[:16], known.sigma_iw[:16], precision=0.2)
    assert_agrees(result.sigma_iw[16:100], known.sigma_iw[16:100], precision=0.2)
    # Chi-squared needs independent points. Those of `sigma_iw` all follow from a few moments.
    plain = result.sigma_iw_plain[:100]
    assert np.mean(distances(plain, known.sigma_iw[:100])[plain.error > 0] ** 2) < 1.5
    assert_agrees(result.sigma_moments, known.sigma_moments, precision=0.01)


def assert_sigma_has_a_quieter_tail_than_the_dyson_equation(result, known):
    inverse = np.abs(np.linalg.inv(known.g_iw[99])) ** 2
    dyson = np.sqrt(inverse @ result.g_iw.error[99] ** 2 @ inverse).diagonal()
    assert (dyson > 10 * result.sigma_iw.error[99].diagonal()).all()


def assert_the_density_matrix_agrees(result, known):
    up, dn = result.model.flavors[:2]
    assert_agrees(result.occupation, known.occupation, precision=0.01)
    assert_agrees(result.density_matrix, known.density_matrix, precision=0.03)
    for operator in (n(up) * n(dn), result.model.interaction):
        assert_agrees(result.expectation(operator), known.expectation(operator), precision=0.05)


@pytest.mark.parametrize("name", MODELS)
def test_sigma_and_the_density_matrix(name):
    """As one test, so that two workers do not both make the long run."""
    assert_sigma_agrees(*run(name))
    assert_sigma_has_a_quieter_tail_than_the_dyson_equation(*run(name))
    assert_the_density_matrix_agrees(*run(name))


@pytest.mark.extended
def test_a_complex_expectation_value():
    result, known = run("imaginary-hopping")
    assert_agrees(
        result.expectation(c_dag("up") * c("dn")), known.expectation(c_dag("up") * c("dn")), precision=0.05
    )


@pytest.mark.extended
@pytest.mark.parametrize("density_only", [True, False])
def test_coherence_that_only_the_bath_brings_about(density_only):
    """H_loc has no hopping, so no trace holds <c+_a c_b>, and off-diagonal lines come only in twos."""
    flavors = ["a_up", "a_dn", "b_up", "b_dn"]
    levels = [(0.3, 0.7, 0.4), (-0.4, -0.1, 0.6)]
    bath = [Site(e, {f"a_{spin}": a, f"b_{spin}": b}) for e, a, b in levels for spin in ("up", "dn")]
    model = Model(
        4.0, flavors, mu=1.0, interaction=kanamori(flavors, 1.5, 0.4, density_only=density_only), bath=bath
    )
    result = solve(model, steps=1e7 if density_only else 2.5e7, seed=2, chains=1)
    known = exact(model)
    hopping = c_dag("a_up") * c("b_up")
    assert_agrees(result.expectation(hopping), known.expectation(hopping), precision=0.1)
    assert_agrees(result.density_matrix, known.density_matrix, precision=0.03)
    assert_agrees(result.g_iw[:16], known.g_iw[:16], precision=0.02)
    assert_agrees(result.sigma_iw[:8], known.sigma_iw[:8], precision=0.2)


def test_the_weights_of_electron_numbers_and_of_blocks():
    result, known = solve("kanamori2", steps=5e5, seed=1, chains=1), exact("kanamori2")
    probabilities = known.density_matrix.diagonal().real
    assert_agrees(result.valence_histogram, np.bincount(np.bitwise_count(np.arange(16)), probabilities), 0.03)
    first, second, *_ = result.block_weights()
    assert first.weight.value >= second.weight.value
    for block in (first, second):
        assert_agrees(block.weight, probabilities[block.states].sum(), precision=0.05)
        assert (np.bitwise_count(block.states) == block.electrons).all()


def cold_shared_bath(coupling):
    """A level that a and b share, and one of its own for each."""
    bath = [Site(0.4, {"a": 0.5, "b": coupling}), Site(-0.3, {"a": 0.4}), Site(-0.9, {"b": 0.6})]
    return Model(25.0, ["a", "b"], h=np.diag([0.3, -0.5]), interaction=0.8 * n("a") * n("b"), bath=bath)


@pytest.mark.extended
def test_coherence_is_sampled_at_a_high_order_too():
    """Only a change just before tau = beta can open a configuration here."""
    model, hopping = cold_shared_bath(0.4), c_dag("a") * c("b")
    result, known = solve(model, steps=6e6, seed=2, chains=1), exact(model)
    assert result.order.value > 10
    assert_agrees(result.expectation(hopping), known.expectation(hopping), precision=0.1)
    assert_agrees(result.sigma_moments[0, 0, 1], known.sigma_moments[0, 0, 1], precision=0.1)


def test_the_coherence_from_a_very_weak_link_in_the_bath_is_sampled():
    model = small_models.MODELS["shared bath"].replace(
        bath=[Site(0.3, {"a": 0.8, "b": 1e-6}), Site(-0.4, {"b": 0.7})]
    )
    result = solve(model, steps=5e5, seed=2, chains=1)
    assert_agrees(result.density_matrix[1, 2], exact(model).density_matrix[1, 2], precision=0.1)


def test_coherence_that_was_never_sampled_is_not_called_zero(monkeypatch):
    with_parameters(monkeypatch, closing_share=0.0)
    model, hopping = cold_shared_bath(1e-3), c_dag("a") * c("b")
    result, known = solve(model, steps=3e5, seed=2, chains=1), exact(model)
    for estimate, value in (
        (result.expectation(hopping), known.expectation(hopping)),
        (result.density_matrix[1, 2], known.density_matrix[1, 2]),
        (result.sigma_moments[0, 0, 1], known.sigma_moments[0, 0, 1]),
    ):
        assert estimate.value == 0 < abs(value) < estimate.error < 0.5


@pytest.mark.extended
def test_worm_sampling_measures_them_too():
    result, known = solve("triqs-siam", estimator="worm", steps=6e6, seed=2, chains=1), run("triqs-siam")[1]
    assert_agrees(result.sigma_iw[:4], known.sigma_iw[:4], precision=0.2)
    assert_agrees(result.occupation, known.occupation, precision=0.01)


@pytest.mark.extended
def test_the_mean_order_is_the_hybridization_energy():
    """<k> = -beta <H_hyb> / 2 = -sum over all frequencies of Tr Delta G."""
    result, _ = run("imaginary-hopping")
    known = exact(result.model, n_iw=8000)
    order = -2 * np.einsum("nab,nba->", result.model.bath.delta_iw(known.omega), known.g_iw).real
    assert_agrees(result.order, order, precision=0.003)
    assert result.order_histogram.value.sum() == pytest.approx(1)


def test_the_covariance_holds_the_errors_and_the_correlations():
    result = solve("kanamori2", steps=3e5, seed=2, chains=1)
    covariance = result.covariance("g_tau", "a_up", "a_up")
    assert np.sqrt(covariance.diagonal()) == pytest.approx(result.g_tau.error[:, 0, 0])
    ends = covariance[np.ix_([0, -1], [0, -1])]
    assert np.sqrt(ends.sum()) == pytest.approx(result.sum_rule.error[0, 0])
    both_parts = result.covariance("g_iw", "b_dn", "b_dn").diagonal().reshape(2, -1)
    assert np.sqrt(both_parts.sum(axis=0)) == pytest.approx(result.g_iw.error[:, 3, 3])
    with pytest.raises(InputError, match="not sampled"):
        result.covariance("g_tau", "a_up", "b_up")
