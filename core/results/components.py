"""From the components of G that the chains sampled to matrices in the user's flavors."""

from dataclasses import replace

import numpy as np

from hyblens.core.estimate import UNKNOWN
from hyblens.core.models.charges import possible_components
from hyblens.core.results.run import Run, once_per_run


class Components:
    """`pairs` lists the (a, b) of the result, `index[a, b]` is a position there or -1.

    `measured[a, b]` tells whether G_ab is known, be it from a conservation law.
    """

    def __init__(self, run: Run) -> None:
        basis, size, possible = run.metadata.basis, len(run.model.flavors), possible_components(run.model)
        self.pairs, self.rotation = run.grid.pairs, None
        if basis is not None:  # G_ab = sum_kl basis[a, k] G_kl conj(basis[b, l])
            self.pairs = np.argwhere(np.eye(size, dtype=bool) if run.settings.diagonal else possible)
            (a, b), (first, second) = self.pairs.T, run.grid.pairs.T
            self.rotation = basis[a][:, first] * basis[b][:, second].conj()
        self.index = replace(run.grid, pairs=self.pairs).pair_index(size)
        self.measured = (self.index >= 0) | ~possible

    def rotated_back(self, series: np.ndarray) -> np.ndarray:
        """From [..., sampled pair, point] to [..., pair, point]."""
        return series if self.rotation is None else self.rotation @ series

    def as_matrices(self, values: np.ndarray) -> np.ndarray:
        """From [pair, point] to [point, a, b]. A component that was left out is NaN."""
        matrices = np.zeros((values.shape[1], *self.measured.shape), values.dtype)
        matrices[:, ~self.measured] = UNKNOWN if np.iscomplexobj(values) else np.nan
        matrices[:, self.pairs[:, 0], self.pairs[:, 1]] = values.T
        return matrices


@once_per_run
def components(run: Run) -> Components:
    return Components(run)
