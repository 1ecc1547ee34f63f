"""Turn the discrete parts of a tabulated bath into sites, and tell the user what was assumed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hyblens.core.baths.bath import Band, Site
from hyblens.core.baths.level_search import Finding, find_levels
from hyblens.core.baths.pole_fit import Axis
from hyblens.core.baths.table import Table, TabulatedDelta
from hyblens.core.models.model import Model, matsubara_frequencies
from hyblens.formats.common.problem import ImportOptions, Problem

Findings = list[tuple[np.ndarray, Finding]]
Stated = Literal["discrete", "continuous"] | None
_SAME_BATH = 2e-3  # the two forms of one bath in a file agree within this share, transform error included
# The findings that leave a verdict open, by what the file says.
_DOUBTFUL: dict[Stated, tuple[str, ...]] = {
    None: ("ambiguous", "nearly discrete"),
    "discrete": ("ambiguous", "nearly discrete", "continuous"),
    "continuous": (),
}


class Companion(NamedTuple):
    """The same bath on the Matsubara axis, where a file often holds it without any transform error."""

    name: str
    delta_iw: np.ndarray  # [n, a, b] over all flavors
    constant: np.ndarray | None = None  # the h that was taken off, if it came from a fit


def _levels_text(finding: Finding, names: Sequence[str]) -> str:
    if len(names) == 1:
        parts = [f"{e:.10g} (coupling {abs(couplings[0, 0]):.10g})" for e, couplings in finding.levels]
    else:
        parts = [f"{e:.10g} (rank {len(couplings)})" for e, couplings in finding.levels]
    return ", ".join(parts)


def _verdict(finding: Finding, names: Sequence[str]) -> str:
    precision = f"at the precision of the data ({finding.precision:.0e} of the largest value)"
    levels = f"{finding.count} level{'s' * (finding.count != 1)}"
    if finding.kind == "discrete":
        return (
            f"is discrete {precision}, with {levels}: {_levels_text(finding, names)}. "
            f"A level narrower than {finding.width:.0e} counts as sharp."
        )
    if finding.kind == "continuous":
        return (
            f"is taken as continuous: no fit with up to {levels} meets it {precision}. "
            "A bath of more levels than that could look the same."
        )
    if finding.kind == "ambiguous":
        return (
            f"could be discrete or continuous: the two cannot be told apart {precision}, which {levels} "
            "can meet. It is kept as a table; more digits or points would decide."
        )
    return (
        f"is kept as a table, but could be discrete: a bath of {levels} comes within {finding.misfit:.0e} of "
        f"it. If the data are no better than that, say so with --precision {3 * finding.misfit:.0e}."
    )


def _stated_verdict(finding: Finding, stated: Stated) -> str:
    if stated == "continuous":
        return "is continuous, as the lattice of the run is."
    return (
        "is discrete, as the file says, but the table does not resolve its levels, of which there are at "
        f"least {finding.count}. It is kept as a table."
    )


def _notes(findings: Findings, names: Sequence[str], stated: Stated) -> list[str]:
    """Write one sentence for all blocks that share a verdict."""
    blocks: dict[str, list[str]] = {}
    for block, finding in findings:
        members = [names[a] for a in block]
        label = members[0] if len(block) == 1 else f"({', '.join(members)})"
        is_measured = stated is None or finding.kind == "discrete"
        verdict = _verdict(finding, members) if is_measured else _stated_verdict(finding, stated)
        blocks.setdefault(verdict, []).append(label)
    return [f"The tabulated bath of {', '.join(labels)} {verdict}" for verdict, labels in blocks.items()]


def quality_notes(checked: TabulatedDelta) -> list[str]:
    notes = []
    if checked.smoothed_by:
        notes.append(
            "The table of Delta(tau) was not causal, so the closest causal function replaces it. "
            f"They differ by {checked.smoothed_by:.0e} of the largest value, in the root mean square."
        )
    if checked.warning:
        notes.append(f"{checked.warning[0].upper()}{checked.warning[1:]}.")
    return notes


def _rank(findings: Findings) -> tuple[int, int]:
    """Rank findings: first by more flavors with levels, then by more without doubt."""
    discrete, continuous = (
        sum(len(b) for b, f in findings if f.kind == k) for k in ("discrete", "continuous")
    )
    return discrete, continuous


def _search(
    table: Table, beta: float, precision: float | None, companion: Companion | None
) -> tuple[Findings, bool]:
    """Search the table and its companion. Returns the better findings, and if they are the companion's."""
    axis, values = table.as_given(beta)
    if companion is None:
        return find_levels(axis, values, precision or table.precision), False
    fitted = companion.constant is not None
    data = companion.delta_iw + (0 if companion.constant is None else companion.constant)
    first = find_levels(Axis.frequencies(beta, len(data)), data, precision, fitted)
    if axis.matsubara or all(finding.kind == "discrete" for _, finding in first):
        return first, True
    second = find_levels(axis, values, precision)
    return (first, True) if _rank(first) >= _rank(second) else (second, False)


