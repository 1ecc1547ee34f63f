"""Competing multiplets, and the free energy that the same tempering gives."""

import numpy as np
import pytest
from agreement import SIGMAS, assert_agrees, warns
from commands import json_of
from small_models import MODELS

from hyblens import (
    Band,
    Estimate,
    InputError,
    Model,
    Site,
    exact,
    kanamori,
    load_model,
    load_result,
    resume,
    solve,
)
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.multiplets import find_multiplets
from hyblens.fast.tuning.tempering import _final_log_weights

LONG = pytest.mark.extended
RUN = {"seed": 1, "chains": 1}
FOUR, TWO = ([f"{orbital}_{spin}" for orbital in names for spin in ("up", "dn")] for names in ("abcd", "ab"))


def crossover(field):
    """Four electrons in two low and two high orbitals. The atom's high and low spin cross at a field of 4."""
    bath = [Band("flat", (-1, 1), {flavor: 0.45}) for flavor in FOUR]
    interaction = kanamori(FOUR, 5.0, 1.0, density_only=True)
    return Model(
        40.0, FOUR, h=np.diag([0] * 4 + [field] * 4), mu=10 + field / 2, interaction=interaction, bath=bath
    )


def small_crossover(beta):
    bath = [Site(energy, {flavor: 0.3}) for flavor in TWO for energy in (-0.6, 0.5)]
    return Model(
        beta, TWO, h=np.diag([0, 0, 2.25, 2.25]), mu=5.1, interaction=kanamori(TWO, 4.0, 0.8), bath=bath
    )


def high_orbitals(result):
    return result.flavor_mean("occupation", FOUR[4:])


def assert_same(first, second, precision):
    assert_agrees(
        Estimate(first.value, np.hypot(first.error, second.error)), np.array(second.value), precision
    )


def test_high_and_low_spin_are_two_multiplets_even_where_they_cross():
    model = crossover(4.0)
    multiplets = find_multiplets(LocalSpace(model), model.h)
    assert multiplets.energies[:2] == pytest.approx([0, 0], abs=1e-9)
    assert sorted(map(len, multiplets.blocks[:2])) == [1, 2]


def test_a_chain_that_sticks_on_either_side_is_tempered_to_one_answer():
    model = crossover(3.96)
    starts = [solve(crossover(field), steps=1e4, tempering=False, **RUN) for field in (3.0, 5.0)]
    high, low = (high_orbitals(solve(model, steps=2e5, start=x, tempering=False, **RUN)) for x in starts)
    assert high.value > 0.45 and low.value < 0.05
    first, second = (solve(model, steps=4e6, start=start, **RUN) for start in starts)
    assert_same(high_orbitals(first), high_orbitals(second), precision=0.2)
    assert 0.07 < high_orbitals(first).value < 0.4
    assert "competing multiplets" in first.notes[0] and not warns(first, "few_round_trips")


def test_too_few_round_trips_are_reported():
    assert warns(solve(crossover(3.96), steps=5e4, **RUN), "few_round_trips")


def test_a_multiplet_that_the_chain_leaves_by_itself_needs_no_tempering():
    result = solve("kanamori2", steps=1e4, **RUN)
    assert result.round_trips is None and result.free_energy is None and result.notes == []


@pytest.mark.parametrize("estimator", ["reconnection", pytest.param("worm", marks=LONG)])
def test_a_tempered_run_gives_the_exact_answer(estimator):
    model = small_crossover(15.0)
    result, known = solve(model, steps=3e6, free_energy=True, estimator=estimator, **RUN), exact(model)
    assert result.free_energy.error < 0.005
    assert abs(result.free_energy.value - known.free_energy) < SIGMAS * result.free_energy.error
    assert_agrees(result.g_iw[:16], known.g_iw[:16], precision=0.1)
    assert_agrees(result.sigma_iw[:4], known.sigma_iw[:4], precision=0.1)
    assert_agrees(result.density_matrix, known.density_matrix, precision=0.05)


def test_tempering_weighs_open_configurations_too():
    model = MODELS["shared bath"]
    result, known = solve(model, steps=2e6, tempering=True, **RUN), exact(model)
    assert_agrees(result.density_matrix[1, 2], known.density_matrix[1, 2], precision=0.1)


@pytest.mark.parametrize("basis", ["given", pytest.param([[0.8, 0.6], [-0.6, 0.8]], marks=LONG)])
def test_tempering_weighs_the_two_particle_functions_too(basis):
    model, component = MODELS["equal spins"], ("a_up", "a_up", "a_dn", "a_dn")
    request = {"susceptibilities": ["spin", "transverse"], "g2": [component], "n_g2": (1, 2)}
    result, known = (
        solve(model, steps=1.2e6, tempering=True, basis=basis, **request, **RUN),
        exact(model, **request),
    )
    for name in request["susceptibilities"]:
        assert_agrees(result.chi_iw[name][:3], known.chi_iw[name][:3], precision=0.03)
    assert_agrees(result.g2_iw[component], known.g2_iw[component], precision=0.05)


