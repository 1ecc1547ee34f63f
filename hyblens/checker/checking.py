"""`check`: the criterion, the size of the aberration and a short run, joined into one report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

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
from hyblens.core.two_particle.request import Components
from hyblens.core.validation import InputError, positive_number, whole_number
from hyblens.display.progress import Progress
from hyblens.files import PathLike
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_problem
from hyblens.g2_verdicts import G2Verdicts, g2_verdicts, wanted_components
from hyblens.verdicts import withdrawn_proofs

if TYPE_CHECKING:
    from hyblens.core.results.result import Result

SECONDS = 3.0
N_IW = 128
_ROTATED_SHARE = 0.7  # of the sampling, where it is split between two bases
# Sums of dimension^3 that take about half a second, and about half a minute.
QUICK_DIAGONALIZATION, SLOW_DIAGONALIZATION = 1.2e9, 1e11
_UNRESOLVED = "The bath is discrete, so the verdict depends on the number of its levels, which is not known."


class _Runs(NamedTuple):
    given: Result | None = None
    rotated: Result | None = None  # in the eigenbasis of h


def _exact_curves(model: Model, verdicts: list[Verdict], limit: float) -> Aberration | None:
    is_affordable = has_exact_solution(model) and diagonalization_cost(model, verdicts) <= limit
    return aberration(model, verdicts, n_iw=N_IW) if is_affordable else None


def _runs(model: Model, needs_all_of_g: bool, time: float | None, steps: int | None, **options: Any) -> _Runs:
    """What resampling starves or misses in part shows only in the user's basis.

    But a component that it misses entirely has G itself for its error. That comes from hopping between
    flavors which the bath keeps apart, and the same hopping spoils the sign. The eigenbasis of h has none.
    """
    from hyblens.running.bases import named_bases
    from hyblens.running.runs import solve

    def run(share: float, basis: str | np.ndarray) -> Result:
        seconds, count = time and share * time, steps and math.ceil(share * steps)
        return solve(model, time=seconds, steps=count, chains=1, n_iw=N_IW, basis=basis, **options)

    basis = named_bases(model)["the eigenbasis of h"] if needs_all_of_g else None
    if basis is None or np.count_nonzero(basis) == len(basis):
        return _Runs(run(1, "given"))
    given = run(1 - _ROTATED_SHARE, "given")
    try:
        return _Runs(given, run(_ROTATED_SHARE, basis))
    except InputError:  # a rotation can make the blocks of H_loc too large
        return _Runs(given)


def _component(
    verdict: Verdict, model: Model, exact: Aberration | None, runs: _Runs, curves: Curves | None
) -> Component:
    a, b = model.flavors.index(verdict.a), model.flavors.index(verdict.b)
    bias = None
    if verdict.verdict == COMPLETE:
        bias = Bias(0.0, None, "negligible", 0.0)
    elif curves:
        is_exact = exact is not None and math.isfinite(exact.max_bias[a, b])
        run = runs.rotated if runs.rotated and verdict.missed_entirely else runs.given
        bias = largest_bias(curves.missed[:, a, b], is_exact, is_exact or bool(run and not run.warnings))
    return Component(**vars(verdict), bias=bias)


def _report(problem: Problem, verdicts: list[Verdict], exact: Aberration | None, runs: _Runs) -> Report:
    model, withdrawn = problem.model, withdrawn_proofs(verdicts, problem)
    in_tau, in_frequency = joined_curves(exact, *runs, verdicts) or (None, None)
    components = {(v.a, v.b): _component(v, model, exact, runs, in_tau) for v in verdicts}
    if problem.has_levels:
        withdrawn = [replace(verdict, reason=_UNRESOLVED) for verdict in withdrawn]
    components |= {(v.a, v.b): Component(**vars(v)) for v in withdrawn}
    return Report(
        model=model,
        components=list(components.values()),
        paper=paper_criterion(model),
        basis=None,
        in_tau=in_tau,
        in_frequency=in_frequency,
        starved_share=runs.given.starved_share if runs.given else None,
        stored=compare_stored(problem.stored, in_frequency) if problem.stored else None,
        notes=list(problem.notes),
        doubt=("levels" if problem.has_levels else "table") if withdrawn else None,
    )


def check_in_stages(
    problem: Problem,
    *,
    diagonal: bool,
    sampling: bool,
    time: float | None,
    steps: int | None,
    seed: int,
    diagonalize: bool,
    effort: int,
    g2: bool | Components,
    progress: bool,
) -> Iterator[Report]:
    """Two reports: an early one with all that is quick to know, and then the whole one."""
    if time is not None and steps is not None:
        raise InputError("time, steps: give one or the other")
    if not sampling and (time, steps) != (None, None):
        raise InputError("time, steps: they set the length of the sampling, which is switched off")
    if steps is None:
        time = positive_number("time", SECONDS if time is None else time)
    else:
        steps = whole_number("steps", steps, 1, 10**18)
    whole_number("seed", seed, 0)
    model, runs, notes = problem.model, _Runs(), list(problem.notes)
    g2_components = wanted_components(model, g2) if g2 else None

    verdicts = exact_criterion(model, diagonal=diagonal, effort=effort)
    exact = _exact_curves(model, verdicts, QUICK_DIAGONALIZATION)
    yield replace(_report(problem, verdicts, exact, runs), is_early=sampling)

    on_g2: G2Verdicts = {}
    if g2_components is not None:
        all_pairs = exact_criterion(model, effort=effort) if diagonal else verdicts
        on_g2 = g2_verdicts(problem, g2_components, all_pairs, effort)
    if exact is None and has_exact_solution(model):
        if diagonalize or sampling and diagonalization_cost(model, verdicts) <= SLOW_DIAGONALIZATION:
            if progress:
                Progress(progress).say("diagonalizing impurity and bath for the exact curves")
            exact = aberration(model, verdicts, n_iw=N_IW)
        else:
            notes.append(
                "The exact curves are within reach but slow to compute; --diagonalize asks for them."
            )
    if sampling:
        needs_all_of_g = exact is None and any(v.missed_entirely and v.a != v.b for v in verdicts)
        try:
            runs = _runs(model, needs_all_of_g, time, steps, seed=seed, diagonal=diagonal, progress=progress)
        except InputError as error:  # the verdict stands without a run
            notes.append(f"Nothing was sampled: {error}.")
    for name, run in zip(("reconnection run", "run in the eigenbasis of h"), runs, strict=True):
        notes += [f"In the {name}, {warning}." for warning in (run.warnings if run else ())]
    seeks_basis = overall(verdicts) == INCOMPLETE and not problem.doubtful_flavors
    basis = complete_basis(model) if seeks_basis else None
    yield replace(_report(problem, verdicts, exact, runs), notes=notes, basis=basis, g2=on_g2)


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
    g2: bool | Components = False,
    progress: bool = True,
) -> Report:
    """Is resampling wrong for a Model, a bundled model or a file, why, and by how much?

    `diagonal` judges G_aa only. A reconnection run of `time` seconds (default 3) or `steps` steps tells
    whether the model is fragile, and gives the bias where no closed form does; `sampling=False` skips it.
    `diagonalize` computes the exact curves even where that is slow. `effort` bounds the searches.
    A tabulated bath is searched for discrete levels, unless `keep_table` declares it continuous.
    `g2` judges G2 too: True for every component, or a list of (a, b, c, d).
    """
    _, whole = check_in_stages(
        as_problem(model, keep_table),
        diagonal=diagonal,
        sampling=sampling,
        time=time,
        steps=steps,
        seed=seed,
        diagonalize=diagonalize,
        effort=effort,
        g2=g2,
        progress=progress,
    )
    return whole
