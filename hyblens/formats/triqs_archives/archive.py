"""The impurity problem in a TRIQS archive: a stored cthyb solver, or an iteration of solid_dmft."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from hyblens.core.baths.table import Table
from hyblens.core.baths.table_transform import constant_part
from hyblens.core.models.model import Model, matsubara_frequencies
from hyblens.core.validation import InputError
from hyblens.formats.common.hdf5 import chosen, member, read, text
from hyblens.formats.common.problem import (
    STORED_FREQUENCIES,
    TABLE_OPTIONS,
    ImportOptions,
    Problem,
    StoredGreen,
)
from hyblens.formats.common.tabulated import Companion, with_levels
from hyblens.formats.triqs_archives.objects import (
    Green,
    Structure,
    flavor_names,
    from_legendre,
    from_time_bins,
    read_green,
    read_operator,
    read_structure,
    tag,
)

_SOLVER = "CTHYB_SolverCore"


def _one_body_and_bath(group: h5py.Group, name: str, structure: Structure) -> tuple[float, np.ndarray]:
    """beta, and h + Delta(iw) = iw - G0(iw)^-1."""
    g0 = read_green(group, name, structure, "ImFreq")
    if len(g0.values) < 8:
        raise InputError(f"{group.name}/{name} has {len(g0.values)} positive frequencies, and 8 are needed")
    try:
        inverse = np.linalg.inv(g0.values)
    except np.linalg.LinAlgError:
        raise InputError(f"{group.name}/{name} is zero or singular: it was never set") from None
    iw = 1j * matsubara_frequencies(g0.beta, len(inverse))[:, None, None]
    return g0.beta, iw * np.eye(inverse.shape[1]) - inverse


def _fitted_h(values: np.ndarray, name: str) -> tuple[np.ndarray, str]:
    h, error = constant_part(values)
    real, imag = (
        part * (np.abs(part) > 3 * error) for part in (h.real, h.imag)
    )  # or noise would link flavors
    return (
        real + 1j * imag,
        f"The one-body terms are not stored; the tail of {name} gives them to {error:.0e}.",
    )


def _stored(program: str, green: Green, g_iw: np.ndarray, estimator: str | None) -> StoredGreen | None:
    if not g_iw.any():
        return None
    g_iw = np.where(green.inside, g_iw[:STORED_FREQUENCIES], np.nan)
    return StoredGreen(program, matsubara_frequencies(green.beta, len(g_iw)), g_iw, None, estimator)


def _solver_result(solver: h5py.Group, structure: Structure) -> StoredGreen | None:
    results = solver.get("container_set", solver)
    for name, mesh, transform in (("G_tau", "ImTime", from_time_bins), ("G_l", "Legendre", from_legendre)):
        try:
            green = read_green(results, name, structure, mesh)
        except InputError:  # a result that is absent or NaN does not spoil the problem
            continue
        if stored := _stored("TRIQS/cthyb", green, transform(green), "resampling"):
            return stored
    return None


def _check_untruncated(parameters: h5py.Group, n_flavors: int) -> None:
    for name, unrestricted in (("loc_n_min", lambda n: n <= 0), ("loc_n_max", lambda n: n >= n_flavors)):
        if name in parameters and not unrestricted(value := read(parameters, name)):
            raise InputError(f"{name} = {value} restricts the impurity's occupation, which is not supported")


def _read_solver(solver: h5py.Group, options: ImportOptions) -> Problem:
    structure = read_structure(member(solver, "constr_parameters/gf_struct"))
    flavors, notes = flavor_names(structure), [f"Read the cthyb solver {solver.name}."]
    delta = read_green(solver, "Delta_tau", structure, "ImTime")
    beta = float(read(solver, "constr_parameters/beta"))
    if not np.isclose(beta, delta.beta, rtol=1e-9, atol=0):
        raise InputError(f"the grid of Delta_tau ends at {delta.beta:g} and does not match beta = {beta:g}")
    parameters, result = member(solver, "solve_parameters"), _solver_result(solver, structure)
    _check_untruncated(parameters, len(flavors))
    h_int = read_operator(parameters, "h_int")
    h_loc = read_operator(solver, "h_loc") if "h_loc" in solver else None
    if not (h_int.terms or result or h_loc is not None and h_loc.terms):
        raise InputError(f"{solver.name} was saved before solve(), so it lacks the interaction and Delta_tau")
    # Even with delta_interface, some versions leave a G0_iw of zeros.
    has_g0 = "G0_iw" in solver and read_green(solver, "G0_iw", structure, "ImFreq").values.any()
    values = _one_body_and_bath(solver, "G0_iw", structure)[1] if has_g0 else None
    if h_loc is None and "h_loc0" in parameters:
        h_loc = h_int + read_operator(parameters, "h_loc0")
    bath = [Table(delta.values)]
    if h_loc is not None:
        model = Model(beta, flavors, interaction=h_loc, bath=bath)
        h = model.h - Model(beta, flavors, interaction=h_int).h
    elif values is not None:
        h, note = _fitted_h(values, "G0_iw")
        model = Model(beta, flavors, h=h, interaction=h_int, bath=bath)
        notes.append(note)
    else:
        raise InputError(f"{solver.name} lacks the one-body terms: it has neither h_loc, h_loc0 nor G0_iw")
    problem = with_levels(model, options, None if values is None else Companion("G0_iw", values - h, h))
    return replace(problem, notes=notes + problem.notes, stored=result)


def _numbered(group: Any, pattern: str) -> dict[int, Any]:
    return {int(found[1]): group[name] for name in group or () if (found := re.fullmatch(pattern, name))}


def _setting(inputs: h5py.Group, name: str, impurity: int) -> str:
    """One of solid_dmft's general parameters, which may be a list with an entry for each impurity."""
    node = inputs.get(f"general_params/{name}")
    if isinstance(node, h5py.Group):
        node = node.get(str(impurity))
    return text(node[()]) if getattr(node, "shape", None) == () else ""


