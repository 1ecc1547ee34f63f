"""6. The Markov chain: propose a move, weigh the new configuration from scratch, accept or not, measure."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hyblens.core.baths.pauli import PauliRule, exceeds_capacity
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.sampler import Snapshot
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import Sums, add_measurement, empty_tally, retuned_eta, take_sums
from hyblens.reference.configuration import Configuration, Vertex
from hyblens.reference.determinant import bath_matrix, determinant_and_cofactors
from hyblens.reference.estimators import ESTIMATORS
from hyblens.reference.moves import MOVES, WORM_MOVES
from hyblens.reference.trace import local_trace

WARM_UP_ROUNDS, STEPS_PER_ROUND = 8, 500


class Sample(NamedTuple):
    """A configuration, how likely it is to be visited, and what it measures."""

    configuration: Configuration
    log_weight: float  # log(|t| W)
    z: complex  # t det F / (|t| W)
    g: np.ndarray  # t C_ij / (|t| W)
    forbidden: bool


class Chain:
    """One walker. `hyblens.solve(model, solver="reference")` runs it and adds the error bars."""

    def __init__(
        self, model: Model, local: LocalSpace, grid: Grid, settings: Settings, random: np.random.Generator
    ) -> None:
        self.model, self.local, self.grid, self.settings, self.random = model, local, grid, settings, random
        self.pauli = PauliRule(model.bath)
        self.pair_index = grid.pair_index(len(model.flavors))
        self.moves = MOVES | WORM_MOVES if settings.estimator == "worm" else MOVES
        self.menu = [name for name, (_, frequency) in self.moves.items() for _ in range(frequency)]
        self.counts = {name: [0, 0] for name in self.moves}
        self.tally = empty_tally(grid, complex)
        self.eta = 1 / (len(model.flavors) * model.beta**2)
        self.sample = self._reweigh(Configuration())

    def weigh(self, configuration: Configuration) -> Sample | None:
        """The heart of the method. None stands for zero weight."""
        # In floating point a forbidden determinant is 1e-17, not 0. Integers tell it from a small one.
        forbidden = self.pauli.forbids(configuration.creates, configuration.flavor)
        if forbidden and self.settings.estimator == "resampling":  # spares the work below
            return None
        trace, trace_scale = local_trace(self.local, configuration, self.model.beta)
        if trace == 0:
            return None
        determinant, cofactors, bath_scale = determinant_and_cofactors(
            bath_matrix(self.model.bath, configuration)
        )
        if forbidden:
            determinant = 0.0
        cut = np.outer(
            configuration.worm[configuration.annihilators], configuration.worm[configuration.creators]
        )
        weight, z, g = ESTIMATORS[self.settings.estimator](determinant, cofactors, cut, self.eta)
        if weight == 0:
            return None
        log_weight = np.log(abs(trace)) + trace_scale + np.log(weight) + bath_scale
        phase = trace / abs(trace)
        return Sample(configuration, log_weight, phase * z / weight, phase * g / weight, forbidden)

    def step(self) -> None:
        """Metropolis: accept with probability min(1, weight ratio * proposal ratio)."""
        name = self.menu[self.random.integers(len(self.menu))]
        self.counts[name][1] += 1
        proposal = self.moves[name][0](self.sample.configuration.vertices, self.model, self.random)
        if proposal is None:
            return
        vertices, proposal_ratio = proposal
        new = self.weigh(Configuration(vertices))
        if new is None:
            return
        log_ratio = new.log_weight - self.sample.log_weight + np.log(proposal_ratio)
        if self.random.random() < np.exp(min(log_ratio, 0.0)):
            self.sample = new
            self.counts[name][0] += 1

    def measure(self) -> None:
        """Add z to Z, and -g_ij / beta to G at tau_i - tau'_j, where G(tau) = -G(tau + beta) below zero."""
        x, beta = self.sample.configuration, self.model.beta
        i, j = x.annihilators[:, None], x.creators[None, :]
        tau = x.tau[i] - x.tau[j]
        g = np.where(tau < 0, 1, -1) * self.sample.g / beta
        pair = self.pair_index[x.flavor[i], x.flavor[j]]
        add_measurement(
            self.tally, self.grid, self.sample.z, x.order, self.is_critical(), pair, tau % beta, g
        )

    def is_critical(self) -> bool:
        """Whether the word is forbidden: by the model's own bath, or by the capacity in the settings."""
        x, capacity = self.sample.configuration, self.settings.capacity
        if capacity is None:
            return self.sample.forbidden
        return any(exceeds_capacity(x.creates[x.flavor == flavor], capacity) for flavor in set(x.flavor))

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            self.step()
            self.measure()

    def warm_up(self, interrupted: Callable[[], bool]) -> int:
        """Let the order settle, and tune eta until Z- and G-diagrams get equal shares of the time."""
        rounds, highest_order = 0, 0
        while rounds < WARM_UP_ROUNDS + highest_order and not interrupted():
            self.advance(STEPS_PER_ROUND)
            self.eta = retuned_eta(self.eta, self.tally, worm_share=0.5)
            self.sample = self._reweigh(self.sample.configuration)
            rounds, highest_order = rounds + 1, max(highest_order, self.sample.configuration.order)
            self.take_sums()
        self.counts = {name: [0, 0] for name in self.moves}
        return rounds * STEPS_PER_ROUND

    # The rest is bookkeeping for the code that runs, stops and resumes chains.

    def _reweigh(self, configuration: Configuration) -> Sample:
        sample = self.weigh(configuration)
        assert sample is not None
        return sample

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
        self.sample = self._reweigh(configuration)
        return True
