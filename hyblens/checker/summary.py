"""The one sentence that a report starts with: is my G wrong, by how much, and what do I do?"""

from __future__ import annotations

from hyblens.analysis.completeness.criterion import COMPLETE, INCOMPLETE
from hyblens.checker.bias import NEGLIGIBLE
from hyblens.checker.findings import Component, Findings

USUAL = "the usual CT-HYB estimator (resampling)"
REMEDY = "measure G by worm sampling or with `hyblens solve`"
_NOT_RESAMPLED = {
    "worm": "was measured by worm sampling",
    "reconnection": "was measured by reconnection",
    "other": "comes from a solver that is no CT-HYB",
}
_DOUBTS = {
    "table": (
        f"{USUAL} gives the right G if this bath is continuous, which its table is too noisy or short to "
        "show; if it comes from a band or from a DMFT loop, say so with --keep-table"
    ),
    "levels": (
        f"{USUAL} may give a wrong G, since the bath is discrete, but the file does not resolve its levels; "
        "put the run's epsk and Vk beside it and check again"
    ),
}


def sizes(components: list[Component]) -> set[str]:
    return {x.bias.size if x.bias else "unresolved" for x in components if x.verdict != COMPLETE}


def is_unaffected(report: Findings) -> bool:
    """Whether the file's own G was measured in a way that misses nothing."""
    return report.stored is not None and report.stored.stored.estimator in _NOT_RESAMPLED


def _amount(report: Findings, components: list[Component]) -> str:
    if biases := [x.bias for x in components if x.bias and x.bias.size == "matters"]:
        largest = max(biases, key=lambda bias: bias.value)
        return f"by {'up to' if largest.error is None else 'about'} {largest.value:.2g} in G(tau)"
    if report.is_early:
        return "by an amount that is worked out below"
    bound = max(x.bias.at_most if x.bias else 1.0 for x in components)
    if 0 < bound < 0.5:
        return f"by less than about {bound:.1g} in G(tau)"
    return "by an amount that is not known"


def _fault(report: Findings) -> str | None:
    """What resampling does wrong, or None if that is nothing that matters."""
    affected = [x for x in report.components if x.verdict != COMPLETE and sizes([x]) != {"negligible"}]
    wrong = [x for x in affected if x.verdict == INCOMPLETE]
    diagonal, others = ([x for x in wrong if (x.a == x.b) == is_diagonal] for is_diagonal in (True, False))
    if affected and not wrong:
        return "may give a wrong G: there is neither a proof that it is right nor a diagram that it misses"
    if diagonal:
        fault = f"gives a wrong G however long it runs, {_amount(report, diagonal)}"
        if "matters" not in sizes(others):
            return fault
        return f"{fault} on the diagonal and {_amount(report, others).removesuffix(' in G(tau)')} off it"
    if any(x.a == x.b for x in affected):
        amount = _amount(report, others)
        return f"gives wrong off-diagonal elements of G, {amount}, and the diagonal is undecided"
    if others:
        return f"gives the right diagonal of G, but wrong off-diagonal elements, {_amount(report, others)}"
    if report.fragile:
        return "converges to the right G, but so slowly that its error bars can be false"
    return None


def _on_g(report: Findings) -> str:
    fault, stored = _fault(report), report.stored
    misfit = "; but the G in the file does not fit this model" * bool(stored and stored.follows == "neither")
    if misfit and stored and stored.stored.estimator == "other":
        misfit = "; the G in the file differs from ours, but its solver is no CT-HYB and may be approximate"
    if stored and is_unaffected(report) and fault:
        how = _NOT_RESAMPLED[stored.stored.estimator or ""]
        return f"the G in this file {how}, so it is not affected{misfit}; {USUAL} {fault}."
    if report.doubt and report.verdict != INCOMPLETE:
        return f"{_DOUBTS[report.doubt]}."
    if fault:
        shown = ", and the G in this file has that error" * bool(stored and stored.follows == "resampled")
        return f"{USUAL} {fault}{shown}; {REMEDY}."
    what = "G" if len(report.components) == len(report.model.flavors) ** 2 else "diagonal of G"
    precision = "" if report.verdict == COMPLETE else f", to better than {NEGLIGIBLE:g}"
    if report.is_early:
        return f"{USUAL} converges to the right {what}{precision}; a short run now tells how quickly."
    rest = misfit or ", so there is nothing to do" * (not report.competition)
    return f"{USUAL} converges to the right {what}{precision}{rest}."


def _on_resampling(report: Findings) -> str:
    if report.g2_verdict in (None, COMPLETE):
        return _on_g(report)
    surely = "misses" if report.g2_verdict == INCOMPLETE else "may miss"
    return f"for G, {_on_g(report)} For G2, resampling {surely} diagrams."


def summary(report: Findings) -> str:
    stuck = " With any estimator, a run can stick in one of this model's competing multiplets."
    return _on_resampling(report) + stuck * bool(report.competition)
