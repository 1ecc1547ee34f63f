"""What the warm-up chooses. It counts and never times, so a seed decides it."""

import numpy as np
import pytest
from chains import fast_chain, warm_chain, with_parameters

from hyblens import Band, Model, load_model, n
from hyblens.fast.tuning import storage
from hyblens.fast.tuning.green import TWO_WORMS
from hyblens.fast.tuning.schedule import Habits, set_schedule
from hyblens.fast.walker.state import ACCEPTED


def one_orbital(beta, u, transverse_field):
    h = [[-u / 2, transverse_field], [transverse_field, -u / 2]]
    bath = [Band("semicircle", (-1.0, 1.0), {flavor: 0.5}) for flavor in ("up", "dn")]
    return Model(beta, ["up", "dn"], h=h, interaction=u * n("up") * n("dn"), bath=bath)


@pytest.mark.parametrize("transverse_field", [0.0, 0.002])
def test_a_local_moment_gets_many_more_interval_moves_than_a_free_electron(transverse_field):
    """The field puts both directions of the moment into one block of H_loc."""
    moment, free = (
        warm_chain(one_orbital(beta, u, transverse_field), diagonal=True).walker.schedule
        for beta, u in ((200.0, 5.0), (30.0, 0.0))
    )
    per_step = [
        t["interval_moves_per_sweep"] / (t["windows"] * t["steps_per_window"]) for t in (moment, free)
    ]
    assert per_step[0] > 4 * per_step[1]


def test_equal_spins_take_turns_in_the_measurements(monkeypatch):
    """However much time symmetries may take, a second flip would only undo the first."""
    with_parameters(monkeypatch, symmetry_share=1.0)
    chain = warm_chain(load_model("speed-mott"), diagonal=True)
    flips = chain.walker.permutations.counts[chain.walker.moves.spin_flip]
    before = flips[ACCEPTED]
    chain.advance(100_000)
    assert (flips[ACCEPTED] - before) / chain.take_sums()["measurements"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_hund_metal_finds_the_one_transformation_that_moves_its_spin(seed):
    walker = warm_chain(load_model("speed-hund"), seed, diagonal=True).walker
    moves, table = walker.moves, walker.intervals.table
    reverses_time = moves.transformations["mirrors"] & (moves.permutations == np.arange(6) ^ 1).all(axis=1)
    assert (
        walker.schedule["interval_moves_per_sweep"] * reverses_time[table].mean() > 10
    )  # an even share is below 2


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(4))
def test_a_hot_d_shell_flips_its_spins_and_does_not_take_its_worm_for_slow(seed):
    walker = warm_chain(load_model("speed-slater5"), seed, diagonal=True).walker
    assert walker.schedule["permutations_per_measurement"] > 0.06
    assert walker.schedule["centred_updates_per_window"] == 0
    assert not walker.sectors.eta[TWO_WORMS].any()


def test_the_schedule_follows_the_order_within_the_first_round():
    """One for order 1 would invert the whole bath matrix every few steps."""
    chain, pieces = fast_chain(load_model("speed-hubbard").replace(beta=300.0)), iter(range(7))
    chain.warm_up(lambda: next(pieces, None) is None)
    assert chain.walker.configuration.head["count"] > 100
    assert chain.walker.diagnostics["largest_drift"] < 1e-6
    assert chain.walker.clock["to_refresh"] > 10


def test_fewer_windows_leave_the_present_one_inside_the_interval():
    chain = fast_chain(load_model("minimal"))
    walker, parameters = chain.walker, chain.setup.parameters
    set_schedule(walker, parameters, Habits(40.0, 0.01, 0.0), explores=False)
    walker.clock["window"] = walker.schedule["windows"] - 1
    set_schedule(walker, parameters, Habits(12.0, 0.01, 0.0), explores=False)
    assert walker.clock["window"] < walker.schedule["windows"]


def test_a_snapshot_has_one_entry_for_all_of_the_tuning(monkeypatch):
    model = load_model("kanamori2")
    warm, again, later = warm_chain(model), fast_chain(model), fast_chain(model)
    snapshot = warm.snapshot()
    assert set(snapshot) == {"tau", "creates", "flavor", "slot", "ket", "bra", "slots", "tuning"}
    assert again.restore(snapshot) and again.is_tuned
    assert again.walker.schedule == warm.walker.schedule
    assert (again.walker.sectors.eta == warm.walker.sectors.eta).all()
    monkeypatch.setattr(storage, "VERSION", storage.VERSION + 1)
    assert later.restore(snapshot) and not later.is_tuned


@pytest.mark.parametrize(
    ("bundle", "field", "value"),
    [
        ("schedule", "times_per_cut", 9),
        ("schedule", "pair_length", np.nan),
        ("clock", "window", 99),
        ("clock", "flavor_in_turn", 4),
        ("move_table", 0, 99),
    ],
)
def test_a_damaged_tuning_is_not_taken_over(bundle, field, value):
    spoilt, chain = fast_chain(load_model("kanamori2")), fast_chain(load_model("kanamori2"))
    getattr(spoilt.walker, bundle)[field] = value
    assert chain.restore(spoilt.snapshot()) and not chain.is_tuned
    assert np.isfinite(getattr(chain.walker, bundle)[field]) and getattr(chain.walker, bundle)[field] != value
    assert (
        chain.restore(chain.snapshot() | {"tuning": chain.snapshot()["tuning"][:-1]}) and not chain.is_tuned
    )
