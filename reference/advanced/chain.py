"""The walker as `hyblens.solve` needs it, to stop, store and resume a run. It adds no physics."""

from collections.abc import Callable

import numpy as np

from hyblens.core.baths.pauli import exceeds_capacity
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import Sums, add_measurement, empty_tally, take_sums

from ..configuration import Configuration, Vertex
from ..metropolis import STEPS_PER_ROUND as STEPS_PER_ROUND
from ..metropolis import WARM_UP_ROUNDS as WARM_UP_ROUNDS
from ..metropolis import Sample as Sample
from ..metropolis import Walker


class Chain(Walker):
    """`hyblens.solve(model, solver="reference")` runs it and adds the error bars."""

    def __init__(
        self, model: Model, local: LocalSpace, grid: Grid, settings: Settings, random: np.random.Generator
    ) -> None:
        super().__init__(model, local, settings.estimator, random)
        self.grid, self.settings = grid, settings
        self.pair_index = grid.pair_index(len(model.flavors))
        self.tally = empty_tally(grid, complex)
        self.warm_up_progress, self.is_tuned = 0.0, True  # every snapshot holds eta, its only tuning

    def measure(self) -> None:
        a, b, tau, value = self.cuts()
        z, order = self.sample.z, self.sample.configuration.order
        add_measurement(
            self.tally, self.grid, z, order, self.is_critical(), self.pair_index[a, b], tau, value
        )

    def is_critical(self) -> bool:
        """Tell whether the word is forbidden: by the model's own bath, or by the capacity in the settings."""
        x, capacity = self.sample.configuration, self.settings.capacity
        if capacity is None:
            return self.sample.forbidden
        return any(exceeds_capacity(x.creates[x.flavor == flavor], capacity) for flavor in set(x.flavor))

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            self.step()
            self.measure()

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        for steps in self.settle():
            rounds = WARM_UP_ROUNDS + self.sample.configuration.order
            self.warm_up_progress = min(steps / (rounds * STEPS_PER_ROUND), 1.0)
            if interrupted():
                return steps
        return steps

    def step_cost(self) -> float:
        """Estimate the cost of a step.

        The trace is most of a step, and Python spends about the same time on each operator.
        """
        return 2.0 + self.sample.configuration.order

    def take_sums(self) -> Sums:
        return take_sums(self.tally, self.grid)

    def acceptance(self) -> dict[str, tuple[int, int]]:
        return {name: (accepted, proposed) for name, (accepted, proposed) in self.counts.items()}

    def snapshot(self) -> Snapshot:
        x = self.sample.configuration
        return {
            "tau": x.tau,
            "creates": x.creates,
            "flavor": x.flavor,
            "worm": x.worm,
            "eta": np.array(self.eta),
        }

    def restore(self, snapshot: Snapshot) -> bool:
        columns = [snapshot[key].tolist() for key in Vertex._fields]
        configuration = Configuration(Vertex(*row) for row in zip(*columns, strict=True))
        if self.weigh(configuration) is None:
            return False
        self.eta = float(snapshot["eta"])
        self.sample = self.reweigh(configuration)
        return True
