"""The criterion for a problem as it was read, whose table may leave doubt; and the warning of a run."""

from hyblens.analysis.automata.structure import Structure
from hyblens.analysis.completeness.criterion import (
    INCOMPLETE,
    UNDECIDED,
    Verdict,
    exact_criterion,
    listed_components,
)
from hyblens.core.models.model import Model
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_problem

WARNING_EFFORT = 20_000
DOUBT = (
    "It is complete if the bath is continuous, but the table could also be that of a few levels. "
    "--keep-table declares it continuous."
)


def withdrawn_proofs(verdicts: list[Verdict], problem: Problem) -> list[Verdict]:
    """Withdraw the proofs that need a continuum, where the table may as well hold a few levels."""
    if not problem.doubtful_flavors:
        return []
    structure, names = Structure(problem.model), problem.model.flavors

    def holds(verdict: Verdict) -> bool:
        a, b = names.index(verdict.a), names.index(verdict.b)
        if verdict.a not in problem.doubtful_flavors or not structure.bath.continuum[a, b]:
            return True
        # One level is enough for a flavor that keeps to itself.
        return (a,) in structure.conserved_sets and structure.blocks[structure.block_of[a]].flavors == (a,)

    return [Verdict(v.a, v.b, UNDECIDED, DOUBT, searched_order=0) for v in verdicts if not holds(v)]


def resampling_warnings(model: Model, diagonal: bool) -> list[str]:
    """Find what a user of resampling should be told, from a short search.

    Nothing if it is proven complete.
    """
    problem = as_problem(model)
    verdicts = exact_criterion(problem.model, diagonal=diagonal, effort=WARNING_EFFORT)
    verdicts = sorted(verdicts + withdrawn_proofs(verdicts, problem), key=lambda v: v.a != v.b)
    if incomplete := [v for v in verdicts if v.verdict == INCOMPLETE]:
        return [
            "resampling is incomplete for this model: however long it runs, it misses diagrams of "
            f"{listed_components(incomplete)}. `hyblens check` tells how much that matters, and "
            "reconnection misses nothing"
        ]
    if undecided := [v for v in verdicts if v.verdict == UNDECIDED]:
        return [f"resampling is not proven complete for {listed_components(undecided)}; see `hyblens check`"]
    return []
