"""`check`: the criterion, the size of the aberration and a short run, joined into one report."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hyblens.analysis.completeness.basis import complete_basis
from hyblens.analysis.completeness.clusters import paper_criterion
from hyblens.analysis.completeness.criterion import (
    COMPLETE,
    EFFORT,
    INCOMPLETE,
    Verdict,
    exact_criterion,
    overall,
)
from hyblens.analysis.completeness.missed import Aberration, aberration, diagonalization_cost
from hyblens.analysis.solution.exact import has_exact_solution
from hyblens.checker.bias import Bias, Curves, compare_stored, joined_curves, largest_bias
from hyblens.checker.findings import Component
from hyblens.checker.report import Report
from hyblens.core.models.model import Model
from hyblens.core.validation import InputError, positive_number, whole_number
from hyblens.display.progress import Progress
from hyblens.files import PathLike
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_problem
from hyblens.verdicts import withdrawn_proofs

if TYPE_CHECKING:
    from hyblens.core.results.result import Result

SECONDS = 3.0
N_IW = 128
# Sums of dimension^3 that take about half a second, and about half a minute.
QUICK_DIAGONALIZATION, SLOW_DIAGONALIZATION = 1.2e9, 1e11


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
        bias = largest_bias(curves.missed[:, a, b], is_exact, is_exact or bool(run and not run.warnings))
    return Component(**vars(verdict), bias=bias)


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
    problem = as_problem(model, keep_table)
    model, notes = problem.model, list(problem.notes)

    verdicts = exact_criterion(model, diagonal=diagonal, effort=effort)
    limit = math.inf if diagonalize else SLOW_DIAGONALIZATION if sampling else QUICK_DIAGONALIZATION
    exact = _exact_curves(model, verdicts, limit, notes, Progress(progress))
    run: Result | None = None
    if sampling:
        from hyblens.running.runs import solve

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
    components = {(v.a, v.b): _component(v, model, exact, run, in_tau) for v in verdicts}
    components |= {(v.a, v.b): Component(**vars(v)) for v in withdrawn_proofs(verdicts, problem)}
    seeks_basis = overall(verdicts) == INCOMPLETE and not problem.doubtful_flavors
    return Report(
        model=model,
        components=list(components.values()),
        paper=paper_criterion(model),
        basis=complete_basis(model) if seeks_basis else None,
        in_tau=in_tau,
        in_frequency=in_frequency,
        starved_share=run.starved_share if run else None,
        stored=compare_stored(problem.stored, in_frequency) if problem.stored else None,
        notes=notes,
    )
