"""Each move, one accepted step at a time. Nothing here is averaged.

The ratio of the weights must be the reference solver's, and the proposal ratio must be the inverse of that
with which the reverse move leads back. test_distributions.py shows that moves are proposed as they state.
"""

from functools import cache
from math import prod

import numpy as np
import pytest
from chains import IDLE, RARE_MOVES, reference_weight, vertices_of, warm_chain, worm_count
from small_models import MODELS

from hyblens import Boson, load_model
from hyblens.fast.tuning.green import ONE_WORM, TWO_WORMS
from hyblens.fast.walker import state

ALL_MODELS = MODELS | {
    "complex": load_model("imaginary-hopping").replace(beta=4.0),
    "bosons": MODELS["shared bath"].replace(bosons=[Boson(1.5, {"a": 0.5, "b": 0.2})]),
}
EXAMPLES, TRIES = 5, 20_000
ANY = (0, 1)
# For each move: its reverse if that makes only discrete choices, the worms that it may start with, and the
# rates that make it happen if it is no local move.
MOVES = {
    "insert_pair": ("remove_pair", ANY, None),
    "remove_pair": (None, ANY, None),
    "shift_operator": (None, ANY, None),
    "insert_worm": ("remove_worm", [0], None),
    "remove_worm": (None, [1], None),
    "shift_worm": (None, [1], None),
    "replace_worm": ("replace_worm", [1], None),
    "cut_or_join": ("cut_or_join", ANY, None),
    "cut_or_join_second_worm": ("cut_or_join_second_worm", [1], None),
    "insert_two_pairs": ("remove_two_pairs", ANY, {"two_pair_moves_per_sweep": 1}),
    "remove_two_pairs": (None, ANY, {"two_pair_moves_per_sweep": 1}),
    "change_outer_state": ("change_outer_state", ANY, {"outer_moves_per_sweep": 1}),
    "open_or_close": (None, [0], {"closing_moves_per_sweep": 1}),
    "shift_two_operators": (None, ANY, {"cluster_shifts_per_sweep": 1}),
    "carry_worm": (None, [1], {"centred_updates_per_window": 1, "cluster_shifts_per_centred_update": 1}),
    "transform_stretch": ("transform_stretch", ANY, {"interval_moves_per_sweep": 1}),
    "between_exchanges": ("between_exchanges", ANY, {"exchange_moves_per_sweep": 1}),
    "exchange_flavors": ("exchange_flavors", ANY, {"permutations_per_measurement": 1}),
    "rotate": (None, ANY, {"rotations_per_sweep": 1}),
}
OFF = (*RARE_MOVES, "outer_moves_per_sweep", "closing_moves_per_sweep", "rotations_per_sweep")
COUNTED_AS = {"between_exchanges": "transform_stretch"}
SYMMETRIC = {"shift_operator", "shift_worm", "shift_two_operators", "carry_worm"}


class Bench:
    """A chain that is put into one configuration after another, and makes one kind of move there."""

    def __init__(self, name):
        self.model, self.random = ALL_MODELS[name], np.random.default_rng(1)
        self.chain, self.starts = warm_chain(self.model, tempering=False), []
        for _ in range(400):
            self.chain.advance(101)
            if worm_count(self.chain.walker) < 2:
                self.starts.append((worm_count(self.chain.walker), self.chain.configuration()))
        walker = self.chain.walker
        walker.sectors.eta[ONE_WORM] *= self.random.uniform(0.5, 2, walker.sectors.eta[ONE_WORM].shape)
        walker.sectors.eta[TWO_WORMS] = self.random.uniform(0.5, 2, walker.sectors.eta.shape[1])
        table = walker.intervals.table  # a tuned one makes some reverse moves too rare to be met
        table[:] = np.resize(np.arange(len(walker.intervals.counts)), len(table))
        walker.schedule["binding_length"], walker.schedule["steps_per_centred_update"] = 1e100, 0
        walker.schedule["rotations_per_centred_update"], walker.schedule["steps_per_window"] = 0, 1

    def operators(self):
        """What tells two configurations apart: the numbers of the lines' slots do not."""
        vertices, head = vertices_of(self.chain.walker), self.chain.walker.configuration.head
        columns = vertices["tau"], vertices["creates"], vertices["flavor"], np.minimum(vertices["slot"], 0)
        return np.array(columns).tolist(), head["ket"], head["bra"]

    def without_operators(self, outer_state):
        empty = {key: x[:0] if x.ndim else x for key, x in self.starts[0][1].items()}
        return empty | {"ket": outer_state, "bra": outer_state}

    def weight(self):
        return reference_weight(self.chain.walker, self.model, self.chain.setup.local)

    def attempt(self, move, window):
        """Make one step. Returns whether `move` was accepted, or None if another one was."""
        walker, index, rates = (
            self.chain.walker,
            state.MOVES.index(COUNTED_AS.get(move, move)),
            MOVES[move][2],
        )
        for field, rate in (dict.fromkeys(OFF, 0) | (rates or {})).items():
            walker.schedule[field] = rate
        walker.move_table[:], walker.schedule["windows"] = (IDLE, 1) if rates else (index, 2)
        clock, flavor = walker.clock, self.random.integers(len(self.model.flavors))
        clock["to_measurement"], clock["to_permutation"], clock["to_refresh"] = 1, 0.5, 10
        clock["window"], clock["to_window"] = (0, 1) if rates else (window, 10)
        clock["flavor_in_turn"], clock["removing"] = flavor, -(move == "remove_pair")
        walker.counts[:] = 0
        self.chain.advance(1)
        accepted = walker.counts[:, state.ACCEPTED]
        return bool(accepted[index]) if accepted.sum() == accepted[index] else None

    def accepted_steps(self, move, start, window, tries):
        """Yields the proposal ratio and the weights' ratio of each, with the chain just after it."""
        assert self.chain.restore(start)
        for _ in range(tries):
            accepted = self.attempt(move, window)
            if accepted:
                change = self.chain.walker.proposal.head
                yield float(change["proposal_ratio"]), float(change["weight_ratio"])
            if accepted is not False:
                assert self.chain.restore(start)

    def examples(self, move, most_vertices=8):
        """Yields the start's operators and weight, the window, and the two ratios of accepted steps."""
        starts = [x for worms, x in self.starts if worms in MOVES[move][1] and len(x["tau"]) <= most_vertices]
        found = 0
        for index, start in enumerate(starts):
            assert self.chain.restore(start)
            before = self.operators(), self.weight(), index % 2
            if ratios := next(self.accepted_steps(move, start, index % 2, 60), None):
                yield *before, *ratios
                if (found := found + 1) == EXAMPLES:
                    return
        pytest.fail(f"{move} was accepted only {found} times")


