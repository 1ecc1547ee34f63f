"""The data of the visits and excursions. Kernels get all of it as `excursion`."""

from typing import NamedTuple

import numpy as np

from hyblens.core.models.charges import possible_components
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.core.two_particle.request import allowed_components
from hyblens.core.two_particle.tally import Tally
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.memory import Record, aligned_zeros, padded, record
from hyblens.fast.two_particle.operators import ChiTables
from hyblens.fast.walker.allocation import with_room
from hyblens.fast.walker.state import CUT_OR_JOIN_SECOND, Walker
from hyblens.fast.walker.worm_sectors import FIRST_WORM_SECTOR, MOST_WORMS, WormSectors, worm_sectors

IN_Z, IN_WORMS = 0, 1  # where a diagram of G2 is measured
# After these two worm sectors come one for each family of components of G2, and then one for each
# susceptibility and each number of worms beside it.
ONE_WORM_SECTOR, OTHER_WORMS_SECTOR, FIRST_FAMILY_SECTOR = range(FIRST_WORM_SECTOR, FIRST_WORM_SECTOR + 3)
# The moves that only an excursion makes follow the local ones in its table.
INSERT_JOINTLY, REMOVE_JOINTLY, SHIFT_JOINTLY, SWAP_WORM_OPERATORS, FUSE_OR_SPLIT = range(
    CUT_OR_JOIN_SECOND + 1, CUT_OR_JOIN_SECOND + 6
)


class G2Tables(NamedTuple):
    """A family holds the components that differ only in the order of the creators or of the annihilators."""

    components: np.ndarray  # [component, (a, b, c, d)], as in the plan
    by_family: np.ndarray  # the components' numbers, family by family
    family_start: np.ndarray  # [family]: its first place in `by_family`, and then the end
    pair_of: np.ndarray  # [creator's flavor, annihilator's flavor]: its place in `Transforms`


class Cuts(NamedTuple):
    """The operators that G2 can cut, by flavor, and the factors of the second cofactors between them."""

    counts: np.ndarray  # [creates, flavor]
    slots: np.ndarray  # [creates, flavor, operator]
    times: np.ndarray
    vectors: np.ndarray  # [creates, flavor, rank, operator]: the columns of P, and the rows of Q
    phases: np.ndarray  # [creates, flavor, operator, n]
    has_phases: np.ndarray  # [creates, flavor]: whether those are up to date
    solved: np.ndarray  # [creates, worm, slot]: M u and v M
    schur: np.ndarray  # [annihilator's worm, creator's worm]
    mixing: np.ndarray  # [creates, rank, worm]: the combinations of worms that make `schur` diagonal
    recipe: np.ndarray  # [factor, (M, P_0 Q_0, P_1 Q_1)]: the coefficients of these matrices in each factor
    head: Record  # factors: their number


class Transforms(NamedTuple):
    """The factors between the creators of one flavor and the annihilators of another."""

    stage: np.ndarray  # [pair]: how much of the following is up to date
    is_zero: np.ndarray  # [pair, factor]
    in_time: np.ndarray  # [pair, factor, creator, annihilator]
    in_frequency: np.ndarray  # [pair, factor, creator's n, annihilator's n]
    transposed: np.ndarray  # [pair, factor, annihilator's n, creator's n]
    halfway: np.ndarray  # [creator, annihilator's n]
    lines: np.ndarray  # [(row, column), any index]


class Steps(NamedTuple):
    """An operator that is a number on each block, as a step function of time."""

    counts: np.ndarray  # [operator]
    times: np.ndarray  # [operator, step]
    heights: np.ndarray
    means: np.ndarray  # [operator]


class Excursion(NamedTuple):
    walker: Walker  # a copy of the main one, with worm sectors and a schedule of its own
    chi: ChiTables
    g2: G2Tables
    flavor_odds: np.ndarray  # [worms - 1, their flavors as one number]: the cumulative odds to propose them
    cuts: Cuts
    transforms: Transforms
    steps: Steps
    tally: Tally
    schedule: Record
    move_table: np.ndarray  # the moves that can change the worm sector
    cutoff: np.ndarray  # [family]: the squared norm of its second cofactors at which the worms take over
    norms: np.ndarray  # [(IN_Z, IN_WORMS), family]: sums like G2's, of the norm of the second cofactors


def _family_keys(flavors: np.ndarray, n_flavors: int) -> np.ndarray:
    """Give each [..., (a, b, c, d)] a number that ignores the order of the creators and the annihilators."""
    return np.sort(flavors.reshape(-1, 2, 2), axis=1).reshape(-1, 4) @ n_flavors ** np.arange(4)[::-1]


def g2_tables(plan: MeasurementPlan) -> G2Tables:
    size, components = len(plan.model.flavors), plan.components
    keys, family = np.unique(_family_keys(components, size), return_inverse=True)
    is_paired = np.zeros((size, size), bool)
    is_paired[components[:, [0, 0, 2, 2]], components[:, [1, 3, 1, 3]]] = True
    return G2Tables(
        components=np.array(components, order="C"),
        by_family=np.argsort(family, kind="stable"),
        family_start=np.searchsorted(np.sort(family), np.arange(len(keys) + 1)),
        pair_of=np.where(is_paired, np.cumsum(is_paired).reshape(size, size) - 1, -1),
    )


