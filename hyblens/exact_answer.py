"""`exact` as the front door offers it: for a name or a file too, like `solve` and `check`."""

from collections.abc import Sequence

from hyblens.analysis.solution.exact import ExactResult, exact_solution
from hyblens.core.models.model import Model
from hyblens.core.two_particle.request import N_G2, Components, Susceptibilities, requested
from hyblens.files import PathLike
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_model
from hyblens.running.sizes import check_exact_memory


def exact(
    model: Model | Problem | PathLike,
    *,
    n_iw: int = 128,
    n_tau: int = 201,
    susceptibilities: Susceptibilities = None,
    g2: Components = None,
    g2_pp: Components = None,
    n_g2: Sequence[int] = N_G2,
) -> ExactResult:
    """Compute the exact G at `n_iw` frequencies and `n_tau` times from 0+ to beta-, and local averages.

    Its `free_energy` is -ln(Z / Z_bath) / beta, where Z_bath belongs to the uncoupled bath and bosons.
    It takes any non-interacting model, and interacting ones with a discrete bath and up to 14 modes.
    Bosons get as many quanta as they need, which lowers that limit.
    `susceptibilities`, `g2`, `g2_pp` and `n_g2` ask for two-particle functions, as in `solve`.
    """
    problem = as_model(model)
    request = requested(problem, susceptibilities, g2, n_g2, g2_pp)
    check_exact_memory(request)
    return exact_solution(problem, n_iw=n_iw, n_tau=n_tau, request=request)
