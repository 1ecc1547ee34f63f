"""The data of the visits and excursions. Kernels get all of it as `explorer`."""

from typing import NamedTuple

import numpy as np

from hyblens.core.models.charges import possible_components
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.core.two_particle.request import allowed_components
from hyblens.core.two_particle.tally import Tally
from hyblens.fast.lowlevel.lanes import LANES
from hyblens.fast.lowlevel.memory import Record, aligned_zeros, padded, record
from hyblens.fast.two_particle.data.operators import ChiTables
from hyblens.fast.walker.model_arrays import Tables
from hyblens.fast.walker.state import VERTEX, Walker, with_room

MOST_WORMS = 2
PROBES = 2  # the row of `Loose.ends` after the worms': the two operators of a susceptibility
A, B = 0, 1  # their places in that row
NO_TERM = -1
IN_Z, IN_WORMS = 0, 1  # where a diagram of G2 is measured

# Diagrams are sorted into cells, each with its own eta: these three, one for each family of components of
# G2, and for each susceptibility one for each range of tau and for each number of worms beside it.
Z_CELL, ONE_WORM_CELL, OTHER_WORMS_CELL, FIRST_FAMILY_CELL = range(4)
TIME_CELLS = 24
POINTS = 16  # the times at which one diagram of a susceptibility is recorded
CHI_CELLS = TIME_CELLS + MOST_WORMS


class Loose(NamedTuple):
    """The vertices without a line. The weight is eta <T A B c c+ c c+ ...> det F, with the worms first."""

    head: Record  # worms: their number; term: of a susceptibility, or NO_TERM
    ends: np.ndarray  # [worm, creates] VERTEX, and then [PROBES, (A, B)]


class WormTables(NamedTuple):
    """A family holds the components that differ only in the order of the creators or of the annihilators."""

    components: np.ndarray  # [component, (a, b, c, d)], as in the plan
    by_family: np.ndarray  # the components' numbers, family by family
    family_start: np.ndarray  # [family]: its first place in `by_family`, and then the end
    cell_of: np.ndarray  # [flavors of two worms, as the digits a, b, c, d of one number]
    odds: np.ndarray  # [worms - 1, flavors as one number]: the cumulative probability to propose them
    pair_of: np.ndarray  # [creator's flavor, annihilator's flavor]: its place in `Transforms`
    first_chi_cell: int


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


class Tuning(NamedTuple):
    """Any positive values give the right answer. Their names are part of the result file's format."""

    schedule: Record
    eta: np.ndarray  # [cell]
    cutoff: np.ndarray  # [family]: the squared norm of its second cofactors at which the worms take over


class Explorer(NamedTuple):
    walker: Walker
    loose: Loose
    proposed: Loose
    n_flavors: int
    chi: ChiTables
    worms: WormTables
    cuts: Cuts
    transforms: Transforms
    steps: Steps
    points: np.ndarray  # [point]: tau_A - tau_B, and the trace there
    tally: Tally
    tuning: Tuning
    visits: np.ndarray  # [cell]: the steps spent there
    sizes: np.ndarray  # [(IN_Z, IN_WORMS), family]: sums like G2's, of the norm of the second cofactors


def _as_number(flavors: np.ndarray, n_flavors: int) -> np.ndarray:
    return flavors @ n_flavors ** np.arange(flavors.shape[-1])[::-1]


def _proposal_odds(plan: MeasurementPlan, is_wanted: np.ndarray, quadruples: np.ndarray) -> np.ndarray:
    """Mostly flavors that can have weight alone. Beside a susceptibility's operators, any can."""
    size = len(plan.model.flavors)

    def mixture(*choices: np.ndarray) -> np.ndarray:
        odds = sum(choice.ravel() / choice.sum() for choice in choices if choice.any())
        return np.cumsum(np.pad(odds / np.sum(odds), (0, size**4 - np.size(odds))))

    one = mixture(np.eye(size), possible_components(plan.model), np.ones((size, size)))
    two = mixture(is_wanted, is_wanted, allowed_components(plan.model, quadruples), np.ones(size**4))
    return np.array([one, two])


