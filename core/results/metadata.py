"""What was decided before a run began to sample, and stays with its result."""

from dataclasses import dataclass

import numpy as np

from hyblens.core.models.model import Model


@dataclass(frozen=True, eq=False)
class Metadata:
    notes: tuple[str, ...] = ()
    basis: np.ndarray | None = None  # the chains' flavors are d+_k = sum_a c+_a basis[a, k]; None: the given
    rotated: Model | None = None  # the model in that basis
    choice: str | None = None  # the name of the basis, if pilots chose it
    boundary_states: np.ndarray | None = None  # of a truncated Hilbert space: those next to dropped ones
    atom_free_energy: float = np.nan  # -ln(Tr exp(-beta H_loc)) / beta, if the free energy was asked for


Preparation = Metadata  # the name that pickles of earlier releases hold
