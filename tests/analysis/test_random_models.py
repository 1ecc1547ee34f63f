"""Verdicts and censuses of random models against an independent brute force in floating point.

`python tests/analysis/test_random_models.py 1000` runs that many models and prints the share of `undecided`.
"""

import itertools
import sys
import time
from collections import Counter

import numpy as np
import pytest

from hyblens import Band, Model, Operator, Site, c, c_dag, exact, n
from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.completeness.criterion import BY_SYMMETRY, exact_criterion, overall
from hyblens.analysis.completeness.shared_bath import SharedBath
from hyblens.analysis.listing.enumeration import census
from hyblens.core.baths.pauli import PauliRule
from hyblens.core.hilbert.observables import operator_entries

DEPTH = {1: 4, 2: 4, 3: 3, 4: 3}
ZERO = 1e-11


def random_model(seed):
    """Few distinct values, so that equal levels, parallel couplings and hidden symmetries are common."""
    random = np.random.default_rng(seed)
    names = list("abcd"[: random.choice([1, 2, 3, 4], p=[0.04, 0.36, 0.36, 0.24])])
    values = [1.0, -1.0, 0.5, 0.8] + [1j, 0.6 - 0.7j] * (random.random() < 0.4)

    def value():
        return values[random.integers(len(values))]

    local = Operator()
    for a, b in itertools.combinations_with_replacement(names, 2):
        if random.random() < 0.35:
            local += 0.5 * value() * c_dag(a) * c(b)
        if random.random() < 0.3:
            local += value() * n(a) * n(b)
    for _ in range(random.choice(3) * (len(names) > 2)):
        a, b, x, y = (*random.choice(names, 2, replace=False), *random.choice(names, 2, replace=False))
        local += value() * c_dag(a) * c_dag(b) * c(x) * c(y)
    bath, sharing = [], random.choice([0.0, 0.25, 0.7])
    for owner in names:
        for _ in range(random.choice(4, p=[0.15, 0.5, 0.25, 0.1])):
            coupling = {a: value() for a in names if a == owner or random.random() < sharing}
            if random.random() < 0.08:
                bath.append(Band("flat", (-2.0, 2.0), coupling))
            else:
                bath.append(Site(random.choice([-1.9, -0.7, 0.4, 1.5]), coupling))
    return Model(3.0, names, interaction=(local + local.dagger()) / 2, bath=bath)


def has_trace(model, letters, times, zero=ZERO):
    """letters[word, position] is 2 * flavor + creates."""
    size = 1 << len(model.flavors)

    def dense(operator):
        rows, columns, values = operator_entries(operator, model.flavors)
        matrix = np.zeros((size, size), complex)
        matrix[rows, columns] = values
        return matrix

    pairs = itertools.product(enumerate(model.flavors), repeat=2)
    energies, vectors = np.linalg.eigh(
        dense(sum((model.h[i, j] * c_dag(a) * c(b) for (i, a), (j, b) in pairs), model.interaction))
    )
    operators = np.array(
        [vectors.conj().T @ dense(f(a)) @ vectors for a in model.flavors for f in (c, c_dag)]
    )

    def products(half, intervals):
        distinct, index = np.unique(half, axis=0, return_inverse=True)
        total = np.eye(size)
        for column, interval in zip(distinct.T, intervals, strict=True):
            # Real time: the trace is analytic in the times, and no state is suppressed.
            total = np.exp(-20j * interval * energies)[:, None] * operators[column] @ total
        return total, index

    (first, i), (second, j) = map(products, np.hsplit(letters, 2), np.split(times, 2))
    traces = first.transpose(0, 2, 1).reshape(len(first), -1) @ second.reshape(len(second), -1).T
    return np.abs(traces[i, j]) > zero


