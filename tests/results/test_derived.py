"""Derived quantities, and the manners of an Estimate."""

import pickle
from functools import cache

import numpy as np
import pytest
from agreement import assert_agrees

from hyblens import Estimate, InputError, exact, load_model, n, solve

NAMED = ("quasiparticle_weight", "interaction_energy", "local_energy", "hybridization_energy")


@cache
def run():
    return solve("triqs-siam", steps=6e5, seed=1, chains=1)


@cache
def paramagnet():
    return solve("speed-hubbard", steps=2e5, seed=1, chains=1)


@pytest.mark.parametrize("name", NAMED)
def test_the_named_quantities_agree_with_the_exact_ones(name):
    assert_agrees(getattr(run(), name), getattr(exact(run().model), name), precision=0.15)


def test_one_function_serves_a_run_and_the_exact_answer():
    def mix(r):
        double = r.expectation(n(r.model.flavors[0]) * n(r.model.flavors[1]))
        return [r.g_iw[1, 0, 0] * np.exp(r.occupation[0]), r.flavor_mean("g_iw_from_sigma")[0] + double]

    assert_agrees(run().estimate(mix), np.array(mix(exact(run().model))), precision=0.1)


def test_the_exact_energies_are_derivatives_of_the_free_energy():
    """For one level at zero energy and one bath site there, E = -V tanh(beta V / 2) is all hybridization."""
    from hyblens import Model, Site

    answer = exact(Model(3.0, ["a"], bath=[Site(0.0, {"a": 0.7})]))
    assert answer.hybridization_energy == pytest.approx(-0.7 * np.tanh(3.0 * 0.7 / 2))
    atom = exact(Model(2.0, ["a", "b"], mu=1.0, interaction=3 * n("a") * n("b")))
    energies = np.array([0, -1, -1, 1])
    assert atom.local_energy == pytest.approx(np.average(energies, weights=np.exp(-2.0 * energies)))


def test_the_scattering_rate_is_the_limit_of_a_parabola():
    answer = exact("triqs-siam")
    fit = np.polyfit(answer.omega[:3], answer.sigma_iw[:3, 0, 0].imag, 2)
    assert answer.scattering_rate[0] == pytest.approx(-fit[-1])


@pytest.mark.parametrize(
    "name", ["g_iw", "g_tau", "sigma_iw", "g_iw_from_sigma", "density_matrix", "sum_rule"]
)
def test_a_quantity_keeps_its_whole_error_on_the_way(name):
    found, direct = run().estimate(lambda r: getattr(r, name)), getattr(run(), name)
    assert np.allclose(found.value, direct.value) and np.allclose(found.error, direct.error, rtol=1e-6)


def test_spins_that_are_pooled_are_not_averaged_twice():
    result = paramagnet()
    assert np.allclose(result.flavor_mean("sigma_iw").error, result.sigma_iw.error[:, 0, 0], rtol=0.02)
    assert result.estimate(lambda r: r.sigma_iw[0, 0, 0] - r.sigma_iw[0, 1, 1]).value == pytest.approx(0)


def test_an_error_floor_is_not_lost():
    """A level far below the Fermi energy is full in every sample, so its jackknife shows no error."""
    model = load_model("triqs-siam")
    result = solve(model.replace(h=model.h - 30 * np.eye(2), bath=[]), steps=2e4, seed=1, chains=1)
    assert result.occupation.error.min() > 0
    assert result.estimate(lambda r: r.occupation.sum()).error == pytest.approx(result.occupation.error.sum())


def test_the_covariance_gives_the_error_of_a_linear_function():
    result, weights = run(), np.array([1.0, -2.0, 0.5])
    covariance = result.covariance("g_iw", 0, result.model.flavors[0])
    imag = len(result.omega) + np.arange(3)
    assert np.allclose(covariance[np.ix_(imag, imag)], result.covariance(lambda r: r.g_iw[:3, 0, 0].imag))
    error = result.estimate(lambda r: weights @ r.g_iw[:3, 0, 0].imag).error
    assert error**2 == pytest.approx(weights @ covariance[np.ix_(imag, imag)] @ weights)
    assert result.g_iw[0, 0, 0].imag.error ** 2 == pytest.approx(covariance[imag[0], imag[0]])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("sigma_iw", "expected a function"),
        (lambda r: r.sigma, "did you mean 'sigma_iw'"),
        (lambda r: r.g_iw.value, "AttributeError.*plain arrays"),
        (lambda r: r.chi_iw["spin"], "KeyError"),
        (lambda r: r.edge_weight, "has no edge_weight"),
        (lambda r: None, "got NoneType"),
        (lambda r: r.sign > 0, "got bool"),
        (lambda r: [r.sign, r.occupation], "rectangular"),
        (lambda r: run().sign, "not the Result"),
        (lambda r: run().sign.value, "reads nothing sampled"),
        (lambda r: np.ones(1 + (r.order > run().order.value)), "shape"),
        (lambda r: r.flavor_mean("g_iw", [0, 0]), "twice"),
    ],
)
def test_a_wrong_function_gets_a_clear_error(function, message):
    with pytest.raises(InputError, match=message):
        run().estimate(function)


def test_an_estimate_takes_names_of_flavors():
    result = pickle.loads(pickle.dumps(run()))
    first, second = result.model.flavors
    assert result.g_iw[3, second, second].value == result.g_iw.value[3, 1, 1]
    assert result.g_iw[:5][..., second, second].error.tolist() == result.g_iw.error[:5, 1, 1].tolist()
    assert result.g_iw[0][first][first].imag.value == result.g_iw.value[0, 0, 0].imag
    assert result.occupation[1:][second].value == result.occupation.value[1]
    assert result.occupation[[second, first]].value.tolist() == result.occupation.value[::-1].tolist()
    for index, message in ((first, "does not run over flavors"), ((0, "top", 0), "unknown flavor")):
        with pytest.raises(InputError, match=message):
            result.g_iw[index]


def test_an_estimate_converts_and_formats():
    number, pair = Estimate(0.57912, 0.0061), Estimate(np.array([1 + 2j, 3j]), np.array([0.1, 0.25]))
    assert (float(number), complex(pair[0])) == (0.57912, 1 + 2j)
    assert (f"{number}", f"{number:+.3f}") == ("0.5791 +- 0.0061", "+0.579 +- 0.006")
    assert f"{pair.imag:.2f}" == "[2.00 +- 0.10, 3.00 +- 0.25]"
    assert number.imag.error == 0
    with pytest.raises(TypeError, match="real"):
        float(pair[0])


def test_what_is_not_known_has_no_imaginary_part_of_zero():
    result = solve("triqs-dimer", steps=1, seed=1, chains=1)
    assert np.isnan(result.quasiparticle_weight.value).all()
    assert np.isnan(solve("minimal", steps=2000, seed=1, chains=1, diagonal=True).g_iw[0, 0, 1].imag.value)
