"""`hyblens resume`: continue a run from its result file."""

import argparse
from functools import partial

from hyblens.cli import dmft
from hyblens.cli.common.sampling import Job, add_run_arguments, carry_out, run_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE.h5", help="written by `solve` or `dmft`; it is updated")
    add_run_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from hyblens.lattice.storage import is_loop_file
    from hyblens.running.runs import resume

    if is_loop_file(arguments.file):
        return dmft.resume(arguments)
    job = Job(partial(resume, arguments.file, **run_options(arguments)), notes=[])
    return carry_out(arguments, [arguments.file], lambda: job)
