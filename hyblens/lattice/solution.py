"""The iterations of a DMFT loop, and the self-consistent solution that they estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.statistics import Estimate
from hyblens.core.validation import InputError
from hyblens.lattice.fixed_point import FEWEST_ITERATIONS, SLOWEST, FixedPoint
from hyblens.lattice.self_consistency import SelfConsistency, WeissField

RECENT = 8  # iterations, from which the noise of a step and the solver's warnings are taken


class Iteration(NamedTuple):
    """One impurity run and what the lattice made of it. Functions are given at the nodes."""

    given_mu: float
    given_delta: np.ndarray
    mu: float
    delta: np.ndarray
    sigma_iw: np.ndarray
    g_iw: np.ndarray
    occupation: np.ndarray
    double_occupancy: np.ndarray
    kinetic_energy: float
    interaction_energy: float
    noise: float
    steps: int  # of all chains
    next_steps: int  # of each chain
    warnings: dict[str, str]  # by their codes


class Solution(NamedTuple):
    """What `DmftResult.estimate` hands to its function: plain values, under the names of the result."""

    omega: np.ndarray
    mu: float
    sigma_iw: np.ndarray
    g_iw: np.ndarray
    occupation: np.ndarray
    double_occupancy: np.ndarray
    kinetic_energy: float
    interaction_energy: float

    @property
    def energy(self) -> float:
        return self.kinetic_energy + self.interaction_energy

    @property
    def quasiparticle_weight(self) -> np.ndarray:
        return quasiparticle_matrix(self.sigma_iw[0], self.omega[0]).diagonal().real


def quasiparticle_matrix(sigma: np.ndarray, omega: float) -> np.ndarray:
    """Compute Z = (1 - Im Sigma(iw_0) / w_0)^-1, where Im takes the anti-Hermitian part."""
    return np.linalg.inv(np.eye(len(sigma)) - (sigma - sigma.conj().T) / (2j * omega))


def _named(name: str, text: str, flavor_axes: tuple[bool, ...] = ()) -> Any:
    def estimate(result: LoopEstimates) -> Estimate:
        labels = tuple(result.flavors if over_flavors else None for over_flavors in flavor_axes)
        return replace(result.estimate(attrgetter(name)), labels=labels)

    return property(estimate, doc=text)


class LoopEstimates:
    """The content of a `DmftResult`, apart from the ways to show it."""

    mu = _named("mu", "The chemical potential.")
    sigma_iw = _named("sigma_iw", "[n, a, b]: the self-energy, with its Hartree part.", (False, True, True))
    g_iw = _named("g_iw", "[n, a, b]: the local Green's function of the lattice.", (False, True, True))
    occupation = _named("occupation", "[a]: the occupation of each flavor, as the impurity has it.", (True,))
    double_occupancy = _named("double_occupancy", "[orbital]: <n_up n_dn>.")
    quasiparticle_weight = _named("quasiparticle_weight", "[a]: Z = 1 / (1 - Im Sigma(iw_0) / w_0).", (True,))
    kinetic_energy = _named("kinetic_energy", "The mean of H(k) for one site, with its local terms.")
    interaction_energy = _named("interaction_energy", "The mean of the interaction on one site.")
    energy = _named("energy", "The sum of these two. It does not include -mu N.")

    def __init__(
        self, equations: SelfConsistency, history: Sequence[Iteration], seed: int, impurity: Result | None
    ) -> None:
        self.equations, self.history, self.seed, self.impurity = equations, tuple(history), seed, impurity
        self.flavors, self.omega, self.notes = (
            equations.atom.flavors,
            equations.frequencies.omega,
            equations.notes,
        )
        self.iterations, self.steps = len(history), sum(iteration.steps for iteration in history)
        self._is_exact = not equations.atom.two_body

    def _column(self, name: str) -> np.ndarray:
        return np.array([getattr(iteration, name) for iteration in self.history])

    @cached_property
    def _fixed_point(self) -> FixedPoint:
        """The noise is taken from the steps: weighting a run by its own error would slight rare events."""
        inputs = [self.equations.vector(WeissField(x.given_mu, x.given_delta)) for x in self.history]
        outputs = [self.equations.vector(WeissField(x.mu, x.delta)) for x in self.history]
        roots = np.sqrt(np.maximum(self._column("steps"), 1))
        of_a_step = max(np.median((self._column("noise") * roots)[-RECENT:]), 1e-12)
        return FixedPoint(np.array(inputs), np.array(outputs), of_a_step / roots)

    def next_field(self) -> WeissField:
        """Give the Weiss field that a further iteration would start from."""
        last = self.history[-1]
        given, found = WeissField(last.given_mu, last.given_delta), WeissField(last.mu, last.delta)
        if share := self._fixed_point.damping:
            return given.mixed(found, share)
        shares = self._fixed_point.next_shares()
        bold = WeissField(shares @ self._column("mu"), np.tensordot(shares, self._column("delta"), 1))
        return self.equations.towards(found, bold)

    def _solutions(self, shares: np.ndarray) -> Iterator[Solution]:
        columns = {name: np.tensordot(shares, self._column(name), 1) for name in Solution._fields[1:]}
        if (mu := self.equations.job.mu) is not None:  # the shares add up to one only within rounding
            columns["mu"][:] = mu
        for row in range(len(shares)):
            values = {name: column[row] for name, column in columns.items()}
            for name in ("sigma_iw", "g_iw"):
                values[name] = self.equations.frequencies.interpolated(values[name])
            yield Solution(self.omega, **values)

    def estimate(self, function: Callable[[Solution], Any]) -> Estimate:
        """Evaluate any function of the solution, with the error that all correlations give it.

        For example, `result.estimate(lambda r: r.quasiparticle_weight.mean())`.
        """
        values = np.array([function(solution) for solution in self._solutions(self._fixed_point.replicas)])
        if values.dtype.kind not in "fiuc":
            raise InputError(f"function: expected it to return a number or an array, got {values[0]!r}")
        error, real_error = (
            np.zeros(x.shape[1:]) if self._is_exact else self._fixed_point.error(x)
            for x in (values, values.real)
        )
        return Estimate(values[0], error[()], real_error=real_error[()] if np.iscomplexobj(values) else None)

    def trace(self, function: Callable[[Solution], Any]) -> np.ndarray:
        """Evaluate such a function on each iteration by itself."""
        return np.array([function(solution) for solution in self._solutions(np.eye(self.iterations))])

    def status(self) -> str:
        """Describe the last iteration in a line."""
        last, point = self.history[-1], self._fixed_point
        weight = quasiparticle_matrix(last.sigma_iw[0], self.omega[0]).diagonal().real.mean()
        change = np.linalg.norm(point.outputs[-1] - point.inputs[-1])
        state = (
            f", converged, error of Z {self.quasiparticle_weight.error.max():.2g}" if self.converged else ""
        )
        return (
            f"iteration {self.iterations}: mu {last.mu:.4f}, electrons {last.occupation.sum():.4f}, "
            f"Z {weight:.4f}, change {change:.1e}, noise {point.noise[-1]:.1e}, {last.steps:.1e} steps{state}"
        )

    @cached_property
    def converged(self) -> bool:
        """Whether enough iterations have reproduced their input within the noise, all at one solution."""
        rest = self._fixed_point.last_rest_elsewhere
        return self._is_exact or self._fixed_point.is_settled and (rest or 0) <= self.iterations / 2

    def _warnings_of_the_loop(self) -> Iterator[str]:
        point = self._fixed_point
        if rest := point.last_rest_elsewhere:
            yield (
                f"the loop drifts between two solutions: it stayed at another one up to iteration {rest}. "
                "Both may be valid, as near a transition of first order, and then the start decides"
            )
        if not self.converged:
            reason = (
                f"only {int(point.effective_iterations)} of the {FEWEST_ITERATIONS} iterations that it needs "
                "lie near the solution"
                if point.effective_iterations < FEWEST_ITERATIONS
                else "it still moves by more than its noise"
            )
            yield f"the loop has not converged, so its errors are unreliable: {reason}"
        elif point.slowest_rate > SLOWEST:
            yield (
                "an iteration hardly shrinks a deviation from this solution, so the errors may be too small. "
                "That is so where a phase ends, and in a gap, where any mu gives the same filling"
            )

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons not to trust the numbers. Those of the solver count if half of the last runs gave them."""
        recent = [iteration.warnings for iteration in self.history[-RECENT:]]
        texts = {code: text for warnings in recent for code, text in warnings.items()}
        common = [text for code, text in texts.items() if 2 * sum(code in x for x in recent) >= len(recent)]
        return [*self._warnings_of_the_loop(), *(f"in the impurity runs, {text}" for text in common)]
