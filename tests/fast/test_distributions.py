"""Balance, move by move: a chain in which one move dominates must keep the exact distribution."""

from functools import cache

import numpy as np
import pytest
from agreement import assert_agrees
from chains import IDLE, RARE_MOVES, worm_count
from scipy.integrate import simpson
from small_models import MODELS

from hyblens import c, c_dag, exact, solve
from hyblens.fast import Chain
from hyblens.fast.tuning.green import ONE_WORM, TWO_WORMS
from hyblens.fast.walker import state

GENERAL = [pytest.param("two orbitals", marks=pytest.mark.extended), "shared bath"]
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
    """The table has these entries and is otherwise idle. Of the rare moves, only the named ones are made."""
    warm_up = Chain.warm_up

    def then_restrict(chain, interrupted):
        made = warm_up(chain, interrupted)
        while worm_count(chain.walker) == 2:
            chain.advance(1)
        walker, listed = chain.walker, np.repeat(list(entries), list(entries.values()))
        walker.move_table[:] = np.pad(listed, (0, state.MOVE_TABLE_SIZE - len(listed)), constant_values=IDLE)
        for field, rate in (dict.fromkeys(RARE_MOVES, 0) | rates).items():
            walker.schedule[field] = rate
        # A weight that varies with the length and the flavor shows any move that forgets it.
        eta = walker.sectors.eta
        eta[ONE_WORM] *= np.exp(np.sin(np.linspace(0, 3 * np.pi, eta.shape[1])))
        eta[ONE_WORM][0] *= 3
        eta[TWO_WORMS] = np.linspace(0.5, 2, eta.shape[1])
        if kind:
            transformations = walker.moves.transformations
            chosen = np.flatnonzero(transformations == np.array(kind, transformations.dtype))
            walker.intervals.table[:] = np.resize(chosen, len(walker.intervals.table))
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
def test_a_move_in_the_window(monkeypatch, name, move, entries):
    assert_exact(run_with(monkeypatch, name, entries, steps=3e6), name, move)


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize(
    ("move", "rates"),
    [
        ("insert_two_pairs", {"two_pair_moves_per_sweep": 40}),
        ("shift_two_operators", {"cluster_shifts_per_sweep": 10}),
        ("exchange_flavors", {"permutations_per_measurement": 3}),
        ("change_outer_state", {"outer_moves_per_sweep": 30}),
        ("shift_worm", {"centred_updates_per_window": 4}),
        ("carry_worm", {"centred_updates_per_window": 1, "cluster_shifts_per_centred_update": 10}),
    ],
)
def test_a_move_between_windows(monkeypatch, name, move, rates):
    assert_exact(run_with(monkeypatch, name, FEW_PAIRS, steps=2e6, **rates), name, move)


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize(
    "kind", [(False, False), (True, False), (False, True)], ids=["swap", "holes", "mirror"]
)
def test_a_transformation_of_an_interval(monkeypatch, name, kind):
    result = run_with(monkeypatch, name, FEW_PAIRS, kind=kind, interval_moves_per_sweep=30)
    assert_exact(result, name, "transform_stretch")


@pytest.mark.parametrize("name", [GENERAL[0], "field"])
def test_an_interval_between_two_exchanges(monkeypatch, name):
    result = run_with(monkeypatch, name, FEW_PAIRS, exchange_moves_per_sweep=30)
    assert_exact(result, name, "transform_stretch")


def test_a_permutation_that_keeps_the_bath(monkeypatch):
    assert_exact(
        run_with(monkeypatch, "field", MANY_PAIRS, permutations_per_measurement=2),
        "field",
        "exchange_flavors",
    )


def test_a_flip_of_the_spins_before_each_measurement(monkeypatch):
    """The worm weighs more for one spin, so a flip has to be tested, and is rejected at times."""
    result = run_with(monkeypatch, "equal spins", MANY_PAIRS, permutations_per_measurement=1)
    assert_exact(result, "equal spins", "exchange_flavors")
    assert result.acceptance["exchange_flavors"] < 0.9


def test_opening_and_closing(monkeypatch):
    result = run_with(monkeypatch, "shared bath", MANY_PAIRS, closing_moves_per_sweep=20)
    assert_exact(result, "shared bath", "open_or_close")
    hopping = c_dag("a") * c("b") + c_dag("b") * c("a")
    assert_agrees(result.expectation(hopping), np.array(known("shared bath")[0].expectation(hopping)), 0.1)
