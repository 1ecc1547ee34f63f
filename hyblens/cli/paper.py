"""`hyblens paper`: recompute the figures and the claims of the paper."""

import argparse
from collections.abc import Iterable
from typing import Any

from hyblens.cli.common.output import print_json
from hyblens.display.text_table import aligned

CLAIM_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 0 if all claims held, 1 if one failed and 2 for bad input."
    parser.add_argument(
        "--output", required=True, metavar="DIR", help="folder for the figures and their data"
    )
    parser.add_argument("--quick", action="store_true", help="an eighth of the Monte Carlo steps")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of all runs (0)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--force", action="store_true", help="overwrite the files of an earlier run")


def _points_table(points: list[dict[str, Any]]) -> list[list[str]]:
    def pair(numbers: Iterable[float | None], style: str) -> str:
        return " / ".join("-" if x is None else format(x, style) for x in numbers)

    parts = ("critical", "noncritical")
    rows = [
        ["", "error bars from exact", "error bar", "typical share", "autocorrelation (steps)"],
        ["", "resampling / worm", *["critical / other"] * 3],
    ]
    for point in points:
        rows.append(
            [
                f"{point['parameter']} = {point['value']:g}",
                pair((point["distance"][name] for name in ("resampling", "worm")), ".1f"),
                pair((point["noise"][part] for part in parts), ".4f"),
                pair((point["typical_share"][part] for part in parts), "z.2f"),
                pair((point["autocorrelation"][part]["value"] or None for part in parts), ".0f"),
            ]
        )
    return rows


def _claims_table(claims: list[dict[str, Any]]) -> list[list[str]]:
    rows = [["result", "from", "claim, and the evidence"]]
    for claim in claims:
        rows.append(["held" if claim["held"] else "FAILED", claim["source"], claim["statement"]])
        rows.append(["", "", f"  {claim['evidence']}"])
    return rows


def run(arguments: argparse.Namespace) -> int:
    from hyblens.display.progress import Progress
    from hyblens.paper.reproduce import FULL_STEPS, QUICK_STEPS, reproduce

    summary = reproduce(
        arguments.output,
        steps=QUICK_STEPS if arguments.quick else FULL_STEPS,
        seed=arguments.seed,
        force=arguments.force,
        announce=Progress(True).say,
    )
    if arguments.json:
        print_json(summary)
    else:
        claims = summary["claims"]
        print(f"wrote {len(summary['figures'])} figures and their data to {arguments.output}")
        print(f"each run made {summary['steps']:,} steps; the seed was {summary['seed']}\n")
        print(aligned(_points_table(summary["points"])), aligned(_claims_table(claims)), sep="\n\n")
        print(f"\n{sum(claim['held'] for claim in claims)} of {len(claims)} claims held")
    return 0 if summary["held"] else CLAIM_FAILED
