"""A report in words: for the terminal, and for a notebook."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hyblens.analysis.completeness.criterion import COMPLETE, INCOMPLETE, UNDECIDED, overall
from hyblens.checker.bias import NEGLIGIBLE, Bias
from hyblens.checker.findings import FRAGILE_SHARE, Component, Findings
from hyblens.core.statistics import Estimate
from hyblens.display.text_table import aligned

WIDTH, LABEL, MOST_ROWS = 100, 14, 12
ROUNDING = 1e-13
Table = list[list[str]]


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
    if bias.size == "unresolved":
        return f"below {bias.at_most:.1g}, sampled"
    return f"{Estimate(bias.value, bias.error)}, sampled"


def _sizes(components: list[Component]) -> set[str]:
    return {x.bias.size if x.bias else "unresolved" for x in components if x.verdict != COMPLETE}


def headline(report: Findings) -> str:
    if report.verdict == COMPLETE:
        what = "G" if len(report.components) == len(report.model.flavors) ** 2 else "the diagonal of G"
        return f"resampling reaches every diagram of {what}" + ", but some too seldom" * bool(report.fragile)
    if report.verdict == UNDECIDED:
        return "there is neither a proof that resampling is complete nor a diagram that it misses"
    diagonal = _sizes([x for x in report.components if x.a == x.b])
    if _sizes(report.components) == {"negligible"}:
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


def _part_of_g(report: Findings, diagonal: bool) -> Iterator[Section]:
    components = [x for x in report.components if (x.a == x.b) == diagonal]
    parts: list[str | Table | Component] = []
    if worst := report.worst(diagonal):
        affected = [x for x in components if x.verdict != COMPLETE]
        header = ["component", "verdict", "from order", "largest error in G(tau)", ""]
        parts += [f"{overall(components)}. {worst.reason}", [header, *map(_row, affected[:MOST_ROWS])]]
        if len(affected) > MOST_ROWS:
            parts.append(f"{len(affected) - MOST_ROWS} more are affected; --json lists all.")
        if worst.witness:
            lowest = "of lowest order" if worst.first_critical_order else "perhaps not of lowest order"
            parts += [f"A witness for {worst.name}, {lowest}:", worst]
    if components:
        yield Section("diagonal" if diagonal else "off-diagonal", [*parts, *_complete_reasons(components)])


def _fragility(report: Findings) -> str:
    if report.fragile is None or report.starved_share is None:
        return "not measured: that takes a run of the solver."
    share = report.starved_share
    percent = Estimate(100 * share.value, 100 * share.error)
    text = (
        f"{'yes' if report.fragile else 'no'}. Resampling visits {percent} % of G's weight over 1000 times "
        f"too seldom; above {FRAGILE_SHARE:.0%} it converges slowly, with spikes and false error bars."
    )
    close = abs(share.value - FRAGILE_SHARE) < 2 * share.error
    return text + " This is a close call; a longer --time settles it." * bool(close)


def _stored(report: Findings) -> Iterator[Section]:
    if report.stored is None:
        return
    comparison, stored, curves = report.stored, report.stored.stored, report.in_frequency
    estimator = f" ({stored.estimator})" if stored.estimator else ""
    whose = f"The G that {stored.program} left in the file{estimator}"
    sentence = {
        "resampled": "follows the predicted wrong curve: that result is affected.",
        "exact": "follows the exact curve, not the one predicted for resampling.",
        "both": "fits both curves, which do not differ at its precision.",
        "neither": "follows neither curve. It may not have converged, or belong to a different model.",
        "unknown": "cannot be compared: there is no exact curve, and no sampled one.",
    }[comparison.follows]
    parts: list[str | Table | Component] = [f"{whose} {sentence}"]
    if curves and comparison.from_exact is not None:
        is_exact = not np.any(curves.true.error)
        rows = [["G(iw_0)", "stored", "exact" if is_exact else "reconnection", "predicted for resampling"]]
        for a, name in enumerate(report.model.flavors):
            values = stored.g_iw[0, a, a], curves.true.value[0, a, a], curves.resampled.value[0, a, a]
            rows.append([name, *("-" if np.isnan(z) else f"{z.real:.4f} {z.imag:+.4f}i" for z in values)])
        rows.append(["rms distance", "", f"{comparison.from_exact:.2g}", f"{comparison.from_resampled:.2g}"])
        parts.append(rows)
    yield Section("stored G", parts)


def _paper(report: Findings) -> str:
    if report.paper.predicts_incomplete:
        says = f"Its criterion is met by {', '.join(report.paper.flavors)}: in a cluster, with a finite bath."
    else:
        says = "Its criterion, a cluster in which a flavor has a finite bath of its own, is not met."
    differences = report.paper.differences(report.components)
    return " ".join([says, *(differences or ["The exact one agrees."] * (report.verdict != UNDECIDED))])


def _advice(report: Findings) -> list[str | Table | Component]:
    sizes = _sizes(report.components)
    if sizes <= {"negligible"} and not report.fragile:
        return [f"Nothing, unless you need G to better than {NEGLIGIBLE:g}." if sizes else "Nothing."]
    parts: list[str | Table | Component] = [
        "Measure G by worm sampling, or with `hyblens solve`, whose default estimator misses nothing."
    ]
    if not report.fragile and _sizes([x for x in report.components if x.a == x.b]) <= {"negligible"}:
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


def sections(report: Findings) -> Iterator[Section]:
    yield from _part_of_g(report, diagonal=True)
    yield from _part_of_g(report, diagonal=False)
    yield Section("fragile", [_fragility(report)])
    yield from _stored(report)
    yield Section("the paper", [_paper(report)])
    yield Section("what to do", _advice(report))
    for note in report.notes:
        yield Section("note", [note])


def _wrapped(text: str, first: str, indent: str) -> list[str]:
    """A name such as G[up, dn] stays on one line. No flavor holds a control character."""
    text = re.sub(r"(G\[\S+,) ", "\\1\0", text)
    lines = textwrap.wrap(text, WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def as_text(report: Findings) -> str:
    lines, indent = [f"{report.verdict}: {headline(report)}", ""], " " * LABEL
    for label, parts in sections(report):
        for i, part in enumerate(parts):
            if isinstance(part, str):
                first = indent if i else f"{label + ':':{LABEL}}"
                lines += _wrapped(part, first, indent)
            elif isinstance(part, list):
                lines += ["", textwrap.indent(aligned(part), indent), ""]
            elif part.witness:
                drawing = part.witness.drawing(part.witness.cut_for(part.a, part.b))
                lines += ["", textwrap.indent(drawing, "    "), ""]
        lines += [""] * bool(lines[-1])
    return "\n".join(lines).rstrip()


def as_html(report: Findings) -> str:
    color = {COMPLETE: "#1a7f37", INCOMPLETE: "#d1242f", UNDECIDED: "#9a6700"}[report.verdict]
    page = [
        f'<h4><span style="color:{color}">{report.verdict}:</span> {html.escape(headline(report))}</h4><dl>'
    ]
    for label, parts in sections(report):
        page.append(f"<dt><b>{label}</b></dt><dd>")
        for part in parts:
            if isinstance(part, str):
                page.append(f"<p>{html.escape(part)}</p>")
            elif isinstance(part, list):
                rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in part)
                page.append("<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>")
            elif part.witness:
                page.append(part.witness.html_table(part.witness.cut_for(part.a, part.b)))
        page.append("</dd>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(page)}</dl></div>'
