"""What a run samples and measures. How long it runs is no setting: a run can be continued."""

from dataclasses import dataclass

from hyblens.core.validation import choice, whole_number

SOLVERS = ("fast", "reference")
ESTIMATORS = ("reconnection", "worm", "resampling")
MAX_FREQUENCIES = 8192


@dataclass(frozen=True)
class Settings:
    solver: str = "fast"
    estimator: str = "reconnection"
    seed: int = 0
    diagonal: bool = False  # measure G_aa only
    capacity: int | None = None  # call a word critical by this capacity, not by the model's own bath
    n_iw: int | None = None  # None: as many Matsubara frequencies as cover the spectrum

    def __post_init__(self) -> None:
        choice("solver", self.solver, SOLVERS)
        choice("estimator", self.estimator, ESTIMATORS)
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0))
        if self.capacity is not None:
            object.__setattr__(self, "capacity", whole_number("capacity", self.capacity, 0, 10**6))
        if self.n_iw is not None:
            object.__setattr__(self, "n_iw", whole_number("n_iw", self.n_iw, 16, MAX_FREQUENCIES))
