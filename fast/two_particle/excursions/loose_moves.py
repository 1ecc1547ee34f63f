"""The moves of an excursion that add, remove or shift loose operators.

Each starts from `proposed`, a copy of `loose`. Worms come and go at the end of their list.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.two_particle.data.state import (
    CHI_CELLS,
    MOST_WORMS,
    NO_TERM,
    ONE_WORM_CELL,
    PROBES,
    TIME_CELLS,
    Z_CELL,
    A,
    B,
    Explorer,
    Loose,
)
from hyblens.fast.two_particle.excursions.edits import (
    commit,
    displacement_density,
    metropolis,
    open_stretch,
    put,
    random_displacement,
    take,
)
from hyblens.fast.updates.rotation import rotate_to
from hyblens.fast.walker.configuration import on_grid, random_index, set_vertex, uniform
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.state import WORM
from hyblens.fast.weights.trace import rejoins_blocks

FLAVOR_CHANGES, SECOND_ENDS = 0.25, 0.4  # shares of the shifts


@inlined
def has_row(loose: Loose, row: int) -> bool:
    return loose.head.term != NO_TERM if row == PROBES else row < loose.head.worms


@inlined
def wrapped(distance: float) -> float:
    """From between -1 and 1 to between 0 and 1."""
    return distance + (distance < 0)


@inlined
def time_cell(explorer: Explorer, term: int, distance: float) -> int:
    """For tau_A - tau_B. The cells are narrow near 0 and 1, where chi changes fastest."""
    half = TIME_CELLS // 2
    from_end = min(int(half * np.sqrt(2 * min(distance, 1 - distance))), half - 1)
    first = explorer.worms.first_chi_cell + CHI_CELLS * explorer.chi.terms[term].chi
    return first + (from_end if distance < 0.5 else TIME_CELLS - 1 - from_end)


@inlined
def _flavors_as_number(explorer: Explorer, loose: Loose, first: int, last: int) -> int:
    number = 0
    for worm in range(first, last):
        for creates in (CREATOR, ANNIHILATOR):
            number = number * explorer.n_flavors + loose.ends[worm, creates].flavor
    return number


@kernel
def cell_of(explorer: Explorer, loose: Loose) -> int:
    worms, term = loose.head.worms, loose.head.term
    if term == NO_TERM:
        if worms == MOST_WORMS:
            return explorer.worms.cell_of[_flavors_as_number(explorer, loose, 0, worms)]
        return ONE_WORM_CELL if worms else Z_CELL
    if worms:
        return time_cell(explorer, term, 0.0) + TIME_CELLS + worms - 1
    return time_cell(explorer, term, wrapped(loose.ends[PROBES, A].tau - loose.ends[PROBES, B].tau))


@kernel
def eta_of(explorer: Explorer, loose: Loose) -> float:
    share = 1.0 if loose.head.term == NO_TERM else explorer.chi.terms[loose.head.term].share
    return share * explorer.tuning.eta[cell_of(explorer, loose)]


@inlined
def eta_ratio(explorer: Explorer) -> float:
    return eta_of(explorer, explorer.proposed) / eta_of(explorer, explorer.loose)


@kernel
def copy_loose(source: Loose, out: Loose) -> None:
    out.head.worms, out.head.term = source.head.worms, source.head.term
    for row in range(PROBES + 1):
        for place in range(2):
            out.ends[row, place] = source.ends[row, place]


@inlined
def _is_only_in(loose: Loose, other: Loose, row: int, place: int) -> bool:
    mine, theirs = loose.ends[row, place], other.ends[row, place]
    is_shared = has_row(other, row) and mine.tau == theirs.tau and mine.flavor == theirs.flavor
    return has_row(loose, row) and not is_shared


@kernel
def _try_proposed(explorer: Explorer, proposal_ratio: float) -> None:
    """Put the loose operators of `proposed` in place of the present ones, if Metropolis agrees."""
    walker, old, new = explorer.walker, explorer.loose, explorer.proposed
    start, end = np.inf, -np.inf
    for row in range(PROBES + 1):
        for place in range(2):
            if _is_only_in(old, new, row, place):
                start, end = min(start, old.ends[row, place].tau), max(end, old.ends[row, place].tau)
            if _is_only_in(new, old, row, place):
                start, end = min(start, new.ends[row, place].tau), max(end, new.ends[row, place].tau)
    if not 0 < start <= end < 1:
        return
    open_stretch(walker, start, end)
    for row in range(PROBES + 1):
        for place in (ANNIHILATOR, CREATOR):
            if _is_only_in(old, new, row, place):
                proposal_ratio *= take(explorer, old.ends[row, place])
        for place in (CREATOR, ANNIHILATOR):
            if _is_only_in(new, old, row, place):
                proposal_ratio *= put(explorer, new.ends[row, place])
        if proposal_ratio == 0:
            return
    if rejoins_blocks(walker):
        ratio = metropolis(walker, walker.lines.inverse.dtype.type(proposal_ratio * eta_ratio(explorer)))
        if ratio != 0:
            commit(walker, ratio)
            copy_loose(new, old)


@kernel
def draw_term(explorer: Explorer) -> None:
    new = explorer.proposed
    new.head.term = random_index(explorer.walker, len(explorer.chi.terms))
    term = explorer.chi.terms[new.head.term]
    set_vertex(new.ends[PROBES, A], new.ends[PROBES, A].tau, CREATOR, term.a, WORM)
    set_vertex(new.ends[PROBES, B], new.ends[PROBES, B].tau, CREATOR, term.b, WORM)


@inlined
def _draw_worms(explorer: Explorer, count: int) -> None:
    """Append so many worms, with flavors by `odds`, and no times yet."""
    new, odds, draw = explorer.proposed, explorer.worms.odds[count - 1], uniform(explorer.walker)
    number, end = 0, explorer.n_flavors ** (2 * count)
    while end - number > 1:
        middle = (number + end) >> 1
        number, end = (middle, end) if odds[middle - 1] <= draw else (number, middle)
    new.head.worms += count
    for back in range(count):
        for creates in (ANNIHILATOR, CREATOR):
            set_vertex(
                new.ends[new.head.worms - 1 - back, creates], 0.0, creates, number % explorer.n_flavors, WORM
            )
            number //= explorer.n_flavors


@kernel
def _insertion_density(explorer: Explorer, larger: Loose, smaller: Loose, draws_times: bool) -> float:
    """Of the operators that only `larger` has. The first has any time, and the others lie around it."""
    density, count, anchor = 1.0, larger.head.worms - smaller.head.worms, -1.0
    if larger.head.term != smaller.head.term:
        density /= len(explorer.chi.terms)
    if count:
        number = _flavors_as_number(explorer, larger, smaller.head.worms, larger.head.worms)
        odds = explorer.worms.odds[count - 1]
        density *= odds[number] - (odds[number - 1] if number else 0.0)
    for row in range(PROBES + 1):
        for end in larger.ends[row, : 2 * (has_row(larger, row) and not has_row(smaller, row))]:
            if anchor < 0:
                end.tau = anchor = on_grid(uniform(explorer.walker)) if draws_times else end.tau
            else:
                end.tau = anchor + random_displacement(explorer) if draws_times else end.tau
                density *= displacement_density(explorer, end.tau - anchor)
    return density


@kernel
def insert_or_remove(explorer: Explorer) -> None:
    """Worms, a susceptibility's operators, or both at once: either may have weight only with the other."""
    walker, old, new = explorer.walker, explorer.loose, explorer.proposed
    copy_loose(old, new)
    with_probes = len(explorer.chi.terms) > 0 and uniform(walker) < 0.7
    worms = max(0, random_index(walker, 6) - 3) if with_probes else 1 + random_index(walker, MOST_WORMS)
    if uniform(walker) < 0.5:
        if old.head.worms + worms > MOST_WORMS or (with_probes and has_row(old, PROBES)):
            return
        if with_probes:
            draw_term(explorer)
        if worms:
            _draw_worms(explorer, worms)
        proposal_ratio = 1 / _insertion_density(explorer, new, old, True)
    else:
        if old.head.worms < worms or (with_probes and not has_row(old, PROBES)):
            return
        new.head.worms, new.head.term = old.head.worms - worms, NO_TERM if with_probes else old.head.term
        proposal_ratio = _insertion_density(explorer, old, new, False)
    _try_proposed(explorer, proposal_ratio)


