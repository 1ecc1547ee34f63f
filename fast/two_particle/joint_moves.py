"""Moves of several worm operators at once, for those that have weight only together.

Each edits the proposal's list of worm operators, and `propose_listed` makes the vertices follow.
"""

import numpy as np

from hyblens.fast.lowlevel.compiler import inlined, kernel
from hyblens.fast.two_particle.state import INSERT_JOINTLY, SHIFT_JOINTLY, SWAP_WORM_OPERATORS, Excursion
from hyblens.fast.walker.configuration import has_row, on_grid, set_vertex, worm_rows
from hyblens.fast.walker.draws import (
    distance_density,
    odds_of,
    random_by_odds,
    random_displacement,
    random_index,
    random_worm_place,
    uniform,
)
from hyblens.fast.walker.model_arrays import ANNIHILATOR, CREATOR
from hyblens.fast.walker.proposal import begin, keep_vertices, open_interval, put, take
from hyblens.fast.walker.state import BOSONIC, NO_LINE, WORM, Walker, Worms
from hyblens.fast.walker.worm_sectors import MOST_WORMS, NO_TERM


@inlined
def _is_only_in(worms: Worms, other: Worms, row: int, creates: int) -> bool:
    mine, theirs = worms.operators[row, creates], other.operators[row, creates]
    is_shared = has_row(other, row) and mine.tau == theirs.tau and mine.flavor == theirs.flavor
    return has_row(worms, row) and not is_shared


@kernel
def propose_listed(walker: Walker) -> bool:
    """Fill the proposal's vertices from its list of worm operators. Returns whether they have room."""
    old, new, start, end = walker.configuration.worms, walker.proposal.worms, np.inf, -np.inf
    for row in range(BOSONIC + 1):
        for creates in range(2):
            for one, other in ((old, new), (new, old)):
                if _is_only_in(one, other, row, creates):
                    tau = one.operators[row, creates].tau
                    start, end = min(start, tau), max(end, tau)
    if not 0 < start <= end < 1:
        return False
    open_interval(walker, start, end)
    for row in range(BOSONIC + 1):
        for creates in range(2):
            if _is_only_in(old, new, row, creates):
                take(walker, old.operators[row, creates].tau)
            if _is_only_in(new, old, row, creates) and not put(walker, new.operators[row, creates]):
                return False
    return True


@kernel
def draw_term(excursion: Excursion) -> None:
    """Give the proposal the two operators of a random term, at the times that its list has."""
    worms = excursion.walker.proposal.worms
    worms.head.term = random_index(excursion.walker, len(excursion.chi.terms))
    term, pair = excursion.chi.terms[worms.head.term], worms.operators[BOSONIC]
    set_vertex(pair[ANNIHILATOR], pair[ANNIHILATOR].tau, ANNIHILATOR, term.a, WORM - BOSONIC)
    set_vertex(pair[CREATOR], pair[CREATOR].tau, CREATOR, term.b, WORM - BOSONIC)


@inlined
def _draw_worms(excursion: Excursion, count: int) -> None:
    """Append so many worms to the proposal, with flavors by `flavor_odds`, and no times yet."""
    worms, n_flavors = excursion.walker.proposal.worms, len(excursion.walker.bath.block_of)
    number = random_by_odds(excursion.walker, excursion.flavor_odds[count - 1, : n_flavors ** (2 * count)])
    worms.head.count += count
    for row in range(worms.head.count - 1, worms.head.count - 1 - count, -1):
        for creates in (ANNIHILATOR, CREATOR):
            set_vertex(worms.operators[row, creates], 0.0, creates, number % n_flavors, WORM - row)
            number //= n_flavors


@inlined
def _flavor_probability(excursion: Excursion, worms: Worms, first_row: int) -> float:
    """Return how likely `_draw_worms` is to give the flavors of the worms from `first_row` on."""
    number, odds = 0, excursion.flavor_odds[worms.head.count - first_row - 1]
    for row in range(first_row, worms.head.count):
        for creates in (CREATOR, ANNIHILATOR):
            number = number * len(excursion.walker.bath.block_of) + worms.operators[row, creates].flavor
    return odds_of(odds, number)


