"""The weights eta_ab(tau) of the worm, which make the chain visit what is rare.

A worm of the component ab and the length tau is visited in proportion to eta_ab(tau) g_ab(tau), where g is G
with the absolute weights of its diagrams. The warm-up estimates g, and sets

    eta_ab(tau) = eta b_ab (1 + mean(g_ab) / g_ab(tau)).

The last term spreads half of the visits evenly over all lengths, b_ab >= 1 lifts a small component to a fair
share, and eta gives all worms together their share of the chain. Two worms get a weight of the same shape.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.sampling.tally import Sums
from hyblens.core.sampling.worm_lengths import GROUP_CENTRES, GROUP_WIDTHS, LENGTH_BINS, grouped
from hyblens.fast.walker.model_arrays import BY_WORM, NO_FLIP, RECONNECTION, RESAMPLING, WORM_SAMPLING
from hyblens.fast.walker.state import Walker

WORM_SHARES = {RECONNECTION: 0.4, WORM_SAMPLING: 0.6, RESAMPLING: 0.0}  # of the visits
PURSUED_SHARE, FULL_PURSUIT = 0.7, 0.5  # from this level of pursuit on, G is far noisier than Z
DOUBLE_VISITS = 1.5  # steps with two worms for each visit without
# There are more if the weight of two worms keeps this share at all lengths: another sector is near.
FAR_REACH, DOUBLE_VISITS_IF_FAR = 1e-3, 4.0
# At a lower level of pursuit, averaged over so many rounds, a bath links its sectors by itself.
SLOW_WORM, PURSUIT_ROUNDS = 0.12, 6
DEEPEST_TAIL = 1e-4  # of a component's largest value. Deeper, G is lost in the noise of the rest.
FAIR_SHARE = 0.5  # of the visits that a component would get if all were alike
SMALLER_THAN_EXPECTED = 1e-2
TOLERANCE = 3.0
PRIOR_VISITS = 2
FEWEST_DOUBLE_ROUNDS = 6
LARGEST_DOUBLE_ETA = 1e3  # over the square of eta, or two worms that are hard to enter could become a trap
_BIN_CENTRES = (np.arange(LENGTH_BINS) + 0.5) / LENGTH_BINS
_TO_BINS = np.array([np.interp(_BIN_CENTRES, GROUP_CENTRES, row) for row in np.eye(len(GROUP_CENTRES))])


class Tables(NamedTuple):
    """By group of lengths. A snapshot stores them under these names."""

    size: np.ndarray  # [a, b, group]: the estimate of g
    double_size: np.ndarray  # [group]
    eta: np.ndarray  # [a, b, group]
    double_eta: np.ndarray  # [group]


def expected_sizes(model: Model) -> np.ndarray:
    """[a, b]: roughly G_ab / G_aa, as the strongest product of relative amplitudes that leads from b to a."""
    count = len(model.flavors)
    delta = np.abs(model.bath.delta_tau(np.linspace(0, model.beta, 5))).max(axis=0)
    interactions = [abs(term.value) for term in model.two_body]
    energy = max(np.abs(model.h).max(), np.sqrt(delta.max()), 1 / model.beta, *interactions)
    sizes = np.max([np.abs(model.h) / energy, delta / (delta.max() or 1.0), np.eye(count)], axis=0)
    for value, *flavors in model.two_body:
        gained, lost = set(flavors[:2]) - set(flavors[2:]), set(flavors[2:]) - set(flavors[:2])
        if len(gained) == 1:  # a hopping that depends on a third flavor
            for a, b in product(gained, lost):
                sizes[a, b] = max(sizes[a, b], abs(value) / energy)
    for via in range(count):
        sizes = np.maximum(sizes, np.outer(sizes[:, via], sizes[via]))
    # Where it takes several terms together, the weakest amplitude has to stand in for them.
    weakest = min([sizes[sizes > 0].min(), *(value / energy for value in interactions)])
    return np.where(sizes > 0, sizes, weakest)


def _by_bin(by_group: np.ndarray) -> np.ndarray:
    """Interpolated in the logarithm. A row is positive throughout, or zero."""
    is_used = by_group[..., :1] > 0
    return is_used * np.exp(np.log(np.where(is_used, by_group, 1.0)) @ _TO_BINS)


def _total(eta: np.ndarray, size: np.ndarray) -> float:
    """The visits of all these worms, for one without a worm."""
    return float((_by_bin(eta) * _by_bin(size)).sum() / LENGTH_BINS)


def _flattening(size: np.ndarray) -> np.ndarray:
    """1 + mean(g) / g(tau)."""
    floor = DEEPEST_TAIL * size.max(axis=-1, keepdims=True)
    return 1 + (size @ GROUP_WIDTHS)[..., None] / np.maximum(size, floor)


def _unweighted(visits: np.ndarray, eta: np.ndarray) -> np.ndarray:
    """The visits that each length would have had with eta = 1, as a density."""
    return grouped(np.divide(visits, eta, out=np.zeros_like(eta), where=eta > 0)) / GROUP_WIDTHS


def _came_true(density: np.ndarray, visits: np.ndarray) -> bool:
    """Whether visits [..., bin] agree with their expected density, in each quarter of beta that matters."""
    wanted, found = (x.reshape(-1, LENGTH_BINS // 4).sum(axis=-1) for x in (density / LENGTH_BINS, visits))
    matters = wanted > 0.1 * wanted.mean()
    ratios = found[matters] / wanted[matters]
    return bool(((ratios > 1 / TOLERANCE) & (ratios < TOLERANCE)).all())


def visit_sums(walker: Walker, pairs: np.ndarray) -> Sums:
    """What a batch keeps of the visits, by group of lengths, so that a result can tell what was left out."""
    worms, measured = walker.worms, tuple(pairs.T)
    return {
        "z_visits": np.array(worms.head["z_visits"]),
        "worm_sizes": _unweighted(worms.visits[measured], worms.eta[measured]),
        "worm_exposure": worms.head["z_visits"] * grouped(worms.eta[measured]) / LENGTH_BINS,
        "double_worm_sizes": _unweighted(worms.double_visits, worms.double_eta),
    }


class WormWeights:
    def __init__(self, walker: Walker, expected: np.ndarray, interacts: bool) -> None:
        self.expected, self.interacts = expected, interacts
        self.share = self.least_share = WORM_SHARES[walker.measurement.estimator]
        self.is_sampled = np.zeros(expected.shape, bool)
        for a, count in enumerate(walker.moves.partner_count[BY_WORM]):
            self.is_sampled[a, walker.moves.partners[BY_WORM, a, :count]] = True
        self.is_measured = self.is_sampled & (walker.measurement.pair_index >= 0)
        self.evidence = 0.0  # the Z-diagrams on which the sizes rest
        self.mean_pursuit = 0.0  # over the last rounds
        self.double_rounds = 0  # of warm-up with a second worm
        flat = np.ones(len(GROUP_WIDTHS))
        size = 0.3 * expected[:, :, None] * flat
        self.install(walker, Tables(size, flat, self._eta(size), 0 * flat))

    def install(self, walker: Walker, tables: Tables) -> None:
        self.tables = tables
        walker.worms.eta[...], walker.worms.double_eta[...] = _by_bin(tables.eta), _by_bin(tables.double_eta)

    def _lifts(self, means: np.ndarray) -> np.ndarray:
        """b_ab. Off the diagonal, all components together may get about as many visits as the diagonal."""
        on_diagonal = np.eye(len(means), dtype=bool)
        others = max(int((self.is_measured & ~on_diagonal).sum()), len(means))
        fair = FAIR_SHARE * means.trace() / np.where(on_diagonal, len(means), others)
        # A component may be unvisited only because it is hard to enter, and must not become a trap.
        believed = np.maximum(means, SMALLER_THAN_EXPECTED * self.expected * means.diagonal().mean())
        return np.where(self.is_measured, np.maximum(fair / believed, 1.0), self.is_sampled)

    def _eta(self, size: np.ndarray) -> np.ndarray:
        shape = self._lifts(size @ GROUP_WIDTHS)[:, :, None] * _flattening(size)
        return shape * self.share / (1 - self.share) / _total(shape, size)

    def _double_eta(self, size: np.ndarray, eta: np.ndarray, pursuit: float) -> np.ndarray:
        """Without an interaction each electron's sectors lie side by side, and one worm links them."""
        if not self.interacts or pursuit <= SLOW_WORM:
            return np.zeros_like(size)
        leads_far = size.min() > FAR_REACH * size.max()
        visits = (DOUBLE_VISITS_IF_FAR if leads_far else DOUBLE_VISITS) / (1 - self.share)
        shape = _flattening(size)
        return shape * min(visits / _total(shape, size), LARGEST_DOUBLE_ETA * eta[0, 0].min() ** 2)

    def was_right(self, walker: Walker) -> bool:
        """Whether Z-diagrams, and each kind of worm in each quarter of beta, got about their visits."""
        worms, z_visits = walker.worms, walker.worms.head["z_visits"]
        if not self.share:
            return True
        if not z_visits or (worms.double_eta.any() and self.double_rounds < FEWEST_DOUBLE_ROUNDS):
            return False
        single = np.einsum("aab->ab", worms.eta * _by_bin(self.tables.size))
        double = worms.double_eta * _by_bin(self.tables.double_size)
        return (
            z_visits > (1 - self.share) * worms.head["visits"] / TOLERANCE
            and _came_true(single * z_visits, np.einsum("aab->ab", worms.visits))
            and _came_true(double * z_visits, worms.double_visits)
        )

    def learn(self, walker: Walker, memory: float, pursuit: float) -> None:
        """Average the visits into the sizes, whose old evidence counts `memory` times, and set eta anew."""
        worms, old = walker.worms, self.tables
        if not self.share:
            return
        z_visits, expected_z_visits = worms.head["z_visits"], (1 - self.share) * worms.head["visits"] + 1

        def averaged(size: np.ndarray, found: np.ndarray, kept: float | np.ndarray) -> np.ndarray:
            return np.clip((kept * size + found) / (kept + z_visits), 1e-100, 1e100)

        kept = memory * max(self.evidence, expected_z_visits)
        self.evidence = kept + z_visits
        # Where hardly a visit was due, having had none says little. Else eta would grow into a trap there.
        for_one_visit = 1 / np.where(old.eta > 0, old.size * old.eta * GROUP_WIDTHS, np.inf)
        size = averaged(
            old.size, _unweighted(worms.visits, worms.eta), np.maximum(kept, PRIOR_VISITS * for_one_visit)
        )
        if walker.moves.spin_flip != NO_FLIP:  # with equal weights, a flip is never rejected
            flip = walker.moves.permutations[walker.moves.spin_flip]
            size = (size + size[np.ix_(flip, flip)]) / 2
        self.share = self.least_share + (PURSUED_SHARE - self.least_share) * min(1.0, pursuit / FULL_PURSUIT)
        eta = self._eta(size)

        if worms.double_eta.any():
            self.double_rounds += 1
            if self.double_rounds < FEWEST_DOUBLE_ROUNDS:  # the first guess is to be forgotten quickly
                kept = min(kept, expected_z_visits / 2)
            double_size = averaged(old.double_size, _unweighted(worms.double_visits, worms.double_eta), kept)
        else:
            double_size = np.full_like(old.double_size, eta[0, 0].min() ** -2)
        self.mean_pursuit += (pursuit - self.mean_pursuit) / PURSUIT_ROUNDS
        double_eta = self._double_eta(double_size, eta, self.mean_pursuit)
        if walker.configuration.head["has_second_worm"] and not double_eta.any():
            double_eta = old.double_eta  # the excursion must be able to end
        self.install(walker, Tables(size, double_size, eta, double_eta))
