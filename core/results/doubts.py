"""The warnings of a run: what its own samples say against it."""

import numpy as np

from hyblens.core.results import convergence
from hyblens.core.results.batches import Batches
from hyblens.core.results.rare_worms import seldom_crossed_sectors, seldom_reached_tails
from hyblens.core.statistics import Estimate

SMALL_SIGN = 0.1
FEWEST_VISITS = 0.01  # the share of either Z- or G-diagrams; the warm-up aims at about a half
SUM_RULE_SIGMAS, SUM_RULE_FLOOR = 4.5, 1e-4  # the floor covers the truncation of the Legendre series


def _broken_sum_rule(run: Batches, rule: Estimate) -> list[str]:
    excess = np.nan_to_num(np.abs(rule.value) - SUM_RULE_SIGMAS * rule.error - SUM_RULE_FLOOR, nan=-1)
    if excess.max() <= 0:
        return []
    flavors, (a, b) = run.model.flavors, np.unravel_index(excess.argmax(), excess.shape)
    cause = "resampling misses diagrams" if run.settings.estimator == "resampling" else "G has not converged"
    return [
        f"the sum rule is broken: G(0+) + G(beta-) for ({flavors[a]}, {flavors[b]}) is off by "
        f"{Estimate(abs(rule.value[a, b]), rule.error[a, b])}, so {cause}"
    ]


def _unreached_sectors(run: Batches) -> list[str]:
    if run._has("worm_sizes"):
        return seldom_crossed_sectors(run) or seldom_reached_tails(run)
    return []


def _untested_sectors(run: Batches) -> list[str]:
    """Resampling has no worm, and the reference solver does not count where its diagrams lead."""
    if run._has("worm_sizes") or not run.order.value > run._sampled_model.bath.locking_order:
        return []
    return [
        "the bath is discrete and cold, so a chain may be stuck at wrong electron numbers, "
        "with small error bars: use reconnection, with the fast solver"
    ]


def _small_sign(run: Batches) -> list[str]:
    if run.sign.value > max(SMALL_SIGN, 5 * run.sign.error) or not np.isfinite(run.sign.error):
        return []
    advice = '; basis="auto" (--basis auto) may raise it' if run.settings.basis == "given" else ""
    return [f"the average sign is too small: {run.sign}{advice}"]


def _is_lopsided(run: Batches) -> bool:
    """A visit gives Z-diagrams the share |z|, and G-diagrams the rest."""
    z, visits = (run._series(key).sum() for key in ("absolute_z", "measurements"))
    return run.settings.estimator != "resampling" and bool(min(z, visits - z) < FEWEST_VISITS * visits)


def _has_drifted(run: Batches) -> bool:
    if not run._has("drifted"):
        return False
    return bool(run._series("drifted").sum() > 1 + 0.01 * run._series("refreshes").sum())


def curable_doubts(run: Batches, sum_rule: Estimate) -> list[str]:
    """Those that a longer run can dispel."""
    found = [] if run.settings.estimator == "resampling" else _broken_sum_rule(run, sum_rule)
    if not run.is_long_enough:
        found.append("the run was too short for its autocorrelation time, so the error bars are unreliable")
    if convergence.chains_disagree(run._binning[0], run._diagonal):
        found.append("the chains disagree beyond their errors: the sampling may not be ergodic")
    return found + _unreached_sectors(run)


def doubts(run: Batches, sum_rule: Estimate) -> list[str]:
    found = _broken_sum_rule(run, sum_rule) if run.settings.estimator == "resampling" else []
    found += _untested_sectors(run) + _small_sign(run) + curable_doubts(run, sum_rule)
    if _is_lopsided(run):
        found.append("Z- or G-diagrams were hardly visited: the chain had not settled in its warm-up")
    if _has_drifted(run):
        found.append("the inverse bath matrix drifted between refreshes: determinants are ill-conditioned")
    return found
