"""Did the chains reach what is rare? The histogram of the worm's weight tells, by component and length."""

from collections.abc import Iterator

import numpy as np

from hyblens.core.results import error_floors
from hyblens.core.results.declaration import Measurement
from hyblens.core.results.run import Run
from hyblens.core.sampling.worm_lengths import GROUP_CENTRES, GROUP_WIDTHS
from hyblens.core.statistics import Estimate, jackknife
from hyblens.core.warning import RunWarning

FEWEST_VISITS = 6  # independent ones, for a group of lengths to count as reached
HIDDEN_SIGMAS = 10.0  # what may hide in a tail without a warning, in its error bars
HIDDEN_SECTOR = 3e-3  # the same for two worms, as a share of their largest weight

# "worm_exposure" holds the expected counts: the visits that a weight of 1 would get.
WORM = Measurement(sums=("worm_sizes", "worm_exposure"), normalization="z_visits")
TWO_WORMS = Measurement(sums=("double_worm_sizes",), normalization="z_visits")


def _is_reached(histogram: Estimate) -> np.ndarray:
    return histogram.value**2 > FEWEST_VISITS * histogram.error**2


def _hidden(weights: np.ndarray, is_reached: np.ndarray) -> np.ndarray:
    """[group]: for lengths that were seldom reached, the weight that their neighbours allow; else 0.

    The weight is a sum of exponentials of the length, so its logarithm lies below any chord.
    """
    if not is_reached.any():
        return np.ones_like(weights)
    chord = np.interp(GROUP_CENTRES, GROUP_CENTRES[is_reached], np.log(weights[is_reached]), period=1.0)
    return np.where(is_reached, 0.0, np.exp(chord))


def seldom_reached_tails(run: Run) -> Iterator[RunWarning]:
    """Warn where G_aa(tau) could differ from what was measured by far more than its error bar."""
    if (histogram := WORM.mean(run)) is None:
        return
    grid, expected_counts = run.grid, run.series("worm_exposure").sum(axis=0)
    series = grid.legendre_to_tau(run.series("g_legendre")[:, :, run.diagonal].sum(axis=1))
    green = jackknife(np.divide, series, run.series("z"))
    for pair, *in_time in zip(run.diagonal, np.abs(green.value), green.error, strict=True):
        size, error = (np.interp(GROUP_CENTRES, grid.tau / grid.beta, x) for x in in_time)
        weights, is_reached = histogram.value[pair], _is_reached(histogram[pair])
        due = _hidden(weights, is_reached) * expected_counts[pair]
        was_due = due > error_floors.SURE_VISITS  # others can be empty by chance
        # Visits follow the absolute and tempered weights, which can be far larger than G.
        may_hide = _hidden(np.minimum(weights, size + error), is_reached) > HIDDEN_SIGMAS * error
        if len(times := grid.beta * GROUP_CENTRES[was_due & may_hide]):
            flavor = run.sampled_model.flavors[grid.pairs[pair, 0]]
            yield RunWarning(
                f"the chains seldom reached the tail of G(tau) of {flavor}, near tau = {times.mean():.3g}, "
                "so they may have missed a rare state, with small error bars: run longer",
                "rare_tail",
                curable=True,
            )
            return


def seldom_crossed_sectors(run: Run) -> Iterator[RunWarning]:
    """Warn if two worms could get far but seldom did, since the chains then hardly entered some sector."""
    if (histogram := TWO_WORMS.mean(run)) is None or not histogram.value.any():
        return
    # Only the crossing counts, so a length that most batches met is reached, however long a few stayed there.
    was_met = run.series("double_worm_sizes") > 0
    is_common = was_met.sum(axis=0) > max(len(was_met) / 2, FEWEST_VISITS)
    hidden = _hidden(histogram.value, is_common | _is_reached(histogram))
    if not hidden.max() < HIDDEN_SECTOR * histogram.value.max():
        yield RunWarning(
            "the chains seldom crossed between states of other spin or other electron numbers, so they may "
            "be stuck at wrong electron numbers, with small error bars: run longer",
            "rare_crossing",
            curable=True,
        )


def unvisited_bounds(run: Run) -> np.ndarray:
    """[pair]: a bound on |G_ab(tau)| for a component that no worm visited, and 0 for the others."""
    if not WORM.is_in(run):
        return np.zeros(len(run.grid.pairs))
    expected_counts = (run.series("worm_exposure").sum(axis=0) / GROUP_WIDTHS).min(axis=-1)
    return ~run.series("worm_sizes").any(axis=(0, 2)) * error_floors.unvisited_green(expected_counts)
