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


def test_the_spins_are_swapped_about_once_between_two_measurements():
    chain = warm_chain(load_model("speed-molecule"))
    before = chain.walker.exchanges.counts[:, ACCEPTED].copy()
    chain.advance(100_000)
    walker = chain.walker
    swaps = (walker.exchanges.counts[:, ACCEPTED] - before)[walker.moves.keeps_bath[: len(before)]]
    assert 0.7 < swaps.sum() / chain.take_sums()["measurements"] < 1.2


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(4))
def test_the_swap_of_the_spins_is_found_among_the_many_exchanges_of_a_d_shell(seed):
    walker = warm_chain(load_model("speed-slater5"), seed).walker
    permutations = walker.moves.permutations[walker.exchanges.menu]
    assert (permutations == np.arange(10) ^ 1).all(axis=1).mean() > 0.06  # an even share is 0.014
