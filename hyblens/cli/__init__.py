"""The command line. Each command is a module with `add_arguments(parser)` and `run(arguments) -> int`.

A command's module imports NumPy and everything heavier inside `run`, so that `--help` answers at once.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from hyblens.cli.common.output import BAD_INPUT, BROKEN_PIPE, INTERRUPTED

__all__ = ["main"]

COMMANDS = {
    "solve": "sample the Green's function of a model",
    "resume": "continue a run from its result file",
    "dmft": "solve a lattice in dynamical mean-field theory",
    "spectrum": "the spectral function of a stored run, with bounds",
    "compare": "run all three estimators beside the exact answer",
    "exact": "the exact Green's function of a small or non-interacting model",
    "check": "is resampling wrong for this model, why, and by how much?",
    "diagrams": "count and list the allowed, forbidden and critical diagrams",
    "convert": "write a TRIQS, w2dynamics or FCIDUMP problem as a model file",
    "paper": "recompute the figures and the claims of the paper",
}


class _PrintVersion(argparse.Action):
    """argparse's own would need the version in advance, and looking it up would slow every command."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"hyblens {version('hyblens')}")
        parser.exit()


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hyblens", description="Solve Anderson impurity models with CT-HYB, and check its estimator."
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in words[:1]:
            module = import_module(f"hyblens.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # Chains fill the cores themselves, and idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Compiling would put escape codes around the JSON on a terminal, and Open MPI gives its ranks one.
    os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else list(argv)
    arguments = _parser(words).parse_args(words)
    from hyblens.core.validation import InputError

    try:
        return int(arguments.run(arguments))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (InputError, OSError) as error:
        print(f"hyblens: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("hyblens: interrupted", file=sys.stderr)
        return INTERRUPTED
