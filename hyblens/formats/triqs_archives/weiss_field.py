"""The one-body terms and the bath in a Weiss field, G0(iw)^-1 = iw - h - Delta(iw)."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hyblens.core.baths.kernels import matsubara_frequencies
from hyblens.core.baths.table import Table
from hyblens.core.baths.table_transform import constant_part
from hyblens.core.models.model import Model, with_triqs_layout
from hyblens.core.models.operators import Operator
from hyblens.core.validation import InputError
from hyblens.formats.common.problem import ImportOptions, Problem
from hyblens.formats.common.tabulated import Companion, with_levels
from hyblens.formats.triqs_archives.objects import Structure, flavor_names, layout_of


class WeissField(NamedTuple):
    name: str
    beta: float
    h: np.ndarray
    delta_iw: np.ndarray  # [n, a, b]
    error: float  # of h

    @property
    def note(self) -> str:
        return f"The one-body terms are not stored; the tail of {self.name} gives them to {self.error:.0e}."


def inverted(name: str, values: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(values)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is zero or singular: it was never set") from None


def one_body_and_bath(name: str, g0_iw: np.ndarray, beta: float) -> np.ndarray:
    """h + Delta(iw) = iw - G0(iw)^-1, from G0 [n, a, b] at the positive frequencies."""
    if len(g0_iw) < 8:
        raise InputError(f"{name} has {len(g0_iw)} positive frequencies, and 8 are needed")
    iw = 1j * matsubara_frequencies(beta, len(g0_iw))[:, None, None]
    return iw * np.eye(g0_iw.shape[1]) - inverted(name, g0_iw)


def split_weiss_field(name: str, g0_iw: np.ndarray, beta: float) -> WeissField:
    """h is the limit of iw - G0(iw)^-1, and Delta(iw) the rest."""
    values = one_body_and_bath(name, g0_iw, beta)
    limit, error = constant_part(values)
    # Entries within the error are dropped, or noise would link flavors.
    real, imag = (part * (np.abs(part) > 3 * error) for part in (limit.real, limit.imag))
    h = real + 1j * imag
    # iw - 1 / G0 leaves rounding errors where there is no bath at all.
    has_bath = np.abs(values - h).max(axis=0) > 1e-13 * len(values) / beta
    return WeissField(name, beta, h, (values - h) * has_bath, error)


def weiss_problem(
    field: WeissField, structure: Structure, interaction: Operator, options: ImportOptions
) -> Problem:
    try:
        bath = Table.from_matsubara(field.delta_iw, field.beta)
    except InputError as error:
        raise InputError(f"the bath in {field.name}: {str(error).removeprefix('delta_iw: ')}") from None
    model = Model(field.beta, flavor_names(structure), h=field.h, interaction=interaction, bath=[bath])
    model = with_triqs_layout(model, layout_of(structure, n_iw=len(field.delta_iw)))
    problem = with_levels(model, options, Companion(field.name, field.delta_iw, field.h))
    return replace(problem, notes=[field.note, *problem.notes])
