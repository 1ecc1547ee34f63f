"""Whole runs of the fast solver with bosons, against `exact` and a separate implementation."""

from pathlib import Path

import numpy as np
import pytest
from agreement import assert_agrees
from boson_models import NAMES, OPERATORS, expected_with_bosons, lopsided

from hyblens import Boson, BosonTable, InputError, Site, exact, load_model, load_result, resume, solve
from hyblens.analysis import aberration
from hyblens.formats.native.toml_export import format_model

STORED = Path(__file__).parents[1] / "data" / "bosons" / "v3-bosons.h5"
QUIET = {"chains": 1, "seed": 1, "progress": False}
MIXING = np.array([[0.8, 0.6], [-0.6, 0.8]])


def assert_one_particle(found, wanted, precision=0.05):
    """`wanted` is the answer of `exact`, at 16 frequencies."""
    for name in ("g_iw", "sigma_iw", "sigma_moments", "occupation"):
        assert_agrees(getattr(found, name)[:16], getattr(wanted, name), precision)
    assert_agrees(found.sigma_iw_plain[:4], wanted.sigma_iw[:4], 2 * precision)
    # The bare local energy can vanish by chance, and then bounds no error bar.
    for name in ("interaction_energy" if wanted.model.two_body else "local_energy", "hybridization_energy"):
        assert_agrees(getattr(found, name), getattr(wanted, name), precision)


def test_a_bath_that_moves_the_coupled_charge():
    model = lopsided(mixing=0.4)
    assert_one_particle(solve(model, steps=800_000, **QUIET), exact(model, n_iw=16))


@pytest.mark.extended
def test_a_basis_that_keeps_the_charge():
    model = lopsided(mixing=0.4).replace(
        h=[[-0.1, 0.2], [0.2, -0.4]], bosons=[Boson(1.5, {"up": 0.7, "dn": 0.7})]
    )
    found = solve(model, steps=3_000_000, basis=MIXING, **QUIET)
    assert_one_particle(found, exact(model, n_iw=16))
    with pytest.raises(InputError, match="couple differently"):
        solve(lopsided(), basis=MIXING, **QUIET)


@pytest.mark.extended
def test_a_run_with_a_table_is_stored_and_resumed(tmp_path):
    model = lopsided()
    model = model.replace(bosons=[BosonTable(model.retarded.d_tau(np.linspace(0, model.beta, 51)))])
    first = solve(model, steps=65_536, output=tmp_path / "run.h5", **QUIET)
    stored = load_result(tmp_path / "run.h5")
    assert format_model(stored.model) == format_model(model) and stored.notes == first.notes
    assert np.array_equal(stored.sigma_moments.value, first.sigma_moments.value)
    resumed, whole = (
        resume(tmp_path / "run.h5", steps=65_536, progress=False),
        solve(model, steps=131_072, **QUIET),
    )
    assert np.allclose(resumed.sigma_iw.value, whole.sigma_iw.value)


def test_a_stored_run_with_bosons_opens():
    stored, wanted = load_result(STORED), expected_with_bosons("holstein")
    assert stored.model.bosons == load_model("holstein").bosons
    assert_agrees(stored.sigma_iw[:16], wanted["sigma_iw"], precision=0.05)
    assert_agrees(stored.sigma_moments, exact(stored.model, n_iw=1).sigma_moments, precision=0.05)


@pytest.mark.extended
@pytest.mark.parametrize("name", NAMES)
def test_the_bundled_models(name):
    asked = {"susceptibilities": ["charge"]}
    steps = 6_000_000 if name == "screened-kanamori" else 2_000_000
    found, wanted = solve(name, steps=steps, **asked, **QUIET), exact(name, n_iw=16, **asked)
    assert_one_particle(found, wanted)
    assert_agrees(found.chi_tau["charge"][::20], expected_with_bosons(name)["charge_tau"], precision=0.05)
    if len(found.model.flavors) == 2:  # several orbitals need "densities", and a far longer run
        assert_agrees(found.screened_interaction[:16], wanted.screened_interaction, precision=0.1)
        assert_agrees(found.polarization[1:16], wanted.polarization[1:], precision=0.1)


@pytest.mark.extended
def test_functions_that_move_the_coupled_charge_and_the_free_energy():
    model = lopsided(mixing=0.4)
    asked = {"susceptibilities": OPERATORS, "g2": [("up", "up", "dn", "dn")], "n_g2": (2, 2), "n_iw": 16}
    found, wanted = solve(model, steps=2_000_000, free_energy=True, **asked, **QUIET), exact(model, **asked)
    assert_agrees(found.free_energy, wanted.free_energy, precision=0.02)
    for name in OPERATORS:
        assert_agrees(found.chi_iw[name], wanted.chi_iw[name], precision=0.05)
    for component, g2 in wanted.g2_iw.items():
        assert_agrees(found.g2_iw[component], g2, precision=0.05)


@pytest.mark.extended
def test_a_start_from_a_run_without_bosons():
    model = load_model("holstein")
    start = solve(model.replace(bosons=[]), steps=20_000, **QUIET)
    assert_one_particle(solve(model, steps=1_000_000, start=start, **QUIET), exact(model, n_iw=16))


@pytest.mark.extended
def test_resampling_converges_to_the_closed_form_of_its_bias():
    bath = [Site(0.2, {"up": 0.4}), Site(0.2, {"dn": 0.4})]
    model = lopsided(beta=8.0).replace(
        h=[[-0.1, 0.4], [0.4, -0.1]], bath=bath, bosons=[Boson(1.5, {"up": 0.7, "dn": 0.7})]
    )
    found, wanted = solve(model, steps=6_000_000, estimator="resampling", **QUIET), aberration(model, n_iw=16)
    assert_agrees(found.g_iw[:16, 0, 0], wanted.resampled_g_iw[:, 0, 0], precision=0.02)
    assert abs(wanted.missed_g_iw[0, 0, 0]) > 10 * found.g_iw.error[0, 0, 0]