def brute_force(model, order):
    """(local, allowed, critical) and the components that lose a diagram. Half of all words start with c+."""
    random, size = np.random.default_rng(order), len(model.flavors)
    flavors = np.array(list(itertools.product(range(size), repeat=2 * order)))
    times = (np.arange(2 * order) + random.uniform(0.1, 0.9, 2 * order)) * model.beta / (2 * order)
    kinds = [kind for kind in itertools.product((0, 1), repeat=2 * order) if sum(kind) == order and kind[0]]
    letters = np.concatenate([2 * flavors + kind for kind in kinds])
    letters = letters[has_trace(model, letters, times)]
    rows, columns = (np.nonzero(letters % 2 == kind)[1].reshape(-1, order) for kind in (0, 1))
    a, b = (np.take_along_axis(letters, positions, 1) // 2 for positions in (rows, columns))
    delta = model.bath.delta_tau(times[None, :] - times[:, None])
    matrix = delta[rows[:, :, None], columns[:, None, :], b[:, None, :], a[:, :, None]]
    left, values, right = np.linalg.svd(matrix)
    rank = (values > ZERO).sum(axis=1)
    critical = rank == order - 1
    cofactors = (np.abs(left[critical, :, -1, None]) > 1e-8) & (np.abs(right[critical, None, -1, :]) > 1e-8)
    word, i, j = np.nonzero(cofactors)
    costs = {
        (model.flavors[x], model.flavors[y])
        for x, y in np.unique([a[critical][word, i], b[critical][word, j]], axis=1).T
    }
    return (2 * len(letters), 2 * (rank == order).sum(), 2 * critical.sum()), costs


def assert_vanishes(model, verdict):
    """By diagonalization, with one more level in place of the band: that keeps every symmetry."""
    bath = [Site(0.9, part.coupling) if isinstance(part, Band) else part for part in model.bath]
    a, b = model.flavors.index(verdict.a), model.flavors.index(verdict.b)
    assert np.abs(exact(model.replace(bath=bath), n_iw=4).g_tau[:, a, b]).max() < ZERO


def assert_no_graph_denies_a_witness(model, verdicts):
    """The brute force ends at a low order. This tests the proofs on graphs at any order with a witness."""
    structure = Structure(model)
    baths = [SharedBath(structure, block) for block in range(len(structure.blocks))]
    for verdict in verdicts:
        a, b = model.flavors.index(verdict.a), model.flavors.index(verdict.b)
        if verdict.witness and a <= b and not verdict.missed_entirely:
            for finest in (False, True):
                assert not baths[structure.block_of[a]].has_no_bottleneck(a, b, finest)


def compare(seed, with_census=True):
    model = random_model(seed)
    depth, first, counts = DEPTH[len(model.flavors)], {}, []
    for order in range(1, depth + 1):
        count, costs = brute_force(model, order)
        counts.append(count)
        first = dict.fromkeys(costs, order) | first
    verdicts = exact_criterion(model)
    for verdict in verdicts:
        found = first.get((verdict.a, verdict.b))
        if verdict.reason == BY_SYMMETRY:
            assert_vanishes(model, verdict)
        elif verdict.searched_order is not None:
            assert found is None or found > verdict.searched_order
        elif verdict.witness is None or verdict.witness.order > depth:
            assert found is None
        else:
            assert found == verdict.witness.order
        if verdict.witness:
            assert (verdict.a, verdict.b) in verdict.witness.costs
            letters = np.array([2 * model.flavors.index(x[0]) + (x[1] == "+") for x in verdict.witness.word])
            # The trace of thirty operators can be small, though still far above rounding.
            tries = np.random.default_rng(0).random((8, len(letters)))
            assert any(has_trace(model, letters[None], times, zero=1e-13) for times in tries)
            without = np.delete(letters, verdict.witness.cut_for(verdict.a, verdict.b))
            rule = PauliRule(model.bath)
            assert not rule.forbids(without % 2 == 1, without // 2)
            assert rule.forbids(letters % 2 == 1, letters // 2)
    if with_census:
        for count, truth in zip(census(model, depth - 1), counts, strict=False):
            assert count[1:4] == truth
    return verdicts


def test_small_models_never_contradict_brute_force():
    seeds = [seed for seed in range(12) if len(random_model(seed).flavors) < 4]
    assert {overall(compare(seed)) for seed in seeds} == {"complete", "incomplete"}


@pytest.mark.extended
def test_never_contradicts_brute_force():
    verdicts = Counter(overall(compare(seed)) for seed in range(24))
    assert verdicts["undecided"] < 0.05 * verdicts.total()
    assert verdicts["complete"] and verdicts["incomplete"]


@pytest.mark.extended
@pytest.mark.parametrize("seed, verdict", [(37, "incomplete"), (59, "incomplete"), (55, "complete")])
def test_shared_baths_that_the_search_cannot_finish(seed, verdict):
    verdicts = compare(seed, with_census=False)
    assert {v.verdict for v in verdicts} == {verdict}
    assert_no_graph_denies_a_witness(random_model(seed), verdicts)


if __name__ == "__main__":
    tally, total, started = Counter(), int(sys.argv[1]), time.perf_counter()
    for seed in range(total):
        verdicts = compare(seed)
        if seed % 5 == 0:
            assert_no_graph_denies_a_witness(random_model(seed), verdicts)
        if open_ones := [v.a + v.b for v in verdicts if v.verdict == "undecided"]:
            print(f"model {seed} leaves {' '.join(open_ones)} undecided", flush=True)
        tally.update([f"{overall(verdicts)} models", *(f"{v.verdict} components" for v in verdicts)])
        tally["witnesses not proven lowest"] += sum(bool(v.witness and v.searched_order) for v in verdicts)
        tally["models with an undecided component"] += any(v.verdict == "undecided" for v in verdicts)
    print(f"{total} models in {time.perf_counter() - started:.0f} s, none in contradiction with brute force")
    for key, number in sorted(tally.items()):
        print(f"{number:7} {key}" + f" ({number / total:.1%})" * ("models" in key))
