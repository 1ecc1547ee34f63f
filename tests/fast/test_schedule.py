"""What the warm-up chooses. It counts and never times, so a seed decides it."""

import numpy as np
import pytest

from hyblens import Band, Model, load_model, n
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.settings import Settings
from hyblens.fast import Chain, Setup
from hyblens.fast.walker.state import ACCEPTED


def warm_chain(model):
    local, settings = LocalSpace(model), Settings()
    setup = Setup(model, local, Grid.for_model(model, local, settings), settings)
    chain = Chain(setup, np.random.default_rng(1))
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
    per_window = [tuning["stretches_per_sweep"] / tuning["windows"] for tuning in (moment, free)]
    assert per_window[0] > 4 * per_window[1]


def test_the_spins_are_swapped_about_once_between_two_measurements():
    chain = warm_chain(load_model("speed-molecule"))
    before = chain.walker.exchanges.counts[:, ACCEPTED].copy()
    chain.advance(100_000)
    walker = chain.walker
    swaps = (walker.exchanges.counts[:, ACCEPTED] - before)[walker.moves.keeps_bath[: len(before)]]
    assert 0.7 < swaps.sum() / chain.take_sums()["measurements"] < 1.2
