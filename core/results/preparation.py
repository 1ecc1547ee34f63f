"""What was decided before a run began to sample, and stays with its result."""

from dataclasses import dataclass

import numpy as np

from hyblens.core.models.model import Model


@dataclass(frozen=True, eq=False)
class Preparation:
    notes: tuple[str, ...] = ()
    basis: np.ndarray | None = None  # the chains' flavors are d+_k = sum_a c+_a basis[a, k]; None: the given
    rotated: Model | None = None  # the model in that basis
    choice: str | None = None  # the name of the basis, if pilots chose it
    edge: np.ndarray | None = None  # under a restriction: the occupation states that border on dropped ones
    first_format: bool = False  # read from a file of format 1, whose numbers must stay what they were
    has_resolution: bool = True  # False from a file whose errors of rho lack it, and must stay so
