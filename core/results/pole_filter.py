"""A linear filter that keeps of noisy data only what a sum of poles on the real axis can produce."""

from typing import NamedTuple

import numpy as np

POLE_SPACING = 0.25  # in asinh(energy / w_0). Poles so close stand for any pole between them, to about 1e-8.
TRIALS_PER_POLE = 3
TYPICAL_WEIGHT = 0.3  # of one pole, as a share of all the weight


class Noise(NamedTuple):
    """Standard errors of the filter's input. Infinity stands for a number that was not measured."""

    real: np.ndarray  # [n]
    imag: np.ndarray  # [n]
    moments: np.ndarray  # [2]


def _energies(lowest_frequency: float, width: float, spacing: float) -> np.ndarray:
    """Evenly spaced near zero, and geometrically from there to +-width."""
    end = np.arcsinh(width / lowest_frequency)
    return lowest_frequency * np.sinh(np.linspace(-end, end, 2 * int(np.ceil(end / spacing)) + 1))


def _functions(omega: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """[n, function]: the constant 1, and 1 / (iw - e) for each energy."""
    return np.column_stack([np.ones(len(omega)), 1 / (1j * omega[:, None] - energies)])


def _inputs(values: np.ndarray, moments: np.ndarray) -> np.ndarray:
    return np.concatenate([values.real, values.imag, moments], axis=-1)


def _exact_inputs(omega: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """[function, input]: the values and the two moments of each of the `_functions`."""
    is_constant = np.arange(1 + len(energies)) == 0
    return _inputs(_functions(omega, energies).T, np.column_stack([is_constant, ~is_constant]))


class PoleFilter:
    """For f(iw) = S0 + integral of rho(e) / (iw - e), with a real rho that lies within +-`width`.

    The inputs y are f at the frequencies `omega`, S0, and S1 = the integral of rho. The filter finds the x in
    f = x_0 + sum_p x_p / (iw - e_p) that minimize

        sum_i (y_i(x) - y_i)^2 / noise_i^2 + sum_p x_p^2 / (TYPICAL_WEIGHT weight)^2,

    where `weight` bounds the integral of |rho|. So precise data pass unchanged, and the moments take over
    where the data are noise.
    """

    def __init__(self, omega: np.ndarray, width: float, weight: float, noise: Noise) -> None:
        self.energies, self.weight = _energies(omega[0], width, POLE_SPACING), weight
        errors = np.concatenate(noise)
        sizes = np.full(1 + len(self.energies), TYPICAL_WEIGHT * weight)
        design = _exact_inputs(omega, self.energies).T * sizes / errors[:, None]
        orthogonal, triangular = np.linalg.qr(np.vstack([design, np.eye(len(sizes))[1:]]))
        self._projection, self._triangular = orthogonal[: len(errors)] / errors[:, None], triangular / sizes
        self._trials = _energies(omega[0], width, POLE_SPACING / TRIALS_PER_POLE)
        self._filtered_trials = self._fitted(_exact_inputs(omega, self._trials)[1:])

    def _fitted(self, inputs: np.ndarray) -> np.ndarray:
        """x = R^-1 (Q^T y). One matrix R^-1 Q^T would amplify its rounding by the condition number of R."""
        return np.linalg.solve(self._triangular, (inputs @ self._projection).T).T

    def coefficients(self, values: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """x, from values[..., n] and moments[..., 2]."""
        return self._fitted(_inputs(values, moments))

    def evaluate(self, coefficients: np.ndarray, omega: np.ndarray) -> np.ndarray:
        return coefficients @ _functions(omega, self.energies).T

    def bias(self, omega: np.ndarray) -> np.ndarray:
        """[n]: the most that the filter can distort any f. It is linear, so the worst f is a single pole."""
        exact = _functions(omega, self._trials).T[1:]
        return self.weight * np.abs(self.evaluate(self._filtered_trials, omega) - exact).max(axis=0)
