"""10. Reconnection for the two-particle functions: a second walk, with a weight that bounds both estimators.

Its state is a configuration and two times, at which A and B may stand. It is visited in proportion to

    W = |det F| (|t| + sum eta_AB |t_AB|) + |t| (eta sum |C_ij| + eta^2 sum |C_ijkl| / 4).

Each diagram of Z, chi or G2 is a term of W, so none is missed, and none exceeds W by more than a constant.
The single cuts measure nothing here: they lead from Z to the double ones. Resampling has eta = 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.sampling.grid import MOMENTS, Grid
from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import Sums
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.core.two_particle.tally import VALUES, Z

from ..configuration import Configuration, Vertex
from ..determinant import bath_matrix, determinant_and_cofactors
from ..moves import MOVES
from .chain import Chain
from .g2 import all_cofactors, transform
from .susceptibility import TraceWithInsertions

MOVE_TABLE = [move for move, frequency in MOVES.values() for _ in range(frequency)]
NEW_TIMES = 0.2  # the share of the steps that move A and B
PREFIX = "two_particle."  # of our names in a snapshot


class Sample(NamedTuple):
    configuration: Configuration
    times: np.ndarray  # tau_A and tau_B
    log_weight: float
    z: complex  # t det F / W
    chi: np.ndarray  # [susceptibility]: t_AB det F / W
    second: np.ndarray  # t C_ijkl / W


class TwoParticleChain:
    """The chain of G, and beside it the second walk. Each makes one step at a time."""

    def __init__(
        self,
        plan: MeasurementPlan,
        local: LocalSpace,
        grid: Grid,
        settings: Settings,
        random: np.random.Generator,
    ) -> None:
        self.main = Chain(plan.model, local, grid, settings, random)
        self.plan, self.model, self.random, self.tally = plan, plan.model, random, plan.empty_tally()
        self.traces = TraceWithInsertions(plan.model, local, plan.operators)
        norms = self.traces.norms[1:]
        self.eta_ab = np.divide(3, len(norms) * norms, out=np.zeros_like(norms), where=norms > 0)
        self.cuts_weigh = len(plan.components) > 0 and settings.estimator != "resampling"
        self.sample = self.reweigh(Configuration(), np.zeros(2))

    def weigh(self, configuration: Configuration, times: np.ndarray) -> Sample | None:
        """Compute the weight W of a state and what it adds to the measurements.

        None stands for zero weight.
        """
        traces, trace_scale = self.traces(configuration, *times)
        if not traces.any():
            return None
        matrix, second = bath_matrix(self.model.bath, configuration), np.zeros(0)
        if len(self.plan.components):
            determinant, cofactors, second, bath_scale = all_cofactors(matrix)
        else:  # only G2 needs the k^4 minors
            determinant, cofactors, bath_scale = determinant_and_cofactors(matrix)
        if self.main.pauli.forbids(configuration.creates, configuration.flavor):
            determinant = 0.0
        trace, with_ab, eta = traces[0], traces[1:], self.main.eta * self.cuts_weigh
        weight = abs(determinant) * (abs(trace) + self.eta_ab @ np.abs(with_ab))
        weight += abs(trace) * (eta * np.abs(cofactors).sum() + eta**2 * np.abs(second).sum() / 4)
        if weight == 0:
            return None
        measured = trace * determinant / weight, with_ab * determinant / weight, trace * second / weight
        return Sample(configuration, times, np.log(weight) + trace_scale + bath_scale, *measured)

    def reweigh(self, configuration: Configuration, times: np.ndarray) -> Sample:
        sample = self.weigh(configuration, times)
        assert sample is not None
        return sample

    def step(self) -> None:
        vertices, times, proposal_ratio = self.sample.configuration.vertices, self.sample.times, 1.0
        if self.plan.operators and self.random.random() < NEW_TIMES:
            times = np.where(self.random.random(2) < 0.7, self.model.beta * self.random.random(2), times)
        elif proposal := MOVE_TABLE[self.random.integers(len(MOVE_TABLE))](vertices, self.model, self.random):
            vertices, proposal_ratio = proposal
        else:
            return
        if new := self.weigh(Configuration(vertices), times):
            log_ratio = new.log_weight - self.sample.log_weight + np.log(proposal_ratio)
            if self.random.random() < np.exp(min(log_ratio, 0.0)):
                self.sample = new

    def measure(self, sample: Sample, repeats: int) -> None:
        """Add a sample to the tally, `repeats` times.

        The tally is free of units: its times are shares of beta, and its G2 lacks a factor beta^3.
        """
        tally, beta = self.tally, self.model.beta
        tally.totals[Z] += repeats * sample.z.real
        where, within = divmod((sample.times[0] - sample.times[1]) / beta % 1 * self.plan.grid.n_bins, 1)
        tally.chi[VALUES, :, int(where)] += repeats * np.outer(
            sample.chi, (2 * within - 1) ** np.arange(MOMENTS)
        )
        for box, component in zip(tally.g2, self.plan.components, strict=True):
            box += (
                repeats * transform(sample.second, sample.configuration, beta, component, box.shape) / beta**3
            )

    def advance(self, steps: int) -> None:
        """Make `steps` steps of both walks.

        A sample is measured once, for all the steps that it has lasted.
        """
        sample, repeats = self.sample, 0
        for _ in range(steps):
            self.main.advance(1)
            self.step()
            if self.sample is not sample:
                self.measure(sample, repeats)
                sample, repeats = self.sample, 0
            repeats += 1
        self.measure(sample, repeats)

    # The rest is bookkeeping for the code that runs, stops and resumes chains.

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        steps = self.main.warm_up(interrupted)
        self.sample = self.reweigh(self.sample.configuration, self.sample.times)  # eta has changed
        for _ in range(steps // 2):
            if not interrupted():
                self.step()
        return steps

    @property
    def is_tuned(self) -> bool:
        return self.main.is_tuned

    @property
    def warm_up_progress(self) -> float:
        return self.main.warm_up_progress

    def take_sums(self) -> Sums:
        return self.main.take_sums() | self.plan.take_sums(self.tally)

    def acceptance(self) -> dict[str, tuple[int, int]]:
        return self.main.acceptance()

    def snapshot(self) -> Snapshot:
        own = {PREFIX + name: getattr(self.sample.configuration, name) for name in Vertex._fields}
        return self.main.snapshot() | own | {PREFIX + "times": self.sample.times}

    def restore(self, snapshot: Snapshot) -> bool:
        """Take up the state in a snapshot, and tell whether that worked.

        The second walk starts anew if the snapshot has none, or one without weight for this request.
        """
        if not self.main.restore(snapshot):
            return False
        self.sample = self.reweigh(Configuration(), np.zeros(2))
        if PREFIX + "times" in snapshot:
            columns = [snapshot[PREFIX + name].tolist() for name in Vertex._fields]
            configuration = Configuration(Vertex(*row) for row in zip(*columns, strict=True))
            self.sample = self.weigh(configuration, snapshot[PREFIX + "times"]) or self.sample
        return True
