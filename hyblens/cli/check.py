"""`hyblens check`: is resampling wrong for this model, why, and by how much?"""

import argparse

from hyblens.cli.common.output import print_json, print_notes
from hyblens.cli.common.source import add_model_arguments, read_problem

EXIT_CODES = {"complete": 0, "incomplete": 1, "undecided": 3}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 0 for complete, 1 for incomplete, 3 for undecided and 2 for bad input."
    add_model_arguments(parser)
    parser.add_argument("--diagonal", action="store_true", help="judge G_aa only")
    parser.add_argument("--g2", action="store_true", help="judge every component of G2 too")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--no-sampling", action="store_true", help="skip all Monte Carlo")
    length.add_argument("--time", type=float, metavar="SECONDS", help="length of the sampling (3 to 33)")
    length.add_argument("--steps", type=int, metavar="N", help="the same in steps, which is reproducible")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of that run (0)")
    parser.add_argument("--diagonalize", action="store_true", help="compute the exact curves even if slow")
    parser.add_argument("--effort", type=int, metavar="N", help="steps that the searches may take (400000)")
    parser.add_argument("--plot", metavar="FILE", help="draw the model, the witness and G(tau)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    from hyblens.analysis.completeness.criterion import EFFORT
    from hyblens.checker.checking import check_in_stages
    from hyblens.checker.report_text import measured_text, proven_text
    from hyblens.display.plots import check_plot_path, save_figure

    if arguments.plot is not None:
        check_plot_path(arguments.plot)
    stages = check_in_stages(
        read_problem(arguments),
        diagonal=arguments.diagonal,
        sampling=not arguments.no_sampling,
        time=arguments.time,
        steps=arguments.steps,
        seed=arguments.seed,
        diagonalize=arguments.diagonalize,
        effort=EFFORT if arguments.effort is None else arguments.effort,
        g2=arguments.g2,
        progress=True,
    )
    early = next(stages)
    if not arguments.json:
        print(proven_text(early), end="\n\n", flush=True)
    elif early.is_early:
        print_notes([f"{early.verdict}: {early.summary}"])
    report = next(stages)
    if arguments.json:
        print_json(report.as_dict())
    else:
        print(measured_text(report, early))
    if arguments.plot is not None:
        save_figure(report.plot(), arguments.plot)
    verdicts = report.verdict, report.g2_verdict
    return next(EXIT_CODES[word] for word in ("incomplete", "undecided", "complete") if word in verdicts)
