"""The moves that only an excursion makes, as tests/fast/test_moves.py tests the others."""

import numpy as np
import pytest
from chains import as_reference, reference_log_determinant, reference_weight, vertices_of, worm_count
from excursions import ETA, chain_for, visit, z_diagrams
from small_models import MODELS

from hyblens import c, c_dag
from hyblens.fast.two_particle import state
from hyblens.fast.walker.state import BOSONIC
from hyblens.fast.walker.worm_sectors import FIRST_WORM_SECTOR, NO_TERM
from hyblens.reference.advanced.susceptibility import TraceWithInsertions

FLIP = c_dag("a_up") * c("a_dn")


def only(chain, *moves):
    """From now on a step of an excursion makes one of these moves, after it has replaced a worm operator."""
    excursion = chain.excursion
    excursion.move_table[:] = np.resize(moves, len(excursion.move_table))
    excursion.schedule["sector_moves"] = 1
    excursion.walker.schedule["steps_per_centred_update"] = 0
    excursion.walker.schedule["rotations_per_centred_update"] = 0


def last_ratios(chain):
    change = chain.excursion.walker.proposal.head
    return float(change["proposal_ratio"]), float(change["weight_ratio"])


def test_two_worms_weigh_as_in_the_reference_solver():
    model, compared = MODELS["shared bath"], 0
    chain, random = chain_for(model, g2=[tuple("aabb"), tuple("abbb")])
    eta, local = chain.excursion.walker.sectors.eta, chain.main.setup.local
    eta[FIRST_WORM_SECTOR:] = random.uniform(1, 30, eta[FIRST_WORM_SECTOR:].shape)
    only(chain, state.INSERT_JOINTLY)
    for _ in z_diagrams(chain, 600):
        visit(chain, 1)
        if worm_count(chain.excursion.walker):
            new, old = (reference_weight(x.walker, model, local) for x in (chain.excursion, chain.main))
            assert last_ratios(chain)[1] == pytest.approx(new / old, rel=1e-8)
            compared += 1
    assert compared >= 5


@pytest.mark.parametrize("moves", [(state.INSERT_JOINTLY, state.REMOVE_JOINTLY), (state.FUSE_OR_SPLIT,)])
def test_the_operators_of_a_susceptibility_come_and_go_with_inverse_ratios(moves):
    model, pair, products = MODELS["equal spins"], (FLIP, FLIP.dagger()), []
    chain, random = chain_for(model, susceptibilities={"x": pair})
    traces = TraceWithInsertions(model, chain.main.setup.local, [pair])
    only(chain, *moves)

    def weight(walker):
        worms, x = walker.configuration.worms, as_reference(vertices_of(walker), model)
        (plain, probed), log_scale = traces(x, *model.beta * worms.operators[BOSONIC]["tau"])
        trace = plain if worms.head["term"] == NO_TERM else ETA * probed
        return abs(trace) * np.exp(log_scale) * np.exp(reference_log_determinant(walker, model))

    for _ in z_diagrams(chain, 3000):
        start = random.bit_generator.state
        visit(chain, 1)
        copy, main = chain.excursion.walker, chain.main.walker
        # The reference solver sums over the occupation of a flavor without operators.
        if (
            copy.configuration.worms.head["term"] != NO_TERM
            and not worm_count(copy)
            and main.lines.size.all()
        ):
            forward, weight_ratio = last_ratios(chain)
            assert weight_ratio == pytest.approx(weight(copy) / weight(main), rel=1e-8)
            flavors = np.array(vertices_of(main)["flavor"])
            random.bit_generator.state = start
            visit(chain, 10_000, returns=1)
            if np.array_equal(vertices_of(chain.excursion.walker)["flavor"], flavors):
                products.append(forward * last_ratios(chain)[0])
    # A split may find other neighbours than the fusion left, where the flavors alone do not show it.
    assert len(products) >= 5 and np.mean(np.isclose(products, 1)) > 0.5
