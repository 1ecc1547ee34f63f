"""The tuner of the chain of G: what it learns in a round, and which share of the visits each worm gets."""

from itertools import product

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.sampling.tally import MEASUREMENTS, ORDER, SUM, clear
from hyblens.core.sampling.worm_lengths import GROUP_WIDTHS
from hyblens.fast.lowlevel.memory import as_array, record
from hyblens.fast.tuning.eta import EtaTuner
from hyblens.fast.tuning.parameters import Parameters
from hyblens.fast.tuning.proxies import ProxyFinder, install_proxies
from hyblens.fast.tuning.schedule import Habits, is_usable_schedule, set_schedule
from hyblens.fast.tuning.tempering import is_usable_tempering
from hyblens.fast.tuning.warm_up import Tuner
from hyblens.fast.walker.model_arrays import NO_FLIP, RECONNECTION, RESAMPLING
from hyblens.fast.walker.state import ACCEPTED, INSERT_PAIR, Walker
from hyblens.fast.walker.worm_sectors import FIRST_WORM_SECTOR, MOST_WORMS, UNSAMPLED

ONE_WORM, TWO_WORMS = np.s_[FIRST_WORM_SECTOR:-1], -1  # the sectors of `green_sectors`


def expected_green(model: Model) -> np.ndarray:
    """Guess G_ab / G_aa, as the strongest product of relative amplitudes that leads from b to a."""
    count = len(model.flavors)
    delta = np.abs(model.bath.delta_tau(np.linspace(0, model.beta, 5))).max(axis=0)
    interactions = [abs(term.value) for term in model.two_body]
    energy = max(np.abs(model.h).max(), np.sqrt(delta.max()), 1 / model.beta, *interactions)
    ratios = np.max([np.abs(model.h) / energy, delta / (delta.max() or 1.0), np.eye(count)], axis=0)
    for value, *flavors in model.two_body:
        gained, lost = set(flavors[:2]) - set(flavors[2:]), set(flavors[2:]) - set(flavors[:2])
        if len(gained) == 1:  # a hopping that depends on a third flavor
            for a, b in product(gained, lost):
                ratios[a, b] = max(ratios[a, b], abs(value) / energy)
    for via in range(count):
        ratios = np.maximum(ratios, np.outer(ratios[:, via], ratios[via]))
    # Where it takes several terms together, the weakest amplitude has to stand in for them.
    weakest = min([ratios[ratios > 0].min(), *(value / energy for value in interactions)])
    return np.where(ratios > 0, ratios, weakest)


