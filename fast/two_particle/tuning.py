"""How often to visit, how long to roam, and how much each cell weighs. It follows counts, never a clock."""

import numpy as np

from hyblens.core.two_particle.tally import VISITS
from hyblens.fast.two_particle.data.state import (
    CHI_CELLS,
    FIRST_FAMILY_CELL,
    IN_WORMS,
    ONE_WORM_CELL,
    OTHER_WORMS_CELL,
    TIME_CELLS,
    Z_CELL,
    Explorer,
)
from hyblens.fast.walker.state import Walker

# The steps that an excursion spends in a kind of cell, for each return to a Z-diagram.
G2_SHARES = {"one worm": 0.25, "other worms": 0.08}
MOST_FOR_FAMILIES = 3.0  # each gets about 1 or less, by how much of it the worms measure
CHI_SHARES = {"one worm": 0.04, "other worms": 0.02, "times": 0.9}
CHI_WITH_WORMS = 0.1, 0.04
LARGEST_CHANGE = 4.0  # of an eta, in one round
# In units of 1 / length for each pair of loose operators. A cell that stays empty may have no weight at all.
LARGEST_ETA, LARGEST_TIME_ETA = 30.0, 1000.0
CUTOFF = 6.0  # in units of the mean norm of the second cofactors
# The time for excursions, over that for the main chain, if they give a small or a large part of the answer.
MINOR_EXCURSIONS, MAJOR_EXCURSIONS = 0.6, 4.0
G2_IN_WORMS = 0.3  # the time for measuring with two worms, over that for moving them
LONGEST_EXCURSION, LONGEST_IN_WARM_UP = 5_000_000, 20_000  # steps
MOVES_PER_STEP = {"line_moves": 6, "shifts": 3, "sector_moves": 5}
_TIME_CELL_WIDTHS = np.pad(np.arange(1, TIME_CELLS, 2), (0, TIME_CELLS // 2), "symmetric")  # up to a factor


def _chi_cells(explorer: Explorer, by_cell: np.ndarray) -> np.ndarray:
    """A view [susceptibility, cell]."""
    return by_cell[explorer.worms.first_chi_cell :].reshape(-1, CHI_CELLS)


class Tuner:
    """Keeps what all rounds of a warm-up have seen, since a single long excursion can outweigh a round."""

    def __init__(self, explorer: Explorer, main: Walker, resamples: bool) -> None:
        self.resamples, self.order = resamples, main.configuration.head["count"] / 2
        self.visits, self.exposure = np.zeros((2, len(explorer.visits)))
        self.sizes, self.diagrams = np.zeros_like(explorer.sizes), 0.0
        eta, cutoff = explorer.tuning.eta, explorer.tuning.cutoff
        eta[:], eta[Z_CELL], cutoff[:] = 0.1 / explorer.n_flavors, 1.0, np.inf if resamples else 1.0
        _chi_cells(explorer, eta)[:, :TIME_CELLS] = 1.0
        explorer.tuning.schedule["length"] = min(main.tuning["length"], 0.5)

    def _share_of_worms(self) -> np.ndarray:
        """[family]: how much of it they measure; all, if nothing has been seen yet."""
        total = self.sizes.sum(axis=0)
        return np.divide(self.sizes[IN_WORMS], total, out=np.ones_like(total), where=total > 0)

    def _targets(self, explorer: Explorer, weights: np.ndarray) -> np.ndarray:
        """A cell of tau gets a share like the root of chi there, whatever its width, so tails are reached."""
        targets, families = np.zeros(len(weights)), len(explorer.tuning.cutoff)
        needs = 0.15 + self._share_of_worms()
        sampled = np.unique(explorer.chi.terms["chi"])
        shares: list[dict] = [G2_SHARES] * (families > 0) + [CHI_SHARES] * (len(sampled) > 0)
        targets[ONE_WORM_CELL] = sum(share["one worm"] for share in shares)
        targets[OTHER_WORMS_CELL] = sum(share["other worms"] for share in shares)
        needs *= MOST_FOR_FAMILIES / max(needs.sum(), MOST_FOR_FAMILIES)
        targets[FIRST_FAMILY_CELL : explorer.worms.first_chi_cell] = needs
        for chi in sampled:
            in_time = np.sqrt(_chi_cells(explorer, weights)[chi, :TIME_CELLS] / _TIME_CELL_WIDTHS)
            row = [*(in_time / in_time.sum() * CHI_SHARES["times"]), *CHI_WITH_WORMS]
            _chi_cells(explorer, targets)[chi] = np.array(row) / len(sampled)
        return targets / max(len(shares), 1)

    def _largest_eta(self, explorer: Explorer) -> np.ndarray:
        length = explorer.tuning.schedule["length"]
        largest = np.full(len(self.visits), LARGEST_ETA / length**2)
        largest[ONE_WORM_CELL] = LARGEST_ETA / length
        _chi_cells(explorer, largest)[:, :TIME_CELLS] = LARGEST_TIME_ETA / length
        return largest

    def retune(self, explorer: Explorer, main: Walker) -> None:
        """Adapt to the round that has ended."""
        eta, cutoff = explorer.tuning.eta, explorer.tuning.cutoff
        self.order += (main.configuration.head["count"] / 2 - self.order) / 4
        self.visits += explorer.visits
        self.exposure += eta * explorer.visits[Z_CELL]
        self.sizes += explorer.sizes
        self.diagrams += explorer.tally.totals[VISITS]
        if self.exposure.all():
            weights = (self.visits + 1) / self.exposure
            wanted = np.minimum(self._targets(explorer, weights) / weights, self._largest_eta(explorer))
            eta[:] = np.clip(wanted, eta / LARGEST_CHANGE, eta * LARGEST_CHANGE)
            eta[Z_CELL] = 1.0
        if not self.resamples:
            seen = self.sizes.any(axis=0)
            cutoff[seen] = (CUTOFF * self.sizes.sum(axis=0)[seen] / self.diagrams) ** 2

    def set_schedule(self, explorer: Explorer, is_final: bool) -> None:
        """Costs are in steps of the main chain, which takes about as long as a visit's measurement."""
        order, schedule, families = self.order, explorer.tuning.schedule, len(explorer.tuning.cutoff)
        lines = 1 + order / explorer.n_flavors
        n_bosonic, size, _ = explorer.tally.g2.shape[1:] if is_final and families else (0, 0, 0)
        transform = lines * (size + n_bosonic) * (lines + size + n_bosonic) / 300
        component = n_bosonic * size**2 / 200 + lines**2 / 10
        widths = explorer.walker.bath.width
        pairs = min(len(explorer.transforms.stage), widths @ widths)  # of flavors that a line can join
        in_z = len(explorer.worms.components) * component + pairs * transform
        step_functions = min(len(explorer.chi.step_pairs), 4) * order**2 / 12
        in_worms = 10 + order + 3 * component + 4 * transform
        step = 20 + order * (0.1 if explorer.walker.local.is_diagonal else 0.6)

        between = max(20 + 4 * order, in_z / 2 + step_functions)
        matter = len(explorer.chi.terms) > 0 or (self._share_of_worms() > 0.3).any()
        roams = len(explorer.chi.terms) > 0 or (families > 0 and not self.resamples)
        budget = 2 * between * (MAJOR_EXCURSIONS if matter or not is_final else MINOR_EXCURSIONS)
        schedule["steps_per_visit"] = schedule["to_visit"] = round(between)
        schedule["returns"] = max(1, round(budget / (2 * step))) * roams
        schedule["g2_rate"] = 0.0 if self.resamples else min(1.0, G2_IN_WORMS * step / in_worms)
        schedule["rotation_rate"] = 1 / (4 + order / 4)
        schedule["longest"] = schedule["returns"] + (LONGEST_EXCURSION if is_final else LONGEST_IN_WARM_UP)
        schedule["fusion_rate"] = 1.0 * explorer.chi.hop_counts.any()
        schedule["wants_g2"] = is_final
        for name, count in MOVES_PER_STEP.items():
            schedule[name] = count
