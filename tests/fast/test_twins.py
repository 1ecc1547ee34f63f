"""The two solvers, fed the same configuration, must give the same numbers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hyblens import Band, Model, Site, Table, c, c_dag, fast, load_model, n, reference
from hyblens.core.baths.pauli import PauliRule
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.walker.configuration import TICKS
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import INSERT_WORM, REMOVE_WORM, WORM
from hyblens.reference.trace import local_product

TOLERANCE = 1e-9


def fast_chain(model, estimator="reconnection"):
    local, options = LocalSpace(model), Settings(estimator=estimator)
    return fast.Chain(
        fast.Setup(model, local, Grid.for_model(model, local, options), options), np.random.default_rng(5)
    )


def as_reference(snapshot, beta):
    columns = beta * snapshot["tau"], snapshot["creates"] == 1, snapshot["flavor"], snapshot["slot"] == WORM
    return reference.Configuration(
        reference.Vertex(*row) for row in zip(*(c.tolist() for c in columns), strict=True)
    )


def fast_cofactors(chain):
    """det F and C_ij in time order, relative to the present diagram. An idle step measures them."""
    walker, snapshot = chain.walker, chain.snapshot()
    menu, idle = walker.menu.copy(), INSERT_WORM if walker.configuration.head["has_worm"] else REMOVE_WORM
    walker.menu[:], walker.clock["to_measurement"], walker.clock["to_window"] = idle, 1, 10
    walker.clock["to_flip"] = 1  # none is due
    chain.take_sums()
    chain.advance(1)
    walker.menu[:] = menu
    blocks = walker.bath.block_of[snapshot["flavor"]]
    slots = np.where(snapshot["slot"] == WORM, walker.lines.size[blocks], snapshot["slot"])
    annihilators, creators = (np.flatnonzero(snapshot["creates"] == kind) for kind in (ANNIHILATOR, CREATOR))
    cofactors = np.zeros((len(annihilators), len(creators)), complex)
    for (row, column), _ in np.ndenumerate(cofactors):
        i, j = annihilators[row], creators[column]
        listed = slots[j] < walker.cuts.counts[blocks[j], CREATOR]
        if listed and walker.cuts.annihilator_block[blocks[j]] == blocks[i]:
            cofactors[row, column] = walker.cuts.cofactors[blocks[j], slots[j], slots[i]]
    return float(chain.take_sums()["z"]), cofactors


def assert_twins(chain, model):
    """Compares the state that the fast chain carries. Returns its trace over the weight's phase."""
    walker, local, snapshot = chain.walker, chain.setup.local, chain.snapshot()
    x, ket, bra = as_reference(snapshot, model.beta), int(snapshot["ket"]), int(snapshot["bra"])
    product, log_scale = local_product(local, x, model.beta, local.block_of[ket])
    left, right = (local.eigenvectors[local.block_of[state]][local.index_of[state]] for state in (bra, ket))
    trace = left @ product @ right.conj()
    fast_trace = walker.trace.head["value"] * np.exp(walker.trace.head["log_scale"] - log_scale)
    assert abs(fast_trace - trace) <= TOLERANCE * np.abs(product).max()

    determinant, cofactors, bath_scale = reference.determinant_and_cofactors(
        reference.bath_matrix(model.bath, x)
    )
    cut = np.outer(x.worm[x.annihilators], x.worm[x.creators])
    own = cofactors[cut][0] if cut.any() else determinant
    log_determinant = walker.lines.log_determinant.sum() - 2 * np.log(model.beta) * walker.lines.size.sum()
    assert abs(log_determinant - np.log(abs(own)) - bath_scale) < TOLERANCE
    weight, sign = x.time_ordering_sign() * fast_trace * own, walker.configuration.head["sign"]
    assert abs(sign - weight / abs(weight)) < TOLERANCE
    if ket == bra:
        z, relative = fast_cofactors(chain)
        determinant *= not PauliRule(model.bath).forbids(x.creates, x.flavor)
        cofactors = cofactors / model.beta**2
        own = cofactors[cut][0] if cut.any() else determinant
        assert np.abs(relative - cofactors / own).max(initial=0) <= TOLERANCE * np.abs(relative).max(
            initial=0
        )
        i, j = x.annihilators[:, None], x.creators
        bins = np.floor((snapshot["tau"][i] - snapshot["tau"][j]) * LENGTH_BINS).astype(int)
        whole = (
            abs(determinant) + (walker.worms.eta[x.flavor[i], x.flavor[j], bins] * np.abs(cofactors)).sum()
        )
        assert abs(z - (sign * determinant / own * abs(own) / whole).real) < TOLERANCE
    return fast_trace * np.exp(log_scale)


def random_model(random, is_complex):
    flavors = list("abcd"[: random.integers(1, 5)])

    def number(present=1.0):
        return (random.normal() + 1j * is_complex * random.normal()) * (random.random() < present)

    def coupling(own):
        return {flavor: number(1.0 if flavor == own else 0.2) for flavor in flavors}

    terms = sum(number(0.4) * c_dag(a) * c(b) + number() * n(a) * n(b) for a in flavors for b in flavors)
    for a, b, p, q in random.choice(flavors, (2, 4)):
        terms += number() * c_dag(a) * c_dag(b) * c(p) * c(q)
    bath = [Site(random.normal(), coupling(own)) for own in flavors for _ in range(random.integers(3))]
    bath += [
        Band(random.choice(["flat", "semicircle"]), (-2, 1), coupling(own))
        for own in flavors
        if random.random() < 0.4
    ]
    return Model(random.uniform(1, 4), flavors, interaction=(terms + terms.dagger()) / 3, bath=bath)