def excursion_sectors(plan: MeasurementPlan, chi: ChiTables) -> WormSectors:
    """Make the worm sectors of an excursion. A term of a susceptibility weighs as much as its factor."""
    size = len(plan.model.flavors)
    keys, of_key = np.unique(_family_keys(plan.components, size)), np.full(size**4, OTHER_WORMS_SECTOR)
    of_key[keys] = FIRST_FAMILY_SECTOR + np.arange(len(keys))
    of_two_worms = of_key[_family_keys(np.argwhere(np.ones((size,) * 4)), size)].reshape((size,) * 4)
    sampled, index = np.unique(chi.terms["chi"], return_inverse=True)
    of_term = FIRST_FAMILY_SECTOR + len(keys) + (MOST_WORMS + 1) * index[:, None] + np.arange(MOST_WORMS + 1)
    factors, largest = np.abs(chi.terms["factor"]), np.zeros(len(sampled))
    np.maximum.at(largest, index, factors)
    return worm_sectors(
        np.full((size, size), ONE_WORM_SECTOR), of_two_worms, of_term, factors / largest[index]
    )


def _flavor_odds(plan: MeasurementPlan, sectors: WormSectors) -> np.ndarray:
    """Favour flavors that have weight alone. Beside a susceptibility's operators, any can."""
    size, is_wanted = len(plan.model.flavors), sectors.of_two_worms >= FIRST_FAMILY_SECTOR

    def mixture(*choices: np.ndarray) -> np.ndarray:
        odds = sum(choice.ravel() / choice.sum() for choice in choices if choice.any())
        return np.cumsum(np.pad(odds / np.sum(odds), (0, size**4 - np.size(odds))))

    allowed = allowed_components(plan.model, np.argwhere(np.ones((size,) * 4)))
    one = mixture(np.eye(size), possible_components(plan.model), np.ones((size, size)))
    return np.array([one, mixture(is_wanted, is_wanted, allowed, np.ones(size**4))])


def sized_by_order(main: Walker, copy: Walker, chi: ChiTables, g2: G2Tables, plan: MeasurementPlan) -> dict:
    """Make the bundles that must grow with the main walker. Its copy has room for twice its lines."""
    slots = padded(2 * main.lines.tau.shape[2] + 3 * LANES) | LANES
    dtype, flavors, pairs = copy.local.matrices.dtype, len(plan.model.flavors), g2.pair_of.max() + 1
    n_bosonic, size, _ = plan.request.box if pairs else (1, 0, 0)
    rows, columns = size + n_bosonic - 1, padded(size + n_bosonic) + LANES
    operators, room = len(chi.step_values), len(main.configuration.vertices)
    return {
        "walker": with_room(copy, slots),
        "cuts": Cuts(
            counts=aligned_zeros((2, flavors), int),
            slots=aligned_zeros((2, flavors, slots), int),
            times=aligned_zeros((2, flavors, slots)),
            vectors=aligned_zeros((2, flavors, MOST_WORMS, slots), dtype),
            phases=aligned_zeros((2, flavors, slots, columns), complex),
            has_phases=aligned_zeros((2, flavors), bool),
            solved=aligned_zeros((2, MOST_WORMS, slots), dtype),
            schur=aligned_zeros((MOST_WORMS, MOST_WORMS), dtype),
            mixing=aligned_zeros((2, MOST_WORMS, MOST_WORMS), dtype),
            recipe=aligned_zeros((2, 1 + MOST_WORMS), dtype),
            head=record(factors=int),
        ),
        "transforms": Transforms(
            stage=aligned_zeros(pairs, int),
            is_zero=aligned_zeros((pairs, 2), bool),
            in_time=aligned_zeros((pairs, 2, slots, slots), dtype),
            in_frequency=aligned_zeros((pairs, 2, rows, columns), complex),
            transposed=aligned_zeros((pairs, 2, rows, columns), complex),
            halfway=aligned_zeros((slots, columns), complex),
            lines=aligned_zeros((2, max(slots, columns)), complex),
        ),
        "steps": Steps(
            counts=aligned_zeros(operators, int),
            times=aligned_zeros((operators, room)),
            heights=aligned_zeros((operators, room), complex),
            means=aligned_zeros(operators, complex),
        ),
    }


def new_excursion(
    main: Walker, copy: Walker, chi: ChiTables, g2: G2Tables, plan: MeasurementPlan, move_table: np.ndarray
) -> Excursion:
    families = len(g2.family_start) - 1
    schedule = record(
        steps_per_visit=int,  # of the main chain
        to_visit=int,
        returns=int,  # how often an excursion comes back to a Z-diagram before it ends; 0 for no excursion
        longest=int,  # the steps after which it is abandoned
        sector_moves=int,  # from the table, in one step
        g2_rate=float,  # the share of its steps with two worms that measure G2
        wants_g2=bool,  # false in the warm-up, which needs only `norms`
    )
    return Excursion(
        chi=chi,
        g2=g2,
        flavor_odds=_flavor_odds(plan, copy.sectors),
        tally=plan.empty_tally(padded(plan.request.box[-1])),
        schedule=schedule,
        move_table=move_table,
        cutoff=np.ones(families),
        norms=aligned_zeros((2, families)),
        **sized_by_order(main, copy, chi, g2, plan),
    )
