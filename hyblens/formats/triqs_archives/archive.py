"""The impurity problem in a TRIQS archive: a solver of cthyb or ctseg, or an iteration of solid_dmft."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from hyblens.core.baths.table import Table
from hyblens.core.models.model import Model, with_triqs_layout
from hyblens.core.validation import InputError
from hyblens.formats.common.hdf5 import chosen, member, read
from hyblens.formats.common.problem import TABLE_OPTIONS, ImportOptions, Problem, StoredGreen
from hyblens.formats.common.tabulated import Companion, with_levels
from hyblens.formats.native.result_file import result_from_image
from hyblens.formats.triqs_archives.ctseg import CTSEG_SOLVER, read_ctseg
from hyblens.formats.triqs_archives.functions import ONLY_DFT_INPUT, read_functions
from hyblens.formats.triqs_archives.objects import (
    Structure,
    flavor_names,
    from_legendre,
    from_time_bins,
    layout_of,
    read_green,
    read_operator,
    read_structure,
    stored_green,
    tag,
    tagged_objects,
)
from hyblens.formats.triqs_archives.retarded import with_stored_d0_tau
from hyblens.formats.triqs_archives.solid_dmft import SolverSettings
from hyblens.formats.triqs_archives.weiss_field import one_body_and_bath, split_weiss_field, weiss_problem

_OUR_SOLVERS = ("HYBLENS_Solver", "HYBLENS_SolverCore")
_SOLVERS = ("CTHYB_SolverCore", CTSEG_SOLVER, *_OUR_SOLVERS)


def _our_error(solver: h5py.Group, count: int) -> np.ndarray | None:
    """Read the error of our solver's G_iw. It follows from Sigma, and is too smooth to show its noise."""
    try:
        green = result_from_image(read(solver, "result").tobytes()).g_iw_from_sigma
    except InputError:  # the problem can be read without it
        return None
    return None if green is None else green.error[np.minimum(np.arange(count), len(green.error) - 1)]


def _solver_result(solver: h5py.Group, structure: Structure) -> StoredGreen | None:
    if tag(solver) in _OUR_SOLVERS:  # its G_tau holds values at points, not bins
        if "G_iw" not in solver or not np.isfinite(read(solver, f"G_iw/{next(iter(structure))}/data")).all():
            return None
        green = read_green(solver, "G_iw", structure, "ImFreq")
        stored = stored_green("hyblens", green, green.values, "reconnection")
        return stored and replace(stored, error=_our_error(solver, len(stored.omega)))
    results = solver.get("container_set", solver)
    for name, mesh, transform in (("G_tau", "ImTime", from_time_bins), ("G_l", "Legendre", from_legendre)):
        try:
            green = read_green(results, name, structure, mesh)
        except InputError:  # a result that is absent or NaN does not spoil the problem
            continue
        if stored := stored_green("TRIQS/cthyb", green, transform(green), "resampling"):
            return stored
    return None


def _check_untruncated(parameters: h5py.Group, n_flavors: int) -> None:
    for name, unrestricted in (("loc_n_min", lambda n: n <= 0), ("loc_n_max", lambda n: n >= n_flavors)):
        if name in parameters and not unrestricted(value := read(parameters, name)):
            raise InputError(f"{name} = {value} restricts the impurity's occupation, which is not supported")


def _read_solver(solver: h5py.Group, options: ImportOptions) -> Problem:
    if tag(solver) == CTSEG_SOLVER:
        return read_ctseg(solver, options)
    structure = read_structure(member(solver, "constr_parameters/gf_struct"))
    flavors, notes = flavor_names(structure), [f"Read the solver {solver.name}."]
    delta = read_green(solver, "Delta_tau", structure, "ImTime")
    beta = float(read(solver, "constr_parameters/beta"))
    if not np.isclose(beta, delta.beta, rtol=1e-9, atol=0):
        raise InputError(f"the grid of Delta_tau ends at {delta.beta:g} and does not match beta = {beta:g}")
    unsolved = InputError(
        f"{solver.name} has not been solved yet, or was saved before solve(), so it lacks the interaction"
    )
    if "solve_parameters" not in solver:
        raise unsolved
    parameters, result = solver["solve_parameters"], _solver_result(solver, structure)
    _check_untruncated(parameters, len(flavors))
    h_int = read_operator(parameters, "h_int")
    h_loc = read_operator(solver, "h_loc") if "h_loc" in solver else None
    if not (h_int.terms or result or h_loc is not None and h_loc.terms):
        raise unsolved
    # Even with delta_interface, some versions leave a G0_iw of zeros.
    g0 = read_green(solver, "G0_iw", structure, "ImFreq").values if "G0_iw" in solver else np.zeros(0)
    values = one_body_and_bath(f"{solver.name}/G0_iw", g0, beta) if g0.any() else None
    if h_loc is None and "h_loc0" in parameters:
        h_loc = h_int + read_operator(parameters, "h_loc0")
    bath = [Table(delta.values)]
    if h_loc is not None:
        model = Model(beta, flavors, interaction=h_loc, bath=bath)
        h = model.h - Model(beta, flavors, interaction=h_int).h
    elif values is not None:
        field = split_weiss_field("G0_iw", g0, beta)
        h = field.h
        model = Model(beta, flavors, h=h, interaction=h_int, bath=bath)
        notes.append(field.note)
    else:
        raise InputError(f"{solver.name} lacks the one-body terms: it has neither h_loc, h_loc0 nor G0_iw")
    if "D0_tau" in solver:
        model = with_stored_d0_tau(model, solver["D0_tau"], structure)
    constructed = solver["constr_parameters"]
    sizes = {name: int(read(constructed, name)) for name in ("n_iw", "n_tau", "n_l") if name in constructed}
    model = with_triqs_layout(model, layout_of(structure, **sizes))
    problem = with_levels(model, options, None if values is None else Companion("G0_iw", values - h, h))
    return replace(problem, notes=notes + problem.notes, stored=result)