def worm_tables(plan: MeasurementPlan) -> WormTables:
    size, components = len(plan.model.flavors), plan.components

    def family_key(flavors: np.ndarray) -> np.ndarray:
        return _as_number(np.sort(flavors.reshape(-1, 2, 2), axis=1).reshape(-1, 4), size)

    keys, family = np.unique(family_key(components), return_inverse=True)
    quadruples = np.argwhere(np.ones((size,) * 4))
    cell_of_key = np.full(size**4, OTHER_WORMS_CELL)
    cell_of_key[keys] = FIRST_FAMILY_CELL + np.arange(len(keys))
    cell_of = cell_of_key[family_key(quadruples)]
    is_paired = np.zeros((size, size), bool)
    is_paired[components[:, [0, 0, 2, 2]], components[:, [1, 3, 1, 3]]] = True
    return WormTables(
        components=np.array(components, order="C"),
        by_family=np.argsort(family, kind="stable"),
        family_start=np.searchsorted(np.sort(family), np.arange(len(keys) + 1)),
        cell_of=cell_of,
        odds=_proposal_odds(plan, cell_of >= FIRST_FAMILY_CELL, quadruples),
        pair_of=np.where(is_paired, np.cumsum(is_paired).reshape(size, size) - 1, -1),
        first_chi_cell=FIRST_FAMILY_CELL + len(keys),
    )


def sized_by_order(
    main: Walker, tables: Tables, chi: ChiTables, worms: WormTables, plan: MeasurementPlan
) -> dict:
    """The bundles that must grow with the main walker. An excursion has room for twice its lines."""
    slots = padded(2 * main.lines.tau.shape[2] + 3 * LANES) | LANES
    walker = with_room(main, tables, slots)
    # The flavors that stand for a susceptibility's operators belong to no block of Delta.
    block_of = np.full(tables.local.actions.shape[2], -1, tables.bath.block_of.dtype)
    block_of[: len(tables.bath.block_of)] = tables.bath.block_of
    health = aligned_zeros(1, main.health.dtype)[0]
    walker = walker._replace(local=tables.local, bath=tables.bath._replace(block_of=block_of), health=health)

    dtype, flavors, pairs = tables.local.matrices.dtype, len(plan.model.flavors), worms.pair_of.max() + 1
    n_bosonic, size, _ = plan.request.box if pairs else (1, 0, 0)
    rows, columns = size + n_bosonic - 1, padded(size + n_bosonic) + LANES
    operators, room = len(chi.step_values), len(main.configuration.vertices)
    return {
        "walker": walker,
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


def new_explorer(
    main: Walker, tables: Tables, chi: ChiTables, worms: WormTables, plan: MeasurementPlan
) -> Explorer:
    def loose() -> Loose:
        return Loose(record(worms=int, term=int), aligned_zeros((PROBES + 1, 2), VERTEX))

    families, cells = len(worms.family_start) - 1, worms.first_chi_cell + CHI_CELLS * len(plan.operators)
    schedule = record(
        length=float,  # the typical distance between the two operators of a pair
        steps_per_visit=int,  # of the main chain
        to_visit=int,
        returns=int,  # how often an excursion comes back to a Z-diagram before it ends; 0 for no excursion
        longest=int,  # the steps after which it is abandoned
        g2_rate=float,  # the share of its steps with two worms that measure G2
        rotation_rate=float,
        line_moves=int,  # in one step of an excursion, as the next two
        shifts=int,
        sector_moves=int,
        fusion_rate=float,  # the share of the last that try `fuse_or_split` too
        wants_g2=bool,  # false in the warm-up, which needs only `sizes`
    )
    return Explorer(
        loose=loose(),
        proposed=loose(),
        n_flavors=len(plan.model.flavors),
        chi=chi,
        worms=worms,
        points=aligned_zeros(POINTS, np.dtype([("distance", float), ("trace", complex)])),
        tally=plan.empty_tally(padded(plan.request.box[-1])),
        tuning=Tuning(schedule, np.ones(cells), np.ones(families)),
        visits=aligned_zeros(cells),
        sizes=aligned_zeros((2, families)),
        **sized_by_order(main, tables, chi, worms, plan),
    )
