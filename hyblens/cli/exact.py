"""`hyblens exact`: the exact Green's function."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from hyblens.cli.output import array_json, print_json
from hyblens.cli.source import add_model_arguments, read_problem

if TYPE_CHECKING:
    from hyblens.analysis.exact import ExactResult


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--n-iw", type=int, default=128, metavar="N", help="Matsubara frequencies (128)")
    parser.add_argument("--n-tau", type=int, default=201, metavar="N", help="times from 0+ to beta- (201)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _table(result: ExactResult) -> str:
    flavors, middle = result.model.flavors, len(result.tau) // 2
    width = max(6, *map(len, flavors))
    titles = ["occupation", f"G(tau = {result.tau[middle]:.4g})", "G(iw_0)", "Sigma(iw_0)"]
    lines = [f"{'flavor':{width}}{titles[0]:>13}{titles[1]:>20}{titles[2]:>29}{titles[3]:>29}"]
    for a, name in enumerate(flavors):
        g, sigma = (f"{z[0, a, a]:.7g}".replace("j", "i") for z in (result.g_iw, result.sigma_iw))
        g_tau = result.g_tau[middle, a, a].real
        lines.append(f"{name:{width}}{result.occupation[a]:13.8f}{g_tau:20.8g}{g:>29}{sigma:>29}")
    return "\n".join(lines)


def run(arguments: argparse.Namespace) -> int:
    from hyblens.analysis.exact import exact

    problem = read_problem(arguments)
    for note in problem.notes:
        print(f"note: {note}", file=sys.stderr)
    result = exact(problem.model, n_iw=arguments.n_iw, n_tau=arguments.n_tau)
    if not arguments.json:
        print(_table(result))
        return 0
    arrays = {key: array_json(getattr(result, key)) for key in ("g_iw", "g_tau", "sigma_iw", "sigma_moments")}
    lists = {key: getattr(result, key).tolist() for key in ("tau", "omega", "occupation")}
    print_json({"flavors": list(problem.model.flavors)} | arrays | lists)
    return 0
