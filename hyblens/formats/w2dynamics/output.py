"""The impurity problem of one iteration in the HDF5 output of w2dynamics."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from hyblens.core.baths.table import Table
from hyblens.core.baths.table_points import check_times, positive_frequencies
from hyblens.core.models.model import Model, matsubara_frequencies
from hyblens.core.validation import InputError, positive_number
from hyblens.formats.common.hdf5 import chosen, member, read, read_finite, text
from hyblens.formats.common.problem import (
    STORED_FREQUENCIES,
    TABLE_OPTIONS,
    ImportOptions,
    Problem,
    StoredGreen,
)
from hyblens.formats.common.tabulated import Companion, with_levels
from hyblens.formats.w2dynamics.settings import (
    Settings,
    check_supported,
    delta_from_ftau,
    flavor_names,
    read_interaction,
    to_ours,
)


def _iteration(file: h5py.File, wanted: int | None) -> h5py.Group:
    """A number counts DMFT iterations, or in a run without any its statistics or worm steps."""
    kinds: dict[str, dict[int, h5py.Group]] = {"dmft": {}, "stat": {}, "worm": {}}
    for name in file:
        if (found := re.fullmatch(r"(dmft|stat|worm)-(\d+)", name)) and "ineq-001" in file[name]:
            kinds[found[1]][int(found[2])] = file[name]
    steps = next((steps for steps in kinds.values() if steps), None)
    if steps is None:
        raise InputError("it holds no impurity problem: this w2dynamics run ended before its first iteration")
    if wanted is not None:
        return steps[chosen("iteration", wanted, list(steps))]
    # A run that was cut off has written the problem of its last iteration, but no result.
    return steps[max([n for n in steps if "ineq-001/giw" in steps[n]] or steps)]


def _atom(settings: Settings, impurity: int, impurities: int, folder: Path) -> str:
    """The atom whose settings hold for an inequivalent impurity. The output does not record it."""
    atoms = sorted(settings.atoms(), key=lambda name: (len(name), name))
    if not atoms:
        raise InputError(".config holds no settings for any atom")
    if impurity == 1 or len(atoms) == impurities:
        return atoms[impurity - 1]
    possible = atoms[impurity - 1 : len(atoms) - (impurities - impurity)]
    kinds = [(flavor_names(settings, atom), read_interaction(settings, atom, folder)[0]) for atom in possible]
    if not kinds or any(kind != kinds[0] for kind in kinds):
        raise InputError(
            f"the output does not say which of the {len(atoms)} atoms impurity {impurity} stands for, "
            "and their interactions differ"
        )
    return possible[0]


def _matrices(data: np.ndarray, size: int, name: str) -> np.ndarray:
    """From (Nd, 2, ...) or (Nd, 2, Nd, 2, ...) to [point, a] or [point, a, b], spins unchanged."""
    axes = 2 if "-full" in name else 1
    if data.shape[: 2 * axes] != (size // 2, 2) * axes:
        raise InputError(f"{name} has the shape {data.shape}, which does not fit Nd = {size // 2}")
    return np.moveaxis(data.reshape(*[size] * axes, -1), -1, 0)


def _quantity(group: h5py.Group, name: str, size: int) -> np.ndarray:
    return _matrices(read_finite(group, f"{name}/value"), size, name)


def _estimator(settings: Settings) -> str | None:
    if settings.text("general", "solver", "CTHYB") != "CTHYB":
        return None
    by_worm = "worm" in settings.text("general", "FTType") + settings.text("general", "SelfEnergy")
    return "worm" if by_worm else "resampling"


def _stored(
    group: h5py.Group, settings: Settings, model: Model, positive: np.ndarray, full: bool
) -> StoredGreen | None:
    size, first = len(model.flavors), positive[:STORED_FREQUENCIES]
    name = "giw-full" if full and "giw-full" in group else "giw"
    if f"{name}/value" not in group:
        return None
    measured = (name == "giw-full") | np.eye(size, dtype=bool)

    def load(quantity: str, part: str) -> np.ndarray:
        return np.where(
            measured, to_ours(_matrices(read(group, f"{quantity}/{part}"), size, quantity)[first]), np.nan
        )

    g_iw = load(name, "value")
    if not np.isfinite(g_iw[:, measured]).all() or not g_iw[:, measured].any():
        return None
    errors = [load(quantity, "error").real for quantity in (name, "giw-full") if f"{quantity}/error" in group]
    # A run on one core writes NaN for its errors.
    error = next((error for error in errors if (np.einsum("naa->na", error) > 0).all()), None)
    return StoredGreen(
        "w2dynamics", matsubara_frequencies(model.beta, len(first)), g_iw, error, _estimator(settings)
    )


def _companion(group: h5py.Group, model: Model, positive: np.ndarray, full: bool) -> Companion | None:
    size = len(model.flavors)
    if not full:
        return (
            Companion("fiw", to_ours(_quantity(group, "fiw", size)[positive]).conj())
            if "fiw" in group
            else None
        )
    if "g0iw-full" not in group:
        return None
    iw = 1j * matsubara_frequencies(model.beta, len(positive))[:, None, None]
    inverse = np.linalg.inv(to_ours(_quantity(group, "g0iw-full", size)[positive]))
    return Companion("g0iw-full", iw * np.eye(size) - model.h - inverse)


def read_output(file: h5py.File, folder: Path, options: ImportOptions) -> Problem:
    options.allow("the output of w2dynamics", "impurity", "iteration", *TABLE_OPTIONS)
    settings = Settings({key.lower(): text(value) for key, value in member(file, ".config").attrs.items()})
    step = _iteration(file, options.iteration)
    impurities = {int(found[1]): name for name in step if (found := re.fullmatch(r"ineq-(\d+)", name))}
    impurity = chosen("impurity", options.impurity, list(impurities))
    group, atom = step[impurities[impurity]], _atom(settings, impurity, len(impurities), folder)
    notes, flavors = check_supported(settings, atom), flavor_names(settings, atom)
    interaction, described = read_interaction(settings, atom, folder)
    beta, size = positive_number("beta", settings.number("general", "beta")), len(flavors)
    check_times(".axes/tauf", read_finite(file, ".axes/tauf"), beta)
    positive = positive_frequencies(".axes/iw", read_finite(file, ".axes/iw"), beta)
    # Without offdiag the solver discards the off-diagonal parts, although the file holds them.
    full = bool(settings.number("qmc", "offdiag", 0))
    h = -to_ours(_quantity(group, "muimp-full" if full and "muimp-full" in group else "muimp", size))[0]
    name = "ftau-full" if full else "ftau"
    bath = [Table(delta_from_ftau(name, _quantity(group, name, size)))]
    model = Model(beta, flavors, h=h, interaction=interaction, bath=bath)
    problem = with_levels(model, options, _companion(group, model, positive, full))
    notes = [f"Read {group.name}. {described}", *notes, *problem.notes]
    return replace(problem, notes=notes, stored=_stored(group, settings, model, positive, full))
