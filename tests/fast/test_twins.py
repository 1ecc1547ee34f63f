"""The two solvers, fed the same configuration, must give the same numbers."""

import numpy as np
import pytest
from chains import (
    IDLE,
    RARE_MOVES,
    as_reference,
    compress_always,
    fast_chain,
    reference_log_determinant,
    reference_trace,
    vertices_of,
    warm_chain,
    worm_count,
)
from small_models import MODELS, chain_of_orbitals

from hyblens import Band, Boson, BosonTable, Model, Site, Table, c, c_dag, load_model, n, reference
from hyblens.core.baths.pauli import PauliRule
from hyblens.core.sampling.worm_lengths import LENGTH_BINS
from hyblens.fast.walker import model_arrays
from hyblens.fast.walker.configuration import TICKS
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM

TOLERANCE = 1e-9


def fast_cofactors(chain):
    """One measurement, and C_ij in time order relative to the present diagram. An idle step makes it."""
    walker, snapshot, table = chain.walker, chain.snapshot(), chain.walker.move_table.copy()
    walker.move_table[:], walker.clock["to_measurement"], walker.clock["to_window"] = IDLE, 1, 10
    group, walker.schedule["windows_per_compression"] = walker.schedule["windows_per_compression"], 0
    walker.clock["to_compression"] = 0
    walker.clock["to_permutation"] = walker.schedule["permutations_per_measurement"]  # none is due
    chain.take_sums()
    chain.advance(1)
    walker.move_table[:], walker.schedule["windows_per_compression"] = table, group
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


def assert_same_measurement(chain, model, x, trace, determinant, cofactors, tolerance):
    """z and G(iw_0) of one measurement, which hold the sign, against the reference solver's formulas."""
    walker, times = chain.walker, x.tau / model.beta
    points, walker.schedule["times_per_cut"] = walker.schedule["times_per_cut"], 1
    sums, relative = fast_cofactors(chain)
    walker.schedule["times_per_cut"] = points
    cut = np.outer(x.worm[x.annihilators], x.worm[x.creators])
    own = cofactors[cut][0] if cut.any() else determinant
    assert np.abs(relative - cofactors / own).max(initial=0) <= tolerance * np.abs(relative).max(initial=0)
    i, j = x.annihilators[:, None], x.creators
    sectors, lengths = walker.sectors.of_one_worm[x.flavor[j], x.flavor[i]], times[i] - times[j]
    eta = walker.sectors.eta[sectors, np.floor(lengths * LENGTH_BINS).astype(int)]
    factor = (
        x.time_ordering_sign() * trace / abs(trace) / (abs(determinant) + (eta * np.abs(cofactors)).sum())
    )
    assert abs(sums["z"] - (factor * determinant).real) < tolerance
    terms = -model.beta * factor * cofactors * np.exp(1j * np.pi * lengths)
    assert abs(sums["g_iw"][..., 0].sum() - terms.sum()) <= 100 * tolerance * np.abs(terms).sum()


def assert_twins(chain, model, tolerance=TOLERANCE):
    """Compares the state that the fast chain carries. Returns its trace."""
    walker = chain.walker
    x, head = as_reference(vertices_of(walker), model), walker.configuration.head
    trace, log_scale, largest = reference_trace(walker, model, chain.setup.local)
    fast_trace = walker.trace.head["value"] * np.exp(walker.trace.head["log_scale"] - log_scale)
    assert abs(fast_trace - trace) <= tolerance * largest

    matrix = reference.bath_matrix(model.bath, x)
    determinant, cofactors, bath_scale = reference.determinant_and_cofactors(matrix)
    cut = np.outer(x.worm[x.annihilators], x.worm[x.creators])
    own = cofactors[cut][0] if cut.any() else determinant
    lines = walker.lines
    log_determinant = sum(
        np.log(abs(lines.determinant)) + lines.log_scale - 2 * np.log(model.beta) * lines.size
    )
    assert abs(log_determinant - np.log(abs(own)) - bath_scale) < tolerance
    if head["ket"] == head["bra"]:
        determinant *= not PauliRule(model.bath).forbids(x.creates, x.flavor)
        assert_same_measurement(
            chain, model, x, fast_trace, determinant, cofactors / model.beta**2, tolerance
        )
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


