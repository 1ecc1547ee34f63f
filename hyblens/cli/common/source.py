"""The MODEL argument, and the options that say what to take from another program's file."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hyblens.formats.common.problem import Problem


def _orbital_list(text: str) -> list[int]:
    """ "1,3-5" is [1, 3, 4, 5]."""
    orbitals: list[int] = []
    for part in text.replace(",", " ").split():
        ends = part.split("-")
        if len(ends) > 2 or not all(end.isdecimal() and len(end) < 6 for end in ends):
            raise argparse.ArgumentTypeError(f"expected orbitals such as 1,2 or 3-7, got {text!r}")
        if int(ends[0]) > int(ends[-1]):
            raise argparse.ArgumentTypeError(f"the range {part} runs backwards")
        orbitals += range(int(ends[0]), int(ends[-1]) + 1)
    return orbitals


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a model file, the name of a bundled model, or a TRIQS, w2dynamics or FCIDUMP file",
    )
    add = parser.add_argument_group("files of other programs").add_argument
    add("--impurity", type=int, metavar="N", help="as the file counts: solid_dmft from 0, w2dynamics from 1")
    add("--iteration", type=int, metavar="N", help="the DMFT iteration (default: the last)")
    add("--group", metavar="PATH", help="which solver, in a TRIQS archive that holds several")
    add("--orbitals", type=_orbital_list, metavar="LIST", help="FCIDUMP: impurity orbitals, as 1,2 or 3-7")
    add("--beta", type=float, help="FCIDUMP: the inverse temperature")
    add("--mu", type=float, help="FCIDUMP: the chemical potential of impurity and bath")
    add(
        "--drop-bath-interaction",
        action="store_true",
        help="FCIDUMP: drop the two-electron integrals that touch the bath",
    )
    add("--keep-table", action="store_true", help="take a tabulated bath as continuous; seek no levels in it")
    add(
        "--precision",
        type=float,
        metavar="SHARE",
        help="the error of a tabulated bath over its largest value (default: estimated from the table)",
    )


def read_problem(arguments: argparse.Namespace) -> Problem:
    from hyblens.formats.common.problem import ImportOptions
    from hyblens.formats.loading import load_problem

    options = {option.name: getattr(arguments, option.name) for option in fields(ImportOptions)}
    return load_problem(arguments.model, ImportOptions(**options))
