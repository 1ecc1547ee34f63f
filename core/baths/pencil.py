"""The poles of a sum of levels without any search: as the eigenvalues of a pair of matrices.

They are starting points for a fit, which by itself gets lost among more than a handful of levels.
"""

import numpy as np

from hyblens.core.baths.pole_fit import Axis

_SIZE = 120


def _loewner_pair(axis: Axis, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Build the divided differences of f = sum_p w_p / (z - e_p) and of z f, between the points z and z'.

    They are -sum_p w_p / ((z - e_p) (z' - e_p)), and the same sum with w_p e_p.
    """
    index = np.unique(np.geomspace(1, len(values), _SIZE).round().astype(int)) - 1

    def with_both_signs(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, f = 1j * axis.points[chosen], values[chosen]
        return np.concatenate([z, z.conj()]), np.concatenate([f, f.conj()])

    (z, f), (other_z, other_f) = with_both_signs(index[::2]), with_both_signs(index[1::2])
    distance = np.subtract.outer(z, other_z)
    return np.subtract.outer(f, other_f) / distance, np.subtract.outer(z * f, other_z * other_f) / distance


class Pencil:
    """For one scalar function, on all points of its axis. On frequencies it may have a constant too."""

    def __init__(self, axis: Axis, values: np.ndarray, with_constant: bool) -> None:
        self.axis, self.extra = axis, int(with_constant)
        if axis.matsubara:
            self.plain, self.shifted = _loewner_pair(axis, values)
        else:  # f(tau_i + tau_j) is a sum of exp(-e_p tau_i) exp(-e_p tau_j); one more step gives a factor
            stride = max(len(values) // (4 * _SIZE), 1)
            self.step = stride * float(axis.points[1])
            samples = values.real[::stride]
            hankel = np.lib.stride_tricks.sliding_window_view(samples, len(samples) // 2)
            self.plain, self.shifted = hankel[:-1], hankel[1:]
        # A constant is a pole at infinity, which only the second matrix shows.
        scaled = self.shifted * np.linalg.norm(self.plain) / np.linalg.norm(self.shifted)
        self.left = np.linalg.svd(np.hstack([self.plain, scaled]), full_matrices=False)[0].conj().T
        self.right = np.linalg.svd(np.vstack([self.plain, scaled]), full_matrices=False)[2].conj().T

    def energies(self, count: int) -> np.ndarray | None:
        """Find the energies of the poles, or return None unless there are so many distinct real ones."""
        from scipy.linalg import eigvals

        left, right = self.left[: count + self.extra], self.right[:, : count + self.extra]
        if min(len(left), right.shape[1]) < count + self.extra:
            return None
        roots = eigvals(left @ self.shifted @ right, left @ self.plain @ right)
        if not self.axis.matsubara:
            if not (np.isfinite(roots) & (roots.real > 0)).all():
                return None
            roots = -np.log(roots) / self.step
        energies = np.sort(roots[np.argsort(np.abs(roots))[:count]].real)
        is_distinct = np.isfinite(energies).all() and (np.diff(energies) > 1e-6 / self.axis.beta).all()
        return energies if is_distinct else None
