"""The error that the jackknife cannot see.

The scatter between batches shows only what a run has met. One principle gives every rule here:

    An error bar is at least as large as the change that events of a kind which the run has not met, or has
    met too seldom to scatter, could still make. That is the weight that may have escaped the run, times the
    effect of one such event, and never more than what holds without any sample.

So a floor falls as the run grows, and is zero where the events are common. None stands in for a known bias.
"""

import numpy as np

from hyblens.core.hilbert.observables import Entries

DISTURBANCES = 32  # so many copies of a value, shifted by its floors with random signs, carry them further
SIGMAS = 4  # how far a fluctuation is taken to reach
SURE_VISITS = 30  # so many visits do not stay away by chance
COVERING_ERRORS = 5  # so many error bars reach from a rare probability to the most that it may be
MISSED_OBSERVATIONS = 0.3  # they then cover what a run misses one time in five
FEWEST_EVENTS = 10  # from so many on, their scatter is trusted
MISSED_OPENINGS = 2
RARE_SHARE = 0.01  # any run with enough batches for an error bar meets what is more probable
COVERING_BATCHES = 6  # the least number, in effect, that must have reached a range of tau


def unvisited_green(expected_visits: np.ndarray) -> np.ndarray:
    """A bound on |G_ab(tau)| for a component that no worm visited, from the visits that |G| = 1 would get."""
    return SURE_VISITS / np.maximum(expected_visits, SURE_VISITS)


def resolution(z: np.ndarray, absolute_z: np.ndarray) -> float:
    """The probability below which a run cannot tell whether it has missed a state of the impurity.

    The sums of z and |z| amount to N = z^2 / |z| observations. A state of weight 1 / N need be in none.
    """
    return float(min(1.0, MISSED_OBSERVATIONS * absolute_z.sum() / (z.sum() ** 2 or np.nan)))


def probabilities(values: np.ndarray, resolution: float) -> np.ndarray:
    """The least error of probabilities p, resolution - p (1 - p) / 5. It is `average` for a projector.

    So p plus five errors never falls as p rises: short stays in a state say nothing of long ones.
    """
    return np.maximum(resolution - np.abs(values * (1 - values)) / COVERING_ERRORS, 0)


def average(operator: Entries, weights: np.ndarray, resolution: float) -> float:
    """The least error of <O>: R (resolution - Var O / (5 R^2)), for an operator O whose values span R.

    Where that is positive, O is almost the same on all states that were met, so the scatter says nothing of
    the others. `weights` is the diagonal of the density matrix, from which Var O is taken.
    What a run misses lies within one electron of what it met, so R is taken there, unless it is 0 there.
    """
    rows, columns, values = operator
    diagonal, is_hop = np.zeros(len(weights), complex), rows != columns
    np.add.at(diagonal, rows[~is_hop], values[~is_hop])
    hops = np.abs(values[is_hop])
    changes = np.abs(diagonal - diagonal[weights.argmax()])
    np.maximum.at(changes, columns[is_hop], hops)
    electrons = np.bitwise_count(np.arange(len(weights))).astype(int)
    met = electrons[weights >= min(resolution, weights.max())]
    is_near = np.isin(electrons, [met - 1, met, met + 1])
    span = changes[is_near].max(initial=0) or changes.max()
    mean = (weights / (weights.sum() or np.nan)) @ diagonal
    variance = weights @ np.abs(diagonal - mean) ** 2 + weights[columns[is_hop]] @ hops**2
    return float(max(0.0, span * resolution - variance / span / COVERING_ERRORS)) if span else 0.0


def open_entries(total: float, errors: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """The floor of the entries of rho that only open configurations sample, which a chain seldom enters.

    Each is given in units of its expected size, and their absolute values add up to `total`. One opening adds
    w = variance / total to an entry, so one of a few w may well get none. With too few to tell w, only
    |rho_ij| <= `largest` is known.
    """
    variance = (errors**2).sum()
    if not total**2 > FEWEST_EVENTS * variance:
        return largest
    return np.minimum(largest, MISSED_OPENINGS * variance / total)


def rare_scattering(variance: np.ndarray, repulsion: float, resolution: float) -> np.ndarray:
    """The floor of the sampled Sigma_aa(iw), from the `variance` S1_aa of the potential that flavor a feels.

    That potential changes in jumps of about the `repulsion`, so N observations meet N S1 / repulsion^2
    of them. If those are few, the samples may show a static Sigma, where they should scatter by sqrt(S1 / N).
    """
    variance, inverse_count = np.maximum(variance, 0), resolution / MISSED_OBSERVATIONS
    share = variance / repulsion**2
    return (share < RARE_SHARE) * np.sqrt(variance * np.maximum(inverse_count - share / FEWEST_EVENTS, 0))


def dyson(
    error: np.ndarray, relative_noise: np.ndarray, weights: np.ndarray, omega: np.ndarray
) -> np.ndarray:
    """The `error` of Sigma[n, a, b], widened where a G that is too large by chance makes it too small.

    Sigma holds 1 / G. If |G| has the relative error r, a fluctuation of k errors moves Sigma by
    k error / (1 - k r). The error is widened where that would pass k + 1 errors at k = SIGMAS, but not beyond
    what is certain without any sample: |Sigma - S0| <= S1 / w, where `weights` bounds S1.
    """
    noise = np.zeros(len(omega))
    noise[: len(relative_noise)] = relative_noise[: len(omega)]
    widened = SIGMAS / (SIGMAS + 1) * error / np.maximum(1 - SIGMAS * noise, 1e-10)[:, None, None]
    certain = np.sqrt(np.outer(weights, weights)) / omega[:, None, None]
    return np.maximum(error, np.minimum(widened, 2 * certain / SIGMAS))


def uncovered_times(coverage: np.ndarray) -> np.ndarray:
    """The floor of chi in each range of tau, from the share coverage[batch, range] of each batch in |chi|.

    Where a few batches hold all that was sampled, chi may be as large as in the nearest well covered ranges.
    """
    total, squares = coverage.sum(axis=0), (coverage**2).sum(axis=0)
    covered = np.flatnonzero(total**2 > min(COVERING_BATCHES, len(coverage) / 2) * squares)
    if not len(covered):
        return np.full(len(total), total.max())
    after = covered.searchsorted(np.arange(len(total)))
    floors = np.maximum(*(total[covered.take(side, mode="clip")] for side in (after - 1, after)))
    floors[covered] = 0
    return floors
