"""One diagram: its exact classification, and the occupations along it."""

from __future__ import annotations

import base64
import html
import math
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from hyblens.analysis.algebra.words import Spelling, Word, change, flavor_of, parse, spell
from hyblens.analysis.automata.reservoirs import BathBlock
from hyblens.analysis.automata.structure import Structure
from hyblens.core.models.model import Model
from hyblens.core.timeline import Mark, Occupation, Timeline, as_png

KINDS = ("allowed", "forbidden", "critical")
_COLUMNS = 100


def _bath_occupation(
    block: BathBlock, word: Word, names: tuple[str, ...], cut: Collection[int]
) -> Occupation:
    """Follow a bath's occupation along the word.

    The bath starts as full as the word lets it. Of a continuum only the changes are shown.
    """
    steps = [
        -change(letter) * (flavor_of(letter) in block.flavors and i not in cut)
        for i, letter in enumerate(word)
    ]
    counts, label = (
        list(accumulate(steps, initial=0)),
        "bath of " + ", ".join(names[a] for a in block.flavors),
    )
    if block.capacity == math.inf:
        entries, impossible = [f"n{count:+}" if count else "n" for count in counts], [False] * len(counts)
    else:
        counts = [count + max(0, int(block.capacity) - max(counts)) for count in counts]
        entries, impossible = list(map(str, counts)), [not 0 <= count <= block.capacity for count in counts]
        label += f" (holds {block.capacity})"
    impossible[-1] |= counts[-1] != counts[0]
    return Occupation(label, tuple(entries), tuple(impossible))


def _bath_occupations(structure: Structure, word: Word, cut: Collection[int] = ()) -> list[Occupation]:
    """Make a row for each bath that the word uses. The operators at the positions in `cut` leave it alone."""
    used = sorted({structure.block_of[flavor_of(letter)] for letter in word})
    return [_bath_occupation(structure.blocks[block], word, structure.model.flavors, cut) for block in used]


