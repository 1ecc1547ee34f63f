"""`hyblens convert`: write any problem that we can read as a model file."""

import argparse
import sys
import textwrap

from hyblens.cli.common.output import print_notes
from hyblens.cli.common.source import add_model_arguments, read_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE.toml", help="where to write (default: standard output)"
    )
    parser.add_argument("--force", action="store_true", help="overwrite an existing file")


def _comments(notes: list[str]) -> str:
    """Turn notes into comments.

    Notes may quote the user's text, and TOML allows no control character in a comment.
    """
    printable = ("".join(letter if letter.isprintable() else " " for letter in note) for note in notes)
    return "".join(f"# {line}\n" for note in printable for line in textwrap.wrap(note, 108))


def run(arguments: argparse.Namespace) -> int:
    from hyblens.files import atomic_write, check_writable
    from hyblens.formats.native.toml_export import format_model

    if arguments.output is not None:
        check_writable(arguments.output, arguments.force)
    problem = read_problem(arguments)
    content = (_comments(problem.notes) + format_model(problem.model)).encode()
    if arguments.output is None:
        sys.stdout.buffer.write(content)  # TOML is UTF-8, whatever the terminal uses
        sys.stdout.buffer.flush()
        return 0
    with atomic_write(arguments.output, replace=arguments.force) as temporary:
        temporary.write_bytes(content)
    print_notes(problem.notes)
    print(f"Wrote {arguments.output}.")
    return 0
