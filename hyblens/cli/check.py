"""`hyblens check`: is resampling wrong for this model, why, and by how much?"""

import argparse

from hyblens.cli.common.output import print_json
from hyblens.cli.common.source import add_model_arguments, read_problem

EXIT_CODES = {"complete": 0, "incomplete": 1, "undecided": 3}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 0 for complete, 1 for incomplete, 3 for undecided and 2 for bad input."
    add_model_arguments(parser)
    parser.add_argument("--diagonal", action="store_true", help="judge G_aa only")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--no-sampling", action="store_true", help="skip all Monte Carlo")
    length.add_argument("--time", type=float, metavar="SECONDS", help="length of the reconnection run (3)")
    length.add_argument("--steps", type=int, metavar="N", help="the same in steps, which is reproducible")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of that run (0)")
    parser.add_argument("--diagonalize", action="store_true", help="compute the exact curves even if slow")
    parser.add_argument("--effort", type=int, metavar="N", help="steps that the searches may take (400000)")
    parser.add_argument("--plot", metavar="FILE", help="draw the model, the witness and G(tau)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    from hyblens.analysis.completeness.criterion import EFFORT
    from hyblens.checker.checking import check
    from hyblens.display.plots import check_plot_path, save_figure

    if arguments.plot is not None:
        check_plot_path(arguments.plot)
    report = check(
        read_problem(arguments),
        diagonal=arguments.diagonal,
        sampling=not arguments.no_sampling,
        time=arguments.time,
        steps=arguments.steps,
        seed=arguments.seed,
        diagonalize=arguments.diagonalize,
        effort=EFFORT if arguments.effort is None else arguments.effort,
    )
    if arguments.json:
        print_json(report.as_dict())
    else:
        print(report)
    if arguments.plot is not None:
        save_figure(report.plot(), arguments.plot)
    return EXIT_CODES[report.verdict]
