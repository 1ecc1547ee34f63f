"""A report in words: for the terminal, and for a notebook."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hyblens.analysis.completeness.criterion import COMPLETE, INCOMPLETE, UNDECIDED, overall
from hyblens.checker.bias import NEGLIGIBLE, Bias, Comparison
from hyblens.checker.findings import FRAGILE_SHARE, Component, Findings
from hyblens.checker.summary import REMEDY, is_unaffected, sizes, summary
from hyblens.core.statistics import Estimate
from hyblens.display.text_table import aligned
from hyblens.g2_verdicts import g2_drawing, g2_sentences

WIDTH, LABEL, MOST_ROWS = 100, 14, 12
ROUNDING = 1e-13
_SUSPECT = 4  # times the noise; a stored G is mostly within 2
_SETTLE_THE_TABLE = (
    "If the bath is continuous, as in a DMFT loop on a lattice, check again with --keep-table. If it has a "
    "few levels, write them into a model file and check that."
)
_VISIT_ALL = "For the multiplets: compare several seeds, or use `hyblens solve`, whose tempering joins them."
TERMS = (
    "CT-HYB samples the diagrams of the partition function, the Z-diagrams. Resampling cuts one bath line of "
    "such a diagram to get a diagram of G. A G-diagram is missed if its Z-diagram has no weight."
)
Table = list[list[str]]


class Preformatted(str):
    """Text that keeps its lines."""


class Section(NamedTuple):
    label: str
    parts: list[str | Table | Component]  # a Component stands for the picture of its witness


def _bias(bias: Bias | None) -> str:
    if bias is None:
        return "not known"
    if bias.error is None:
        return f"{bias.value:.2g}, exact" if bias.value > ROUNDING else f"below {ROUNDING:g}, exact"
    if bias.at_most == 0:
        return "none seen in the run"
    if bias.size == "unresolved" and bias.at_most >= 0.5:
        return "the run is too noisy to tell"
    if bias.size == "unresolved":
        return f"below {bias.at_most:.1g}, sampled"
    return f"{Estimate(bias.value, bias.error)}, sampled"


def headline(report: Findings) -> str:
    """Shorter than the summary, for the title of a picture."""
    if report.verdict == COMPLETE:
        what = "G" if len(report.components) == len(report.model.flavors) ** 2 else "the diagonal of G"
        return f"resampling reaches every diagram of {what}" + ", but some too seldom" * bool(report.fragile)
    if report.verdict == UNDECIDED:
        return "there is neither a proof that resampling is complete nor a diagram that it misses"
    diagonal = sizes([x for x in report.components if x.a == x.b])
    if sizes(report.components) == {"negligible"}:
        return "resampling misses diagrams of G, but their weight is negligible"
    if "matters" in diagonal:
        return "resampling converges to a wrong G"
    if report.diagonal_verdict == COMPLETE:
        return "resampling misses off-diagonal components of G; the diagonal is complete"
    if diagonal == {"negligible"}:
        return "resampling misses off-diagonal components of G; its bias on the diagonal is negligible"
    return "resampling misses diagrams of G"


def _row(component: Component) -> list[str]:
    searched = f"above {component.searched_order}" if component.searched_order else "not known"
    order = component.first_critical_order or searched
    size = component.bias.size if component.bias else ""
    return [component.name, component.verdict, str(order), _bias(component.bias), size]


def _complete_reasons(components: list[Component]) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for component in components:
        if component.verdict == COMPLETE:
            by_reason.setdefault(component.reason, []).append(component.name)
    for reason, names in list(by_reason.items())[:2]:
        listed = ", ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1} more"
        yield f"{listed}: complete. {reason}"
    if rest := sum(map(len, list(by_reason.values())[2:])):
        yield f"{rest} more {'is' if rest == 1 else 'are'} complete; --json gives each reason."


def _cause(report: Findings, diagonal: bool) -> Iterator[Section]:
    components = [x for x in report.components if (x.a == x.b) == diagonal]
    parts: list[str | Table | Component] = []
    if worst := report.worst(diagonal):
        parts.append(f"{overall(components)}. {worst.reason}")
        if worst.witness:
            lowest = "the simplest" if worst.first_critical_order else "perhaps not the simplest"
            parts += [f"A diagram of {worst.name} that is missed, {lowest}:", worst]
    if components:
        yield Section("diagonal" if diagonal else "off-diagonal", [*parts, *_complete_reasons(components)])


def _errors(report: Findings) -> Iterator[Section]:
    affected = [x for x in report.components if x.verdict != COMPLETE]
    affected.sort(key=lambda x: x.a != x.b)
    if not affected or report.doubt and report.verdict != INCOMPLETE:
        return
    header = ["component", "verdict", "from order", "largest error in G(tau)", ""]
    parts: list[str | Table | Component] = [
        "How far resampling is off in each component, and from which order of the expansion on:",
        [header, *map(_row, affected[:MOST_ROWS])],
    ]
    if len(affected) > MOST_ROWS:
        parts.append(f"{len(affected) - MOST_ROWS} more are affected; --json lists all.")
    yield Section("how wrong", parts)


def _fragility(report: Findings) -> str:
    if report.fragile is None or report.starved_share is None:
        return "not measured: that takes a run of the solver."
    share = report.starved_share
    percent = Estimate(100 * share.value, 100 * share.error)
    measured = (
        f"{percent if share.value else 0} % of G comes from configurations that resampling hardly ever meets"
    )
    if report.fragile:
        text = (
            f"yes. {measured}. A run will look converged before it is: G gets rare spikes, and error bars "
            "that are too small."
        )
    else:
        text = f"no. {measured}; that does no harm below {FRAGILE_SHARE:.0%}."
    close = abs(share.value - FRAGILE_SHARE) < 2 * share.error
    return text + " This is a close call; a longer --time settles it." * bool(close)


def _which_curve(comparison: Comparison) -> str:
    if comparison.follows == "unknown":
        return "cannot be compared: there is no exact curve, and no sampled one."
    curve = {"resampled": "the wrong curve predicted for resampling", "exact": "the right curve", None: ""}
    nearer = f"{curve[comparison.nearer]}, by {comparison.sigmas or 0:.1f} standard errors"
    if comparison.follows == "neither" and comparison.stored.estimator == "other":
        return "differs from our curves. That solver is no CT-HYB, and may be approximate."
    if comparison.follows == "neither":
        return (
            "is much further from our curves than its noise explains. It may not have converged, or belong "
            "to a different model or iteration."
        )
    distance = min(comparison.from_exact or 0.0, comparison.from_resampled or 0.0) / (comparison.noise or 1.0)
    if comparison.follows == "both" and distance > _SUSPECT:
        return (
            f"lies {distance:.0f} times its scatter from our curves. A short run can do that, and so can a "
            "model that is not quite the one that was solved."
        )
    if comparison.nearer is None:
        return "agrees with the right curve, within its noise."
    if comparison.follows == "both":
        return f"is too noisy to tell the two curves apart. It lies nearer to {nearer}."
    return f"follows {nearer}" + (": that result is affected." if comparison.follows == "resampled" else ".")


def _stored(report: Findings) -> Iterator[Section]:
    if report.stored is None:
        return
    comparison, stored, curves = report.stored, report.stored.stored, report.in_frequency
    estimator = f" ({stored.estimator})" if stored.estimator not in (None, "other") else ""
    whose = f"The G that {stored.program} left in the file{estimator}"
    parts: list[str | Table | Component] = [f"{whose} {_which_curve(comparison)}"]
    if curves and comparison.from_exact is not None:
        is_exact = not np.any(curves.true.error)
        rows = [["G(iw_0)", "stored", "exact" if is_exact else "hyblens", "predicted for resampling"]]
        for a, name in enumerate(report.model.flavors):
            values = stored.g_iw[0, a, a], curves.true.value[0, a, a], curves.resampled.value[0, a, a]
            rows.append([name, *("-" if np.isnan(z) else f"{z.real:.4f} {z.imag:+.4f}i" for z in values)])
        rows.append(["rms distance", "", f"{comparison.from_exact:.2g}", f"{comparison.from_resampled:.2g}"])
        rows.append(["rms noise", f"{comparison.noise:.2g}", "", ""])
        parts.append(rows)
    yield Section("stored G", parts)


def _paper(report: Findings) -> str:
    criterion = (
        "The paper that found this error expects it where coupled flavors have a finite bath of their own"
    )
    says = f"{criterion}: here in {', '.join(report.paper.flavors) or 'none'}."
    differences = report.paper.differences(report.components)
    return " ".join([says, *(differences or ["The exact criterion agrees."] * (report.verdict != UNDECIDED))])


def _advice(report: Findings) -> list[str | Table | Component]:
    found = sizes(report.components)
    if found <= {"negligible"} and not report.fragile:
        return [f"Nothing, unless you need G to better than {NEGLIGIBLE:g}." if found else "Nothing."]
    if is_unaffected(report):
        return ["Nothing for this run. Do not switch this model to resampling."]
    if report.doubt == "table" and report.verdict != INCOMPLETE:
        return [_SETTLE_THE_TABLE]
    parts: list[str | Table | Component] = [f"{REMEDY[0].upper()}{REMEDY[1:]}, which both miss nothing."]
    if report.doubt == "table":
        parts.append(_SETTLE_THE_TABLE)
    if report.doubt == "levels":
        parts.append("For a verdict, check the run's Parameters.in, or put its epsk and Vk beside this file.")
    if not report.fragile and sizes([x for x in report.components if x.a == x.b]) <= {"negligible"}:
        parts.append("If you need only the diagonal of G, resampling misses nothing that matters.")
    if any(x.verdict == UNDECIDED and x.searched_order for x in report.components):
        parts.append("A larger --effort searches further.")
    if report.starved_share is None and any(x.bias is None and x.witness for x in report.components):
        parts.append("A run without --no-sampling estimates the errors that are not known.")
    if report.basis:
        parts.append(
            f"Resampling is complete in {report.basis.description}, if the solver keeps all of Delta's "
            "off-diagonal elements. That basis can still be fragile or have a worse sign, so check it too. "
            "Its orbitals:"
        )
        columns = enumerate(report.basis.matrix.T, 1)
        rows = [[str(k), *(f"{z:.4g}".replace("j", "i") for z in column + 0)] for k, column in columns]
        parts.append([["", *report.model.flavors], *rows])
    return parts


def _proven_sections(report: Findings) -> Iterator[Section]:
    yield from _cause(report, diagonal=True)
    yield from _cause(report, diagonal=False)
    if any(x.witness for x in report.components):
        yield Section("terms", [TERMS])
    yield Section("the paper", [_paper(report)])


def _measured_sections(report: Findings) -> Iterator[Section]:
    yield from _errors(report)
    yield from _stored(report)
    yield Section("fragile", [_fragility(report)])
    if report.competition:
        yield Section("multiplets", [*report.competition.paragraphs()])
    if report.g2:
        first, *others = g2_sentences(report.g2)
        drawing = [Preformatted(text) for text in [g2_drawing(report.g2)] if text]
        yield Section("G2", [first.removeprefix("G2: "), *others, *drawing])
    for note in report.notes:
        yield Section("note", [note])
    advice = _advice(report)
    if report.g2_verdict not in (None, COMPLETE):
        advice = [f"For G: {advice[0]}", *advice[1:], "For G2: measure it by worm sampling or with hyblens."]
    if report.competition:
        advice = [_VISIT_ALL, *(part for part in advice if part != "Nothing.")]
    yield Section("what to do", advice)


def sections(report: Findings) -> Iterator[Section]:
    yield from _proven_sections(report)
    yield from _measured_sections(report)


def _wrapped(text: str, first: str, indent: str) -> list[str]:
    """A name such as G[up, dn] stays on one line. No flavor holds a control character."""
    text = re.sub(r"(G\[\S+,) ", "\\1\0", text)
    lines = textwrap.wrap(text, WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def _text(shown: Iterable[Section]) -> str:
    lines, indent = list[str](), " " * LABEL
    for label, parts in shown:
        for i, part in enumerate(parts):
            if isinstance(part, Preformatted):
                lines += ["", textwrap.indent(part, "    "), ""]
            elif isinstance(part, str):
                first = indent if i else f"{label + ':':{LABEL}}"
                lines += _wrapped(part, first, indent)
            elif isinstance(part, list):
                lines += ["", textwrap.indent(aligned(part), indent), ""]
            elif part.witness:
                drawing = part.witness.drawing(part.witness.cut_for(part.a, part.b))
                lines += ["", textwrap.indent(drawing, "    "), ""]
        lines += [""] * bool(lines[-1])
    return "\n".join(lines).rstrip()


def proven_text(report: Findings) -> str:
    """The verdict and its reasons, which need no run."""
    return _text([Section(report.verdict, [summary(report)]), *_proven_sections(report)])


def measured_text(report: Findings, early: Findings) -> str:
    """What follows the `proven_text` of the early report. The summary comes again if it has changed."""
    again = [Section("in short", [summary(report)])] * (summary(report) != summary(early))
    return _text([*_measured_sections(report), *again])


def as_text(report: Findings) -> str:
    return f"{proven_text(report)}\n\n{measured_text(report, report)}"


def as_html(report: Findings) -> str:
    color = {COMPLETE: "#1a7f37", INCOMPLETE: "#d1242f", UNDECIDED: "#9a6700"}[report.verdict]
    page = [
        f'<h4><span style="color:{color}">{report.verdict}:</span> {html.escape(summary(report))}</h4><dl>'
    ]
    for label, parts in sections(report):
        page.append(f"<dt><b>{label}</b></dt><dd>")
        for part in parts:
            if isinstance(part, Preformatted):
                page.append(f"<pre>{html.escape(part)}</pre>")
            elif isinstance(part, str):
                page.append(f"<p>{html.escape(part)}</p>")
            elif isinstance(part, list):
                rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in part)
                page.append("<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>")
            elif part.witness:
                page.append(part.witness.html_table(part.witness.cut_for(part.a, part.b)))
        page.append("</dd>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(page)}</dl></div>'