def _numbered(group: Any, pattern: str) -> dict[int, Any]:
    return {int(found[1]): group[name] for name in group or () if (found := re.fullmatch(pattern, name))}


def _read_solid_dmft(file: h5py.File, options: ImportOptions) -> Problem:
    if "h_int" not in file["DMFT_input"] and "dft_input" in file:
        raise InputError(ONLY_DFT_INPUT)
    options.allow("a solid_dmft archive", "impurity", "iteration", *TABLE_OPTIONS)
    inputs, results = file["DMFT_input"], member(file, "DMFT_results")
    impurity = chosen("impurity", options.impurity, list(_numbered(member(inputs, "h_int"), r"(\d+)")))
    settings = SolverSettings(file, impurity)
    if "dyn" in (kind := str(settings.get("h_int_type"))):
        raise InputError(
            f"h_int_type = {kind} is a retarded interaction, which is read only from the solver itself: "
            f"run with store_solver, and add --group DMFT_input/solver/it_N/S_{impurity}"
        )
    iterations, solvers = _numbered(results, r"it_(\d+)"), _numbered(inputs.get("solver"), r"it_(\d+)")
    if options.iteration is None:
        number = max({**iterations, **solvers}, default=0)
        step = results.get("last_iter", iterations.get(number))
    else:
        number = chosen("iteration", options.iteration, list({**iterations, **solvers}))
        step = iterations.get(number)
    name = f"G0_freq_{impurity}"
    if step is None or name not in step:
        if number in solvers and tag(solver := solvers[number].get(f"S_{impurity}", file)) in _SOLVERS:
            return _read_solver(solver, options)
        raise InputError(
            f"this solid_dmft archive has the interaction, but lacks the bath and the one-body terms: "
            f"{(step or results).name} holds no {name}, and no solver is stored"
        )
    structure = read_structure(member(inputs, f"block_structure/gf_struct_solver/{impurity}"))
    notes = [f"Read impurity {impurity} of {step.name}.", *settings.notes(len(flavor_names(structure)))]
    try:
        g0 = read_green(step, name, structure, "ImFreq")
    except InputError as error:  # FTPS works on the real axis
        raise InputError(" ".join([f"{error}.", *notes[1:]])) from None
    field, dropped = settings.as_solved(split_weiss_field(name, g0.values, g0.beta))
    problem = weiss_problem(field, structure, read_operator(inputs["h_int"], str(impurity)), options)
    stored = None
    if f"Gimp_freq_{impurity}" in step:
        green = read_green(step, f"Gimp_freq_{impurity}", structure, "ImFreq")
        stored = stored_green(settings.program, green, green.values, settings.estimator)
    return replace(problem, notes=[*notes, *dropped, *problem.notes], stored=stored)


def read_archive(file: h5py.File, options: ImportOptions) -> Problem:
    if "DMFT_input" in file and options.group is None:
        return _read_solid_dmft(file, options)
    objects = {"/": file} if tag(file) in _SOLVERS else tagged_objects(file)
    solvers = {name: node for name, node in objects.items() if tag(node) in _SOLVERS}
    wanted = None if options.group is None else "/" + options.group.strip("/")
    if not solvers or wanted is not None and wanted not in solvers and wanted in file:
        return read_functions(objects, options, has_dft_input="dft_input" in file)
    options.allow("a stored solver; choose among several with --group", "group", *TABLE_OPTIONS)
    if wanted is None and len(solvers) == 1:
        return _read_solver(next(iter(solvers.values())), options)
    if wanted not in solvers:
        raise InputError(f"choose a solver with --group; the archive holds {', '.join(solvers)}")
    return _read_solver(solvers[wanted], options)
