"""The MODEL argument, and the options that say what to take from another program's file."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING, Any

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


def _number_list(text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 4,6,3.75, got {text!r}") from None


def _add_interaction_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the interaction, for an archive that lacks it")
    form = group.add_mutually_exclusive_group().add_argument
    form("--U", type=float, help="Hubbard's U, or with --J the Kanamori interaction")
    group.add_argument("--J", type=float, help="Hund's coupling")
    group.add_argument("--U-prime", type=float, metavar="U'", help="between orbitals (U - 2J)")
    group.add_argument("--density-only", action="store_true", help="no spin flip and no pair hopping")
    form("--slater", type=_number_list, metavar="F0,F2,...", help="a full shell in cubic harmonics")
    form("--interaction", metavar="FILE.toml", help="with kanamori, slater or two_body, as in a model file")


def _interaction(arguments: argparse.Namespace) -> str | dict[str, Any] | None:
    from hyblens.core.validation import InputError

    given = {name: getattr(arguments, name) for name in ("U", "J", "U_prime")}
    kanamori = {name: value for name, value in given.items() if value is not None}
    if "U" in kanamori:
        return {"kanamori": kanamori | {"density_only": arguments.density_only}}
    if kanamori or arguments.density_only:
        raise InputError("--J, --U-prime and --density-only go with --U")
    return arguments.interaction if arguments.slater is None else {"slater": {"F": arguments.slater}}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a model file, the name of a bundled model, or a TRIQS, w2dynamics or FCIDUMP file",
    )
    add = parser.add_argument_group("files of other programs").add_argument
    add("--impurity", type=int, metavar="N", help="as the file counts: solid_dmft from 0, w2dynamics from 1")
    add("--iteration", type=int, metavar="N", help="the DMFT iteration (default: the last)")
    add("--group", metavar="PATH", help="which solver, G0 or step, in an archive that holds several")
    add("--orbitals", type=_orbital_list, metavar="LIST", help="FCIDUMP: impurity orbitals, as 1,2 or 3-7")
    add("--beta", type=float, help="FCIDUMP: the inverse temperature")
    add("--mu", type=float, help="FCIDUMP: the chemical potential of impurity and bath (default: mid-gap)")
    add(
        "--drop-bath-interaction",
        action="store_true",
        help="FCIDUMP: drop the two-electron integrals that touch the bath, with no mean field for them",
    )
    add("--keep-table", action="store_true", help="take a tabulated bath as continuous; seek no levels in it")
    add(
        "--precision",
        type=float,
        metavar="SHARE",
        help="the error of a tabulated bath over its largest value (default: estimated from the table)",
    )
    _add_interaction_arguments(parser)


def read_problem(arguments: argparse.Namespace) -> Problem:
    from hyblens.formats.common.problem import ImportOptions
    from hyblens.formats.loading import load_problem

    options = {
        key.name: getattr(arguments, key.name) for key in fields(ImportOptions) if key.name in arguments
    }
    options["interaction"] = _interaction(arguments)
    return load_problem(arguments.model, ImportOptions(**options))
