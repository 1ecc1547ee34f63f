"""`check`: the criterion, the size of the aberration and a short run, joined into one report."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hyblens.analysis.basis import complete_basis
from hyblens.analysis.clusters import paper_criterion
from hyblens.analysis.criterion import (
    COMPLETE,
    EFFORT,
    INCOMPLETE,
    UNDECIDED,
    Verdict,
    exact_criterion,
    overall,
)
from hyblens.analysis.exact import has_exact_solution
from hyblens.analysis.missed import Aberration, aberration, diagonalization_cost
from hyblens.analysis.structure import Structure
from hyblens.bias import Bias, Curves, compare_stored, joined_curves, largest_bias
from hyblens.core.model import Model
from hyblens.core.validation import InputError, positive_number, whole_number
from hyblens.files import PathLike
from hyblens.formats.problem import ImportOptions, Problem
from hyblens.model_file import load_problem
from hyblens.progress import Progress
from hyblens.report import Component, Report

if TYPE_CHECKING:
    from hyblens.core.result import Result

SECONDS = 3.0
N_IW = 128
WARNING_EFFORT = 20_000
# Sums of dimension^3 that take about half a second, and about half a minute.
QUICK_DIAGONALIZATION, SLOW_DIAGONALIZATION = 1.2e9, 1e11


def resampling_warning(model: Model, diagonal: bool) -> str | None:
    """What a user of resampling should be told, from a short search; None if it is proven complete."""
    verdicts = exact_criterion(model, diagonal=diagonal, effort=WARNING_EFFORT)
    if (verdict := overall(verdicts)) == COMPLETE:
        return None
    affected = sorted((v for v in verdicts if v.verdict == verdict), key=lambda v: v.a != v.b)
    names = ", ".join(f"G[{v.a}, {v.b}]" for v in affected[:3])
    names += f" and {len(affected) - 3} more" if len(affected) > 3 else ""
    if verdict == INCOMPLETE:
        return (
            f"resampling is incomplete for this model: it misses diagrams of {names}, however long it runs. "
            "`hyblens check` tells how much that matters, and reconnection misses nothing"
        )
    return f"resampling is not proven complete for {names}; `hyblens check` searches further"


def _exact_curves(
    model: Model, verdicts: list[Verdict], limit: float, notes: list[str], progress: Progress
) -> Aberration | None:
    if not has_exact_solution(model):
        return None
    cost = diagonalization_cost(model, verdicts)
    if cost > limit:
        notes.append("The exact curves are within reach but slow to compute; --diagonalize asks for them.")
        return None
    if cost > QUICK_DIAGONALIZATION and progress.enabled:
        progress.say("diagonalizing impurity and bath for the exact curves")
    return aberration(model, verdicts, n_iw=N_IW)


def _component(
    verdict: Verdict, model: Model, exact: Aberration | None, run: Result | None, curves: Curves | None
) -> Component:
    a, b = model.flavors.index(verdict.a), model.flavors.index(verdict.b)
    bias = None
    if verdict.verdict == COMPLETE:
        bias = Bias(0.0, None, "negligible", 0.0)
    elif curves:
        is_exact = exact is not None and math.isfinite(exact.max_bias[a, b])
        bias = largest_bias(curves.missed[:, a, b], is_exact, is_exact or bool(run and run.is_long_enough))
    return Component(**vars(verdict), bias=bias)


def _problem(source: Model | Problem | PathLike, keep_table: bool) -> Problem:
    if isinstance(source, Problem):
        return source
    if not isinstance(source, Model):
        return load_problem(source, ImportOptions(keep_table=keep_table))
    if not source.bath.tables:
        return Problem(source)
    from hyblens.formats.tabulated import with_levels  # it loads SciPy

    # A table of a few levels would pass for a continuum, and so for complete.
    return with_levels(source, ImportOptions(keep_table=keep_table))


def _with_doubts(components: list[Component], problem: Problem) -> list[Component]:
    """Withdraw the proofs that need a continuum, where the table may as well consist of a few levels."""
    if not problem.doubtful_flavors:
        return components
    structure, names = Structure(problem.model), problem.model.flavors

    def holds(component: Component) -> bool:
        a, b = names.index(component.a), names.index(component.b)
        if component.a not in problem.doubtful_flavors or not structure.bath.continuum[a, b]:
            return True
        # One level is enough for a flavor that keeps to itself.
        return (a,) in structure.conserved_sets and structure.blocks[structure.block_of[a]].flavors == (a,)

    reason = (
        "It is complete if the bath is continuous, but the table could also be that of a few levels. "
        "--keep-table declares it continuous."
    )
    return [x if holds(x) else Component(x.a, x.b, UNDECIDED, reason, searched_order=0) for x in components]


def check(
    model: Model | Problem | PathLike,
    *,
    diagonal: bool = False,
    sampling: bool = True,
    time: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    diagonalize: bool = False,
    effort: int = EFFORT,
    keep_table: bool = False,
    progress: bool = True,
) -> Report:
    """Is resampling wrong for a Model, a bundled model or a file, why, and by how much?

    `diagonal` judges G_aa only. A reconnection run of `time` seconds (default 3) or `steps` steps tells
    whether the model is fragile, and gives the bias where no closed form does; `sampling=False` skips it.
    `diagonalize` computes the exact curves even where that is slow. `effort` bounds the searches.
    A tabulated bath is searched for discrete levels, unless `keep_table` declares it continuous.
    """
    if time is not None and steps is not None:
        raise InputError("time, steps: give one or the other")
    if not sampling and (time, steps) != (None, None):
        raise InputError("time, steps: they set the length of the sampling, which is switched off")
    if steps is None:
        time = positive_number("time", SECONDS if time is None else time)
    else:
        whole_number("steps", steps, 1, 10**18)
    whole_number("seed", seed, 0)
    problem = _problem(model, keep_table)
    model, notes = problem.model, list(problem.notes)

    verdicts = exact_criterion(model, diagonal=diagonal, effort=effort)
    limit = math.inf if diagonalize else SLOW_DIAGONALIZATION if sampling else QUICK_DIAGONALIZATION
    exact = _exact_curves(model, verdicts, limit, notes, Progress(progress))
    run: Result | None = None
    if sampling:
        from hyblens.runs import solve

        try:
            run = solve(
                model,
                time=time,
                steps=steps,
                seed=seed,
                chains=1,
                diagonal=diagonal,
                n_iw=N_IW,
                progress=progress,
            )
            notes += [f"In the reconnection run, {warning}." for warning in run.warnings]
        except InputError as error:  # the verdict stands without a run
            notes.append(f"Nothing was sampled: {error}.")
    in_tau, in_frequency = joined_curves(exact, run) or (None, None)
    components = [_component(verdict, model, exact, run, in_tau) for verdict in verdicts]
    seeks_basis = overall(verdicts) == INCOMPLETE and not problem.doubtful_flavors
    return Report(
        model=model,
        components=_with_doubts(components, problem),
        paper=paper_criterion(model),
        basis=complete_basis(model) if seeks_basis else None,
        in_tau=in_tau,
        in_frequency=in_frequency,
        starved_share=run.starved_share if run else None,
        stored=compare_stored(problem.stored, in_frequency) if problem.stored else None,
        notes=notes,
    )