def _rest(table: Table, names: Sequence[str], findings: Findings) -> list[Table]:
    """Return the table without its discrete blocks."""
    kept = np.array([a for block, finding in findings if finding.kind != "discrete" for a in block], int)
    if not len(kept):
        return []
    if all(finding.kind != "discrete" for _, finding in findings):
        return [table]
    data = table.delta_tau[:, kept] if table.delta_tau.ndim == 2 else table.delta_tau[:, kept[:, None], kept]
    return [Table(data, [names[a] for a in kept], precision=table.precision)]


def _mismatch(checked: TabulatedDelta, companion: Companion) -> float:
    given = companion.delta_iw[:16]
    transform = checked.delta_iw(matsubara_frequencies(checked.beta, len(given)))
    return float(np.abs(transform - given).max() / (max(np.abs(transform).max(), np.abs(given).max()) or 1.0))


def _is_transformed(model: Model) -> bool:
    """Tell whether the table was given on the Matsubara axis."""
    return any(isinstance(part, Table) and part.as_given(model.beta)[0].matsubara for part in model.bath)


def with_levels(
    model: Model, options: ImportOptions, companion: Companion | None = None, stated: Stated = None
) -> Problem:
    """Put sites in place of the tables that are discrete, and note what was found.

    `companion` belongs to a model whose one table covers all flavors.

    `stated` is what the file says of its bath. It settles what the numbers leave open.
    """
    notes: list[str] = []
    is_second_form = companion is not None and not _is_transformed(model)
    if is_second_form and model.bath.tables[0].smoothed_by > _SAME_BATH:  # noise alone sets the two apart
        companion = None
    mismatch = _mismatch(model.bath.tables[0], companion) if companion and is_second_form else 0.0
    if companion and not mismatch <= _SAME_BATH:
        notes.append(
            f"{companion.name} differs from the transform of Delta(tau) by {mismatch:.1%}, "
            "and is passed over: a solver samples with Delta(tau)."
        )
        companion = None
    parts: list[Site | Band | Table] = [part for part in model.bath if not isinstance(part, Table)]
    h, doubtful = model.h.astype(complex), []
    tables = [part for part in model.bath if isinstance(part, Table)]
    for table, checked in zip(tables, model.bath.tables, strict=True):
        names = model.flavors if table.flavors is None else table.flavors
        # A column of zeros may be an imaginary part that was taken for a flavor.
        if empty := [name for name in names if not checked.values[:, model.flavors.index(name)].any()]:
            notes.append(f"The table is zero for {', '.join(empty)}, and gives no bath there.")
        if table.precision and table.as_given(model.beta)[0].matsubara:
            notes.append(f"Delta(iw) is fitted by a bath, to {table.precision:.0e} of its largest value.")
        if options.keep_table:
            parts.append(table)
            notes.append(f"The tabulated bath of {', '.join(names)} is taken as continuous, as asked.")
            continue
        findings, from_companion = _search(table, model.beta, options.precision, companion)
        notes += _notes(findings, names, stated)
        parts += _rest(table, names, findings)
        for block, finding in findings:
            for energy, couplings in finding.levels:
                parts += [
                    Site(energy, {names[a]: v for a, v in zip(block, row, strict=True) if v})
                    for row in couplings
                ]
            if finding.kind in _DOUBTFUL[stated]:
                doubtful += [names[a] for a in block]
            if finding.levels and from_companion and companion is not None and companion.constant is not None:
                inside = np.ix_(block, block)
                h[inside] = (h[inside] - companion.constant[inside]) + finding.constant
    model = model.replace(h=h, bath=parts)
    notes += [note for checked in model.bath.tables for note in quality_notes(checked)]
    return Problem(model, notes, doubtful_flavors=tuple(doubtful), has_levels=stated == "discrete")
