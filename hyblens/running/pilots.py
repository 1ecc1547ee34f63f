"""Choose the basis of a run by short pilots. They are judged by counts, so that a seed fixes the choice."""

from __future__ import annotations

import time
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
from hyblens.core.statistics import FEWEST_BATCHES
from hyblens.core.validation import InputError
from hyblens.display.progress import Progress
from hyblens.running.bases import GIVEN, candidates
from hyblens.running.run_setup import PILOT_STREAM, RunSetup, random_stream
from hyblens.running.world import World

BATCHES = 128
STEPS_PER_BATCH = {"fast": 8192, "reference": 64}
PIECES = 16  # of a batch, between which Ctrl-C gets through
FREQUENCIES = 16
SMALLEST_GAIN = 1.3  # a pilot's cost is uncertain by about so much
SHORT_PILOT = 2.0  # a pilot that is too short for its autocorrelation time understates the cost
FEWEST_STEPS = 1 / 16  # of a whole pilot. A shorter one would choose by its noise.
SHARE_OF_WARM_UP = 0.5  # of `max_warmup`, for all pilots together


@dataclass
class Pilots:
    """Together they sample at most `max_steps` steps, and take at most their share of `max_warmup`."""

    model: Model
    settings: Settings
    max_warmup: float | None
    progress: Progress
    max_steps: int | None = None
    seconds: float = 0.0  # what their chains have taken so far

    def _sample(
        self, chain: PilotChain, batch_steps: int, seconds: float, status: str
    ) -> tuple[ChainRecord, float]:
        """Warm up for at most half of the `seconds`, and sample. Returns the record and a step's cost."""
        started = time.monotonic()

        def is_past(limit: float) -> bool:
            self.progress.update(status)
            return time.monotonic() - started > limit

        chain.warm_up(lambda: is_past(seconds / 2))
        record, step_costs = ChainRecord(batch_steps=batch_steps), [chain.step_cost()]
        for piece in range(1, BATCHES * PIECES + 1):
            if is_past(seconds):
                break
            chain.advance(batch_steps // PIECES)
            if piece % PIECES == 0:
                record.add(chain.take_sums(), batch_steps)
                step_costs.append(chain.step_cost())
        self.seconds += time.monotonic() - started
        return record, float(np.mean(step_costs))

    def cost(self, name: str, metadata: Metadata, batch_steps: int, seconds: float) -> float:
        """Run a pilot. Returns its modelled time, times the variance of G(iw) in the user's flavors.

        That is infinite if the run does not fit in this basis, or the pilot got too little time.
        """
        settings = replace(self.settings, n_iw=FREQUENCIES, tempering=False, free_energy=False)
        try:
            setup = RunSetup(self.model, settings, metadata, None, 1, World(), self.progress)
            chain = cast(PilotChain, setup.make_chain(random_stream(settings.seed, PILOT_STREAM)))
            record, step_cost = self._sample(chain, batch_steps, seconds, f"trying {name}")
        except InputError:  # the run itself will say why, if no basis fits
            return np.inf
        finally:
            self.progress.clear()
        if len(record.batches) < FEWEST_BATCHES:
            return np.inf
        result = Result(Run(self.model, settings, setup.grid, [record], (), metadata))
        variance = np.mean(result.g_iw.error[:, result.measured] ** 2)
        cost = record.steps * step_cost * variance * (1 if result.is_long_enough else SHORT_PILOT)
        return float(cost) if cost > 0 else np.inf

    def _options(self) -> dict[str, Metadata]:
        """List the other bases, but for those in which the density matrix is too large to be kept whole."""
        return {
            name: Metadata(basis=basis, rotated=rotated, choice=name)
            for name, basis, rotated in candidates(self.model, self.settings.dust)
            if DensityLayout(rotated).is_whole
        }

    def choose(self, start: Result | None) -> Metadata:
        """Find the cheapest basis. A run with a `start` at the same beta, as in DMFT, keeps its choice."""
        options = self._options()
        if not options:
            return Metadata((f"sampling in {GIVEN}: no other that is worth a pilot was found",))
        options = {GIVEN: Metadata(choice=GIVEN), **options}
        if start and start.model.beta == self.model.beta and (name := start.run.metadata.choice) in options:
            return replace(options[name], notes=(f"sampling in {name}, as the earlier run did",))
        whole = STEPS_PER_BATCH[self.settings.solver]
        batch_steps = int(min(whole, (self.max_steps or np.inf) / len(options) / BATCHES)) // PIECES * PIECES
        if batch_steps < max(FEWEST_STEPS * whole, PIECES):
            return Metadata(
                (f"sampling in {GIVEN}: the run is too short for pilots in {len(options)} bases",)
            )
        seconds = SHARE_OF_WARM_UP * (self.max_warmup or np.inf) / len(options)
        costs = {name: self.cost(name, option, batch_steps, seconds) for name, option in options.items()}
        if min(costs.values()) == np.inf:
            return Metadata((f"sampling in {GIVEN}: no pilot came to an end",))
        given = costs.pop(GIVEN)
        best = min(costs, key=costs.__getitem__)
        if not given > SMALLEST_GAIN * costs[best]:
            note = f"sampling in {GIVEN}: no other of the {len(options)} tried was clearly cheaper"
            return replace(options[GIVEN], notes=(note,))
        gain = f"its pilot was {given / costs[best]:.1f} times cheaper than that of {GIVEN}"
        reason = gain if given < np.inf else f"{GIVEN} gave no pilot"
        return replace(options[best], notes=(f"sampling in {best}: {reason}",))
