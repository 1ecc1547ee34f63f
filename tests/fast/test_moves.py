"""Detailed balance, move by move: a chain in which one move dominates must keep the exact distribution."""

from functools import cache

import numpy as np
import pytest
from agreement import assert_agrees
from scipy.integrate import simpson

from hyblens import Model, Site, c, c_dag, exact, kanamori, n, solve
from hyblens.fast import Chain
from hyblens.fast.tuning.worm_weights import WormWeights
from hyblens.fast.walker import state

FLAVORS = ["a_up", "a_dn", "b_up", "b_dn"]
MODELS = {
    # No exchange is a symmetry, but each comes close enough to be accepted.
    "two orbitals": Model(
        6.0,
        FLAVORS,
        h=np.diag([0.15, -0.05, -0.1, 0.0]),
        mu=1.2,
        interaction=kanamori(FLAVORS, 1.5, 0.3),
        bath=[
            Site(energy + 0.1 * index, {flavor: 0.45 + 0.05 * index})
            for index, flavor in enumerate(FLAVORS)
            for energy in ((-0.5, 0.4) if index < 2 else (-0.3,))
        ],
    ),
    # Swapping the spins leaves the bath as it is, and only the trace decides.
    "field": Model(
        5.0,
        FLAVORS[:2],
        h=[[-0.9, 0.2], [0.2, -0.6]],
        interaction=1.5 * n("a_up") * n("a_dn"),
        bath=[Site(energy, {flavor: 0.6}) for flavor in FLAVORS[:2] for energy in (-0.5, 0.4)],
    ),
    "equal spins": Model(
        5.0,
        FLAVORS[:2],
        mu=0.6,
        interaction=1.5 * n("a_up") * n("a_dn"),
        bath=[Site(energy, {flavor: 0.6}) for flavor in FLAVORS[:2] for energy in (-0.5, 0.4)],
    ),
    # Lines join different flavors, and only the bath brings about coherence between them.
    "shared bath": Model(
        4.0,
        ["a", "b"],
        h=np.diag([-0.3, -0.6]),
        interaction=1.0 * n("a") * n("b"),
        bath=[Site(0.3, {"a": 0.8, "b": 0.3}), Site(-0.4, {"a": -0.3, "b": 0.7})],
    ),
}
GENERAL = ["two orbitals", "shared bath"]
RARE_MOVES = (
    "two_pair_moves_per_sweep",
    "double_shifts_per_sweep",
    "exchanges_per_sweep",
    "flips_per_measurement",
    "stretches_per_sweep",
    "pursuits_per_window",
    "carries_per_pursuit",
)
PAIRS, WORMS = (state.INSERT_PAIR, state.REMOVE_PAIR), (state.INSERT_WORM, state.REMOVE_WORM)
# The least that reaches every diagram. A worm between two flavors can only be cut from a line.
FEW_PAIRS = dict.fromkeys(PAIRS, 4) | dict.fromkeys(WORMS, 5) | {state.CUT_OR_JOIN: 2}
MANY_PAIRS = FEW_PAIRS | dict.fromkeys(PAIRS, 20) | dict.fromkeys(WORMS, 11)


@cache
def known(name):
    """The exact answer, and the mean order: beta times the integral of Tr Delta(beta - tau) G(tau)."""
    model, answer = MODELS[name], exact(MODELS[name], n_iw=16, n_tau=401)
    products = np.einsum("tab,tba->t", model.bath.delta_tau(model.beta - answer.tau), answer.g_tau).real
    return answer, model.beta * simpson(products, x=answer.tau)


