"""`hyblens solve`: sample the Green's function."""

from __future__ import annotations

import argparse
from functools import partial

from hyblens.cli.common.sampling import Job, add_run_arguments, carry_out, run_options
from hyblens.cli.common.source import add_model_arguments, read_problem
from hyblens.cli.common.two_particle import add_two_particle_arguments, two_particle_options

SETTINGS = (
    "solver",
    "estimator",
    "seed",
    "chains",
    "diagonal",
    "capacity",
    "n_iw",
    "basis",
    "dust",
    "particles",
    "max_energy",
    "tempering",
    "free_energy",
    "output",
    "force",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--solver", choices=("fast", "reference"), default="fast", help="default: fast")
    add(
        "--estimator",
        choices=("reconnection", "worm", "resampling"),
        default="reconnection",
        help="default: reconnection",
    )
    add("--seed", type=int, metavar="N", help="default: a new one, which the result records")
    add("--chains", type=int, metavar="N", help="Markov chains (default: one a core, or one an MPI rank)")
    add("--diagonal", action="store_true", help="measure G_aa only")
    add("--capacity", type=int, metavar="N", help="call a word critical if N levels a flavor would forbid it")
    add("--n-iw", type=int, metavar="N", help="Matsubara frequencies (default: 128 or more)")
    add(
        "--basis",
        choices=("given", "auto"),
        default="given",
        help="auto: sample in the cheapest of a few bases",
    )
    add(
        "--dust",
        type=float,
        default=1e-8,
        metavar="SHARE",
        help="drop entries below this share of their scale (default: 1e-8)",
    )
    add(
        "--particles",
        type=int,
        nargs=2,
        metavar=("FEWEST", "MOST"),
        help="keep only the impurity's states with so many electrons",
    )
    add(
        "--max-energy",
        type=float,
        metavar="ENERGY",
        help="keep only the blocks of H_loc that begin within this of its ground state",
    )
    add(
        "--tempering",
        action=argparse.BooleanOptionalAction,
        help="lead the chains down to the atom and back (default: where they stick in one multiplet)",
    )
    add("--free-energy", action="store_true", help="also give -ln(Z / Z_bath) / beta")
    add("--output", metavar="FILE.h5", help="save the result, which is also the checkpoint")
    add_two_particle_arguments(parser)
    add_run_arguments(parser)
    add_model_arguments(parser)


def _prepare(arguments: argparse.Namespace) -> Job:
    from hyblens.running.runs import solve

    problem = read_problem(arguments)
    settings = {name: getattr(arguments, name) for name in SETTINGS} | two_particle_options(arguments)
    sample = partial(solve, problem.model, **settings, **run_options(arguments))
    return Job(sample, problem.notes)


def run(arguments: argparse.Namespace) -> int:
    return carry_out(arguments, [arguments.output, arguments.model], partial(_prepare, arguments))
