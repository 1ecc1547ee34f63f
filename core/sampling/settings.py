"""What a run samples and measures. How long it runs is no setting: a run can be continued."""

from dataclasses import dataclass

import numpy as np

from hyblens.core.validation import InputError, choice, positive_number, real_number, whole_number

SOLVERS = ("fast", "reference")
ESTIMATORS = ("reconnection", "worm", "resampling")
BASES = ("given", "auto", "matrix")
MAX_FREQUENCIES = 8192
DUST, LARGEST_DUST = 1e-8, 0.01


def _particle_range(value: object) -> tuple[int, int]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"particles: expected (fewest, most), got {value!r}")
    fewest, most = (whole_number("particles", number, 0) for number in value)
    if fewest >= most:
        raise InputError(f"particles: G needs two numbers or more, in rising order, got {value!r}")
    return fewest, most


@dataclass(frozen=True)
class Settings:
    solver: str = "fast"
    estimator: str = "reconnection"
    seed: int = 0
    diagonal: bool = False  # measure G_aa only
    capacity: int | None = None  # call a word critical by this capacity, not by the model's own bath
    n_iw: int | None = None  # None: as many Matsubara frequencies as cover the spectrum
    basis: str = "given"  # how the basis was chosen; the result holds the matrix
    dust: float = DUST  # entries below this share of their scale are dropped from the model
    particles: tuple[int, int] | None = None  # keep the impurity's states with so many electrons
    max_energy: float | None = None  # keep the blocks of H_loc that begin so far above its ground state
    tempering: bool | None = None  # None: where the warm-up finds that a chain sticks in one multiplet
    free_energy: bool = False

    def __post_init__(self) -> None:
        choice("solver", self.solver, SOLVERS)
        choice("estimator", self.estimator, ESTIMATORS)
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        if self.capacity is not None:
            object.__setattr__(self, "capacity", whole_number("capacity", self.capacity, 0, 10**6))
        if self.n_iw is not None:
            object.__setattr__(self, "n_iw", whole_number("n_iw", self.n_iw, 16, MAX_FREQUENCIES))
        choice("basis", self.basis, BASES)
        object.__setattr__(self, "dust", real_number("dust", self.dust))
        if not 0 <= self.dust <= LARGEST_DUST:
            raise InputError(f"dust: expected a share from 0 to {LARGEST_DUST}, got {self.dust!r}")
        if self.particles is not None:
            object.__setattr__(self, "particles", _particle_range(self.particles))
        if self.max_energy is not None:
            object.__setattr__(self, "max_energy", positive_number("max_energy", self.max_energy))
        if self.tempering not in (None, True, False):
            raise InputError(f"tempering: expected True, False or None, got {self.tempering!r}")
        object.__setattr__(self, "tempering", None if self.tempering is None else bool(self.tempering))
        if self.tempering and self.solver == "reference":
            raise InputError("tempering: only the fast solver has it")
        if self.free_energy and self.tempering is False and self.solver == "fast":
            raise InputError("free_energy: the fast solver needs tempering for it, which is switched off")
        if self.is_restricted and self.solver == "reference":
            raise InputError("particles, max_energy: only the fast solver measures the weight at their edge")

    @property
    def is_restricted(self) -> bool:
        return self.particles is not None or self.max_energy is not None
