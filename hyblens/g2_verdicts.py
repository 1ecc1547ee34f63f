"""The criterion for G2 as `check` reports it, and the warning of a run that resamples G2."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from hyblens.analysis.completeness.criterion import COMPLETE, INCOMPLETE, UNDECIDED, Verdict, exact_criterion
from hyblens.analysis.completeness.g2_criterion import G2Verdict, g2_criterion
from hyblens.core.models.model import Model
from hyblens.core.two_particle.request import (
    Component,
    Components,
    Request,
    allowed_components,
    checked_components,
)
from hyblens.formats.common.problem import Problem
from hyblens.formats.loading import as_problem
from hyblens.verdicts import DOUBT, WARNING_EFFORT, withdrawn_proofs

G2Verdicts = Mapping[Component, G2Verdict]
MOST_LISTED = 6


def wanted_components(model: Model, g2: Literal[True] | Components) -> np.ndarray:
    """List the wanted components as rows (a, b, c, d): all for True, or those of a list."""
    if g2 is True:
        return np.argwhere(np.ones((len(model.flavors),) * 4))
    return Request(g2=checked_components(g2, model.flavors)).indices(model.flavors)


def g2_verdicts(
    problem: Problem, components: np.ndarray, green: Sequence[Verdict], effort: int
) -> G2Verdicts:
    """Decide the wanted components of G2.

    `green` holds the verdicts for G. A proof that rests on a doubtful continuum is withdrawn, as there.
    """
    doubtful = {(verdict.b, verdict.a) for verdict in withdrawn_proofs(list(green), problem)}
    verdicts = g2_criterion(problem.model, components, green, effort)
    found = {}
    for verdict, allowed in zip(verdicts, allowed_components(problem.model, components), strict=True):
        names = verdict.component
        pairs = {(creator, annihilator) for creator in names[::2] for annihilator in names[1::2]}
        is_withdrawn = verdict.verdict == COMPLETE and allowed and pairs & doubtful
        found[names] = G2Verdict(names, UNDECIDED, DOUBT) if is_withdrawn else verdict
    return found


def overall_g2(verdicts: G2Verdicts) -> str:
    found = {verdict.verdict for verdict in verdicts.values()}
    return next((word for word in (INCOMPLETE, UNDECIDED) if word in found), COMPLETE)


def _with(verdicts: G2Verdicts, word: str) -> list[G2Verdict]:
    return [verdict for verdict in verdicts.values() if verdict.verdict == word]


def _listed(verdicts: Sequence[G2Verdict]) -> str:
    names = ", ".join(verdict.name for verdict in verdicts[:MOST_LISTED])
    return f"{names} and {len(verdicts) - MOST_LISTED} more" if len(verdicts) > MOST_LISTED else names


def g2_as_dict(verdicts: G2Verdicts) -> dict[str, Any]:
    """Return the keys that `hyblens check --g2 --json` adds."""
    entries = []
    for verdict in verdicts.values():
        entry: dict[str, Any] = {"component": list(verdict.component), "verdict": verdict.verdict}
        entry |= {"reason": verdict.reason, "missed_entirely": verdict.missed_entirely}
        if verdict.witness:
            entry["witness"] = verdict.witness.as_dict() | {"cut": list(verdict.cut or ())}
        entries.append(entry)
    return {"g2_verdict": overall_g2(verdicts), "g2": entries}


def g2_sentences(verdicts: G2Verdicts) -> Iterator[str]:
    """Return the verdict on G2 in words: one paragraph for the whole, and one for each reason to worry."""
    incomplete, undecided = _with(verdicts, INCOMPLETE), _with(verdicts, UNDECIDED)
    if not incomplete and not undecided:
        yield f"G2: resampling is complete for all {len(verdicts)} component(s)."
        return
    yield (
        f"G2: resampling is incomplete for {len(incomplete)} of {len(verdicts)} component(s)"
        + (f", and {len(undecided)} stay undecided." if undecided else ".")
    )
    for reason in dict.fromkeys(verdict.reason for verdict in (*incomplete, *undecided)):
        alike = [verdict for verdict in (*incomplete, *undecided) if verdict.reason == reason]
        effect = "Resampling gives zero for" if alike[0].missed_entirely else "It misses diagrams of"
        yield f"{effect if alike[0].witness else 'Undecided:'} {_listed(alike)}. {reason}"


def g2_drawing(verdicts: G2Verdicts) -> str:
    """Return the shortest witness under a line that names its component, or nothing."""
    witnesses = [(verdict.witness, verdict) for verdict in verdicts.values() if verdict.witness]
    if not witnesses:
        return ""
    witness, verdict = min(witnesses, key=lambda pair: pair[0].order)
    drawing = witness.drawing(verdict.cut).replace("the operators of G", "the operators of G2")  # type: ignore[arg-type]
    return f"A diagram that {verdict.name} loses, of order {witness.order}:\n\n{drawing}"


def g2_warnings(model: Model, components: np.ndarray) -> list[str]:
    """Find what a user of resampling should be told, from a short search.

    Nothing if it is proven complete.
    """
    problem = as_problem(model)
    green = exact_criterion(problem.model, effort=WARNING_EFFORT)
    verdicts = g2_verdicts(problem, components, green, WARNING_EFFORT)
    if incomplete := _with(verdicts, INCOMPLETE):
        return [f"however long it runs, resampling misses diagrams of {_listed(incomplete)}"]
    if undecided := _with(verdicts, UNDECIDED):
        return [f"resampling is not proven complete for {_listed(undecided)}; see `hyblens check --g2`"]
    return []
