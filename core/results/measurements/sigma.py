"""The self-energy, from G, from the improved estimator Q = (h + Sigma) G and from the moments."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hyblens.core.estimate import UNKNOWN
from hyblens.core.graphs import component_labels, groups
from hyblens.core.hilbert.observables import sigma_moments
from hyblens.core.models.charges import possible_components
from hyblens.core.models.spins import spin_flip
from hyblens.core.results import error_floors
from hyblens.core.results.boson_field import SampledField
from hyblens.core.results.components import components
from hyblens.core.results.declaration import Measurement
from hyblens.core.results.measurements.green import GREEN, green_series
from hyblens.core.results.measurements.local import DENSITY, LocalEstimates, sampled_density
from hyblens.core.results.run import Run, once_per_run
from hyblens.core.results.self_energy import Measured, SelfEnergy
from hyblens.core.statistics import Estimate, from_replicas, jackknife, replicas, with_error
from hyblens.core.warning import RunWarning

FLOOR_SHARE = 0.5  # of the variance of Sigma, from which on a run warns

# The sum is [(G, Q), pair, n], where Q is G with [c, H_loc] in place of c.
IMPROVED = Measurement(sums=("motion_iw",), normalization="observed_z")
# With bosons, the moments need their field. See `core/results/boson_field.py`.
FIELD = Measurement(sums=("field_density", "field_squares"), normalization="observed_z")


def _has_sigma(run: Run) -> bool:
    return IMPROVED.is_in(run) and bool(components(run).measured.all())


def _improved_series(run: Run) -> np.ndarray:
    """The sums in the user's flavors."""
    return components(run).rotated_back(run.series("motion_iw"))


@once_per_run
def moment_replicas(run: Run) -> np.ndarray | None:
    """[replica, 2, a, b]: the moments of Sigma, if the run has the whole density matrix."""
    if not DENSITY.is_in(run) or not sampled_density(run).layout.is_whole:
        return None
    density, basis, field = sampled_density(run), run.metadata.basis, None
    if run.model.retarded:
        if not FIELD.is_in(run):
            return None
        field = SampledField(
            density, run.series("field_density"), run.series("field_squares"), FIELD.weights(run)
        )
    moments = sigma_moments(run.sampled_model, density.sampled_average, field)
    return moments if basis is None else basis @ moments @ basis.conj().T * possible_components(run.model)


def _scattering_floor(run: Run) -> np.ndarray:
    """[a]: the error floor of the sampled Sigma_aa, which is zero unless flavor a is seldom scattered."""
    moments, retarded = moment_replicas(run), run.model.retarded
    repulsion = max((abs(term.value) for term in run.model.two_body), default=0)
    if moments is None or not repulsion:
        return np.zeros(len(run.model.flavors))
    # The bosons' own fluctuations are integrated out, and so take no events to be seen.
    variance = (moments[0, 1].real + retarded.d_tau(0.0)).diagonal()
    return error_floors.rare_scattering(variance, repulsion, sampled_density(run).resolution)


def measured_blocks(run: Run) -> Iterator[tuple[np.ndarray, Measured]]:
    """The flavors and the replicas of each block of G.

    A local moment leaves G_up - G_dn so noisy that 1 / G is lost, so equal spins are pooled here.
    """
    layout, all_moments = components(run), moment_replicas(run)
    green = replicas(green_series(run, "g_iw"), GREEN.weights(run))
    improved = replicas(_improved_series(run), IMPROVED.weights(run))
    if (flip := spin_flip(run.model)) is not None:
        partner = layout.index[tuple(flip[layout.pairs].T)]
        green, improved = ((x + x[..., partner, :]) / 2 for x in (green, improved))
        if all_moments is not None:
            all_moments = (all_moments + all_moments[..., flip[:, None], flip]) / 2
    for flavors in groups(component_labels(len(layout.measured), *layout.pairs.T)):
        inside = (..., flavors[:, None], flavors)
        matrices = (x.swapaxes(1, 2)[..., layout.index[inside]] for x in (green, *improved.swapaxes(0, 1)))
        moments = None if all_moments is None else all_moments[inside]
        yield (
            flavors,
            Measured(
                next(matrices), next(matrices), next(matrices), moments, _scattering_floor(run)[flavors]
            ),
        )


@once_per_run
def self_energy(run: Run) -> SelfEnergy | None:
    """What gives `sigma_iw` and `g_iw_from_sigma` at any number of frequencies, if the run has them."""
    return SelfEnergy(run.model, measured_blocks(run)) if _has_sigma(run) else None


class SigmaEstimates(LocalEstimates):
    @IMPROVED.estimate(flavor_axes=2)
    def sigma_iw(self) -> Estimate | None:
        """Dyson's equation and the improved estimator, mixed for the least noise and joined to the moments.

        None from the reference solver, and if `diagonal` left out a component of G.
        """
        found = self_energy(self.run)
        return found.at(len(self.omega))[0] if found else None

    @IMPROVED.estimate(flavor_axes=2)
    def g_iw_from_sigma(self) -> Estimate | None:
        """(iw - h - Delta - Sigma)^-1, whose tail is far quieter than that of `g_iw`."""
        found = self_energy(self.run)
        return found.at(len(self.omega))[1] if found else None

    @IMPROVED.estimate(flavor_axes=2)
    def sigma_iw_plain(self) -> Estimate | None:
        """Sigma = Q G^-1 - h at each frequency, where Q is G with [c, H_loc] for c, from the same samples."""
        if not _has_sigma(self.run):
            return None
        layout = components(self.run)

        def sigma(sums: np.ndarray) -> np.ndarray:
            green, commutator = map(layout.as_matrices, sums)
            try:
                matrices = commutator @ np.linalg.inv(green) - self.model.h
            except np.linalg.LinAlgError:  # some flavor was never sampled
                return np.full_like(sums[0], UNKNOWN)
            return matrices[:, layout.pairs[:, 0], layout.pairs[:, 1]].T

        found = jackknife(sigma, _improved_series(self.run)).laid_out(layout.as_matrices)
        return with_error(found, np.hypot(found.error, np.diag(_scattering_floor(self.run))))

    @DENSITY.estimate(flavor_axes=2, stored=False)
    def sigma_moments(self) -> Estimate | None:
        """[2, a, b]: S0 and S1 in Sigma = S0 + S1 / iw + ..., from the density matrix. None without it."""
        moments = moment_replicas(self.run)
        return None if moments is None else from_replicas(moments, len(self.run.batches))


@IMPROVED.diagnostic
def _rare_scattering(result: SigmaEstimates) -> Iterator[RunWarning]:
    """Warn where most of the variance of Sigma is its floor, since the samples lack its dynamic part."""
    floor = _scattering_floor(result.run)
    if floor.any() and (plain := result.sigma_iw_plain):
        is_lacking = floor**2 > FLOOR_SHARE * np.median(plain.error.diagonal(axis1=1, axis2=2), axis=0) ** 2
        if names := [name for name, lacks in zip(result.model.flavors, is_lacking, strict=True) if lacks]:
            yield RunWarning(
                f"the run met too few scattering events to resolve the dynamic part of Sigma of "
                f"{', '.join(names)}, so its error bar is a bound: run longer",
                "rare_scattering",
                curable=True,
            )
