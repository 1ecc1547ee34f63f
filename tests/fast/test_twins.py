"""The two solvers, fed the same configuration, must give the same numbers."""

import numpy as np
import pytest
from chains import IDLE, as_reference, fast_chain, reference_trace, vertices_of, warm_chain, worm_count

from hyblens import Band, Model, Site, Table, c, c_dag, load_model, n, reference
from hyblens.core.baths.pauli import PauliRule
from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.walker.configuration import TICKS
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM

TOLERANCE = 1e-9


def fast_cofactors(chain):
    """One measurement, and C_ij in time order relative to the present diagram. An idle step makes it."""
    walker, snapshot, table = chain.walker, chain.snapshot(), chain.walker.move_table.copy()
    walker.move_table[:], walker.clock["to_measurement"], walker.clock["to_window"] = IDLE, 1, 10
    walker.clock["to_permutation"] = walker.schedule["permutations_per_measurement"]  # none is due
    chain.take_sums()
    chain.advance(1)
    walker.move_table[:] = table
    blocks = walker.bath.block_of[snapshot["flavor"]]
    slots = np.where(snapshot["slot"] == WORM, walker.lines.size[blocks], snapshot["slot"])
    annihilators, creators = (np.flatnonzero(snapshot["creates"] == kind) for kind in (ANNIHILATOR, CREATOR))
    cofactors = np.zeros((len(annihilators), len(creators)), complex)
    for (row, column), _ in np.ndenumerate(cofactors):
        i, j = annihilators[row], creators[column]
        listed = slots[j] < walker.cuts.counts[blocks[j], CREATOR]
        if listed and walker.cuts.annihilator_block[blocks[j]] == blocks[i]:
            cofactors[row, column] = walker.cuts.cofactors[blocks[j], slots[j], slots[i]]
    return chain.take_sums(), cofactors


def assert_same_measurement(chain, model, x, trace, determinant, cofactors):
    """z and G(iw_0) of one measurement, which hold the sign, against the reference solver's formulas."""
    walker, times = chain.walker, x.tau / model.beta
    points, walker.schedule["times_per_cut"] = walker.schedule["times_per_cut"], 1
    sums, relative = fast_cofactors(chain)
    walker.schedule["times_per_cut"] = points
    cut = np.outer(x.worm[x.annihilators], x.worm[x.creators])
    own = cofactors[cut][0] if cut.any() else determinant
    assert np.abs(relative - cofactors / own).max(initial=0) <= TOLERANCE * np.abs(relative).max(initial=0)
    i, j = x.annihilators[:, None], x.creators
    sectors, lengths = walker.sectors.of_one_worm[x.flavor[j], x.flavor[i]], times[i] - times[j]
    eta = walker.sectors.eta[sectors, np.floor(lengths * LENGTH_BINS).astype(int)]
    factor = (
        x.time_ordering_sign() * trace / abs(trace) / (abs(determinant) + (eta * np.abs(cofactors)).sum())
    )
    assert abs(sums["z"] - (factor * determinant).real) < TOLERANCE
    terms = -model.beta * factor * cofactors * np.exp(1j * np.pi * lengths)
    assert abs(sums["g_iw"][..., 0].sum() - terms.sum()) <= 1e-7 * np.abs(terms).sum()


def assert_twins(chain, model):
    """Compares the state that the fast chain carries. Returns its trace."""
    walker = chain.walker
    x, head = as_reference(vertices_of(walker), model), walker.configuration.head
    trace, log_scale, largest = reference_trace(walker, model, chain.setup.local)
    fast_trace = walker.trace.head["value"] * np.exp(walker.trace.head["log_scale"] - log_scale)
    assert abs(fast_trace - trace) <= TOLERANCE * largest

    matrix = reference.bath_matrix(model.bath, x)
    determinant, cofactors, bath_scale = reference.determinant_and_cofactors(matrix)
    cut = np.outer(x.worm[x.annihilators], x.worm[x.creators])
    own = cofactors[cut][0] if cut.any() else determinant
    lines = walker.lines
    log_determinant = sum(
        np.log(abs(lines.determinant)) + lines.log_scale - 2 * np.log(model.beta) * lines.size
    )
    assert abs(log_determinant - np.log(abs(own)) - bath_scale) < TOLERANCE
    if head["ket"] == head["bra"]:
        determinant *= not PauliRule(model.bath).forbids(x.creates, x.flavor)
        assert_same_measurement(chain, model, x, fast_trace, determinant, cofactors / model.beta**2)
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


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(x, marks=pytest.mark.extended) for x in range(10, 40))]
)
def test_random_configurations_of_random_models(seed):
    random = np.random.default_rng(seed)
    model = random_model(random, is_complex=seed % 2)
    chain, rule, compared = fast_chain(model), PauliRule(model.bath), 0
    for _ in range(20):
        snapshot = random_snapshot(random, chain)
        x = as_reference(snapshot, model)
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
        pytest.param("tiny-units", marks=pytest.mark.extended),
        "speed-hubbard",
        "speed-kanamori3",
        "speed-slater5",
        "table",
    ],
)
def test_configurations_of_a_long_run(name):
    model = tabulated() if name == "table" else load_model(name)
    chain, worms = warm_chain(model), 0
    for _ in range(25):
        chain.advance(2003)
        while worm_count(chain.walker) == 2:
            chain.advance(1)
        worms += worm_count(chain.walker)
        assert_twins(chain, model)
    assert worms
    assert chain.walker.diagnostics["largest_drift"] < 1e-6


@pytest.mark.parametrize("name", ["minimal", "degenerate-offdiagonal", "shared-site"])
def test_resampling_never_enters_a_forbidden_diagram_even_with_a_spoilt_inverse(name):
    """Errors in M, far beyond round-off, give forbidden words a weight that the threshold must catch."""
    model = load_model(name).replace(beta=60.0)
    chain = warm_chain(model, estimator="resampling")
    rule = PauliRule(model.bath)
    random = np.random.default_rng(1)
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
