"""`hyblens exact`: the exact Green's function."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hyblens.cli.common.output import print_json, print_notes
from hyblens.cli.common.source import add_model_arguments, read_problem
from hyblens.cli.common.two_particle import (
    add_two_particle_arguments,
    two_particle_json,
    two_particle_options,
    two_particle_text,
)
from hyblens.display.text_table import aligned

if TYPE_CHECKING:
    from hyblens.analysis.solution.exact import ExactResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--n-iw", type=int, default=128, metavar="N", help="Matsubara frequencies (128)")
    parser.add_argument("--n-tau", type=int, default=201, metavar="N", help="times from 0+ to beta- (201)")
    add_two_particle_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _table(result: ExactResult) -> str:
    middle = len(result.tau) // 2
    rows = [["flavor", "occupation", f"G(tau = {result.tau[middle]:.4g})", "G(iw_0)", "Sigma(iw_0)"]]
    for a, name in enumerate(result.model.flavors):
        at_iw = (f"{z[0, a, a]:.7g}".replace("j", "i") for z in (result.g_iw, result.sigma_iw))
        rows.append([name, f"{result.occupation[a]:.8f}", f"{result.g_tau[middle, a, a].real:.8g}", *at_iw])
    return f"{aligned(rows)}\n\nfree energy: {result.free_energy:.10g}{two_particle_text(result)}"


def run(arguments: argparse.Namespace) -> int:
    from hyblens.core.models.screening import screening_notes
    from hyblens.display.plain_data import plain_function
    from hyblens.exact_answer import exact

    problem = read_problem(arguments)
    print_notes([*problem.notes, *screening_notes(problem.model)])
    result = exact(
        problem.model, n_iw=arguments.n_iw, n_tau=arguments.n_tau, **two_particle_options(arguments)
    )
    if not arguments.json:
        print(_table(result))
        return 0
    arrays = {
        key: plain_function(getattr(result, key)) for key in ("g_iw", "g_tau", "sigma_iw", "sigma_moments")
    }
    numbers = {key: getattr(result, key).tolist() for key in ("tau", "omega", "occupation")}
    numbers["free_energy"] = result.free_energy
    print_json({"flavors": list(problem.model.flavors)} | arrays | numbers | two_particle_json(result))
    return 0
