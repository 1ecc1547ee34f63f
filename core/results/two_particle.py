"""The two-particle functions of a run, by name or by component."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hyblens.core.results.batches import Batches
from hyblens.core.statistics import Estimate
from hyblens.core.two_particle.estimates import SampledFunctions
from hyblens.core.two_particle.request import Component, bosonic_frequencies


class TwoParticleBatches(Batches):
    """The part of a `Result` that `susceptibilities` and `g2` ask for. Without them, its dicts are empty."""

    @cached_property
    def _functions(self) -> SampledFunctions:
        return SampledFunctions(self._request, self.model, self._batches)

    @property
    def omega_bosonic(self) -> np.ndarray:
        return bosonic_frequencies(self.model.beta, len(self.omega))

    def _chi_at(self, name: str, tau: np.ndarray) -> np.ndarray:
        """The values at any times from 0 to beta."""
        return self._functions.chi_tau(name, np.asarray(tau)).value

    @cached_property
    def chi_tau(self) -> dict[str, Estimate]:
        """<A(tau) B(0)> at the times `tau`. As a Legendre series, it correlates neighbouring points."""
        return {name: self._functions.chi_tau(name, self.tau) for name in self._request.susceptibilities}

    @cached_property
    def chi_iw(self) -> dict[str, Estimate]:
        """At the frequencies `omega_bosonic`."""
        return {name: self._functions.chi_iw(name) for name in self._request.susceptibilities}

    @cached_property
    def g2_iw(self) -> dict[Component, Estimate]:
        """[m, n, n'] in the particle-hole channel, where n and n' start from -n_g2[1]."""
        return {component: self._functions.g2_iw(component) for component in self._request.g2}

    def _two_particle_doubts(self) -> list[str]:
        return self._functions.doubts if self._request else []