def random_snapshot(random, chain):
    """Random pairs within the blocks of Delta, and half of the time a worm."""
    walker, rows = chain.walker, []
    sizes = np.zeros(len(walker.lines.size), int)
    for worm in [False] * random.integers(4) + [True] * random.integers(2):
        a = random.integers(len(walker.bath.block_of))
        b = random.choice(walker.moves.partners[int(worm), a, : walker.moves.partner_count[int(worm), a]])
        slot = WORM if worm else sizes[walker.bath.block_of[a]]
        sizes[walker.bath.block_of[a]] += 1
        rows += [
            (random.integers(1, TICKS) / TICKS, creates, flavor, slot)
            for creates, flavor in enumerate((a, b))
        ]
    times, *integers = np.array(sorted(rows)).reshape(-1, 4).T
    columns = times, *(column.astype(int) for column in integers)
    return chain.snapshot() | dict(zip(("tau", "creates", "flavor", "slot"), columns, strict=True))


@given(st.integers(0, 2**32), st.booleans())
@settings(max_examples=40)
def test_random_configurations_of_random_models(seed, is_complex):
    random = np.random.default_rng(seed)
    model = random_model(random, is_complex)
    chain, rule, compared = fast_chain(model), PauliRule(model.bath), 0
    for _ in range(20):
        snapshot = random_snapshot(random, chain)
        x = as_reference(snapshot, model.beta)
        lines = reference.Configuration(vertex for vertex in x.vertices if not vertex.worm)
        forbidden = rule.forbids(lines.creates, lines.flavor)
        matrix = reference.bath_matrix(model.bath, lines)
        if not forbidden and lines.order and np.linalg.cond(matrix) > 1e2:
            continue  # no two ways of rounding agree to TOLERANCE on these; the long runs cover them
        total = 0
        for state in range(1 << len(model.flavors)):
            if chain.restore(snapshot | {"ket": state, "bra": state}):
                assert not forbidden
                total, compared = total + assert_twins(chain, model), compared + 1
        if not forbidden:
            trace, log_scale = reference.local_trace(chain.setup.local, x, model.beta)
            assert abs(x.time_ordering_sign() * total * np.exp(-log_scale) - trace) < TOLERANCE
    assert compared


def tabulated():
    model = load_model("satellites")
    return model.replace(bath=[Table(model.bath.delta_tau(np.linspace(0, model.beta, 801)))])


@pytest.mark.parametrize(
    "name",
    [
        "minimal",
        "shared-site",
        "imaginary-hopping",
        "kanamori2",
        "triqs-dimer",
        "unhybridized",
        "tiny-units",
        "speed-hubbard",
        "speed-kanamori3",
        "speed-slater5",
        "table",
    ],
)
def test_configurations_of_a_long_run(name):
    model = tabulated() if name == "table" else load_model(name)
    chain = fast_chain(model)
    chain.warm_up(lambda: False)
    worms = 0
    for _ in range(8 if name == "tiny-units" else 25):
        chain.advance(20_011)
        while chain.walker.configuration.head["has_second_worm"]:
            chain.advance(1)
        worms += chain.walker.configuration.head["has_worm"]
        assert_twins(chain, model)
    assert worms
    assert chain.walker.health["largest_drift"] < 1e-6


@pytest.mark.parametrize("name", ["minimal", "degenerate-offdiagonal", "shared-site"])
def test_resampling_never_enters_a_forbidden_diagram_even_with_a_spoilt_inverse(name):
    """Errors in M, far beyond round-off, give forbidden words a weight that the threshold must catch."""
    model = load_model(name).replace(beta=60.0)
    chain, rule, random = fast_chain(model, "resampling"), PauliRule(model.bath), np.random.default_rng(1)
    chain.warm_up(lambda: False)
    # The trace is made to look so small that any proposal with a determinant is accepted.
    for _ in range(600):
        walker = chain.walker
        walker.lines.inverse[...] *= 1 + 1e-11 * random.normal(size=walker.lines.inverse.shape)
        walker.trace.head["value"] *= 1e-30
        walker.clock["to_window"] = walker.clock["to_measurement"] = 10
        chain.advance(1)
        snapshot = chain.snapshot()
        assert not rule.forbids(snapshot["creates"], snapshot["flavor"])
        assert chain.restore(snapshot)
        chain.advance(20)


def test_a_tiny_determinant_is_not_cut():
    """Two levels 1e-7 apart take two electrons, with a determinant near 1e-14. One level does not."""
    word = {
        "tau": [0.125, 0.25, 0.5, 0.875],
        "creates": [1, 1, 0, 0],
        "flavor": [0] * 4,
        "slot": [0, 1, 0, 1],
    }
    for splitting, allowed in ((1e-7, True), (0.0, False)):
        bath = [Site(0.2, {"up": 0.2}), Site(0.2 + splitting, {"up": 0.2})]
        model = load_model("minimal").replace(bath=bath)
        chain = fast_chain(model)
        assert chain.restore(chain.snapshot() | word | {"ket": 0, "bra": 0}) == allowed
        assert PauliRule(model.bath).forbids(np.array(word["creates"]), np.array(word["flavor"])) != allowed