bench_for = cache(Bench)
NEEDS = {
    "open_or_close": ["shared bath", "bosons"],
    "change_outer_state": ["shared bath", "field"],
    "between_exchanges": ["two orbitals", "field"],
}
CASES = [
    (move, name) for move in MOVES for name in NEEDS.get(move, ["two orbitals", "shared bath", "complex"])
]
WITH_BOSONS = (
    "insert_pair",
    "shift_operator",
    "insert_worm",
    "shift_two_operators",
    "exchange_flavors",
    "rotate",
)
FURTHER_CASES = [("exchange_flavors", "field"), *((move, "bosons") for move in WITH_BOSONS)]


@pytest.mark.parametrize(("move", "name"), [*CASES, *FURTHER_CASES])
def test_a_move_weighs_as_the_reference_solver_and_its_reverse_undoes_its_ratio(move, name):
    bench, reverse = bench_for(name), MOVES[move][0]
    for operators, weight, window, forward, weight_ratio in bench.examples(
        move, 6 if move == "insert_two_pairs" else 12
    ):
        assert weight_ratio == pytest.approx(bench.weight() / weight, rel=1e-8)
        assert forward == 1 or move not in SYMMETRIC
        if reverse:
            # Two pairs have a ratio for each interval that holds them, so the reverse must draw a like one.
            steps = bench.accepted_steps(reverse, bench.chain.configuration(), window, TRIES)
            backward = (ratio for ratio, _ in steps if bench.operators() == operators)
            assert any(forward * ratio == pytest.approx(1, rel=1e-8) for ratio in backward)


def test_a_state_of_the_atom_is_drawn_with_the_odds_that_are_stated():
    """Without any operator, half of the proposals come from a table, and the others are symmetric."""
    bench = bench_for("field")
    odds, stated = np.diff(bench.chain.walker.local.atom_odds, prepend=0), set()
    start = int(odds.argmax())
    for ratio, _ in bench.accepted_steps("change_outer_state", bench.without_operators(start), 0, 300):
        assert ratio == 1 or ratio == pytest.approx(odds[start] / odds[bench.operators()[1]])
        stated.add(ratio)
    assert len(stated) > 1


@pytest.mark.parametrize("name", ["field", "shared bath"])
def test_two_pairs_state_the_density_with_which_they_are_drawn(name):
    """From no operator at all. Each pair has 2 flavors, its partners and span^2 to choose from.

    Backward, it is one of the annihilators so far, and one of the creators of its block so far.
    """
    bench = bench_for(name)
    width = int(bench.chain.walker.bath.width[0])
    spans = set()
    for ratio, _ in bench.accepted_steps("insert_two_pairs", bench.without_operators(0), 0, 1500):
        blocks = bench.chain.walker.lines.size
        choices = 2 * prod(int(size) for size in blocks if size)
        spans.add(round((ratio * choices / (2 * width) ** 2) ** 0.25, 9))
    assert len(spans) > 1 and spans <= {1, 0.5, 0.25}