def tabulated(name="satellites"):
    model = load_model(name)
    return model.replace(bath=[Table(model.bath.delta_tau(np.linspace(0, model.beta, 801)))])


def bosons_on_a_shared_bath():
    """The bath moves the coupled charges, and the fit of the table has modes of both signs."""
    tau = np.linspace(0, 4.0, 201)[:, None, None]
    modes = (np.array([[1.0, 0.4], [0.4, -0.3]]), 0.7), (np.array([[0.5, -0.2], [-0.2, 0.8]]), 3.0)
    table = BosonTable(-sum(g * np.cosh(w * (2 - tau)) / np.sinh(2 * w) for g, w in modes))
    return MODELS["shared bath"].replace(bosons=[table, *(Boson(w, {"a": 0.2}) for w in range(1, 7))])


BUILT = {"table": tabulated, "bosons on a shared bath": bosons_on_a_shared_bath}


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
        "holstein",
        "screened-kanamori",
        *BUILT,
    ],
)
def test_configurations_of_a_long_run(name):
    model = BUILT[name]() if name in BUILT else load_model(name)
    chain, worms = warm_chain(model), 0
    for _ in range(25):
        chain.advance(2003)
        while worm_count(chain.walker) == 2 or chain.walker.compression.head["is_on"]:
            chain.advance(1)
        worms += worm_count(chain.walker)
        assert_twins(chain, model)
    assert worms
    assert chain.walker.diagnostics["largest_drift"] < 1e-6


@pytest.mark.parametrize(
    ("name", "beta", "tolerance"),
    [
        ("speed-hubbard", 50, 1e-7),
        pytest.param("speed-hubbard", 400, 1e-7, marks=pytest.mark.extended),
        ("speed-offdiagonal", 30, 1e-6),
        ("imaginary-hopping", 60, 1e-6),
        ("shared-site", 60, 1e-6),
        ("holstein", 60, 1e-6),
        ("table of a metal", None, 1e-4),
    ],
)
def test_configurations_with_compressed_bath_matrices(monkeypatch, name, beta, tolerance):
    """Nothing is refreshed, so det F is the product of all ratios, and M has been through every `expand`."""
    compress_always(monkeypatch)
    model = load_model(name).replace(beta=beta) if beta else tabulated("speed-hubbard")
    chain, rule = warm_chain(model), PauliRule(model.bath)
    for rate in RARE_MOVES:
        chain.walker.schedule[rate] = 0
    chain.walker.clock["to_refresh"], chain.walker.sectors.eta[-1] = 10**9, 0
    while worm_count(chain.walker) == 2:
        chain.advance(1)
    for _ in range(12):
        chain.advance(503)
        while not chain.walker.compression.head["is_on"]:
            chain.advance(1)
        lines, vertices = chain.walker.lines, vertices_of(chain.walker)
        carried = np.sum(np.log(abs(lines.determinant)) + lines.log_scale)
        assert abs(carried - reference_log_determinant(chain.walker, model)) < tolerance
        lined = vertices[vertices["slot"] > WORM]
        assert not rule.forbids(lined["creates"], lined["flavor"])
        while chain.walker.compression.head["is_on"]:
            chain.advance(1)
        assert_twins(chain, model, tolerance)
    assert chain.acceptance()["insert_pair"][0] > 100


@pytest.mark.parametrize("hopping", [0.2, 0.2j])
def test_operators_in_single_precision(monkeypatch, hopping):
    monkeypatch.setattr(model_arrays, "LARGEST_EXACT_TABLE", 0)
    model = chain_of_orbitals(hopping)
    chain = fast_chain(model)
    assert len(chain.walker.local.rounded)
    for _ in range(8):
        chain.advance(1003)
        assert_twins(chain, model, 1e-5)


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
