"""What `solve` and `resume` share: the options for length and output, and carrying a run through."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hyblens.cli.common.output import BAD_INPUT, print_json, print_notes

if TYPE_CHECKING:
    from hyblens.core.results.result import Result


class Job(NamedTuple):
    sample: Callable[[], Result]
    notes: list[str]  # what was assumed in reading the input


def count(text: str) -> int:
    """Read a whole number, which may be written like 1e7."""
    number = int(text) if text.isdecimal() else float(text)
    if isinstance(number, float) and not number.is_integer():
        raise ValueError(text)
    return int(number)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    length = parser.add_argument_group("how long")
    length.add_argument("--time", type=float, metavar="SECONDS", help="wall time of sampling (default: 5)")
    length.add_argument("--steps", type=count, metavar="N", help="steps of each chain")
    length.add_argument(
        "--target-error", type=float, metavar="ERROR", help="stop once no error of G(iw) is larger"
    )
    length.add_argument(
        "--max-warmup", type=float, metavar="SECONDS", help="cut the warm-up short after so long"
    )
    length.add_argument(
        "--mpi",
        action=argparse.BooleanOptionalAction,
        help="share the run among the ranks of mpiexec, or do not; with neither, a launcher of several warns",
    )
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add(
        "--plot",
        metavar="FILE",
        help="draw G(tau) and any chi(tau), beside the exact curve where there is one",
    )
    add("--triqs", metavar="FILE.h5", help="write G and Sigma in TRIQS' BlockGf layout")
    add(
        "--checkpoint-every",
        type=float,
        default=300.0,
        metavar="SECONDS",
        help="save at intervals that grow to so long (default: 300)",
    )
    add("--force", action="store_true", help="overwrite existing result files")


def run_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("time", "steps", "target_error", "max_warmup", "checkpoint_every", "mpi")
    }


def _check_outputs(arguments: argparse.Namespace, others: list[str | None]) -> None:
    from hyblens.core.validation import InputError
    from hyblens.display.plots import check_plot_path
    from hyblens.files import check_writable

    paths = [Path(path).resolve() for path in (arguments.plot, arguments.triqs, *others) if path]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"{path}: is named twice; each file needs a name of its own")
    if arguments.plot:
        check_plot_path(arguments.plot)
    if arguments.triqs:
        check_writable(arguments.triqs, arguments.force)


def _write_outputs(result: Result, arguments: argparse.Namespace) -> None:
    if arguments.triqs:
        from hyblens.formats.triqs_archives.export import write_triqs

        write_triqs(result, arguments.triqs, force=arguments.force)
    if arguments.plot:
        from hyblens.display.plots import plot_results, save_figure

        save_figure(plot_results([result]), arguments.plot)


def carry_out(arguments: argparse.Namespace, files: list[str | None], prepare: Callable[[], Job]) -> int:
    """Run a sampling command, and return its exit status.

    `prepare` reads the input. `files` are the command's own, which no shared option may name again.
    """
    from hyblens.cli.common.result_report import result_json, result_text
    from hyblens.core.validation import InputError
    from hyblens.running.runs import Interrupted, NotSaved
    from hyblens.running.world import world_for

    world = world_for(arguments.mpi)
    try:
        world.from_first(lambda: _check_outputs(arguments, files))
        sample, notes = world.together(prepare)
        if world.rank == 0:
            print_notes(notes)
        result, ending = sample(), None
    except (Interrupted, NotSaved) as stopped:
        result, ending = stopped.result, stopped
    except InputError:
        if world.rank == 0:
            raise
        return BAD_INPUT
    if world.rank != 0:
        return 0
    if arguments.json:
        notes, interrupted = [*notes, *result.notes], isinstance(ending, Interrupted)
        print_json(result_json(result) | {"notes": notes, "interrupted": interrupted})
    else:
        print(result_text(result))
        for text in result.warnings:
            print(f"warning: {text}")
    if isinstance(ending, Interrupted):
        print("hyblens: interrupted; the result holds what was sampled until then", file=sys.stderr)
    _write_outputs(result, arguments)
    if isinstance(ending, NotSaved):
        raise ending
    return 0
