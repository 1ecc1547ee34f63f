"""6. The Metropolis walk: propose a move, weigh the new configuration from scratch, and accept it or not."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hyblens.core.baths.pauli import PauliRule
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.model import Model

from .configuration import Configuration
from .determinant import bath_matrix, determinant_and_cofactors
from .estimators import ESTIMATORS
from .moves import MOVES, WORM_MOVES, Move
from .trace import local_trace, log_boson_factor

WARM_UP_ROUNDS, STEPS_PER_ROUND = 8, 500


class Sample(NamedTuple):
    """A configuration, how likely it is to be visited, and what it measures."""

    configuration: Configuration
    log_weight: float  # log(|t| W)
    z: complex  # t det F / (|t| W)
    g: np.ndarray  # t C_ij / (|t| W)
    forbidden: bool


class Walker:
    """Starts from the empty configuration, and visits each one in proportion to |t| W."""

    def __init__(
        self,
        model: Model,
        local: LocalSpace,
        estimator: str,
        random: np.random.Generator,
        own_moves: Mapping[str, tuple[Move, int]] | None = None,
    ) -> None:
        self.model, self.local, self.estimator, self.random = model, local, estimator, random
        self.pauli = PauliRule(model.bath)
        self.moves = {**MOVES, **(WORM_MOVES if estimator == "worm" else {}), **(own_moves or {})}
        self.move_table = [name for name, (_, frequency) in self.moves.items() for _ in range(frequency)]
        self.counts = {name: [0, 0] for name in self.moves}  # accepted, proposed
        self.eta = 1 / (len(model.flavors) * model.beta**2)
        self.sample = self.reweigh(Configuration())

    def weigh(self, configuration: Configuration) -> Sample | None:
        """Compute a configuration's weight and what it adds to Z and G.

        This is the heart of the method. None stands for zero weight.
        """
        # In floating point a forbidden determinant is 1e-17, not 0. Integers tell it from a small one.
        forbidden = self.pauli.forbids(configuration.creates, configuration.flavor)
        if forbidden and self.estimator == "resampling":  # spares the work below
            return None
        trace, trace_scale = local_trace(self.local, configuration, self.model.beta)
        if trace == 0:
            return None
        trace_scale += log_boson_factor(
            self.model, configuration.tau, configuration.added(self.local.n_flavors)
        )
        determinant, cofactors, bath_scale = determinant_and_cofactors(
            bath_matrix(self.model.bath, configuration)
        )
        if forbidden:
            determinant = 0.0
        cut = np.outer(
            configuration.worm[configuration.annihilators], configuration.worm[configuration.creators]
        )
        weight, z, g = ESTIMATORS[self.estimator](determinant, cofactors, cut, self.eta)
        if weight == 0:
            return None
        log_weight = np.log(abs(trace)) + trace_scale + np.log(weight) + bath_scale
        phase = trace / abs(trace)
        return Sample(configuration, log_weight, phase * z / weight, phase * g / weight, forbidden)

    def reweigh(self, configuration: Configuration) -> Sample:
        """Weigh a configuration that is known to have a weight."""
        sample = self.weigh(configuration)
        assert sample is not None
        return sample

    def step(self) -> None:
        """Propose a move, and accept it with the probability min(1, weight ratio * proposal ratio)."""
        name = self.move_table[self.random.integers(len(self.move_table))]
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

    def cuts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the present G-diagrams, as arrays a, b, tau and value: each adds its value to G_ab at tau.

        The value is -g_ij / beta at tau_i - tau'_j, and G(tau) = -G(tau + beta) brings that time above zero.
        """
        x, beta = self.sample.configuration, self.model.beta
        rows, columns = np.nonzero(self.sample.g)
        i, j = x.annihilators[rows], x.creators[columns]
        tau = x.tau[i] - x.tau[j]
        value = np.where(tau < 0, 1, -1) * self.sample.g[rows, columns] / beta
        return x.flavor[i], x.flavor[j], tau % beta, value

    def settle(self) -> Iterator[int]:
        """Warm up: let the order grow, and tune eta until Z- and G-diagrams get equal shares of the time.

        It yields the number of steps so far after each step. A higher order gets more rounds.
        """
        rounds, highest_order = 0, 0
        while rounds < WARM_UP_ROUNDS + highest_order:
            z_share = 0.0
            for step in range(1, STEPS_PER_ROUND + 1):
                self.step()
                z_share += abs(self.sample.z) / STEPS_PER_ROUND
                yield rounds * STEPS_PER_ROUND + step
            z_share = float(np.clip(z_share, 0.1, 0.9))
            self.eta *= z_share / (1 - z_share)
            self.sample = self.reweigh(self.sample.configuration)
            self.counts = {name: [0, 0] for name in self.moves}
            rounds, highest_order = rounds + 1, max(highest_order, self.sample.configuration.order)
