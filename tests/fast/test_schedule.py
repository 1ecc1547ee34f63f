"""What the warm-up chooses. It counts and never times, so a seed decides it."""

import numpy as np
import pytest

from hyblens import Band, Model, load_model, n
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.settings import Settings
from hyblens.fast import Chain, Setup
from hyblens.fast.walker.state import ACCEPTED


def warm_chain(model, seed=1):
    local, settings = LocalSpace(model), Settings(diagonal=True)
    setup = Setup(model, local, Grid.for_model(model, local, settings), settings)
    chain = Chain(setup, np.random.default_rng(seed))
    chain.warm_up(lambda: False)
    return chain


def one_orbital(beta, u, transverse_field):
    h = [[-u / 2, transverse_field], [transverse_field, -u / 2]]
    bath = [Band("semicircle", (-1.0, 1.0), {flavor: 0.5}) for flavor in ("up", "dn")]
    return Model(beta, ["up", "dn"], h=h, interaction=u * n("up") * n("dn"), bath=bath)


@pytest.mark.parametrize("transverse_field", [0.0, 0.002])
def test_a_local_moment_gets_many_more_stretches_than_a_free_electron(transverse_field):
    """The field puts both directions of the moment into one block of H_loc."""
    moment, free = (
        warm_chain(one_orbital(beta, u, transverse_field)).walker.tuning
        for beta, u in ((200.0, 5.0), (30.0, 0.0))
    )
    per_step = [t["stretches_per_sweep"] / (t["windows"] * t["steps_per_window"]) for t in (moment, free)]
    assert per_step[0] > 4 * per_step[1]


def test_equal_spins_take_strict_turns_in_the_measurements():
    chain = warm_chain(load_model("speed-molecule"))
    flips = chain.walker.exchanges.counts[chain.walker.moves.spin_flip]
    before = flips[ACCEPTED]
    chain.advance(100_000)
    assert (flips[ACCEPTED] - before) / chain.take_sums()["measurements"] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_hund_metal_finds_the_one_stretch_that_moves_its_spin(seed):
    walker = warm_chain(load_model("speed-hund"), seed).walker
    moves, menu = walker.moves, walker.stretches.menu
    reverses_time = moves.transformations["mirrors"] & (moves.permutations == np.arange(6) ^ 1).all(axis=1)
    assert walker.tuning["stretches_per_sweep"] * reverses_time[menu].mean() > 10  # an even share is below 2


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(4))
def test_a_hot_d_shell_flips_its_spins_and_does_not_take_its_worm_for_slow(seed):
    walker = warm_chain(load_model("speed-slater5"), seed).walker
    assert walker.tuning["flips_per_measurement"] > 0.06
    assert walker.tuning["pursuits_per_window"] == 0
    assert not walker.worms.double_eta.any()
