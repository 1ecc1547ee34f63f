"""What the fast solver records for one configuration, against the reference solver's plain formulas."""

from math import prod

import numpy as np
import pytest
from chains import as_reference, vertices_of, worm_count
from excursions import CUTOFF, ETA, chain_for, visit, z_diagrams

from hyblens import Model, Operator, Site, c, c_dag, load_model, n
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.two_particle.tally import VALUES
from hyblens.fast.walker.state import BOSONIC
from hyblens.fast.walker.worm_sectors import NO_TERM
from hyblens.reference import bath_matrix
from hyblens.reference.advanced.g2 import all_cofactors, transform
from hyblens.reference.advanced.susceptibility import TraceWithInsertions


def last_measurements(chain, random, count):
    """What the last step of an excursion has recorded: the difference to the same one without that step."""
    for _ in z_diagrams(chain, count):
        steps, state = int(random.integers(2, 60)), random.bit_generator.state
        before = visit(chain, steps - 1)
        random.bit_generator.state = state
        yield type(before)(
            *(1000 * (new - old) for new, old in zip(visit(chain, steps), before, strict=True))
        )


def configuration_of(walker, model):
    return as_reference(vertices_of(walker), model)


def expected_g2(chain, model):
    """For each component, the share of the transform that the present label records."""
    walker, plan = chain.excursion.walker, chain.setup.plan
    x, ket = configuration_of(walker, model), walker.configuration.head["ket"]
    projector = prod(n(name) if ket >> a & 1 else 1 - n(name) for a, name in enumerate(model.flavors))
    trace = TraceWithInsertions(model, LocalSpace(model), [(projector, Operator() + 1)])(x, 0.0, 0.0)[0][1]
    determinant, _, second, _ = all_cofactors(model.beta**2 * bath_matrix(model.bath, x))
    own, worms = determinant, [np.flatnonzero(x.worm[side]) for side in (x.annihilators, x.creators)]
    if x.worm.any():
        own = second[worms[0][0], worms[1][0], worms[0][1], worms[1][1]]
    for a, b, c_, d in plan.components:
        rows, columns = x.flavor[x.annihilators], x.flavor[x.creators]
        norm = (np.abs(second[np.ix_(rows == b, columns == a, rows == d, columns == c_)]) ** 2).sum()
        label = CUTOFF
        if x.worm.any():
            orderings = sum(
                (*rows[i], *columns[j]) == (b, d, a, c_)
                for i in (worms[0], worms[0][::-1])
                for j in (worms[1], worms[1][::-1])
            )
            label = orderings / (4 * ETA)
        share = label and label * abs(own) / (CUTOFF * abs(determinant) ** 2 + norm)
        yield (
            trace
            / abs(trace)
            * share
            * model.beta
            * transform(second, x, model.beta, (a, b, c_, d), (3, 10, 10))
        )


def shared_bath():
    sites = [Site(0.3, {"a": 0.6, "b": 0.3}), Site(-0.4, {"b": 0.7}), Site(0.1, {"c": 0.6})]
    h = [[0.1, 0.0, 0.3], [0.0, -0.2, 0.2], [0.3, 0.2, 0.0]]
    return Model(5.0, ["a", "b", "c"], h=h, interaction=0.5 * n("a") * n("b"), bath=sites)


