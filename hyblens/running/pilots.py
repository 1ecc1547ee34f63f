"""Choose the basis of a run by short pilots. They are judged by counts, so that a seed fixes the choice."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from hyblens.core.hilbert.density_layout import DensityLayout
from hyblens.core.models.model import Model
from hyblens.core.results.metadata import Metadata
from hyblens.core.results.result import Result
from hyblens.core.results.run import Run
from hyblens.core.sampling.record import ChainRecord
from hyblens.core.sampling.sampler import PilotChain
from hyblens.core.sampling.settings import Settings
from hyblens.core.validation import InputError
from hyblens.display.progress import Progress
from hyblens.running.bases import GIVEN, candidates
from hyblens.running.stage import Stage, random_stream
from hyblens.running.world import World

BATCHES = 128
STEPS_PER_BATCH = {"fast": 8192, "reference": 64}
PIECES = 16  # of a batch, between which Ctrl-C gets through
FREQUENCIES = 16
SMALLEST_GAIN = 1.3  # a pilot's cost is uncertain by about so much
SHORT_PILOT = 2.0  # a pilot that is too short for its autocorrelation time understates the cost
PILOT_STREAM = 1 << 32  # beyond the number of any chain


@dataclass
class Pilots:
    model: Model
    settings: Settings
    max_warmup: float | None
    progress: Progress

    def _interruption(self, status: str) -> Callable[[], bool]:
        deadline = time.monotonic() + (self.max_warmup or np.inf)

        def interrupted() -> bool:
            self.progress.update(status)
            return time.monotonic() > deadline

        return interrupted

    def cost(self, name: str, metadata: Metadata) -> float:
        """The modelled time of a step, times the variance of G(iw) in the user's flavors."""
        settings = replace(self.settings, n_iw=FREQUENCIES)
        stage = Stage(self.model, settings, metadata, None, 1, World(), self.progress)
        chain = cast(PilotChain, stage.make_chain(random_stream(settings.seed, PILOT_STREAM)))
        status = f"trying {name}"
        chain.warm_up(self._interruption(status))
        record, step_costs = ChainRecord(batch_steps=STEPS_PER_BATCH[settings.solver]), []
        for _ in range(BATCHES):
            for _ in range(PIECES):
                chain.advance(record.batch_steps // PIECES)
                self.progress.update(status)
            record.add(chain.take_sums(), record.batch_steps)
            step_costs.append(chain.step_cost())
        result = Result(Run(self.model, settings, stage.grid, [record], (), metadata))
        variance = np.mean(result.g_iw.error[:, result.measured] ** 2)
        cost = np.mean(step_costs) * variance * (1 if result.is_long_enough else SHORT_PILOT)
        return float(cost) if cost > 0 else np.inf

    def _cost_if_it_fits(self, name: str, metadata: Metadata) -> float:
        try:
            return self.cost(name, metadata)
        except InputError:  # the run itself will say why, if no basis fits
            return np.inf
        finally:
            self.progress.clear()

    def _options(self) -> dict[str, Metadata]:
        """A basis in which only the diagonal of the density matrix is kept would lose the local averages."""
        return {
            name: Metadata(basis=basis, rotated=rotated, choice=name)
            for name, basis, rotated in candidates(self.model, self.settings.dust)
            if DensityLayout(rotated).is_whole
        }

    def choose(self, start: Result | None) -> Metadata:
        """A run that goes on from `start` at the same beta, as in a DMFT loop, takes over its choice."""
        options = self._options()
        if not options:
            return Metadata((f"sampling in {GIVEN}: no other that is worth a pilot was found",))
        options = {GIVEN: Metadata(choice=GIVEN), **options}
        if start and start.model.beta == self.model.beta and (name := start.run.metadata.choice) in options:
            return replace(options[name], notes=(f"sampling in {name}, as the earlier run did",))
        costs = {name: self._cost_if_it_fits(name, option) for name, option in options.items()}
        given = costs.pop(GIVEN)
        best = min(costs, key=costs.__getitem__)
        if not given > SMALLEST_GAIN * costs[best]:
            note = f"sampling in {GIVEN}: no other of the {len(options)} tried was clearly cheaper"
            return replace(options[GIVEN], notes=(note,))
        gain = f"its pilot was {given / costs[best]:.1f} times cheaper than that of {GIVEN}"
        reason = gain if given < np.inf else f"{GIVEN} gave no pilot"
        return replace(options[best], notes=(f"sampling in {best}: {reason}",))
