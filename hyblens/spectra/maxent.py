"""The best estimate of a spectrum: maximum entropy, averaged over its parameters by their evidence."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from hyblens.spectra.constraints import Constraints

# The spectrum is a sum of Gaussians of the width sqrt((a w_0)^2 + (b e)^2). These a and b are tried.
CENTRAL_BLURS, RELATIVE_BLURS = (0.25, 0.7, 2.0, 5.0), (0.04, 0.1, 0.25)
NODES_A_WIDTH = 1.5
ALPHAS = np.geomspace(1e10, 0.1, 23)
NEWTON_STEPS = 100


def _default_model(nodes: np.ndarray, energies: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """A bell with the mean and the spread of the best fit, and with tails that can hold satellites."""
    mean = np.average(energies, weights=fit)
    spread = np.sqrt(np.average((energies - mean) ** 2 + np.gradient(energies) ** 2, weights=fit))
    model = np.gradient(nodes) * (1 + ((nodes - mean) / spread) ** 2 / 6) ** -4
    return model / model.sum()


def _gaussians(energies: np.ndarray, central: float, relative: float) -> tuple[np.ndarray, np.ndarray]:
    """The centres of overlapping Gaussians that cover the energies, and their weights[energy, node]."""
    count = int(np.arcsinh(relative * energies[-1] / central) * NODES_A_WIDTH / relative) + 1
    nodes = central / relative * np.sinh(relative / NODES_A_WIDTH * np.arange(-count, count + 1))
    distances = (energies[:, None] - nodes) / np.hypot(central, relative * nodes)
    weights = np.exp(-np.minimum(distances**2 / 2, 300)) * np.gradient(energies)[:, None]
    return nodes, weights / weights.sum(axis=0)


def _path(kernel: np.ndarray, target: np.ndarray, model: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """For each alpha, the logarithm of the evidence and the x that minimizes chi^2 / 2 - alpha S(x).

    S = sum of x - model - x log(x / model). The minimum is x = model exp(kernel^T u), where u minimizes the
    convex function sum(x) - u target + alpha u^2 / 2, which Newton's method finds.
    """
    u = np.zeros(len(target))

    def dual(u: np.ndarray) -> tuple[float, np.ndarray]:
        x = model * np.exp(np.minimum(u @ kernel, 300))
        return x.sum() - u @ target + alpha * u @ u / 2, x

    for alpha in ALPHAS:
        height, x = dual(u)
        for _ in range(NEWTON_STEPS):
            curvature = (kernel * x) @ kernel.T + alpha * np.eye(len(u))
            gradient = kernel @ x - target + alpha * u
            step = np.linalg.solve(curvature, gradient)
            if gradient @ gradient < 1e-2:  # in units of chi^2
                break
            while (trial := dual(u - step))[0] > height and np.abs(step @ kernel).max() > 0.1:
                step = step / 2
            u, (height, x) = u - step, trial
        else:
            return
        yield alpha * (height - model.sum()) - np.linalg.slogdet(curvature / alpha)[1] / 2, x


def best_estimate(constraints: Constraints, energies: np.ndarray, beta: float) -> np.ndarray:
    """The weight at each energy. A blur counts in proportion to its size, so that no detail comes unasked."""
    total, evidences, spectra = constraints.fit.sum(), [], []
    for central, relative in product(CENTRAL_BLURS, RELATIVE_BLURS):
        nodes, blur = _gaussians(energies, central * np.pi / beta, relative)
        model = _default_model(nodes, energies, constraints.fit)
        for evidence, hidden in _path(total * constraints.kernel @ blur, constraints.target, model):
            evidences.append(evidence + np.log(central * relative))
            spectra.append(total * (blur @ hidden))
    return np.average(spectra, axis=0, weights=np.exp(np.array(evidences) - max(evidences)))
