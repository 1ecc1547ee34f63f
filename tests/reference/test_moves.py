"""Detailed balance of each move: the ratio that it states is the one with which it proposes.

On a grid of a few times, a move has finitely many outcomes. Playing through all its random choices gives
their probabilities exactly, so nothing here is sampled.
"""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from hyblens import load_model
from hyblens.core.hilbert.local import LocalSpace
from hyblens.reference import Vertex
from hyblens.reference.metropolis import Walker
from hyblens.reference.moves import MOVES, WORM_MOVES, insert_pairs

MODEL, TIMES = load_model("minimal"), 4
ALL_MOVES = MOVES | WORM_MOVES
STEP = MODEL.beta / TIMES


class Choices:
    """Stands in for a generator. It follows a script, then takes first options, and counts options."""

    def __init__(self, script):
        self.script, self.counts = list(script), []

    def integers(self, count, size=None):
        if size:
            return np.array([self.integers(count) for _ in range(size)])
        self.counts.append(count)
        self.script += [0] * (len(self.counts) - len(self.script))
        return self.script[len(self.counts) - 1]

    def random(self):
        return (self.integers(TIMES) + 0.5) / TIMES


def outcomes(move, vertices):
    """For each configuration that can be proposed, its probability and the ratios that were stated."""
    probability, ratios, script = defaultdict(float), defaultdict(list), []
    while script is not None:
        random = Choices(script)
        proposal = move(list(vertices), MODEL, random)
        # Two operators of one kind never meet in continuous time.
        if proposal and len({(v.tau, v.creates) for v in proposal[0]}) == len(proposal[0]):
            probability[tuple(sorted(proposal[0]))] += 1 / np.prod(random.counts)
            ratios[tuple(sorted(proposal[0]))].append(proposal[1])
        unfinished = [i for i, count in enumerate(random.counts) if random.script[i] + 1 < count]
        script = [*random.script[: unfinished[-1]], random.script[unfinished[-1]] + 1] if unfinished else None
    return probability, ratios


def on_grid(*rows):
    return tuple(sorted(Vertex(MODEL.beta * (slot + 0.5) / TIMES, *rest) for slot, *rest in rows))


ONE = [(0, True, 0), (2, False, 1)]
TWO = [*ONE, (1, True, 1), (3, False, 1)]
WORM = [(3, True, 0, True), (1, False, 0, True)]
STARTS = [on_grid(*rows) for rows in ([], ONE, TWO, WORM, ONE + WORM, TWO + WORM)]


def reverse_of(name):
    verb, _, rest = name.partition("_")
    return {"insert": "remove", "remove": "insert"}.get(verb, verb) + "_" + rest


def imbalances(move, reverse):
    """Stated over true ratio. A weight on the grid has one factor of its spacing for each operator."""
    random = np.random.default_rng(1)
    for old in STARTS:
        forward, stated = outcomes(move, old)
        reached = list(forward)
        for index in random.permutation(len(reached))[:2]:
            new = reached[index]
            backward = outcomes(reverse, new)[0][old]
            yield from np.array(stated[new]) * forward[new] / (backward * STEP ** (len(new) - len(old)))


@pytest.mark.parametrize("name", ALL_MOVES)
def test_a_move_states_its_true_proposal_ratio(name):
    (move, frequency), (reverse, reverse_frequency) = ALL_MOVES[name], ALL_MOVES[reverse_of(name)]
    found = list(imbalances(move, reverse))
    assert frequency == reverse_frequency
    assert len(found) >= 3
    assert np.allclose(found, 1, rtol=1e-12)


def test_a_wrong_ratio_would_be_noticed():
    def forgets_the_flavors(vertices, model, random):
        new, ratio = insert_pairs(vertices, model, random)
        return new, ratio / len(model.flavors) ** 2

    assert np.allclose(list(imbalances(forgets_the_flavors, MOVES["remove_pair"][0])), 0.25)


@pytest.mark.parametrize(("factor", "accepted"), [(0.999, True), (1.001, False)])
def test_a_step_accepts_by_the_weights_and_the_stated_ratio(factor, accepted):
    """From the empty configuration to one line, whose weight is written out here."""
    pair, ratio = [Vertex(2.0, True, 0), Vertex(5.0, False, 0)], 7.0
    trace = np.cosh(0.2 * 3) + np.cosh(0.2 * 12)
    line = 0.2**2 * np.exp(-0.2 * 12) / (1 + np.exp(-0.2 * 15))
    probability = ratio * trace * line / (2 + 2 * np.cosh(0.2 * 15))
    random = SimpleNamespace(integers=lambda count: count - 1, random=lambda: factor * probability)
    walker = Walker(MODEL, LocalSpace(MODEL), "resampling", random, {"last": (lambda *_: (pair, ratio), 1)})
    walker.step()
    assert walker.sample.configuration.order == accepted
