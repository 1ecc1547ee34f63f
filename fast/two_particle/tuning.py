"""The tuner of the excursions: their rate and length, and which share of the visits each worm sector gets."""

import numpy as np

from hyblens.core.two_particle.tally import VISITS
from hyblens.fast.lowlevel.memory import as_array
from hyblens.fast.tuning.eta import EtaTuner
from hyblens.fast.tuning.green import GreenTuner
from hyblens.fast.tuning.warm_up import Tuner
from hyblens.fast.two_particle.operators import ChiTables
from hyblens.fast.two_particle.state import (
    FIRST_FAMILY_SECTOR,
    FUSE_OR_SPLIT,
    IN_WORMS,
    INSERT_JOINTLY,
    ONE_WORM_SECTOR,
    REMOVE_JOINTLY,
    SHIFT_JOINTLY,
    SWAP_WORM_OPERATORS,
    Excursion,
)
from hyblens.fast.walker.model_arrays import RESAMPLING
from hyblens.fast.walker.state import (
    CUT_OR_JOIN,
    CUT_OR_JOIN_SECOND,
    INSERT_WORM,
    REMOVE_WORM,
    SHIFT_WORM,
    Walker,
)
from hyblens.fast.walker.worm_sectors import MOST_WORMS

UNBOUND = 1e100  # a binding length that leaves two worms free


def move_table(chi: ChiTables) -> np.ndarray:
    """List the moves that can change the worm sector. A step of an excursion draws half as many."""
    entries = dict.fromkeys((INSERT_JOINTLY, REMOVE_JOINTLY, SHIFT_JOINTLY), 2)
    entries |= dict.fromkeys((CUT_OR_JOIN, CUT_OR_JOIN_SECOND), 2)
    entries |= dict.fromkeys((INSERT_WORM, REMOVE_WORM, SHIFT_WORM, SWAP_WORM_OPERATORS), 1)
    entries[FUSE_OR_SPLIT] = 8 * bool(chi.hop_counts.any())
    return np.repeat(list(entries), list(entries.values()))


