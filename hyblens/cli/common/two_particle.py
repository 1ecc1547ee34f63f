"""The two-particle functions on the command line of `solve` and `exact`: the options and the output."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from hyblens.display.text_table import aligned

if TYPE_CHECKING:
    from hyblens.analysis.solution.exact import ExactResult
    from hyblens.core.results.result import Result


def add_two_particle_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("two-particle functions").add_argument
    add(
        "--susceptibility",
        action="append",
        metavar="NAME",
        help="spin, transverse, charge, densities, or A,B for the densities of two flavors; may be repeated",
    )
    add("--g2", action="append", metavar="A,B,C,D", help="G2 of c+_A c_B c+_C c_D; may be repeated")
    add("--g2-pp", action="append", metavar="A,B,C,D", help="the same in the particle-particle channel")
    add(
        "--n-g2",
        type=int,
        nargs=2,
        default=(4, 10),
        metavar=("M", "N"),
        help="M bosonic frequencies, and N fermionic ones of each sign (default: 4 10)",
    )


def _components(flag: str, texts: Sequence[str] | None) -> list[list[str]]:
    from hyblens.core.validation import InputError

    for text in texts or ():
        if text.count(",") > 3:
            raise InputError(
                f"{flag}: {text!r} has more than four names. Commas part the flavors here, so one with a "
                "comma in its name cannot be given: rename it, or pass the component in Python"
            )
    return [[name.strip() for name in text.split(",")] for text in texts or ()]


def two_particle_options(arguments: argparse.Namespace) -> dict[str, Any]:
    channels = {"g2": _components("--g2", arguments.g2), "g2_pp": _components("--g2-pp", arguments.g2_pp)}
    return {"susceptibilities": arguments.susceptibility, "n_g2": arguments.n_g2} | channels


def two_particle_json(result: ExactResult) -> dict[str, Any]:
    """Collect the two-particle functions for the JSON output.

    The key of a component of G2 is "a,b,c,d", as on the command line.
    """
    from hyblens.display.plain_data import plain_function

    content: dict[str, Any] = {"omega_bosonic": result.omega_bosonic.tolist()}
    for key in ("chi_tau", "chi_iw"):
        content[key] = {name: plain_function(function) for name, function in getattr(result, key).items()}
    for key in ("g2_iw", "g2_iw_connected", "g2_iw_pp", "g2_iw_pp_connected"):
        content[key] = {
            ",".join(names): plain_function(function) for names, function in getattr(result, key).items()
        }
    for key in ("screened_interaction", "polarization"):
        content[key] = None if (function := getattr(result, key)) is None else plain_function(function)
    return content


def _plain_value(function: Any) -> Any:
    return getattr(function, "value", function)


def _text(number: Any) -> str:
    return (str(number) if hasattr(number, "error") else f"{number:.7g}").replace("j", "i")


def _table(heading: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [list(heading), *([name, *map(_text, numbers)] for name, *numbers in rows)]
    return f"\n\n{aligned(lines)}" if rows else ""


def two_particle_text(result: Result | ExactResult) -> str:
    """Write a table for each kind of function that there is, each after an empty line."""
    from hyblens.core.two_particle.request import LABELS

    middle = len(result.tau) // 2
    chi = [(name, result.chi_iw[name][0], x[0], x[middle]) for name, x in result.chi_tau.items()]
    heading = "susceptibility", "chi(iw_0)", "chi(tau = 0)", f"chi(tau = {result.tau[middle]:.4g})"
    text = _table(heading, chi)
    if result.model.retarded and (w := result.screened_interaction) is not None:
        polarization: Any = result.polarization
        static = [(str(i), w[0, i, i], polarization[0, i, i]) for i in range(_plain_value(w).shape[1])]
        text += _table(("orbital", "W(iw_0)", "P(iw_0)"), static)
    for channel, label in LABELS.items():
        rows, connected = [], getattr(result, f"{channel}_connected")
        for names, function in getattr(result, channel).items():
            zero = _plain_value(function).shape[1] // 2
            rows.append((",".join(names), function[0, zero, zero], connected[names][0, zero, zero]))
        text += _table(("component", f"{label}(0, v_0, v_0)", "of it connected"), rows)
    return text