def test_a_tempered_run_resumes_as_a_whole_one(tmp_path):
    path, options = tmp_path / "run.h5", {"free_energy": True, **RUN}
    first = solve(small_crossover(15.0), steps=70_001, output=path, **options)
    assert load_result(path).free_energy.value == first.free_energy.value
    resumed, whole = resume(path, steps=50_000), solve(small_crossover(15.0), steps=120_001, **options)
    assert resumed.free_energy.value == pytest.approx(whole.free_energy.value, rel=1e-9)
    assert resumed.round_trips.value == whole.round_trips.value


@LONG
def test_the_free_energy_falls_with_mu_by_the_filling():
    """Simpson's rule, for a bath without an exact answer."""
    model, step = load_model("speed-hubbard").replace(beta=10.0), 0.25
    models = (model.replace(h=model.h - shift * np.eye(2)) for shift in (0, step, 2 * step))
    runs = [solve(x, steps=3e6, free_energy=True, seed=seed, chains=1) for seed, x in enumerate(models)]
    first, _, last = (run.free_energy for run in runs)
    gain = Estimate(first.value - last.value, np.hypot(first.error, last.error))
    assert_agrees(gain, step / 3 * np.dot([1, 4, 1], [run.occupation.value.sum() for run in runs]), 0.01)


def test_the_command_line_gives_the_free_energy(capsys):
    found = json_of(capsys, "solve", "minimal", "--free-energy", "--steps", 3e5, "--seed", 1, "--chains", 1)
    assert (
        abs(found["free_energy"] - exact("minimal").free_energy) < SIGMAS * found["free_energy_error"] < 0.02
    )
    assert found["round_trips"] > 100


@pytest.mark.parametrize(
    "options",
    [
        {"tempering": "yes"},
        {"tempering": True, "solver": "reference"},
        {"tempering": False, "free_energy": True},
    ],
)
def test_what_cannot_be_tempered_is_refused(options):
    with pytest.raises(InputError, match="tempering"):
        solve("minimal", **options)


def rare_charge_state():
    """Under an attraction, the empty impurity has the probability 7e-5 beside the full one."""
    bath = [Site(energy, {flavor: 0.2}) for flavor in TWO for energy in (-0.5, 0.6)]
    return Model(48.0, TWO, mu=-4.3, interaction=kanamori(TWO, -2.9, 0.0), bath=bath)


def rare_spin_state():
    """In a field, the triplet's middle state has the probability 2e-3, and a chain stays there for long."""
    bath = [Site(energy, {flavor: 0.3}) for flavor in TWO for energy in (-0.7, 0.8)]
    h = np.diag([0.07, -0.07, 0.07, -0.07])
    return Model(45.0, TWO, h=h, mu=3.4, interaction=kanamori(TWO, 3.2, 0.6), bath=bath)


@pytest.mark.parametrize("make", [rare_charge_state, pytest.param(rare_spin_state, marks=LONG)])
def test_a_rare_multiplet_that_holds_the_chain_for_a_while_gets_its_weight(make):
    """Without tempering, a run of this length may never enter it, and is then 5 to 20 error bars off."""
    model = make()
    result, known = solve(model, steps=1e6, seed=2, chains=1), exact(model)
    assert result.round_trips.value > 100 and result.warnings == []
    assert_agrees(result.occupation, known.occupation, precision=3e-4)
    assert_agrees(result.density_matrix, known.density_matrix, precision=1e-3)


def test_the_weights_do_not_rise_beyond_the_usual_order_of_a_multiplet():
    """The first multiplet has a median order of 3, and the second hardly takes a line."""
    shares = np.array([[0.01, 0.09, 0.2, 0.4, 0.3], [1e-4, 1e-6, 1e-8, 1e-10, 1e-12]])
    weights = np.exp(_final_log_weights(np.log(shares), visits=1.0))
    assert weights[0, 3] == weights[0, 4] and np.all(weights[1] == weights[1, 0])
    added = (weights - 1) * shares / shares.sum()
    assert [*added[0, :3], added[0, 3:].sum(), added[1].sum()] == pytest.approx([0.2] * 5)


def test_an_atom_without_a_bath_can_be_tempered():
    result = solve("triqs-hubbard-atom", steps=2e5, free_energy=True, **RUN)
    assert result.free_energy.value == pytest.approx(exact("triqs-hubbard-atom").free_energy)
    assert not warns(result, "few_round_trips")