@kernel
def _insertion_density(excursion: Excursion, larger: Worms, smaller: Worms, draws_times: bool) -> float:
    """Return the density of the operators that only `larger` has, and draw their times if asked.

    The first has any time, and the others lie around it.
    """
    walker, typical, density, anchor = excursion.walker, excursion.walker.schedule.pair_length, 1.0, -1.0
    if larger.head.term != smaller.head.term:
        density /= len(excursion.chi.terms)
    if larger.head.count != smaller.head.count:
        density *= _flavor_probability(excursion, larger, smaller.head.count)
    for row in range(BOSONIC + 1):
        for operator in larger.operators[row, : 2 * (has_row(larger, row) and not has_row(smaller, row))]:
            if anchor < 0:
                operator.tau = anchor = on_grid(uniform(walker)) if draws_times else operator.tau
            else:
                operator.tau = anchor + random_displacement(walker, typical) if draws_times else operator.tau
                density *= distance_density(abs(operator.tau - anchor), typical, 1.0) / 2
    return density


@inlined
def _list_insertion_or_removal(excursion: Excursion, inserts: bool) -> float:
    """Add or drop two worms, or A and B with up to two worms. Returns the proposal ratio, or 0."""
    walker = excursion.walker
    old, new = walker.configuration.worms, walker.proposal.worms
    with_bosons = len(excursion.chi.terms) > 0 and random_index(walker, 4) > 0
    worms = max(0, random_index(walker, 6) - 3) if with_bosons else MOST_WORMS  # mostly A and B alone
    if inserts:
        if old.head.count + worms > MOST_WORMS or (with_bosons and has_row(old, BOSONIC)):
            return 0.0
        if with_bosons:
            draw_term(excursion)
        if worms:
            _draw_worms(excursion, worms)
        return 1 / _insertion_density(excursion, new, old, True)
    if old.head.count < worms or (with_bosons and not has_row(old, BOSONIC)):
        return 0.0
    new.head.count, new.head.term = old.head.count - worms, NO_TERM if with_bosons else old.head.term
    return _insertion_density(excursion, old, new, False)


@inlined
def _list_shift(excursion: Excursion) -> float:
    """Move two random worm operators alike, or draw their flavors, or both. This is its own reverse."""
    walker = excursion.walker
    old, new, kind = walker.configuration.worms, walker.proposal.worms, random_index(walker, 4)
    if worm_rows(old) == 0:
        return 0.0
    displacement = random_displacement(walker, walker.schedule.pair_length) if kind > 0 else 0.0
    for _ in range(2):
        row, creates = random_worm_place(walker)
        new.operators[row, creates].tau = old.operators[row, creates].tau + displacement
        if kind < 2 and row == BOSONIC:
            draw_term(excursion)
        elif kind < 2:
            new.operators[row, creates].flavor = random_index(walker, len(walker.bath.block_of))
    return 1.0


@inlined
def _propose_swap(walker: Walker) -> float:
    """Propose that two worms trade their creators or their annihilators."""
    old, new, creates = walker.configuration.worms, walker.proposal.worms, random_index(walker, 2)
    keep_vertices(walker)
    for row in range(MOST_WORMS):
        other = old.operators[1 - row, creates]
        set_vertex(new.operators[row, creates], other.tau, creates, other.flavor, WORM - row)
    return 1.0 * (old.head.count == MOST_WORMS)


@kernel
def propose_jointly(excursion: Excursion, move: int) -> float:
    """Propose INSERT_JOINTLY, REMOVE_JOINTLY, SHIFT_JOINTLY or SWAP_WORM_OPERATORS."""
    begin(excursion.walker, NO_LINE, True)
    if move == SWAP_WORM_OPERATORS:
        return _propose_swap(excursion.walker)
    if move == SHIFT_JOINTLY:
        proposal_ratio = _list_shift(excursion)
    else:
        proposal_ratio = _list_insertion_or_removal(excursion, move == INSERT_JOINTLY)
    return proposal_ratio if proposal_ratio != 0 and propose_listed(excursion.walker) else 0.0
