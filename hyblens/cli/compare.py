"""`hyblens compare`: the three estimators beside the exact answer."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hyblens.cli.common.output import print_notes
from hyblens.cli.common.sampling import count
from hyblens.cli.common.source import add_model_arguments, read_problem
from hyblens.display.text_table import aligned

if TYPE_CHECKING:
    from hyblens.analysis.solution.exact import ExactResult
    from hyblens.core.results.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--steps", type=count, default=10**7, metavar="N", help="steps of each chain (default: 1e7)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="default: a new one")
    parser.add_argument("--plot", metavar="FILE", help="draw G(tau) and the differences")
    add_model_arguments(parser)


def _table(results: list[Result], exact: ExactResult | None) -> str:
    import numpy as np

    from hyblens.cli.common.result_report import complex_text
    from hyblens.core.statistics import Estimate

    flavor = results[0].model.flavors[0]
    rows = [["", f"G(iw_0) of {flavor}", "G(0+) + G(beta-)", "worst G_aa(iw)" if exact else ""]]
    if exact:
        ends = exact.g_tau[[0, -1], 0, 0].sum().real
        rows.append(["exact", f"{exact.g_iw[0, 0, 0]:.4f}".replace("j", "i"), f"{ends:.4f}", ""])
    for result in results:
        rule, distance = result.sum_rule[0, 0], ""
        if exact:
            difference, error = (
                np.einsum("naa->na", x[:16])
                for x in (result.g_iw.value[:16] - exact.g_iw[:16], result.g_iw.error)
            )
            with np.errstate(divide="ignore"):
                distance = f"{(np.abs(difference) / error).max():.1f} error bars off"
        ends = Estimate(rule.value.real - 1, rule.error)
        rows.append([result.settings.estimator, complex_text(result.g_iw[0, 0, 0]), str(ends), distance])
    return aligned(rows)


def run(arguments: argparse.Namespace) -> int:
    from hyblens.analysis.solution.exact import exact_solution, has_exact_solution
    from hyblens.display.plots import check_plot_path, plot_results, save_figure
    from hyblens.running.runs import solve

    if arguments.plot:
        check_plot_path(arguments.plot)
    problem = read_problem(arguments)
    print_notes(problem.notes)
    results = [
        solve(problem.model, estimator=estimator, steps=arguments.steps, seed=arguments.seed)
        for estimator in ("resampling", "worm", "reconnection")
    ]
    print(_table(results, exact_solution(problem.model) if has_exact_solution(problem.model) else None))
    for result in results:
        for warning in result.warnings:
            if warning in result.run.model_warnings:  # the run said so when it began
                continue
            print(f"warning ({result.settings.estimator}): {warning}")
    if arguments.plot:
        save_figure(plot_results(results), arguments.plot)
        print(f"wrote {arguments.plot}")
    return 0