@kernel
def random_row(explorer: Explorer) -> int:
    """One of the rows that are in use. There must be one."""
    worms = explorer.loose.head.worms
    row = random_index(explorer.walker, worms + has_row(explorer.loose, PROBES))
    return row if row < worms else PROBES


@kernel
def shift_loose(explorer: Explorer) -> None:
    """Move one or two loose operators alike, and now and then draw their flavors. This is its own reverse."""
    walker, old, new = explorer.walker, explorer.loose, explorer.proposed
    copy_loose(old, new)
    changes_flavors = uniform(walker) < FLAVOR_CHANGES
    stays = changes_flavors and uniform(walker) < 0.5
    displacement = 0.0 if stays else random_displacement(explorer)
    for _ in range(1 + (uniform(walker) < SECOND_ENDS)):
        row, place = random_row(explorer), random_index(walker, 2)
        new.ends[row, place].tau = old.ends[row, place].tau + displacement
        if changes_flavors and row == PROBES:
            draw_term(explorer)
        elif changes_flavors:
            new.ends[row, place].flavor = random_index(walker, explorer.n_flavors)
    _try_proposed(explorer, 1.0)


@inlined
def shuffle_worms(explorer: Explorer) -> None:
    """Two worms can trade their creators or their annihilators. That only exchanges two fermions."""
    ends, spare = explorer.loose.ends, explorer.proposed.ends
    for creates in range(2):
        if explorer.loose.head.worms == MOST_WORMS and uniform(explorer.walker) < 0.5:
            spare[0, creates] = ends[0, creates]
            ends[0, creates] = ends[1, creates]
            ends[1, creates] = spare[0, creates]
            explorer.walker.configuration.head.sign *= -1


@inlined
def rotate_loose(explorer: Explorer) -> None:
    """Move the origin of time. A worm's end that passes it changes the sign."""
    walker, loose = explorer.walker, explorer.loose
    origin = on_grid(uniform(walker))
    if rotate_to(walker, origin):
        for row in range(PROBES + 1):
            for end in loose.ends[row, : 2 * has_row(loose, row)]:
                walker.configuration.head.sign *= -1 if row != PROBES and end.tau < origin else 1
                end.tau += (end.tau < origin) - origin