class ExcursionTuner(Tuner):
    """It keeps an `Excursion` only for the arrays that do not grow with the order."""

    def __init__(self, excursion: Excursion, green: GreenTuner) -> None:
        self.excursion, self.green, self.parameters = excursion, green, green.parameters
        sectors, families = excursion.walker.sectors, len(excursion.cutoff)
        self.resamples = green.estimator == RESAMPLING
        self.families = np.s_[FIRST_FAMILY_SECTOR : FIRST_FAMILY_SECTOR + families]
        self.checked = np.isin(range(len(sectors.eta)), sectors.of_term[:, 0])  # those that measure a chi
        self.pairs = np.full(len(sectors.eta), MOST_WORMS)  # of worm operators, or at least so many
        self.pairs[ONE_WORM_SECTOR] = self.pairs[self.checked] = 1
        guess = np.where(self.checked, 0.3, len(excursion.walker.bath.block_of))
        self.eta = EtaTuner(sectors, self.parameters, guess, resolved=self.checked)
        # Over all rounds, since one long excursion can outweigh a round.
        self.norms, self.diagrams = np.zeros_like(excursion.norms), np.zeros(1)
        excursion.cutoff[:] = np.finfo(float).max if self.resamples else 1.0

    def state(self, walker: Walker) -> list[np.ndarray]:
        excursion = self.excursion
        records = excursion.schedule, excursion.walker.clock
        return [*self.eta.state, self.norms, self.diagrams, excursion.cutoff, *map(as_array, records)]

    def is_usable(self, walker: Walker) -> bool:
        return bool(self.excursion.schedule["steps_per_visit"] > 0 and (self.excursion.cutoff > 0).all())

    def take_over_schedule(self, walker: Walker) -> None:
        """Let the copy make its worm-centred updates as the main walker does, but with two free worms."""
        copy = self.excursion.walker
        as_array(copy.schedule)[:], copy.centred_table[:] = walker.schedule, walker.centred_table
        copy.schedule["most_inserted_worms"], copy.schedule["binding_length"] = MOST_WORMS, UNBOUND

    def _share_of_worms(self) -> np.ndarray:
        """Return how much of each family the worms measure; all, if nothing has been seen yet."""
        total = self.norms.sum(axis=0)
        return np.divide(self.norms[IN_WORMS], total, out=np.ones_like(total), where=total > 0)

    def _aim(self) -> None:
        """Give about one visit to all susceptibilities, and to each family as far as the worms measure it."""
        parameters, measuring = self.parameters, max(1, self.checked.sum())
        visits = np.full(len(self.checked), parameters.bridge_visits)
        visits[self.families.stop :] /= measuring
        visits[self.checked] = 1 / measuring
        needs = parameters.bridge_visits + self._share_of_worms()
        visits[self.families] = needs / max(1, needs.sum() / 3)
        length = self.excursion.walker.schedule["pair_length"]
        self.eta.aim(visits, parameters.largest_excursion_eta / length**self.pairs)

    def _set_schedule(self, is_final: bool) -> None:
        """Fill the schedule. Costs are in steps of the main chain."""
        excursion, parameters, order = self.excursion, self.parameters, self.green.habits["order"]
        schedule, families, walker = excursion.schedule, len(excursion.cutoff), excursion.walker
        lines = 1 + order / len(walker.bath.block_of)
        n_bosonic, size, _ = excursion.tally.g2.shape[1:] if is_final and families else (0, 0, 0)
        transform = lines * (size + n_bosonic) * (lines + size + n_bosonic) / 300
        component = n_bosonic * size**2 / 200 + lines**2 / 10
        pairs = min(len(excursion.transforms.stage), walker.bath.width @ walker.bath.width)  # that lines join
        in_z = len(excursion.g2.components) * component + pairs * transform
        step_functions = min(len(excursion.chi.step_pairs), 4) * order**2 / 12
        in_worms = 10 + order + 3 * component + 4 * transform
        step = 20 + order * (0.1 if walker.local.is_diagonal else 0.6)

        between = max(20 + 4 * order, in_z / 2 + step_functions)
        schedule["steps_per_visit"] = schedule["to_visit"] = round(between)
        has_chi = len(excursion.chi.terms) > 0
        is_needed = has_chi or (families > 0 and not self.resamples)
        share = parameters.excursion_shares[has_chi]
        schedule["returns"] = max(1, round(share * between / step)) if is_needed else 0
        schedule["g2_rate"] = 0.0 if self.resamples else min(1.0, parameters.g2_share * step / in_worms)
        longest = parameters.longest_excursion if is_final else 10 * parameters.returns_per_round
        schedule["longest"], schedule["wants_g2"] = schedule["returns"] + longest, is_final
        schedule["sector_moves"] = len(excursion.move_table) // 2

    def begin_round(self, walker: Walker) -> int:
        self.take_over_schedule(walker)
        self._aim()
        self._set_schedule(is_final=False)
        schedule = self.excursion.schedule
        if not schedule["returns"]:
            return 0
        returns = self.parameters.returns_per_round * np.sqrt(max(1, len(self.checked) / 16))
        return int(2 * returns / schedule["returns"] * schedule["steps_per_visit"])  # half are Z-diagrams

    def retune(self, walker: Walker) -> bool:
        excursion = self.excursion
        self.norms += excursion.norms
        self.diagrams += excursion.tally.totals[VISITS]
        excursion.norms[...] = excursion.tally.totals[...] = 0
        if not self.resamples:
            total = self.norms.sum(axis=0)
            excursion.cutoff[total > 0] = (self.parameters.cutoff * total[total > 0] / self.diagrams) ** 2
        return False

    def finish(self, walker: Walker) -> None:
        self.take_over_schedule(walker)
        self._aim()
        self._set_schedule(is_final=True)
