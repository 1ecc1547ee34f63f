"""The impurity problem in a stored solver of TRIQS/ctseg."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import h5py
import numpy as np

from hyblens.core.baths.table import Table
from hyblens.core.models.model import Model, with_triqs_layout
from hyblens.core.validation import InputError
from hyblens.formats.common.hdf5 import member
from hyblens.formats.common.problem import ImportOptions, Problem, StoredGreen
from hyblens.formats.common.tabulated import with_levels
from hyblens.formats.triqs_archives.objects import (
    Structure,
    flavor_names,
    from_time_bins,
    layout_of,
    read_green,
    read_operator,
    read_structure,
    stored_green,
)
from hyblens.formats.triqs_archives.retarded import (
    is_filled,
    spin_flip_refusal,
    with_stored_d0_tau,
)

CTSEG_SOLVER = "CTSEG_SolverCore"
_NOTICED = 1e-10  # an imaginary part of Delta(tau) above this makes ctseg warn


def _result(solver: h5py.Group, structure: Structure) -> StoredGreen | None:
    with suppress(InputError):  # a result that is absent or NaN does not spoil the problem
        green = read_green(member(solver, "results"), "G_tau", structure, "ImTime")
        return stored_green("TRIQS/ctseg", green, from_time_bins(green), "resampling")
    return None


def read_ctseg(solver: h5py.Group, options: ImportOptions) -> Problem:
    """Read the problem as ctseg solves it: with the diagonal of h_loc0, and the real part of Delta(tau)."""
    structure = read_structure(member(solver, "constr_params/gf_struct"))
    inputs, parameters = member(solver, "inputs"), member(solver, "solve_params")
    if is_filled(member(inputs, "Jperpt")):
        raise spin_flip_refusal(f"Jperp_tau of {solver.name}")
    h_int, h_loc0 = (read_operator(parameters, name) for name in ("h_int", "h_loc0"))
    result = _result(solver, structure)
    if not (h_int.terms or h_loc0.terms or result):
        raise InputError(f"{solver.name} was saved before solve(), so it lacks the interaction")
    delta, flavors = read_green(inputs, "Delta", structure, "ImTime"), flavor_names(structure)
    h, notes = Model(delta.beta, flavors, h=h_loc0).h, [f"Read the solver {solver.name} of TRIQS/ctseg."]
    levels = np.diag(h.diagonal().real)
    if (h != levels).any():
        notes.append("ctseg takes only the diagonal of h_loc0. So does this model.")
    if np.abs(delta.values.imag).max() > _NOTICED:
        notes.append("ctseg takes only the real part of Delta(tau). So does this model.")
    model = Model(delta.beta, flavors, h=levels, interaction=h_int, bath=[Table(delta.values.real)])
    model = with_triqs_layout(model, layout_of(structure, n_tau=len(delta.values)))
    problem = with_levels(with_stored_d0_tau(model, member(inputs, "D0t"), structure), options)
    return replace(problem, notes=notes + problem.notes, stored=result)
