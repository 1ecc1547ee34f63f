"""What a chain visits seldom: tails of G, small components, and the sectors of a cold discrete bath."""

from pathlib import Path

import numpy as np
import pytest
from agreement import assert_agrees, distances, warns
from chains import vertices_of, warm_chain, with_parameters
from small_models import MODELS

from hyblens import Band, Model, Site, Table, exact, kanamori, load_model, n, solve

FAULTS = Path(__file__).parents[1] / "data" / "faults"
# One electron and two have about the same energy.
CROSSING = Model(
    beta=60.0,
    flavors=["up", "dn"],
    h=np.zeros((2, 2)),
    interaction=2.0 * n("up") * n("dn"),
    bath=[Site(0.4, {"up": 0.6}), Site(0.4, {"dn": 0.6})],
)
# A cold spin 1 in a weak field. One electron more or less costs 1e-7 in weight, so one worm links nothing.
ORBITALS = ["a_up", "a_dn", "b_up", "b_dn"]
TRIPLET = Model(
    beta=60.0,
    flavors=ORBITALS,
    h=np.diag([0.008, -0.008, 0.008, -0.008]),
    mu=4.0,
    interaction=kanamori(ORBITALS, 4.0, 0.8),
    bath=[Site(energy, {flavor: 0.5}) for flavor in ORBITALS for energy in (-0.8, 0.8)],
)


def as_table(model):
    return model.replace(bath=[Table(model.bath.delta_tau(np.linspace(0, model.beta, 2001)))])


@pytest.mark.extended
@pytest.mark.parametrize("form", [Model.replace, as_table], ids=["sites", "table"])
def test_the_worm_carries_the_chain_between_electron_numbers(form):
    result, known = solve(form(CROSSING), steps=3e6, seed=1, chains=1), exact(CROSSING)
    assert_agrees(result.occupation, known.occupation, precision=0.03)
    assert_agrees(result.g_iw[:16], known.g_iw[:16], precision=0.1)
    assert result.acceptance["carry_worm"] > 0
    assert result.warnings == []


def test_resampling_stays_at_one_number_and_says_so():
    result = solve(CROSSING, estimator="resampling", steps=1e6, seed=1, chains=1)
    assert distances(result.occupation, exact(CROSSING).occupation).max() > 5
    assert warns(result, "cold_discrete_bath")


@pytest.mark.extended
def test_two_worms_turn_a_cold_spin():
    result, known = solve(TRIPLET, steps=6e6, seed=1, chains=1), exact(TRIPLET)
    spin = (n("a_up") + n("b_up") - n("a_dn") - n("b_dn")) / 2
    assert_agrees(result.expectation(spin * spin), np.array(known.expectation(spin * spin)), precision=0.08)
    assert_agrees(result.occupation, known.occupation, precision=0.05)
    assert result.acceptance["cut_or_join_second_worm"] > 0


def test_sectors_that_were_seldom_crossed_are_reported():
    assert warns(solve(TRIPLET, steps=5e4, seed=1, chains=1), "rare_crossing")


@pytest.mark.extended
def test_the_tail_of_g_that_comes_from_a_rare_state():
    result, known = solve("gtau-tail", steps=3e6, seed=2, chains=1), exact("gtau-tail")
    assert_agrees(result.g_tau[20:-20], known.g_tau[20:-20], precision=0.2)
    assert_agrees(result.g_tau[100], known.g_tau[100], precision=0.15)
    assert result.warnings == []


@pytest.mark.extended
def test_a_tail_that_was_seldom_reached_is_reported(monkeypatch):
    """The added electron goes into the bath at once. Without centred updates, that end hardly moves.

    A single chain can get there by luck, so the test counts the warnings of several.
    """
    bath = [Site(1.1, {spin: 0.55}) for spin in ("up", "dn")]
    model = Model(40.0, ["up", "dn"], mu=3.2, interaction=6.4 * n("up") * n("dn"), bath=bath)

    def reports():
        runs = (solve(model, steps=2e5, seed=seed, chains=1) for seed in range(1, 9))
        return sum(warns(run, "rare_tail") for run in runs)

    assert solve(model, steps=1e6, seed=1, chains=1).warnings == []
    assert reports() == 0
    with_parameters(monkeypatch, most_centred_rate=0.0)
    assert reports() >= 6


@pytest.mark.parametrize("name", ["weak-hopping", "weak-hopping-free"])
def test_a_weak_hopping_gets_its_share_of_the_visits(name):
    model = load_model(FAULTS / f"{name}.toml")
    result = solve(model, steps=2e6, seed=1, chains=1)
    assert_agrees(result.g_iw[:16, 0, 1], exact(model).g_iw[:16, 0, 1], precision=0.05)
    assert result.warnings == []


def test_a_component_that_was_never_sampled_is_no_exact_zero(monkeypatch):
    with_parameters(monkeypatch, fair_part=0.0)
    model = load_model(FAULTS / "weak-hopping-free.toml")
    result, known = solve(model, steps=1e5, seed=1, chains=1), exact(model)
    for name in ("g_iw", "g_tau"):
        found = getattr(result, name)[:16, 0, 1]
        assert not found.value.any()
        assert (np.abs(getattr(known, name)[:16, 0, 1]) < found.error).all() and found.error.max() < 1


