"""`exact` as the front door offers it: for a name or a file too, like `solve` and `check`."""

from hyblens.analysis.solution.exact import ExactResult, exact_solution
from hyblens.core.models.model import Model
from hyblens.files import PathLike
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_model


def exact(model: Model | Problem | PathLike, *, n_iw: int = 128, n_tau: int = 201) -> ExactResult:
    """G and all local averages, at `n_iw` Matsubara frequencies and `n_tau` times from 0+ to beta-.

    It takes any non-interacting model, and interacting ones with a discrete bath and up to 14 modes.
    """
    return exact_solution(as_model(model), n_iw=n_iw, n_tau=n_tau)
