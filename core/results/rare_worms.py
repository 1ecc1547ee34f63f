"""Did the chains reach what is rare? The visits of the worm tell, by its component and its length."""

import numpy as np

from hyblens.core.results.batches import Batches
from hyblens.core.sampling.worm_lengths import GROUP_CENTRES, GROUP_WIDTHS
from hyblens.core.statistics import Estimate, jackknife

FEWEST_EXCURSIONS = 6  # independent ones, for a group of lengths to count as reached
HIDDEN_SIGMAS = 10.0  # what may hide in a tail without a warning, in its error bars
HIDDEN_SECTOR = 3e-3  # the same for two worms, as a share of their largest weight
UNSEEN_VISITS = 30  # so many do not stay away by chance


def _sizes(run: Batches, key: str) -> Estimate:
    return jackknife(np.divide, run._series(key), run._series("z_visits"))


def _hidden(size: Estimate, is_common: np.ndarray | bool = False) -> np.ndarray:
    """[group]: for lengths that were seldom reached, the weight that their neighbours allow; else 0.

    The weight is a sum of exponentials of the length, so its logarithm lies below any chord.
    """
    is_reached = is_common | (size.value**2 > FEWEST_EXCURSIONS * size.error**2)
    if not is_reached.any():
        return np.ones_like(size.value)
    chord = np.interp(GROUP_CENTRES, GROUP_CENTRES[is_reached], np.log(size.value[is_reached]), period=1.0)
    return np.where(is_reached, 0.0, np.exp(chord))


def seldom_reached_tails(run: Batches) -> list[str]:
    """Where G_aa(tau) could differ from what was measured by far more than its error bar."""
    grid, sizes = run._grid, _sizes(run, "worm_sizes")
    exposures = run._series("worm_exposure").sum(axis=0)  # the visits for a weight of 1
    series = grid.legendre_to_tau(run._series("g_legendre")[:, :, run._diagonal].sum(axis=1))
    errors = jackknife(np.divide, series, run._series("z")).error
    for pair, error in zip(run._diagonal, errors, strict=True):
        allowed = HIDDEN_SIGMAS * np.interp(GROUP_CENTRES, grid.tau / grid.beta, error)
        hidden = _hidden(sizes[pair])
        was_due = hidden * exposures[pair] > UNSEEN_VISITS  # a narrow group can be empty by mere chance
        if len(times := grid.beta * GROUP_CENTRES[was_due & (hidden > allowed)]):
            flavor = run._sampled_model.flavors[grid.pairs[pair, 0]]
            return [
                f"the chains seldom reached the tail of G(tau) of {flavor}, near tau = {times.mean():.3g}, "
                "so they may have missed a rare state, with small error bars: run longer"
            ]
    return []


def seldom_crossed_sectors(run: Batches) -> list[str]:
    """Two worms that could get far, but seldom did, show a sector that the chains have hardly entered."""
    size = _sizes(run, "double_worm_sizes")
    # Only the crossing counts, so a length that most batches met is reached, however long a few stayed there.
    was_met = run._series("double_worm_sizes") > 0
    is_common = was_met.sum(axis=0) > max(len(was_met) / 2, FEWEST_EXCURSIONS)
    if not size.value.any() or _hidden(size, is_common).max() < HIDDEN_SECTOR * size.value.max():
        return []
    return [
        "the chains seldom crossed between states of other spin or other electron numbers, so they may be "
        "stuck at wrong electron numbers, with small error bars: run longer"
    ]


def unseen_bounds(run: Batches) -> np.ndarray:
    """[pair]: a bound on |G_ab(tau)| for a component that no worm visited, and 0 for the others.

    A G of that size would have drawn UNSEEN_VISITS to it.
    """
    if not run._has("worm_sizes"):
        return np.zeros(len(run._grid.pairs))
    is_unseen = ~run._series("worm_sizes").any(axis=(0, 2))
    exposure = (run._series("worm_exposure").sum(axis=0) / GROUP_WIDTHS).min(axis=-1)
    return is_unseen * UNSEEN_VISITS / np.maximum(exposure, UNSEEN_VISITS)
