"""`exact` with explicit quanta, against a separate implementation and against closed forms."""

import json
import math

import numpy as np
import pytest
from boson_models import NAMES, OPERATORS, expected_with_bosons, lopsided

import hyblens
from hyblens import Boson, BosonTable, InputError, Model, Site, c, c_dag, exact, load_model
from hyblens.analysis import aberration, exact_criterion
from hyblens.analysis.algebra.symmetry import Symmetries
from hyblens.analysis.solution.exact import has_exact_solution
from hyblens.analysis.solution.spectra import exact_spectrum
from hyblens.cli import main


@pytest.mark.parametrize("name", NAMES)
def test_exact_matches_a_separate_diagonalization(name):
    found, wanted = exact(name, n_iw=16, n_tau=11, susceptibilities="charge"), expected_with_bosons(name)
    for key in ("g_tau", "g_iw", "sigma_iw", "occupation"):
        assert np.abs(getattr(found, key) - wanted[key]).max() < 1e-7
    assert np.abs(found.chi_tau["charge"] - wanted["charge_tau"]).max() < 1e-7


def test_an_atom_with_two_bosons_has_the_closed_form_of_the_kernel():
    bosons = [Boson(0.8, {"up": 0.5, "dn": 0.2}), Boson(3.0, {"up": -0.6, "dn": 1.0})]
    model = lopsided(beta=3.0).replace(bath=[], bosons=bosons)
    found, static = exact(model, n_iw=1, n_tau=7, susceptibilities=OPERATORS), model.retarded.static
    up, dn = model.h.diagonal() + static.diagonal() / 2
    both, tau, kernel = up + dn + 1.5 + static[0, 1], found.tau, model.retarded.kernel(found.tau)
    z = np.exp(-model.beta * np.array([0, up, dn, both])).sum()
    green = -(np.exp(-tau * up) + np.exp(-model.beta * dn - tau * (both - dn))) / z * np.exp(-kernel[:, 0, 0])
    assert np.allclose(found.g_tau[:, 0, 0], green, atol=1e-8)
    assert np.allclose(found.chi_tau["pair"], np.exp(-tau * both - kernel.sum(axis=(1, 2))) / z, atol=1e-8)
    assert found.free_energy == pytest.approx(-np.log(z) / model.beta, abs=1e-8)
    assert found.interaction_energy == pytest.approx(1.5 * np.exp(-model.beta * both) / z, abs=1e-8)


def test_the_moments_are_the_tail_of_sigma():
    found = exact(lopsided(mixing=0.4), n_iw=400, n_tau=2)
    sigma, omega = found.sigma_iw[-1], found.omega[-1]
    assert np.allclose(found.sigma_moments, [sigma.real, -omega * sigma.imag], atol=1e-4)


def test_the_spectrum_of_a_level_has_poisson_satellites():
    energies, weights = exact_spectrum(Model(50.0, ["a"], h=[[2.0]], bosons=[Boson(2.0, {"a": 1.4})]), "g")
    for quanta in range(4):
        near = np.abs(energies - (2 - 0.98 + 2 * quanta)) < 0.1
        assert weights[near].sum() == pytest.approx(
            np.exp(-0.49) * 0.49**quanta / math.factorial(quanta), abs=1e-6
        )


def test_a_table_of_a_few_modes_is_solved_exactly_and_a_continuum_is_not():
    model = lopsided()
    table = BosonTable(model.retarded.d_tau(np.linspace(0, model.beta, 101)))
    assert np.allclose(
        exact(model.replace(bosons=[table]), n_iw=4).g_iw, exact(model, n_iw=4).g_iw, atol=1e-8
    )
    many = model.replace(bosons=[Boson(0.5 + 0.1 * k, {"up": 0.3}) for k in range(8)])
    assert not has_exact_solution(many)
    with pytest.raises(InputError, match="so many quanta"):
        exact(many)


def test_w_and_the_polarization_follow_from_the_charge_susceptibility():
    model = load_model("holstein")
    found = exact(model, n_iw=8, susceptibilities="charge")
    u, chi = 2 - 0.98 / (1 + found.omega_bosonic**2), found.chi_iw["charge"].real.copy()
    chi[0] -= model.beta * found.occupation.sum() ** 2
    w, p = found.screened_interaction[:, 0, 0], found.polarization[:, 0, 0]
    assert np.allclose(w, u - u * chi * u) and np.allclose(1 / w, 1 / u - p)
    assert np.allclose(exact(model, n_iw=8, susceptibilities="densities").polarization, found.polarization)
    assert exact(model, n_iw=1, susceptibilities="spin").screened_interaction is None


def test_a_weak_interaction_has_the_polarization_of_the_free_bubble():
    flavors = ["a_up", "a_dn", "b_up", "b_dn"]
    hopping = sum(0.4 * c_dag(f"a_{spin}") * c(f"b_{spin}") for spin in ("up", "dn"))
    free = Model(4.0, flavors, mu=0.2, interaction=hopping + hopping.dagger())
    weak = free.replace(bosons=[Boson(2.0, dict.fromkeys(flavors, 0.01))])
    bubble, found = (exact(x, n_iw=4, susceptibilities="densities").polarization for x in (free, weak))
    assert bubble.shape == (4, 2, 2) and bubble[0, 0, 0] < -0.5 and np.allclose(found, bubble, atol=2e-3)


def test_bosons_keep_the_verdicts_and_change_the_bias():
    static = load_model("minimal")
    model = static.replace(bosons=[Boson(1.0, dict.fromkeys(static.flavors, 0.3))])
    assert [v.verdict for v in exact_criterion(model)] == [v.verdict for v in exact_criterion(static)]
    biases = [aberration(x, n_iw=1).max_bias[0, 0] for x in (model, static)]
    assert min(biases) > 1e-3 and abs(biases[0] / biases[1] - 1) > 0.05


def test_a_permutation_that_changes_d_proves_no_component_zero():
    sites = [Site(0.3, {"a": 0.5, "c": 0.5}), Site(0.3, {"a": 0.5, "d": 0.5})]
    sites += [Site(-0.2, {"b": 0.5, "c": 0.5}), Site(-0.2, {"b": -0.5, "d": 0.5})]
    model = Model(2.0, list("abcd"), bath=sites, bosons=[Boson(4.0, {"c": 1.0, "d": 1.0})])
    unequal = model.replace(bosons=[Boson(4.0, {"c": 1.0})])
    assert Symmetries(model).vanishes(0, 1) and not Symmetries(unequal).vanishes(0, 1)


def test_the_command_notes_the_screening_and_prints_w(capsys):
    assert main(["exact", "holstein", "--susceptibility", "charge", "--n-iw", "2", "--json"]) == 0
    printed, said = capsys.readouterr()
    wanted = hyblens.exact("holstein", n_iw=2, susceptibilities="charge").screened_interaction
    assert "from 2 to 1.02" in said and np.allclose(json.loads(printed)["screened_interaction"]["re"], wanted)
