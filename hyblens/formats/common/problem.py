"""What a reader hands back: the model, what it assumed, and the other solver's result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from hyblens.core.baths.table import checked_precision
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator
from hyblens.core.validation import InputError, whole_number
from hyblens.files import PathLike

TABLE_OPTIONS = ("keep_table", "precision")
STORED_FREQUENCIES = 64


@dataclass(frozen=True, eq=False)
class StoredGreen:
    """The Green's function that another solver left in the file, in our conventions."""

    program: str
    omega: np.ndarray  # the first positive Matsubara frequencies, from w_0 on
    g_iw: np.ndarray  # [n, a, b]; NaN for a component that the solver did not measure
    error: np.ndarray | None = None  # the standard error of the complex value
    # Where the file tells: "resampling", "worm", "reconnection", or "other" for a solver that is no CT-HYB.
    estimator: str | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    notes: list[str] = field(default_factory=list)  # what was assumed, as sentences for the user
    stored: StoredGreen | None = None
    # Flavors whose bath is kept as a table, although it may as well consist of a few levels.
    doubtful_flavors: tuple[str, ...] = ()
    has_levels: bool = False  # the file says that the bath is discrete, so only their number is in doubt
    occupation: np.ndarray | None = None  # [flavor], where the file is a result of hyblens


@dataclass(frozen=True)
class ImportOptions:
    """What a file leaves open. `hyblens.load_model` documents each."""

    impurity: int | None = None
    iteration: int | None = None
    group: str | None = None
    orbitals: Sequence[int] | Sequence[str] | None = None
    beta: float | None = None
    mu: float | None = None
    drop_bath_interaction: bool = False
    keep_table: bool = False
    precision: float | None = None
    interaction: Operator | Mapping[str, Any] | PathLike | None = None
    atoms: Sequence[int] | None = None

    def __post_init__(self) -> None:
        if self.precision is not None:
            checked_precision("--precision", self.precision)
        for name in ("impurity", "iteration"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(f"--{name}", getattr(self, name), 0))

    def allow(self, kind: str, *names: str) -> None:
        """Refuse the options that this kind of file has no use for: ignoring one would mislead."""
        for option in fields(self):
            if option.name not in names and getattr(self, option.name) is not option.default:
                if option.name == "interaction":
                    raise InputError(f"the interaction is in the file, so none can be supplied for {kind}")
                raise InputError(f"--{option.name.replace('_', '-')} does not apply to {kind}")
