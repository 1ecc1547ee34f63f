"""`hyblens dmft`: solve a lattice self-consistently."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from hyblens.cli.common.output import BAD_INPUT, print_json
from hyblens.cli.common.sampling import count

NOT_CONVERGED = 3
OPTIONS = ("time", "target_error", "iterations", "steps", "seed", "chains", "output", "force", "mpi")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 0 if the loop has converged, 3 if it has not, and 2 for bad input."
    add = parser.add_argument
    add("job", metavar="JOB", help="a job file, or the file of a loop that is to go on")
    add("--time", type=float, metavar="SECONDS", help="the most wall time that the whole loop may take")
    add("--target-error", type=float, metavar="ERROR", help="of the quasiparticle weight (default: 0.003)")
    add("--iterations", type=int, metavar="N", help="make exactly so many, converged or not")
    add("--steps", type=count, metavar="N", help="of each chain in each iteration (default: rising)")
    add("--seed", type=int, metavar="N", help="default: a new one, which the result records")
    add("--chains", type=int, metavar="N", help="Markov chains (default: one a core, or one an MPI rank)")
    add("--mpi", action=argparse.BooleanOptionalAction, help="share the sampling among the ranks of mpiexec")
    add("--output", metavar="FILE.h5", help="save each iteration; a file of the same job is continued")
    add("--force", action="store_true", help="overwrite that file instead")
    add("--plot", metavar="FILE", help="draw the convergence, the self-energy, the spectrum and the bands")
    add("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    from hyblens.core.validation import InputError
    from hyblens.display.plots import check_plot_path, save_figure
    from hyblens.lattice.loop import dmft
    from hyblens.running.runs import Interrupted, NotSaved
    from hyblens.running.world import world_for

    world, ending = world_for(arguments.mpi), None
    options = {name: value for name in OPTIONS if (value := getattr(arguments, name, None)) is not None}
    try:
        if arguments.plot:
            world.from_first(lambda: check_plot_path(arguments.plot))
        result: Any = dmft(arguments.job, **options)
    except (Interrupted, NotSaved) as stopped:
        result, ending = stopped.result, stopped
    except InputError:
        if world.rank == 0:
            raise
        return BAD_INPUT
    if world.rank != 0:
        return 0
    if arguments.json:
        print_json(result.as_dict() | {"interrupted": isinstance(ending, Interrupted)})
    else:
        print(result)
    if isinstance(ending, Interrupted):
        print("hyblens: interrupted; the result holds the iterations that were finished", file=sys.stderr)
    elif arguments.plot:
        save_figure(result.plot(), arguments.plot)
    if isinstance(ending, NotSaved):
        raise ending
    return 0 if result.converged else NOT_CONVERGED


def resume(arguments: argparse.Namespace) -> int:
    """Carry out `hyblens resume` on the file of a loop. A given time is used up, as for an impurity."""
    from hyblens.core.validation import InputError

    if arguments.triqs or arguments.max_warmup:
        raise InputError("--triqs and --max-warmup do not apply to a DMFT loop")
    target = arguments.target_error or arguments.time and sys.float_info.min
    changes = {"job": arguments.file, "force": False, "target_error": target}
    return run(argparse.Namespace(**vars(arguments) | changes))
