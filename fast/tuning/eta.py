"""The tuner of eta, for the worm sectors of G, of two worms, of the susceptibilities and of G2 alike.

A sector s is visited at the length tau in proportion to eta_s(tau) g_s(tau), where g is the sum of the
absolute weights of its diagrams over that of the Z-diagrams. The warm-up estimates g, and sets

    eta_s(tau) = eta_s (1 + mean(g_s) / g_s(tau)).

The last term spreads half of the visits evenly over all lengths, and eta_s gives the sector its share.
"""

import numpy as np

from hyblens.core.sampling.worm_lengths import GROUP_CENTRES, GROUP_WIDTHS, LENGTH_BINS, grouped
from hyblens.fast.tuning.parameters import Parameters
from hyblens.fast.walker.worm_sectors import UNSAMPLED, Z_SECTOR, WormSectors

_BIN_CENTRES = (np.arange(LENGTH_BINS) + 0.5) / LENGTH_BINS
_TO_BINS = np.array([np.interp(_BIN_CENTRES, GROUP_CENTRES, row) for row in np.eye(len(GROUP_CENTRES))])


def _by_bin(by_group: np.ndarray) -> np.ndarray:
    """Interpolate positive values in the logarithm, from the groups of lengths to the bins."""
    return np.exp(np.log(by_group) @ _TO_BINS)


def reweighted_visits(sectors: WormSectors, chosen: np.ndarray | slice | int) -> np.ndarray:
    """Return the visits [..., group] that the chosen sectors would have had with eta = 1, as a density."""
    eta = sectors.eta[chosen]
    return (
        grouped(np.divide(sectors.visits[chosen], eta, out=np.zeros_like(eta), where=eta > 0)) / GROUP_WIDTHS
    )


class EtaTuner:
    """Sets `sectors.eta` from `sectors.visits`. Where a sector is not `resolved`, eta ignores the length.

    histogram: [sector, group of lengths], the estimate of g, which starts as `guess`.
    scales: [sector], eta_s. It is 0 for a sector that is switched off.
    evidence: [sector], the visits to Z-diagrams on which the estimate rests.
    rounds: [sector], for how long it has been learnt.
    """

    def __init__(
        self, sectors: WormSectors, parameters: Parameters, guess: np.ndarray, resolved: np.ndarray
    ) -> None:
        self.sectors, self.parameters, self.resolved = sectors, parameters, resolved[:, None]
        self.histogram = np.outer(guess, np.ones(len(GROUP_WIDTHS)))
        self.scales, self.evidence, self.rounds = np.zeros((3, len(guess)))
        self.histogram[Z_SECTOR] = self.scales[Z_SECTOR] = 1

    @property
    def state(self) -> list[np.ndarray]:
        return [self.histogram, self.scales, self.evidence, self.rounds]

    @property
    def _shapes(self) -> np.ndarray:
        """[sector, group]: eta over eta_s."""
        floor = self.parameters.deepest_tail * self.histogram.max(axis=1, keepdims=True)
        return 1 + self.resolved * (self.histogram @ GROUP_WIDTHS)[:, None] / np.maximum(
            self.histogram, floor
        )

    @property
    def weights(self) -> np.ndarray:
        """[sector]: its visits for each one to a Z-diagram, if eta_s were 1."""
        return _by_bin(self._shapes * self.histogram).mean(axis=1)

    def install(self) -> None:
        self.sectors.eta[...] = self.scales[:, None] * _by_bin(self._shapes)

    def aim(self, visits: np.ndarray, largest: np.ndarray | float) -> None:
        """Give each sector so many visits for each one to a Z-diagram, with an eta_s of at most `largest`.

        A sector that is seldom visited may only be hard to enter, and a large eta would make it a trap.
        """
        self.scales[:] = np.minimum(visits / self.weights, largest)
        self.scales[[Z_SECTOR, UNSAMPLED]] = 1, 0
        self.install()

    @property
    def _expected_z_visits(self) -> float:
        return float(self.sectors.visits.sum() / (self.scales @ self.weights))

    def was_right(self, checked: np.ndarray) -> bool:
        """Tell whether Z-diagrams, and the checked sectors in each quarter of beta, got their visits."""
        sectors, tolerance = self.sectors, self.parameters.tolerance
        z_visits = sectors.visits[Z_SECTOR].sum()
        expected = z_visits * sectors.eta * _by_bin(self.histogram) / LENGTH_BINS
        wanted = expected[checked].reshape(-1, LENGTH_BINS // 4).sum(axis=1)
        found = sectors.visits[checked].reshape(-1, LENGTH_BINS // 4).sum(axis=1)
        matters = tolerance**2 * wanted * len(wanted) > wanted.sum()
        came_true = (found < tolerance * wanted) & (wanted < tolerance * found)
        return bool(tolerance * z_visits > self._expected_z_visits and came_true[matters].all())

    def learn(self, forgets: bool = True) -> None:
        """Average the visits into the histogram, and clear them. A young estimate is forgotten sooner."""
        sectors, parameters, is_on = self.sectors, self.parameters, self.scales > 0
        z_visits, found = sectors.visits[Z_SECTOR].sum(), reweighted_visits(sectors, np.s_[:])
        found = np.where(self.resolved, found, (found @ GROUP_WIDTHS)[:, None])
        memory = (
            np.where(2 * self.rounds < parameters.settling_rounds, *parameters.memories) if forgets else 1.0
        )
        kept = memory * np.maximum(self.evidence, self._expected_z_visits + 1)
        # Where hardly a visit was due, having had none says little. Else eta would grow into a trap there.
        due = self.scales[:, None] * self._shapes * self.histogram * np.where(self.resolved, GROUP_WIDTHS, 1)
        prior = np.maximum(kept[is_on, None], parameters.prior_visits / due[is_on])
        learnt = (prior * self.histogram[is_on] + found[is_on]) / (prior + z_visits)
        self.histogram[is_on] = np.clip(learnt, 1e-100, 1e100)
        self.evidence[:], self.rounds[:] = is_on * (kept + z_visits), self.rounds + is_on
        sectors.visits[...] = 0