class GreenTuner(Tuner):
    def __init__(
        self,
        walker: Walker,
        model: Model,
        parameters: Parameters,
        needs_open: bool,
        find_proxies: ProxyFinder | None,
    ) -> None:
        self.parameters, self.needs_open, self.find_proxies = parameters, needs_open, find_proxies
        self.interacts, self.estimator = bool(model.two_body or model.retarded), walker.measurement.estimator
        self.has_worm = walker.sectors.of_one_worm != UNSAMPLED
        self.expected = expected_green(model).T[self.has_worm]
        self.is_diagonal = np.eye(len(self.has_worm), dtype=bool)[self.has_worm]
        self.is_measured = (walker.measurement.pair_index >= 0).T[self.has_worm]
        guess = np.ones(len(walker.sectors.eta))
        guess[ONE_WORM] = 0.3 * self.expected
        self.eta = EtaTuner(walker.sectors, parameters, guess, np.arange(len(guess)) >= FIRST_WORM_SECTOR)
        self.checked = np.concatenate([[False] * FIRST_WORM_SECTOR, self.is_diagonal, [True]])
        self.habits = record(**dict.fromkeys(Habits._fields, float))
        self.habits["order"], self.habits["pair_length"] = 1.0, 0.03
        self.head = record(mean_centred_rate=float, effort=float)
        self.highest_order, self.is_warming_up = 0.0, False
        walker.schedule["open_eta"] = needs_open
        self.aim(walker)
        self._set_schedule(walker)

    def state(self, walker: Walker) -> list[np.ndarray]:
        heads = self.head, walker.intervals.head, walker.tempering.head
        records = *heads, self.habits, walker.schedule, walker.clock
        tables = walker.move_table, walker.centred_table, *walker.intervals[1:], *walker.permutations
        return [*self.eta.state, *map(as_array, records), *tables, walker.tempering.log_weights]

    def is_usable(self, walker: Walker) -> bool:
        fits_model = (walker.schedule["open_eta"] > 0) == self.needs_open
        fits_model &= self.find_proxies is not None or not walker.schedule["windows_per_compression"]
        return fits_model and is_usable_schedule(walker) and is_usable_tempering(walker)

    def _set_schedule(self, walker: Walker) -> None:
        habits = Habits(*self.habits.item())
        # A tempered chain spends its time at low orders, and changes its outer state within a wide window.
        find_proxies = None if walker.tempering.head["multiplets"] else self.find_proxies
        self.head["effort"] = set_schedule(walker, self.parameters, habits, self.is_warming_up, find_proxies)
        install_proxies(walker, self.find_proxies)

    def follow(self, walker: Walker) -> None:
        """Adapt at once to a new configuration, which may lie far above the order of the schedule."""
        if self.is_tuned and not self.is_warming_up:
            install_proxies(walker, self.find_proxies)
            return
        if (order := walker.configuration.head["count"] / 2) > 2 * self.habits["order"]:
            self.habits["order"] = order
            self.habits["pair_length"] = min(self.habits["pair_length"], 1 / order)
        if not self.is_warming_up:
            self.aim(walker)
        self._set_schedule(walker)

    def begin_round(self, walker: Walker) -> int:
        self.is_warming_up = True
        self._set_schedule(walker)
        return self.round_steps

    @property
    def round_steps(self) -> int:
        parameters = self.parameters
        least = np.clip(parameters.cheap_round / self.head["effort"], *parameters.round_steps)
        return int(max(parameters.steps_per_line * self.habits["order"], least))

    @property
    def affordable_rounds(self) -> float:
        return float(self.parameters.longer_rounds / (self.round_steps * self.head["effort"]))

    def finish(self, walker: Walker) -> None:
        self.is_warming_up = False
        self._set_schedule(walker)

    def _reweighting(self) -> np.ndarray:
        """Return the factor >= 1 that raises each component of G to a fair part of the visits.

        Off the diagonal, all components together may get about as many visits as the diagonal.
        """
        means, flavors = self.eta.histogram[ONE_WORM] @ GROUP_WIDTHS, len(self.has_worm)
        others = max(int((self.is_measured & ~self.is_diagonal).sum()), flavors)
        diagonal = means[self.is_diagonal]
        fair = self.parameters.fair_part * diagonal.sum() / np.where(self.is_diagonal, flavors, others)
        # A component may be unvisited only because it is hard to enter, and must not become a trap.
        believed = np.maximum(means, self.parameters.smaller_than_expected * self.expected * diagonal.mean())
        return np.where(self.is_measured, np.maximum(fair / believed, 1.0), 1.0)

    def aim(self, walker: Walker) -> None:
        """Share out the visits. Without an interaction one worm links all that a second one would."""
        parameters, eta, visits = self.parameters, self.eta, np.zeros(len(self.checked))
        if walker.moves.spin_flip != NO_FLIP:  # with equal weights, a flip is never rejected
            flip, sectors = walker.moves.permutations[walker.moves.spin_flip], walker.sectors.of_one_worm
            flipped = sectors[np.ix_(flip, flip)][self.has_worm]
            eta.histogram[ONE_WORM] = (eta.histogram[ONE_WORM] + eta.histogram[flipped]) / 2
        usual = parameters.worm_visits if self.estimator == RECONNECTION else parameters.rare_worm_visits
        total = usual + (parameters.rare_worm_visits - usual) * min(1.0, 2 * self.habits["centred_rate"])
        weights, reweighting = eta.weights[ONE_WORM], self._reweighting()
        plain_eta = total * (self.estimator != RESAMPLING) / (reweighting @ weights)
        visits[ONE_WORM] = plain_eta * reweighting * weights
        is_slow = self.interacts and self.head["mean_centred_rate"] > parameters.two_worms_from_rate
        if is_slow or walker.configuration.worms.head["count"] == MOST_WORMS:
            visits[TWO_WORMS] = parameters.two_worm_visits
            if not eta.scales[TWO_WORMS]:
                eta.histogram[TWO_WORMS] = plain_eta**-2
        largest = np.full(len(visits), np.inf)
        largest[TWO_WORMS] = parameters.largest_two_worm_eta * plain_eta**2
        eta.aim(visits, largest)

    def _needed_centred_rate(self, walker: Walker) -> float:
        """Return the rate that the worm's age calls for. It falls slowly, as a round may see no old worm."""
        parameters, rate = self.parameters, self.habits["centred_rate"]
        windows = walker.diagnostics["worm_ages"] / max(walker.diagnostics["worm_windows"], 1)
        age = windows * walker.schedule["steps_per_window"]
        patience = parameters.worm_patience * (20 + self.habits["order"])
        needed = (1 + rate) * np.sqrt(age / patience) - 1
        return float(np.clip(needed, max(0.0, 0.9 * rate - 0.02), parameters.most_centred_rate))

    def _learn_habits(self, walker: Walker) -> None:
        habits, counts, measurements = self.habits, walker.counts, walker.tally.totals[MEASUREMENTS]
        present = walker.configuration.head["count"] / 2
        habits["order"] = walker.tally.monitors[SUM, ORDER] / measurements if measurements else present
        if insertions := counts[INSERT_PAIR, ACCEPTED]:
            habits["pair_length"] = walker.diagnostics["pair_lengths"] / insertions
        habits["centred_rate"] = self._needed_centred_rate(walker)
        self.head["mean_centred_rate"] += (habits["centred_rate"] - self.head["mean_centred_rate"]) / 6

    def _retune_open_eta(self, walker: Walker) -> None:
        schedule = walker.schedule
        closed, opened = walker.tally.totals[MEASUREMENTS] + 1, walker.diagnostics["open_measurements"] + 1
        change = np.sqrt(np.clip(self.parameters.open_visits * closed / opened, 0.1, 10))
        schedule["open_eta"] = min(schedule["open_eta"] * change, self.parameters.largest_open_eta)

    def retune(self, walker: Walker) -> bool:
        self._learn_habits(walker)
        self._retune_open_eta(walker)
        self.aim(walker)
        self._forget_round(walker)
        order, highest = self.habits["order"], self.highest_order
        self.highest_order = max(highest, order)
        return bool(order > self.parameters.order_growth * highest + 0.1)

    def _forget_round(self, walker: Walker) -> None:
        """Clear the counts of a round. Those of the transformations, which are tried seldom, only fade."""
        clear(walker.tally)
        walker.counts[:] = 0
        for name in ("pair_lengths", "worm_ages", "worm_windows", "open_measurements"):
            walker.diagnostics[name] = 0
        kept = self.parameters.move_memory
        walker.intervals.counts.view(float)[:] *= kept
        walker.permutations.counts[...] *= kept
        for name in ("sweeps", "other_gain", "squares"):
            walker.intervals.head[name] *= kept
