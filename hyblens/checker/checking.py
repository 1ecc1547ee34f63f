"""`check`: the criterion, the size of the aberration and a short run, joined into one report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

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
from hyblens.checker.competition import find_competition
from hyblens.checker.findings import Component
from hyblens.checker.report import Report
from hyblens.checker.sampling import N_IW, Runs, Sampler, without_advice
from hyblens.core.models.model import Model
from hyblens.core.models.screening import screening_notes
from hyblens.core.two_particle.request import Components
from hyblens.core.validation import InputError, positive_number, whole_number
from hyblens.display.progress import Progress
from hyblens.files import PathLike
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_problem
from hyblens.g2_verdicts import G2Verdicts, g2_verdicts, wanted_components
from hyblens.verdicts import withdrawn_proofs

SECONDS = 3.0
# Without a given length, a sampled size that is in doubt or less sure than this gets so many seconds more.
WANTED_ERROR, FURTHER_SECONDS = 0.01, 25.0
# Sums of dimension^3 that take about half a second, and about half a minute.
QUICK_DIAGONALIZATION, SLOW_DIAGONALIZATION = 1.2e9, 1e11
_UNRESOLVED = "The bath is discrete, so the verdict depends on the number of its levels, which is not known."


def _exact_curves(model: Model, verdicts: list[Verdict], limit: float) -> Aberration | None:
    is_affordable = has_exact_solution(model) and diagonalization_cost(model, verdicts) <= limit
    return aberration(model, verdicts, n_iw=N_IW) if is_affordable else None


def _runs(sampler: Sampler, verdicts: list[Verdict], exact: Aberration | None, may_go_on: bool) -> Runs:
    def position(verdict: Verdict) -> tuple[int, int]:
        return sampler.model.flavors.index(verdict.a), sampler.model.flavors.index(verdict.b)

    unknown = [
        v for v in verdicts if v.witness and not (exact and math.isfinite(exact.max_bias[position(v)]))
    ]
    in_part = [position(v) for v in unknown if not v.missed_entirely]
    entirely = [position(v) for v in unknown if v.missed_entirely]
    runs = sampler.runs(bool(in_part), any(a != b for a, b in entirely))
    if not may_go_on or not in_part or not (run := runs.critical) or run is not runs.cheapest:
        return runs
    error = max(run.g_tau_critical.error[:, a, b].max() for a, b in in_part)
    if error <= WANTED_ERROR and not run.warnings:
        return runs
    if sampler.progress.enabled:
        sampler.progress.say(f"the sizes are not sure yet, so sampling goes on for {FURTHER_SECONDS:g} s")
    return sampler.continued(runs, FURTHER_SECONDS / SECONDS)


def _component(
    verdict: Verdict, model: Model, exact: Aberration | None, runs: Runs, curves: Curves | None
) -> Component:
    a, b = model.flavors.index(verdict.a), model.flavors.index(verdict.b)
    bias = None
    if verdict.verdict == COMPLETE:
        bias = Bias(0.0, None, "negligible", 0.0)
    elif curves:
        is_exact = exact is not None and math.isfinite(exact.max_bias[a, b])
        run = runs.cheapest if verdict.missed_entirely else runs.critical
        bias = largest_bias(curves.missed[:, a, b], is_exact, is_exact or bool(run and not run.warnings))
    return Component(**vars(verdict), bias=bias)


def _notes_on_input(problem: Problem) -> list[str]:
    return [*problem.notes, *(f"{note}." for note in screening_notes(problem.model))]


def _report(problem: Problem, verdicts: list[Verdict], exact: Aberration | None, runs: Runs) -> Report:
    model, withdrawn = problem.model, withdrawn_proofs(verdicts, problem)
    in_tau, in_frequency = joined_curves(exact, runs.critical, runs.cheapest, verdicts) or (None, None)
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
        notes=_notes_on_input(problem),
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
    may_go_on = time is None and steps is None
    if steps is None:
        time = positive_number("time", SECONDS if time is None else time)
    else:
        steps = whole_number("steps", steps, 1, 10**18)
    whole_number("seed", seed, 0)
    model, runs, notes = problem.model, Runs(), _notes_on_input(problem)
    g2_components = wanted_components(model, g2) if g2 else None

    verdicts = exact_criterion(model, diagonal=diagonal, effort=effort)
    exact = _exact_curves(model, verdicts, QUICK_DIAGONALIZATION)
    competition = find_competition(problem)
    yield replace(_report(problem, verdicts, exact, runs), is_early=sampling, competition=competition)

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
        sampler = Sampler(model, time, steps, seed, diagonal, Progress(progress))
        try:
            runs = _runs(sampler, verdicts, exact, may_go_on)
        except InputError as error:  # the verdict stands without a run
            notes.append(f"Nothing was sampled: {without_advice(str(error))}.")
        finally:
            sampler.progress.clear()
    notes += runs.notes()
    seeks_basis = overall(verdicts) == INCOMPLETE and not problem.doubtful_flavors
    basis = complete_basis(model) if seeks_basis else None
    report = _report(problem, verdicts, exact, runs)
    yield replace(report, notes=notes, basis=basis, g2=on_g2, competition=competition)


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

    `diagonal` judges G_aa only. A reconnection run of `time` seconds or `steps` steps tells whether the
    model is fragile, and gives the bias where no closed form does; `sampling=False` skips it. By default it
    takes 3 seconds, and 30 more if that leaves a bias in doubt.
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