def _read_solid_dmft(file: h5py.File, options: ImportOptions) -> Problem:
    options.allow("a solid_dmft archive", "impurity", "iteration", *TABLE_OPTIONS)
    inputs, results = file["DMFT_input"], member(file, "DMFT_results")
    impurity = chosen("impurity", options.impurity, list(_numbered(member(inputs, "h_int"), r"(\d+)")))
    if "dyn" in (kind := _setting(inputs, "h_int_type", impurity)):
        raise InputError(f"h_int_type = {kind} is a retarded interaction, which is not supported")
    iterations, solvers = _numbered(results, r"it_(\d+)"), _numbered(inputs.get("solver"), r"it_(\d+)")
    if options.iteration is None:
        number = max({**iterations, **solvers}, default=0)
        step = results.get("last_iter", iterations.get(number))
    else:
        number = chosen("iteration", options.iteration, list({**iterations, **solvers}))
        step = iterations.get(number)
    name = f"G0_freq_{impurity}"
    if step is None or name not in step:
        if number in solvers and tag(solver := solvers[number].get(f"S_{impurity}", file)) == _SOLVER:
            return _read_solver(solver, options)
        raise InputError(
            f"this solid_dmft archive has the interaction, but lacks the bath and the one-body terms: "
            f"{(step or results).name} holds no {name}, and no solver is stored"
        )
    structure = read_structure(member(inputs, f"block_structure/gf_struct_solver/{impurity}"))
    beta, values = _one_body_and_bath(step, name, structure)
    h, note = _fitted_h(values, name)
    # iw - 1 / G0 leaves rounding errors where there is no bath at all.
    delta_iw = (values - h) * (np.abs(values - h).max(axis=0) > 1e-13 * len(values) / beta)
    interaction, bath = read_operator(inputs["h_int"], str(impurity)), Table.from_matsubara(delta_iw, beta)
    model = Model(beta, flavor_names(structure), h=h, interaction=interaction, bath=[bath])
    problem, stored = with_levels(model, options, Companion(name, delta_iw, h)), None
    if f"Gimp_freq_{impurity}" in step:
        green = read_green(step, f"Gimp_freq_{impurity}", structure, "ImFreq")
        sampled = _setting(inputs, "solver_type", impurity) == "cthyb"
        stored = _stored("solid_dmft", green, green.values, "resampling" if sampled else None)
    notes = [f"Read impurity {impurity} of {step.name}.", note, *problem.notes]
    return replace(problem, notes=notes, stored=stored)


def _tagged(group: h5py.Group, seen: set[Any]) -> list[tuple[str, Any]]:
    """The outermost TRIQS objects, looking inside plain groups and containers."""
    found = []
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and (node := group[name]).id not in seen:
            seen.add(node.id)
            kind = tag(node)
            if kind == _SOLVER or re.match("Gf|BlockGf|Operator", kind) or "Solver" in kind:
                found.append((kind, node))
            elif isinstance(node, h5py.Group):
                found += _tagged(node, seen)
    return found


def _no_problem(objects: list[tuple[str, Any]]) -> InputError:
    if not objects:
        return InputError("it holds no impurity problem: it is not from TRIQS, w2dynamics or hyblens")
    listed = ", ".join(f"{node.name} ({kind})" for kind, node in objects[:8]) + ", ..." * (len(objects) > 8)
    lacking = ["the interaction as an Operator"] * all(kind != "Operator" for kind, _ in objects)
    if not any(re.search("delta|g0|weiss|hyb", node.name, re.I) for _, node in objects):
        lacking.append("a bath (Delta or G0)")
    return InputError(
        f"it holds no impurity problem: this TRIQS archive has {listed}, but no stored cthyb solver"
        + (f", and it lacks {' and '.join(lacking)}" if lacking else "")
        + ". Store the whole solver after solve(): archive['solver'] = S"
    )


def read_archive(file: h5py.File, options: ImportOptions) -> Problem:
    if "DMFT_input" in file and options.group is None:
        return _read_solid_dmft(file, options)
    objects = [(_SOLVER, file)] if tag(file) == _SOLVER else _tagged(file, set())
    solvers = {node.name: node for kind, node in objects if kind == _SOLVER}
    if not solvers:
        raise _no_problem(objects)
    options.allow("a stored cthyb solver; choose among several with --group", "group", *TABLE_OPTIONS)
    name = next(iter(solvers)) if options.group is None else "/" + options.group.strip("/")
    if name not in solvers or options.group is None and len(solvers) > 1:
        raise InputError(f"choose a solver with --group; the archive holds {', '.join(solvers)}")
    return _read_solver(solvers[name], options)
