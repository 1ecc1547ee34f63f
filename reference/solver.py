"""7. A whole run: from the empty configuration to G with error bars."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.hilbert.multiplets import atom_free_energy
from hyblens.core.models.model import Model, matsubara_frequencies, require_model
from hyblens.core.statistics import Estimate, jackknife
from hyblens.core.validation import choice, whole_number

from .estimators import ESTIMATORS
from .metropolis import Walker
from .moves import Move

BATCHES, FREQUENCIES, BINS = 32, 16, 50
UNKNOWN = Estimate(np.nan, np.inf)


class _Fields(NamedTuple):
    omega: np.ndarray  # the first 16 Matsubara frequencies
    g_iw: Estimate
    tau: np.ndarray  # the centres of 50 bins
    g_tau: Estimate  # the mean of G over each bin
    sign: Estimate
    order: Estimate
    acceptance: dict[str, float]


class Run(_Fields):
    """What `run` measured. The functions are indexed [point, a, b].

    It unpacks into the seven fields above, and has `free_energy` by name only.
    """

    free_energy: Estimate = UNKNOWN


def free_energy(local: LocalSpace, beta: float, z_empty: np.ndarray, z: np.ndarray) -> Estimate:
    """Estimate F = -ln(Z / Z_bath) / beta from each batch's sum of z, and from its part at order 0.

    The empty configuration weighs Z_atom Z_bath, so its share of Z is p = exp(beta (F - F_atom)).
    An error bar needs visits in two batches. They become exponentially rare as the order grows.
    """
    if np.count_nonzero(z_empty) < 2:
        return UNKNOWN
    atom = atom_free_energy(local, beta)
    return jackknife(lambda part, whole: atom + np.log(part / whole) / beta, z_empty, z)


def run(
    model: Model,
    steps: int,
    seed: int = 0,
    estimator: str = "reconnection",
    *,
    moves: Mapping[str, tuple[Move, int]] | None = None,
) -> Run:
    """Warm up, make `steps` steps, rounded up to 32 equal batches, and measure after each.

        G_ab(iw) = <sum over the cuts of value * exp(iw tau)> / <z>

    `moves` maps a name to a move and how often it is tried. It replaces the move of that name, or adds one.
    The error bars hold if a batch is much longer than the walk's memory. Unlike `solve`, this does not warn.
    """
    require_model(model)
    choice("estimator", estimator, list(ESTIMATORS))
    batch_steps = -(-whole_number("steps", steps, 1) // BATCHES)
    random = np.random.default_rng(whole_number("seed", seed, 0))

    walker = Walker(model, LocalSpace(model), estimator, random, moves)
    for _ in walker.settle():
        pass

    size, bin_width = len(model.flavors), model.beta / BINS
    omega = matsubara_frequencies(model.beta, FREQUENCIES)
    z, absolute_z, z_empty, order = np.zeros((4, BATCHES))
    g_iw = np.zeros((BATCHES, FREQUENCIES, size, size), complex)
    g_tau = np.zeros((BATCHES, BINS, size, size), complex)
    for batch in range(BATCHES):
        for _ in range(batch_steps):
            walker.step()
            sample = walker.sample  # after a rejected move, the old one counts again
            z[batch] += sample.z.real  # Z is real, so the imaginary parts average to zero
            absolute_z[batch] += abs(sample.z)
            z_empty[batch] += sample.z.real * (sample.configuration.order == 0)
            order[batch] += sample.z.real * sample.configuration.order
            for a, b, tau, value in zip(*walker.cuts(), strict=True):
                g_iw[batch, :, a, b] += value * np.exp(1j * omega * tau)
                g_tau[batch, min(int(tau / bin_width), BINS - 1), a, b] += value / bin_width

    result = Run(
        omega=omega,
        g_iw=jackknife(np.divide, g_iw, z),
        tau=bin_width * (np.arange(BINS) + 0.5),
        g_tau=jackknife(np.divide, g_tau.real if model.is_real else g_tau, z),
        sign=jackknife(np.divide, z, absolute_z),
        order=jackknife(np.divide, order, z),
        acceptance={name: accepted / tried for name, (accepted, tried) in walker.counts.items() if tried},
    )
    result.free_energy = free_energy(walker.local, model.beta, z_empty, z)
    return result
