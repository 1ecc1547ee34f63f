"""From the G0_iw, or the Delta_tau and h_loc0, and the D0_tau that a script has set to a Model."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from hyblens.core.baths.kernels import matsubara_frequencies
from hyblens.core.baths.table import Table
from hyblens.core.baths.table_transform import constant_part
from hyblens.core.models.model import Model, split_operator, with_triqs_layout
from hyblens.core.models.operators import as_operator
from hyblens.core.triqs_objects import TriqsLayout, bosonic_values, green_values
from hyblens.core.validation import InputError, without_noise
from hyblens.formats.common.problem import ImportOptions, Problem
from hyblens.formats.common.tabulated import Companion, quality_notes, with_levels
from hyblens.formats.triqs_archives.retarded import SMALLEST, spin_flip_refusal, with_d0_tau
from hyblens.formats.triqs_archives.weiss_field import split_weiss_field

HANKEL_SIZE, HANKEL_FLOOR, HANKEL_DROP = 50, 1e-11, 300
FEWEST_FREQUENCIES = 16  # from which a limit can be found


class Impurity(NamedTuple):
    """Matrices run over all flavors."""

    model: Model
    notes: list[str]  # what was assumed about the bath
    inverse_g0: np.ndarray  # [n, a, b], on the positive frequencies of the solver's mesh
    h_loc0: np.ndarray  # the one-body terms that do not come from h_int
    sigma_shift: np.ndarray  # what model.h has and G0 lacks; for TRIQS that is a part of Sigma


def _values(key: str, green: Any, mesh: str, beta: float, layout: TriqsLayout) -> np.ndarray:
    given = green_values(key, green)
    if given.layout is None or given.layout.blocks != layout.blocks:
        raise InputError(f"{key}: its blocks differ from the solver's gf_struct, {list(layout.blocks)}")
    points = layout.n_iw if mesh == "ImFreq" else layout.n_tau
    if (given.mesh, len(given.values)) != (mesh, points) or not np.isclose(given.beta, beta, 1e-12, 0):
        raise InputError(f"{key}: its mesh differs from the solver's; fill it in place, with <<")
    return given.values


def _real_where_nearly(values: np.ndarray, threshold: float) -> np.ndarray:
    """Drop small imaginary parts of h or Delta(tau). In Delta(iw) too, they are the antisymmetric part."""
    antisymmetric = (values - values.swapaxes(-1, -2)) / 2
    is_small = np.abs(antisymmetric).reshape(-1, *values.shape[-2:]).max(axis=0) < threshold
    return values - antisymmetric * is_small


def _may_hold_levels(table: Table) -> bool:
    """Test quickly for a bath of a few levels, which spares a DMFT loop the search for them.

    With L levels, the matrix Delta_aa(tau_i + tau_j) has the rank L, so its singular values drop at once.
    Those of a continuum fall step by step.
    """
    stride = max(1, (len(table.delta_tau) - 1) // (2 * HANKEL_SIZE))
    curves = np.einsum("taa->at", table.delta_tau[::stride]).real
    index = np.arange((curves.shape[1] + 1) // 2)
    for curve in curves[curves.any(axis=1)]:
        values = np.linalg.svd(curve[index[:, None] + index], compute_uv=False)
        values = np.maximum(values, max(HANKEL_FLOOR, table.precision or 0) * values[0])
        if (values[:-1] > HANKEL_DROP * values[1:]).any():
            return True
    return False


def _problem(
    beta: float, layout: TriqsLayout, h: np.ndarray, h_int: Any, table: Table, companion: Companion | None
) -> Problem:
    """Build the model. A few levels become Sites, for which the solver has moves and warnings."""
    model = with_triqs_layout(Model(beta, layout.blocks, h=h, interaction=h_int, bath=[table]), layout)
    if _may_hold_levels(table):
        return with_levels(model, ImportOptions(), companion)
    return Problem(model, quality_notes(model.bath.tables[0]))


def from_weiss_field(given: Any, beta: float, layout: TriqsLayout, options: Mapping[str, Any]) -> Impurity:
    """Read the problem from h + Delta(iw) = iw - G0(iw)^-1, where h is the limit at large w."""
    h_int = as_operator("h_int", options["h_int"])
    h_of_interaction = split_operator("h_int", h_int, layout.flavors)[0]
    values = _values("G0_iw", given, "ImFreq", beta, layout)
    if not values.any():
        raise InputError("G0_iw: is zero; set it before solve(), or set Delta_tau with delta_interface=True")
    field = split_weiss_field("G0_iw", values, beta)
    h, delta_iw = (_real_where_nearly(part, options["imag_threshold"]) for part in (field.h, field.delta_iw))
    h = h * (np.eye(len(h), dtype=bool) | (np.abs(h) >= options["off_diag_threshold"]))
    try:
        table = Table.from_matsubara(delta_iw, beta)
    except InputError as error:
        raise InputError(f"G0_iw: the hybridization that follows from it is refused: {error}") from None
    problem = _problem(beta, layout, h, h_int, table, Companion("G0_iw", delta_iw, h))
    h_loc0 = without_noise(problem.model.h - h_of_interaction, np.abs(problem.model.h).max())
    shift = h_of_interaction + h - field.h
    return Impurity(problem.model, problem.notes, np.linalg.inv(values), h_loc0, shift)


def _without_constant(delta_tau: np.ndarray, beta: float, n_iw: int) -> tuple[np.ndarray, Table]:
    """Split off the limit of Delta(iw), which rings at both ends of Delta(tau). Returns it and the bath.

    solid_dmft leaves a level shift there if it symmetrizes G0, but not the levels.
    """
    intervals, jump = len(delta_tau) - 1, delta_tau[0] + delta_tau[-1]
    omega = matsubara_frequencies(beta, min(n_iw, intervals // 4))
    if len(omega) < FEWEST_FREQUENCIES:
        raise InputError("Delta_tau: has too few points")
    twist = np.exp(1j * np.pi * np.arange(intervals) / intervals)[:, None, None]
    delta_iw = beta * np.fft.ifft((delta_tau[:-1] - jump / 2) * twist, axis=0)[: len(omega)]
    delta_iw -= jump / (1j * omega[:, None, None])
    slopes = CubicSpline(np.linspace(0, beta, intervals + 1), delta_tau)([0, beta], 1)
    delta_iw += (beta / intervals) ** 2 / 12 * slopes.sum(axis=0)  # the error of the trapezoidal rule
    limit, error = constant_part(delta_iw)
    constant = without_noise(limit * (np.abs(limit) > 3 * error))
    if not constant.any():
        raise InputError("Delta_tau: holds no constant")
    return constant, Table.from_matsubara(delta_iw - constant, beta)


def from_hybridization(given: Any, beta: float, layout: TriqsLayout, options: Mapping[str, Any]) -> Impurity:
    """Read the problem from Delta(tau) and h_loc0. As in cthyb, Delta(tau) is made Hermitian."""
    if options["h_loc0"] is None:
        raise InputError("solve: the option h_loc0 is required with delta_interface=True")
    h_int = as_operator("h_int", options["h_int"])
    h_of_interaction = split_operator("h_int", h_int, layout.flavors)[0]
    h_loc0, two_body = split_operator("h_loc0", options["h_loc0"], layout.flavors)
    if two_body:
        raise InputError("h_loc0: has two-body terms, which belong in h_int")
    h_loc0 = _real_where_nearly(h_loc0, options["imag_threshold"])
    values = _values("Delta_tau", given, "ImTime", beta, layout)
    values = _real_where_nearly((values + values.conj().swapaxes(1, 2)) / 2, options["imag_threshold"])
    assert layout.n_iw
    try:
        problem = _problem(beta, layout, h_loc0, h_int, Table(values), None)
    except InputError as refusal:
        try:
            constant, table = _without_constant(values, beta, layout.n_iw)
            h_loc0 = h_loc0 + constant
            problem = _problem(beta, layout, h_loc0, h_int, table, None)
        except InputError:
            raise refusal from None
        logging.getLogger("hyblens").warning(
            "hyblens: warning: Delta_tau is the Fourier sum of a function that tends to a constant, of up to "
            f"{np.abs(constant).max():.3g}. No bath does that, so the constant is added to h_loc0"
        )
    h_inside = h_loc0 * layout.inside  # G0 has no room for the rest
    omega = matsubara_frequencies(beta, layout.n_iw)
    iw = 1j * omega[:, None, None] * np.eye(len(h_loc0))
    inverse_g0 = iw - h_inside - problem.model.bath.delta_iw(omega)
    shift = h_of_interaction + h_loc0 - h_inside
    return Impurity(problem.model, problem.notes, inverse_g0, without_noise(h_loc0), shift)


def is_set(function: Any) -> bool:
    """Tell whether a Gf or a Block2Gf differs from zero."""
    blocks = [function] if hasattr(function, "data") else [block for _, block in function]
    return not all((np.abs(block.data) <= SMALLEST).all() for block in blocks)


def with_retarded(impurity: Impurity, d0_tau: Any, jperp_tau: Any, layout: TriqsLayout) -> Impurity:
    """Add the retarded interaction, in the layout of ctseg. G0 stays the bare one."""
    if is_set(jperp_tau):
        raise spin_flip_refusal("Jperp_tau")
    if not is_set(d0_tau):
        return impurity
    given = bosonic_values("D0_tau", d0_tau)
    if given.layout is None or given.layout.blocks != layout.blocks:
        raise InputError(f"D0_tau: its blocks differ from the solver's gf_struct, {list(layout.blocks)}")
    if given.mesh != "ImTime" or not np.isclose(given.beta, impurity.model.beta, 1e-12, 0):
        raise InputError("D0_tau: its mesh differs from the solver's; fill it in place, with <<")
    return impurity._replace(model=with_d0_tau(impurity.model, "D0_tau", given.values))
