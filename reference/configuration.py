"""1. A configuration: k creators and k annihilators on the circle of imaginary time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hyblens.core.timeline import Mark, Timeline, as_png


class Vertex(NamedTuple):
    """`Vertex(tau, creates, flavor, worm=False)` is c+_flavor(tau) if it `creates`, else c_flavor(tau)."""

    tau: float
    creates: bool
    flavor: int
    worm: bool = False  # True if no hybridization line ends here; only worm sampling has such vertices


class Configuration:
    """Vertices in rising time. The i-th annihilator is row i of F, and the j-th creator is column j."""

    def __init__(self, vertices: Iterable[Vertex] = ()) -> None:
        self.vertices = sorted(vertices)
        self.tau = np.array([vertex.tau for vertex in self.vertices], float)
        self.creates = np.array([vertex.creates for vertex in self.vertices], bool)
        self.flavor = np.array([vertex.flavor for vertex in self.vertices], int)
        self.worm = np.array([vertex.worm for vertex in self.vertices], bool)
        self.annihilators = np.flatnonzero(~self.creates)
        self.creators = np.flatnonzero(self.creates)

    @property
    def order(self) -> int:
        return len(self.creators)

    def added(self, n_flavors: int) -> np.ndarray:
        """Return [vertex, flavor]: the electrons that each vertex adds to the impurity."""
        return np.where(self.creates, 1, -1)[:, None] * np.eye(n_flavors)[self.flavor]

    def time_ordering_sign(self) -> int:
        """Return the sign of the permutation that takes c_1 c+_1 c_2 c+_2 ... to falling time."""
        written = np.column_stack([self.annihilators, self.creators]).ravel()
        exchanges = np.triu(written[:, None] < written).sum()
        return -1 if exchanges % 2 else 1

    def _repr_png_(self) -> bytes:
        """Draw the configuration for a notebook.

        `hyblens.draw` knows the model too, and adds names and occupations.
        """
        end = 1.1 * self.tau.max(initial=0) or 1.0
        marks = [Mark(v.tau / end, v.creates, v.flavor, block=0, cut=v.worm) for v in self.vertices]
        names = [f"flavor {a}" for a in range(self.flavor.max(initial=0) + 1)]
        return as_png(Timeline(marks, names, ends_at_beta=False))
