"""Verdicts for G2 against a brute force in floating point, which tries every minor of every word.

`python tests/two_particle/test_g2_criterion.py 100` runs that many random models, to one order more.
"""

import itertools
import runpy
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from hyblens.analysis.completeness.criterion import EFFORT, exact_criterion
from hyblens.analysis.completeness.g2_criterion import g2_criterion

_for_green = runpy.run_path(str(Path(__file__).parents[1] / "analysis" / "test_random_models.py"))
random_model, has_trace = _for_green["random_model"], _for_green["has_trace"]
ZERO = 1e-11


def random_times(model, letters):
    return (
        (np.arange(letters) + np.random.default_rng(letters).uniform(0.1, 0.9, letters))
        * model.beta
        / letters
    )


def is_regular(model, words, times):
    """[word]: whether its bath matrix has full rank. `times` has the shape of `words`."""
    order = words.shape[1] // 2
    if order == 0:
        return np.ones(len(words), bool)
    distinct, index = np.unique(times, return_inverse=True)
    delta = model.bath.delta_tau(distinct[None, :] - distinct[:, None])
    (i, a), (j, b) = (
        [x[words % 2 == kind].reshape(-1, order) for x in (index, words // 2)] for kind in (0, 1)
    )
    matrices = delta[i[:, :, None], j[:, None, :], b[:, None, :], a[:, :, None]]
    return np.linalg.svd(matrices, compute_uv=False)[:, -1] > ZERO


def missed_components(model, order):
    size, times, missed = len(model.flavors), random_times(model, 2 * order), set()
    flavors = np.array(list(itertools.product(range(size), repeat=2 * order)))
    for kind in itertools.product((0, 1), repeat=2 * order):
        if sum(kind) != order or not kind[0]:
            continue
        words = 2 * flavors + kind
        words = words[has_trace(model, words, times)]
        words = words[~is_regular(model, words, np.broadcast_to(times, words.shape))] if len(words) else words
        creators, annihilators = (
            itertools.combinations(np.flatnonzero(np.equal(kind, x)), 2) for x in (1, 0)
        )
        for (j, m), (i, k) in itertools.product(creators, annihilators) if len(words) else ():
            rest = np.delete(words, [j, i, m, k], axis=1)
            survives = is_regular(model, rest, np.broadcast_to(np.delete(times, [j, i, m, k]), rest.shape))
            for a, b, c, d in np.unique(words[survives][:, [j, i, m, k]] // 2, axis=0).tolist():
                missed |= {(a, b, c, d), (c, b, a, d), (a, d, c, b), (c, d, a, b)}
    return missed


def assert_is_witness(model, verdict):
    word = np.array([2 * model.flavors.index(x[:-1]) + (x[-1] == "+") for x in verdict.witness.word])
    assert [verdict.witness.word[i] for i in verdict.cut] == [
        x + s for x, s in zip(verdict.component, "+-+-", strict=True)
    ]
    assert len(set(verdict.cut)) == 4
    times = random_times(model, len(word))
    assert has_trace(model, word[None], times)
    assert not is_regular(model, word[None], times[None])
    assert is_regular(model, np.delete(word, verdict.cut)[None], np.delete(times, verdict.cut)[None])


def compare(seed, depths, effort=EFFORT):
    model = random_model(seed)
    size = len(model.flavors)
    missed = set().union(*(missed_components(model, order) for order in range(2, depths[size] + 1)))
    components = np.argwhere(np.ones((size,) * 4))
    green = exact_criterion(model, effort=effort)
    verdicts = g2_criterion(model, components, green, effort)
    for component, verdict in zip(components.tolist(), verdicts, strict=True):
        if verdict.verdict == "incomplete":
            assert_is_witness(model, verdict)
            assert tuple(component) in missed or verdict.witness.order > depths[size]
        else:
            assert tuple(component) not in missed
    hard = any(verdict.verdict == "undecided" for verdict in green)
    return Counter(x.verdict + " as G is" * (hard and x.verdict == "undecided") for x in verdicts)


@pytest.mark.extended
def test_never_contradicts_brute_force():
    verdicts = sum((compare(seed, {1: 4, 2: 4, 3: 3, 4: 2}, 20_000) for seed in range(9)), Counter())
    assert verdicts["undecided"] < 0.05 * verdicts.total()
    assert verdicts["complete"] and verdicts["incomplete"]


if __name__ == "__main__":
    counts = [compare(seed, {1: 5, 2: 4, 3: 3, 4: 3}) for seed in range(int(sys.argv[1]))]
    print(f"{len(counts)} models, none against brute force; components: {dict(sum(counts, Counter()))}")
    undecided = sum(count["undecided"] + count["undecided as G is"] > 0 for count in counts)
    print(f"{undecided} models have an undecided component")