@pytest.mark.parametrize(
    "model",
    [
        load_model("minimal"),
        shared_bath(),
        pytest.param(load_model("imaginary-hopping"), marks=pytest.mark.extended),
    ],
)
def test_g2_with_and_without_worms(model):
    a, b = model.flavors[0], model.flavors[-1]
    chain, random = chain_for(
        model, g2=[(a, a, a, a), (a, a, b, b), (a, b, b, a), (a, a, a, b), (b, a, b, a)]
    )
    ranks_lacking, possible = [], {0, 1, 2} if model.is_real else {0}

    def compare(tally):
        expected = np.array(list(expected_g2(chain, model)))
        assert np.abs(tally.g2[..., :10] - expected).max() < 1e-6 * np.abs(expected).max() + 1e-10

    for _ in z_diagrams(chain, 10):
        compare(visit(chain, 0))
    for tally in last_measurements(chain, random, 5000):
        if tally.g2.any() and np.abs(tally.g2).max() > 1e-7:
            compare(tally)
            matrix = bath_matrix(model.bath, configuration_of(chain.excursion.walker, model))
            ranks_lacking.append(len(matrix) - np.linalg.matrix_rank(matrix, rtol=1e-12))
            if len(ranks_lacking) > 30 and set(ranks_lacking) == possible:
                return
    pytest.fail(f"only {set(ranks_lacking)} ranks were found lacking")


def test_chi_from_a_diagram_with_both_operators():
    """Here the trace keeps its sign between two neighbours, so the points add up to sign / eta."""
    model, flip = load_model("triqs-siam").replace(beta=1.0), c_dag("up") * c("dn")
    pair = 2 * flip, -1j * flip.dagger()
    chain, random = chain_for(model, susceptibilities={"x": pair})
    traces = TraceWithInsertions(model, LocalSpace(model), [pair])
    sectors = chain.excursion.walker.sectors
    compared = 0
    sectors.eta[sectors.of_term[0, 0]] = eta = 30.0
    for tally in last_measurements(chain, random, 100):
        worms = chain.excursion.walker.configuration.worms
        if worms.head["term"] != NO_TERM and not worm_count(chain.excursion.walker):
            x = configuration_of(chain.excursion.walker, model)
            _, probed = traces(x, *model.beta * worms.operators[BOSONIC]["tau"])[0]
            weight = probed * np.linalg.det(bath_matrix(model.bath, x))
            assert tally.chi[VALUES, 0, :, 0].sum() == pytest.approx(2 * weight / abs(weight) / eta)
            compared += 1
    assert compared >= 10


def test_chi_from_a_z_diagram():
    model, pair = load_model("triqs-siam").replace(beta=1.0), (n("up") - 0.3 * n("dn"), n("dn"))
    chain, _ = chain_for(model, susceptibilities={"x": pair})
    one = Operator() + 1
    traces = TraceWithInsertions(model, LocalSpace(model), [(pair[0], one), (pair[1], one)])
    for _ in z_diagrams(chain, 10):
        x = configuration_of(chain.main.walker, model)
        if set(x.flavor) != {0, 1}:  # the reference solver sums over the occupation of an idle flavor
            continue
        edges, omega = np.array([0, *x.tau, 1]), 2 * np.pi * np.arange(1, 20)
        inside = np.array([traces(x, tau, 0.0)[0] for tau in (edges[1:] + edges[:-1]) / 2])
        a, b = (inside[:, 1:] / inside[:, :1]).real.T
        waves = np.diff(np.exp(1j * np.outer(omega, edges))) / (1j * omega[:, None])
        expected = [(a @ np.diff(edges)) * (b @ np.diff(edges)), *(waves @ a) * (waves.conj() @ b)]
        sums = chain.setup.plan.take_sums(visit(chain, 0))
        assert sums["chi_iw"][0, :20] / sums["two_particle_z"] == pytest.approx(expected, abs=1e-10)


def test_second_cofactors_are_signed_minors():
    random = np.random.default_rng(0)
    for rank in (5, 4, 3, 2):
        matrix = (random.normal(size=(5, rank)) + 1j * random.normal(size=(5, rank))) @ random.normal(
            size=(rank, 5)
        )
        _, _, second, log_scale = all_cofactors(matrix)
        minor = np.linalg.det(np.delete(np.delete(matrix, [0, 3], axis=0), [1, 3], axis=1))
        assert np.exp(log_scale) * second[0, 1, 3, 3] == pytest.approx(-minor, abs=1e-10)
        assert second[0, 3, 3, 1] == pytest.approx(-second[0, 1, 3, 3])
