"""The tuning parameters. Any values give the right answer; these give it soonest.

benchmarks/ablation.py takes each rule away in turn. docs/benchmarks.md gives what it gains.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Parameters:
    """A `share` is one of the time that the local moves take, and `visits` are counted per Z-diagram."""

    # The sliding window and its table of 64 moves, in which the pair moves take all other entries.
    vertices_per_window: float = 8
    dear_trace_stay: float = 2  # so many times more steps in a window, where the trace is all their cost
    # At high order the slowest mode is the renewal of lines, unless the worm is slow. The second values of
    # these then favour the pair moves. That of the length is reached at twice this order.
    high_order: float = 20
    steps_per_window: tuple[int, int] = (21, 14)
    pair_lengths: tuple[float, float] = (2.5, 6.5)  # of a typical proposal, over the accepted ones' mean
    shift_entries: tuple[int, int] = (4, 1)  # and as many for replacing a worm operator
    worm_entries: tuple[int, int] = (4, 1)  # each for inserting a worm and for removing it
    cut_entries: tuple[int, int] = (4, 2)  # for cutting or joining a worm
    worm_shift_entries: int = 8  # only where a worm joins flavors that no line does

    # The compression of the bath matrices.
    fewest_compressed_lines: float = 40  # in a block; below, it is not worth the search for proxies
    least_compression_gain: float = 1.3
    wide_windows: float = 0.9  # times the cube root of the lines, which balances steps and compressions
    steps_per_compressed_window: int = 48
    relinking_steps: int = 40  # between two wide windows

    # Measurements. The time-averaged estimator is dearer, and worth more time.
    averaged_below_lines: float = 8  # in a block; with more, the cuts lie densely enough as they are
    averaged_above_filling: float = 0.12  # a pair's length over the mean gap; a shorter one has no room
    measuring_shares: tuple[float, float] = (0.18, 0.4)  # the second with that average, or with compression
    observing_shares: tuple[float, float] = (0.05, 0.3)  # the second if that average also serves Sigma

    # Global moves.
    rare_share: float = 0.02  # each for two pairs, cluster shifts and refreshes
    closing_share: float = 0.5  # for opening and closing a configuration
    open_visits: float = 0.4
    largest_open_eta: float = 20.0  # or open configurations that the warm-up missed could take over the run
    permutation_share: float = 0.025
    symmetry_share: float = 0.1  # for the permutations that are nearly always accepted
    interval_shares: tuple[float, float] = (0.03, 2.0)  # the least and the most
    interval_share_per_window: float = 0.02  # times their advantage over the other moves
    unearned_interval_share: float = 0.14  # what that gives by mere noise, without a slow moment
    hoped_advantage: float = 3  # the least that the warm-up assumes, since a large gain is rare
    final_credit: float = 0.2  # what is left after it of the benefit of the doubt for a transformation
    interval_octaves: int = 3
    exchange_share: float = 0.04  # at high order, for intervals between two spin flips or pair hoppings

    # Worm-centred updates begin where a worm lasts longer than so many steps, times 20 + the order.
    worm_patience: float = 6
    most_centred_rate: float = 2.0  # updates of each worm operator, for one sliding window
    steps_per_centred_update: int = 16
    centred_shift_entries: tuple[int, int] = (25, 9)  # of a worm operator, and of any
    vertices_per_centred_window: float = 20  # in the widest
    worm_cluster_share: float = 2.0  # of the time of those updates

    # eta.
    worm_visits: float = 0.75  # with reconnection
    rare_worm_visits: float = 2.0  # where each gives less: with worm sampling, or a slow worm
    fair_part: float = 0.5  # of an equal number of visits, to which a small component of G is raised
    smaller_than_expected: float = 1e-2  # the least that an unvisited component is believed to be
    deepest_tail: float = 1e-4  # of a sector's largest weight. Deeper, it is lost in the noise of the rest.
    prior_visits: float = 2  # what an estimate counts for where no visit was due
    two_worms_from_rate: float = 0.12  # of centred updates. Below it, a bath links its states by itself.
    two_worm_visits: float = 1.0
    largest_two_worm_eta: float = 1e3  # over the square of one worm's
    binding_vertices: float = 6  # how far the operators of two worms may stray

    # The warm-up.
    steps_per_line: int = 180  # in a round, which renews each line some twenty times
    round_steps: tuple[int, int] = (1000, 20_000)  # the least for dear steps and for cheap ones
    cheap_round: float = 2e7  # nanoseconds by the model of the costs, up to which steps are cheap
    settling_rounds: int = 16  # after the last in which the order rose
    warm_settling_rounds: int = 3  # the same with the tuning of an earlier run
    longer_rounds: float = 1.2e9  # nanoseconds by the model of the costs, for those that follow them
    order_growth: float = 1.05  # what counts as rising
    memories: tuple[float, float] = (0.25, 0.7)  # the weight of earlier rounds for eta, early and late
    move_memory: float = 0.85  # the same for the counts of the transformations, which are tried seldom
    tolerance: float = 3.0  # the factor within which the visits must come true

    # Tempering, where a chain sticks in one multiplet.
    competing_gap: float = 10.0  # a multiplet competes up to beta times its energy = this + the order
    longest_stay: float = 3.0  # in it without tempering: sweeps; at high order, order^2 steps
    gapped_green: float = 3e-3  # the least G(tau) over the largest. Above it, that stay grows in proportion.
    tempered_centred_rate: float = 0.5  # the least rate of worm-centred updates
    tempering_visits: float = 1.0  # that are added, over those of the untempered chain
    first_learning_step: float = 0.03
    stage_round_trips: int = 4
    flatness: float = 0.5  # the least visits of an entry in a stage, over their mean
    stage_rounds: int = 2  # the most in a stage, for each entry of the table
    tempering_accuracy: float = 0.3  # of ln w

    # Excursions.
    returns_per_round: int = 1500  # of the warm-up
    bridge_visits: float = 0.1  # for a worm sector that measures nothing
    largest_excursion_eta: float = 100.0  # times the length of a pair, for each pair of worm operators
    cutoff: float = 10.0  # the norm of the second cofactors, over its mean, at which worms take over G2
    excursion_shares: tuple[float, float] = (1.5, 3.0)  # the second with chi, which only they measure
    g2_share: float = 0.3  # for measuring with two worms, of the time for moving them
    longest_excursion: int = 5_000_000  # steps