@dataclass(frozen=True, eq=False)
class Diagram:
    """A word, with what is known exactly of its local trace t, its bath matrix F and the cofactors of F."""

    model: Model = field(repr=False)
    word: tuple[str, ...]  # in rising time: "up+" is c+_up and "up-" is c_up
    kind: str  # "allowed", "forbidden" (det F = 0), "critical" (but a cofactor is not), "traceless" (t = 0)
    rank: int
    cuts: tuple[tuple[int, int], ...] = field(repr=False)  # positions (c, c+) whose G-diagram is missed
    occupations: tuple[Occupation, ...] = field(repr=False)

    @property
    def order(self) -> int:
        return len(self.word) // 2

    @property
    def costs(self) -> list[tuple[str, str]]:
        """The components (a, b) of G that lose a diagram."""
        return sorted({(self.word[i][:-1], self.word[j][:-1]) for i, j in self.cuts})

    def cut_for(self, a: str, b: str) -> tuple[int, int]:
        """Return the positions of a c_a and a c+_b whose cofactor is not zero."""
        return next((i, j) for i, j in self.cuts if (self.word[i][:-1], self.word[j][:-1]) == (a, b))

    def as_dict(self) -> dict[str, Any]:
        content = {"word": list(self.word), "order": self.order, "kind": self.kind, "rank": self.rank}
        return content | {"costs": [list(pair) for pair in self.costs]}

    def drawing(self, cut: tuple[int, int] | None = None) -> str:
        """Draw in text the operators along the time axis, with the occupations between them.

        `cut` is put in brackets.
        """
        symbols = ["o" if token.endswith("+") else "*" for token in self.word]
        symbols = [f"[{symbol}]" if i in (cut or ()) else symbol for i, symbol in enumerate(symbols)]
        width = max(7, 2 + max(map(len, self.word)))
        margin = max(len(row.label) for row in self.occupations) + 1
        step, parts = max(2, (_COLUMNS - margin) // width - 1), []
        for first in range(0, len(self.word), step):
            last, indent = min(first + step, len(self.word)), width // 2 + 1
            names = "".join(f"{token:^{width}}" for token in self.word[first:last])
            axis = "".join(f"{symbol:-^{width}}" for symbol in symbols[first:last])
            left, right = "0 " if first == 0 else ".. ", "> beta" if last == len(self.word) else " .."
            lines = [" " * (margin + indent) + names, f"{left:>{margin}}{'-' * indent}{axis}---{right}"]
            for row in self.occupations:
                cells = [e + "!" * bad for e, bad in zip(row.entries, row.impossible, strict=True)]
                lines.append(
                    f"{row.label:{margin}}" + "".join(f"{c:^{width}}" for c in cells[first : last + 1])
                )
            parts.append("\n".join(line.rstrip() for line in lines))
        legend = ["o creator", "* annihilator"] + ["[ ] the operators of G"] * bool(cut)
        legend += ["! impossible"] * any(any(row.impossible) for row in self.occupations)
        return "\n\n".join(parts) + "\n" + " " * margin + ", ".join(legend)

    def _headline(self) -> str:
        costs = ", ".join(f"G[{a}, {b}]" for a, b in self.costs)
        return f"{self.kind} diagram of order {self.order}, bath matrix of rank {self.rank}" + (
            f"; it costs {costs}" if costs else ""
        )

    def __str__(self) -> str:
        return f"{self._headline()}\n{self.drawing()}"

    def html_table(self, cut: tuple[int, int] | None = None) -> str:
        def cell(text: str, style: str = "") -> str:
            return f'<td style="text-align:center;{style}">{text}</td>'

        operators = [
            cell(
                f"{'&#9671;<br>c<sup>&dagger;</sup>' if token[-1] == '+' else '&#9670;<br>c'}"
                f"<sub>{html.escape(token[:-1])}</sub>",
                "outline:1px solid" if i in (cut or ()) else "",
            )
            for i, token in enumerate(self.word)
        ]
        rows = ["<th>&tau;</th>" + cell("0") + cell("").join(operators) + cell("&beta;")]
        for label, entries, impossible in self.occupations:
            cells = [
                cell(entry, "color:#d1242f;font-weight:bold" * bad)
                for entry, bad in zip(entries, impossible, strict=True)
            ]
            rows.append(f"<th>{html.escape(label)}</th>" + cell("").join(cells))
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

    def timeline(self, cut: Collection[int] = ()) -> Timeline:
        """Return the picture, with evenly spaced operators. With a `cut` it is that of the G-diagram."""
        structure, word = Structure(self.model), parse(self.word, self.model.flavors)
        marks = [
            Mark(
                (i + 1) / (len(word) + 1),
                change(x) > 0,
                flavor_of(x),
                structure.block_of[flavor_of(x)],
                i in cut,
            )
            for i, x in enumerate(word)
        ]
        impurity = self.occupations[0]
        return Timeline(marks, self.model.flavors, [impurity, *_bath_occupations(structure, word, cut)])

    def _repr_png_(self) -> bytes:
        return as_png(self.timeline())

    def _repr_html_(self) -> str:
        picture = base64.b64encode(self._repr_png_()).decode()
        content = (
            f"<p>{html.escape(self._headline())}</p>"
            f'<img src="data:image/png;base64,{picture}" alt="{html.escape(" ".join(self.word))}">'
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def classified(structure: Structure, word: Word) -> Diagram:
    names, terms = structure.model.flavors, structure.traces.terms(word)
    rank, cuts = structure.bath.rank_and_cuts(word)
    counts = list(accumulate(map(change, word), initial=0))
    if terms is None:
        kind, cuts, particles = "traceless", [], -min(counts)
    else:
        kind = "allowed" if 2 * rank == len(word) else "critical" if cuts else "forbidden"
        particles = int(np.bitwise_count(np.flatnonzero(terms)).min())
    counts = [count + particles for count in counts]
    rows = [Occupation("impurity", tuple(map(str, counts)), tuple(count > len(names) for count in counts))]
    rows += _bath_occupations(structure, word)
    return Diagram(structure.model, spell(word, names), kind, rank, tuple(cuts), tuple(rows))


def classify(model: Model, word: Spelling) -> Diagram:
    """Classify the diagram of a word such as "up+ up+ up- up-", which is read in rising time."""
    return classified(Structure(model), parse(word, model.flavors))
