"""What resampling converges to, in closed form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from hyblens.analysis.completeness.criterion import COMPLETE, Verdict, exact_criterion
from hyblens.analysis.solution.diagonalization import (
    Spectrum,
    lehmann_sum,
    reduced_sites,
    sector_sizes,
    why_not_diagonalized,
)
from hyblens.analysis.solution.exact import diagonalized, exact_solution, grids
from hyblens.analysis.solution.transforms import tau_and_matsubara
from hyblens.core.models.model import Model, require_model


@dataclass(frozen=True, eq=False)
class Aberration:
    """Arrays are indexed [point, a, b]. The missed part is NaN where it has no closed form."""

    tau: np.ndarray
    omega: np.ndarray
    g_tau: np.ndarray
    g_iw: np.ndarray
    missed_g_tau: np.ndarray
    missed_g_iw: np.ndarray

    @property
    def resampled_g_tau(self) -> np.ndarray:
        return self.g_tau - self.missed_g_tau

    @property
    def resampled_g_iw(self) -> np.ndarray:
        return self.g_iw - self.missed_g_iw

    @property
    def max_bias(self) -> np.ndarray:
        """The largest absolute error of resampling over the times, for each [a, b]."""
        return np.abs(self.missed_g_tau).max(axis=0)


def _is_small(model: Model) -> bool:
    return why_not_diagonalized(model) is None


def _flavors_with_formula(model: Model, verdicts: list[Verdict]) -> list[int]:
    """Return the flavors that lose some diagrams to a bath of their own."""
    losing = {v.a for v in verdicts if v.a == v.b and v.verdict != COMPLETE and not v.missed_entirely}
    alone = [int(block[0]) for block in model.bath.blocks if len(block) == 1]
    return [a for a in alone if model.flavors[a] in losing] if _is_small(model) else []


def diagonalization_cost(model: Model, verdicts: list[Verdict]) -> float:
    """Return the sum of dimension^3 over the matrices that `aberration` diagonalizes, times 4 if complex.

    The Lehmann sums add a term for each state, which matters where the sectors are small.
    """
    flavors = _flavors_with_formula(model, verdicts)
    if not _is_small(model) or not (flavors or model.interacts):
        return 0.0
    sizes = sector_sizes(model)
    matrices = float((sizes**3).sum()) * (1 + 2 * len(flavors)) * (1 if model.is_real else 4)
    return matrices + 3e5 * sizes.sum() * (1 + len(flavors))


def _missed_part(
    model: Model, spectrum: Spectrum, flavor: int, tau: np.ndarray, omega: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the part of G_aa that resampling misses, and its transform.

    G_crit,aa(tau) = -(1/Z) Tr[(U - U_{n<N})(beta - tau) c_a (U - U_{n>0})(tau) c+_a].

    n counts the electrons on the N levels of a's own bath, U(t) = exp(-t H), and U_P(t) = P exp(-t P H P).
    """
    sites = len(model.flavors) + np.flatnonzero(reduced_sites(model.bath)[1][:, flavor])
    electrons = np.bitwise_count(np.arange(len(spectrum.sector_of)) & (1 << sites).sum())
    never_full, never_empty = spectrum.confined(electrons < len(sites)), spectrum.confined(electrons > 0)

    def missed(times: np.ndarray, rest: np.ndarray) -> np.ndarray:
        term = partial(lehmann_sum, flavors=[flavor], tau=times, rest=rest)
        total = term(spectrum, spectrum) - term(spectrum, never_empty)
        total -= term(never_full, spectrum) - term(never_full, never_empty)
        return -total[:, 0, 0].real / spectrum.partition_function(model.beta)

    return tau_and_matsubara(missed, model.beta, spectrum.width, tau, omega)


def aberration(model: Model, verdicts: list[Verdict] | None = None, *, n_iw: int = 128) -> Aberration:
    """Compute the exact G and the part that resampling misses, for a model that `exact` accepts.

    That part is known for a complete component, for one that is missed entirely, and for a flavor with a
    bath of its own in a model of up to 14 modes. `verdicts` saves applying the criterion again.
    """
    require_model(model)
    verdicts = exact_criterion(model) if verdicts is None else verdicts
    flavors = _flavors_with_formula(model, verdicts)
    if flavors:
        points, spectrum = grids(model.beta, n_iw), Spectrum.of(model)
        result = diagonalized(model, spectrum, *points)
    else:
        result = exact_solution(model, n_iw=n_iw)
    missed_tau, missed_iw = np.full_like(result.g_tau, np.nan), np.full_like(result.g_iw, np.nan)
    for verdict in verdicts:
        a, b = model.flavors.index(verdict.a), model.flavors.index(verdict.b)
        if verdict.verdict == COMPLETE:
            missed_tau[:, a, b], missed_iw[:, a, b] = 0, 0
        elif verdict.missed_entirely:
            missed_tau[:, a, b], missed_iw[:, a, b] = result.g_tau[:, a, b], result.g_iw[:, a, b]
    for a in flavors:
        missed_tau[:, a, a], missed_iw[:, a, a] = _missed_part(model, spectrum, a, result.tau, result.omega)
    return Aberration(result.tau, result.omega, result.g_tau, result.g_iw, missed_tau, missed_iw)
