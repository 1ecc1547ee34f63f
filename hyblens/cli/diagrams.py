"""`hyblens diagrams`: count the diagrams of a model, list them, or examine one word."""

from __future__ import annotations

import argparse
from itertools import islice
from typing import TYPE_CHECKING, Any

from hyblens.cli.common.output import print_json, print_notes
from hyblens.cli.common.source import add_model_arguments, read_problem
from hyblens.display.text_table import aligned

if TYPE_CHECKING:
    from hyblens.analysis.listing.enumeration import Count
    from hyblens.core.models.model import Model

MOST_LISTED = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--order", type=int, default=2, metavar="K", help="count the orders 1 to K (2)")
    what.add_argument("--word", help='examine one word, in rising time, such as "up+ up+ up- up-"')
    parser.add_argument(
        "--list", choices=("all", "allowed", "forbidden", "critical"), help="also draw diagrams of order K"
    )
    parser.add_argument("--limit", type=int, default=10, metavar="N", help="list at most so many (10)")
    parser.add_argument("--numbers", action="store_true", help="--word: the model's numbers, not symbols")
    parser.add_argument("--latex", action="store_true", help="--word: print the closed forms as LaTeX")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _census_table(counts: list[Count]) -> str:
    rows = [["order", "with a trace", "allowed", "forbidden", "of these critical"]]
    for count in counts:
        numbers = count.local, count.allowed, count.local - count.allowed, count.critical
        rows.append([f"{count.order}{'' if count.traces_checked else '*'}", *(f"{x:,}" for x in numbers)])
    lines = [aligned(rows, str.rjust)]
    if not all(count.traces_checked for count in counts):
        lines.append(
            "* closed walks on the graph of H_loc's blocks; a hidden symmetry may cancel some traces"
        )
    return "\n".join(lines)


def _total(count: Count, kind: str) -> int:
    forbidden = count.local - count.allowed
    return {"all": count.local, "allowed": count.allowed, "forbidden": forbidden, "critical": count.critical}[
        kind
    ]


def _count(model: Model, arguments: argparse.Namespace) -> None:
    from hyblens.analysis.listing.enumeration import census, diagrams
    from hyblens.core.validation import whole_number

    limit = whole_number("limit", arguments.limit, 1, MOST_LISTED)
    counts, kind = census(model, arguments.order), None if arguments.list == "all" else arguments.list
    listed = islice(diagrams(model, arguments.order, kind), limit) if arguments.list else ()
    if not arguments.json:
        print(_census_table(counts))
        for diagram in listed:
            print(f"\n{diagram}")
        if arguments.list and (total := _total(counts[-1], arguments.list)) > limit:
            print(f"\nThese are the first {limit:,} of {total:,}; --limit shows more.")
        return
    content: dict[str, Any] = {
        "flavors": list(model.flavors),
        "census": [
            {key: getattr(c, key) for key in ("order", "local", "allowed", "critical")} for c in counts
        ],
        "traces_checked": [count.traces_checked for count in counts],
    }
    if arguments.list:
        content["diagrams"] = [diagram.as_dict() for diagram in listed]
        content["diagrams_in_all"] = _total(counts[-1], arguments.list)
    print_json(content)


def _examine(model: Model, arguments: argparse.Namespace) -> None:
    from hyblens.analysis.automata.structure import LimitError
    from hyblens.analysis.listing.diagram import classify
    from hyblens.analysis.listing.symbolic import BathDeterminant

    diagram, closed_form = classify(model, arguments.word), None
    if not arguments.json:
        print(diagram, flush=True)
    try:
        determinant = BathDeterminant(model, arguments.word, symbols=not arguments.numbers)
        closed_form = determinant.latex() if arguments.latex else str(determinant)
    except LimitError as limit:
        print_notes([str(limit)])
    if arguments.json:
        print_json({"flavors": list(model.flavors), "diagram": diagram.as_dict(), "closed_form": closed_form})
    elif closed_form:
        print(f"\n{closed_form}")


def run(arguments: argparse.Namespace) -> int:
    from hyblens.core.validation import InputError

    if arguments.word is None and (arguments.numbers or arguments.latex):
        raise InputError("--numbers and --latex need a --word")
    if arguments.word is not None and arguments.list:
        raise InputError("--list goes with --order, not with --word")
    problem = read_problem(arguments)
    print_notes(problem.notes)
    (_count if arguments.word is None else _examine)(problem.model, arguments)
    return 0