@pytest.mark.extended
def test_the_worm_is_right_on_a_local_moment():
    """The value is that of w2dynamics."""
    green = solve("speed-kondo", estimator="worm", steps=6e6, seed=1, chains=1).g_iw[0, 0, 0]
    assert green.error < 0.08
    assert abs(green.value + 1.029j) < 4 * np.hypot(green.error, 0.006)


@pytest.mark.parametrize("visits", [1e-5, 1e5])
def test_a_run_that_lacks_one_kind_of_diagram_is_reported(monkeypatch, visits):
    with_parameters(monkeypatch, worm_visits=visits, rare_worm_visits=visits)
    assert warns(solve("minimal", steps=1e5, seed=1, chains=1), "imbalance")


@pytest.mark.parametrize("basis", ["given", [[0.8, 0.6], [-0.6, 0.8]]], ids=["given", "rotated"])
def test_a_state_too_rare_to_be_met_gets_an_error_bar_that_covers_it(basis):
    """Both levels lie far below zero. Only heat makes a hole, with the probability 1e-7."""
    model = Model(
        40.0,
        ["up", "dn"],
        h=np.diag([-1.4, -1.5]),
        interaction=0.5 * n("up") * n("dn"),
        bath=[Site(-0.45, {flavor: 0.2}) for flavor in ("up", "dn")],
    )
    result, answer = solve(model, steps=200_000, seed=1, chains=1, basis=basis), exact(model)
    assert 1e-9 < 1 - answer.occupation.min() < 1e-6
    assert_agrees(result.occupation, answer.occupation, precision=1e-3)
    assert (np.abs(result.occupation.value - answer.occupation) < result.occupation.error).all()
    assert (np.abs(result.density_matrix.value - answer.density_matrix) <= result.density_matrix.error).all()
    holes = 2 - n("up") - n("dn")
    found = result.expectation(holes)
    assert abs(found.value - answer.expectation(holes)) < found.error < 1e-3
    assert result.expectation(n("up") + (1 - n("up"))).error < 1e-12


@pytest.mark.extended
@pytest.mark.parametrize("hopping", [1e-5, 2e-3])
def test_the_coherence_from_a_weak_hopping_has_no_bias_and_nor_has_sigma(hopping):
    """The Z-diagrams that a run meets hold only 85% of it, so open configurations must sample it."""
    model = Model(
        12.0,
        ["up", "dn"],
        h=[[-1.0, hopping], [hopping, -1.12]],
        interaction=2.0 * n("up") * n("dn"),
        bath=[Site(0.06, {flavor: 0.55}) for flavor in ("up", "dn")],
    )
    result = solve(model, steps=8e6, seed=1, chains=1)
    answer = exact(model, n_iw=len(result.omega))
    assert_agrees(result.density_matrix[1, 2], answer.density_matrix[1, 2], precision=0.03)
    assert_agrees(result.sigma_iw[:, 0, 1], answer.sigma_iw[:, 0, 1], precision=0.2)
    assert_agrees(result.g_iw[:4, 0, 1], answer.g_iw[:4, 0, 1], precision=0.1)


@pytest.mark.extended
def test_an_open_configuration_does_not_hold_the_chain():
    """Between two states of equal energy, what opened at one end of time drifts to the other.

    If it cannot close there, one run in three stays open for over 100,000 steps.
    """
    model = load_model("soc-check")
    for seed in range(6):
        (chain,) = solve(model, steps=1e6, seed=seed, chains=1, basis=np.linalg.eigh(model.h)[1]).run.chains
        closed = np.flatnonzero([1, *(batch["measurements"] for batch in chain.batches), 1])
        assert np.diff(closed).max() * chain.batch_steps < 150_000


def test_a_weak_hopping_does_not_hide_the_coherence_from_a_shared_bath():
    """The hopping puts that entry into the trace, where the diagrams that bring it about weigh only 1e-6."""
    model = MODELS["shared bath"].replace(h=[[-0.3, 1e-6], [1e-6, -0.6]])
    result = solve(model, steps=1e6, seed=1, chains=1)
    assert_agrees(result.density_matrix[1, 2], exact(model).density_matrix[1, 2], precision=0.1)


@pytest.mark.extended
def test_two_spin_flips_far_apart_soon_annihilate():
    """Then the running count of a flavor spans 2. Such episodes in a t2g metal lasted up to 50,000 steps."""
    flavors = [f"{orbital}_{spin}" for orbital in "abc" for spin in ("up", "dn")]
    bands = ((-0.6, 1.4), 0.5), ((2.0, 5.0), 0.3)
    bath = [Band("semicircle", edges, {flavor: v}) for flavor in flavors for edges, v in bands]
    chain = warm_chain(Model(40.0, flavors, mu=0.95, interaction=kanamori(flavors, 4.0, 0.65), bath=bath))
    episodes = ""
    for _ in range(10_000):
        chain.advance(500)
        vertices = vertices_of(chain.walker)
        added = (2 * vertices["creates"] - 1)[:, None] * (vertices["flavor"][:, None] == np.arange(6))
        episodes += " x"[int(np.ptp(added.cumsum(axis=0), axis=0).max() > 1)]
    lengths = [500 * len(episode) for episode in episodes.split()]
    assert len(lengths) > 200 and max(lengths) < 12_000
