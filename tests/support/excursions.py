"""A chain of the fast solver with two-particle functions, whose excursions are made one at a time."""

import numpy as np
from chains import fast_chain, worm_count

from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.core.two_particle.request import requested
from hyblens.fast import two_particle
from hyblens.fast.walker.worm_sectors import FIRST_WORM_SECTOR

ETA, CUTOFF = 0.7, 0.05


def chain_for(model, susceptibilities=None, g2=None):
    setup, random = fast_chain(model).setup, np.random.Generator(np.random.SFC64(2))
    plan = MeasurementPlan(requested(model, susceptibilities, g2, (3, 5)), model, setup.grid)
    chain = two_particle.Chain(two_particle.Setup(setup, plan), random)
    chain.main.warm_up(lambda: False)
    chain.tuner.finish(chain.main.walker)
    chain.excursion.walker.sectors.eta[FIRST_WORM_SECTOR:], chain.excursion.cutoff[:] = ETA, CUTOFF
    chain.excursion.schedule["g2_rate"] = 1.0
    return chain, random


def visit(chain, steps, returns=1000):
    """The tally of a visit whose excursion is abandoned after so many steps. A sample weighs 1 / returns."""
    schedule = chain.excursion.schedule
    schedule["to_visit"], schedule["returns"], schedule["longest"] = 0, returns, steps
    chain.advance(0)
    tally = type(chain.excursion.tally)(*(array.copy() for array in chain.excursion.tally))
    for array in chain.excursion.tally:
        array[...] = 0
    return tally


def z_diagrams(chain, count):
    while count:
        chain.main.advance(50)
        head = chain.main.walker.configuration.head
        if not worm_count(chain.main.walker) and head["ket"] == head["bra"]:
            count -= 1
            yield