def run_with(monkeypatch, name, entries, steps=1e6, kind=None, **rates):
    """The menu has these entries and is otherwise idle. Of the rare moves, only the named ones are made."""
    warm_up = Chain.warm_up

    def then_restrict(chain, interrupted):
        made = warm_up(chain, interrupted)
        walker = chain.walker
        while walker.configuration.head["has_second_worm"]:
            chain.advance(1)
            walker = chain.walker
        listed = np.repeat(list(entries), list(entries.values()))
        idle = state.ROTATE  # a window does not know this move
        walker.menu[:] = np.pad(listed, (0, state.MENU_SIZE - len(listed)), constant_values=idle)
        for field, rate in (dict.fromkeys(RARE_MOVES, 0) | rates).items():
            walker.tuning[field] = rate
        # A weight that varies strongly with the length shows any move that forgets it.
        walker.worms.eta[...] *= np.exp(np.sin(np.linspace(0, 3 * np.pi, walker.worms.eta.shape[-1])))
        walker.worms.double_eta[...] = 3.0 * np.linspace(0.5, 2, len(walker.worms.double_eta))
        if kind:
            chosen = np.flatnonzero(
                walker.moves.transformations == np.array(kind, walker.moves.transformations.dtype)
            )
            walker.stretches.menu[:] = np.resize(chosen, len(walker.stretches.menu))
        walker.counts[:] = 0
        return made

    monkeypatch.setattr(Chain, "warm_up", then_restrict)
    return solve(MODELS[name], steps=steps, seed=1, chains=1)


def assert_exact(result, name, move):
    answer, order = known(name)
    assert result.run.chains[0].acceptance[move][0] > 3000
    assert_agrees(result.order, np.array(order), precision=0.015)
    assert_agrees(result.g_iw[:4], answer.g_iw[:4], precision=0.06)
    assert_agrees(result.occupation, answer.occupation, precision=0.02)


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize(
    ("move", "entries"),
    [
        ("insert_pair", MANY_PAIRS),
        ("shift_operator", FEW_PAIRS | {state.SHIFT_OPERATOR: 44}),
        ("shift_worm", FEW_PAIRS | {state.SHIFT_WORM: 44}),
        ("replace_worm", FEW_PAIRS | {state.REPLACE_WORM: 44}),
        ("cut_or_join", FEW_PAIRS | {state.CUT_OR_JOIN: 44}),
        ("cut_or_join_second_worm", FEW_PAIRS | {state.CUT_OR_JOIN_SECOND: 8}),
    ],
)
def test_a_move_of_the_menu(monkeypatch, name, move, entries):
    assert_exact(run_with(monkeypatch, name, entries, steps=3e6), name, move)


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize(
    ("move", "rates"),
    [
        ("insert_two_pairs", {"two_pair_moves_per_sweep": 40}),
        ("shift_two_operators", {"double_shifts_per_sweep": 10}),
        ("exchange_flavors", {"exchanges_per_sweep": 5}),
        ("change_outer_state", {"outer_moves_per_sweep": 30}),
        ("shift_worm", {"pursuits_per_window": 2}),
        ("carry_worm", {"pursuits_per_window": 0.5, "carries_per_pursuit": 10}),
    ],
)
def test_a_move_between_windows(monkeypatch, name, move, rates):
    assert_exact(run_with(monkeypatch, name, FEW_PAIRS, steps=2e6, **rates), name, move)


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize(
    "kind", [(False, False), (True, False), (False, True)], ids=["swap", "holes", "mirror"]
)
def test_a_transformation_of_a_stretch(monkeypatch, name, kind):
    result = run_with(monkeypatch, name, FEW_PAIRS, kind=kind, stretches_per_sweep=30)
    assert_exact(result, name, "transform_stretch")


def test_an_exchange_that_keeps_the_bath(monkeypatch):
    assert_exact(
        run_with(monkeypatch, "field", MANY_PAIRS, exchanges_per_sweep=3), "field", "exchange_flavors"
    )


def test_a_flip_of_the_spins_before_each_measurement(monkeypatch):
    """The worm weighs more for one spin, so a flip has to be tested, and is rejected at times."""
    learn = WormWeights.learn

    def unevenly(weights, walker, *arguments):
        learn(weights, walker, *arguments)
        walker.worms.eta[0, 0] *= 3

    monkeypatch.setattr(WormWeights, "learn", unevenly)
    result = run_with(monkeypatch, "equal spins", MANY_PAIRS, flips_per_measurement=1)
    assert_exact(result, "equal spins", "exchange_flavors")
    assert result.acceptance["exchange_flavors"] < 0.9


def test_opening_and_closing(monkeypatch):
    result = run_with(monkeypatch, "shared bath", MANY_PAIRS, closing_moves_per_sweep=20)
    assert_exact(result, "shared bath", "open_or_close")
    hopping = c_dag("a") * c("b") + c_dag("b") * c("a")
    assert_agrees(result.expectation(hopping), np.array(known("shared bath")[0].expectation(hopping)), 0.1)
