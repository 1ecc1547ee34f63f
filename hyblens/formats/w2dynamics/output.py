"""The impurity problem of one iteration in the HDF5 output of w2dynamics."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from hyblens.core.baths.table import Table
from hyblens.core.baths.table_points import check_times, positive_frequencies
from hyblens.core.models.model import Model, matsubara_frequencies
from hyblens.core.validation import InputError, choice, positive_number
from hyblens.formats.common.hdf5 import chosen, member, read, read_finite, text
from hyblens.formats.common.problem import (
    STORED_FREQUENCIES,
    TABLE_OPTIONS,
    ImportOptions,
    Problem,
    StoredGreen,
)
from hyblens.formats.common.tabulated import Companion, Stated, with_levels
from hyblens.formats.native.given_interaction import HOW_TO_SUPPLY, given_interaction
from hyblens.formats.w2dynamics.atoms import possible_atoms
from hyblens.formats.w2dynamics.parameters import read_sites
from hyblens.formats.w2dynamics.quantum_numbers import as_solved
from hyblens.formats.w2dynamics.settings import (
    Settings,
    check_supported,
    delta_from_ftau,
    flavor_names,
    read_interaction,
    to_ours,
)

# What DOS says of the bath. A lattice from a file may be a molecule, and says nothing.
_STATED_BATH: dict[str, Stated] = {"EDcheck": "discrete", "Bethe": "continuous", "semicirc": "continuous"}


def _step(file: h5py.File, options: ImportOptions) -> h5py.Group:
    """By default the last that has a result. A run does its DMFT, statistics and worm steps in this order."""
    kinds: dict[str, dict[int, h5py.Group]] = {"dmft": {}, "stat": {}, "worm": {}}
    for name in sorted(file, key=len):
        if (found := re.fullmatch(r"(dmft|stat|worm)-(\d+)", name)) and "ineq-001" in file[name]:
            kinds[found[1]][int(found[2])] = file[name]
    steps = {step.name[1:]: step for numbered in kinds.values() for step in numbered.values()}
    if not steps:
        raise InputError("it holds no impurity problem: this w2dynamics run ended before its first iteration")
    if options.group is not None:
        if options.iteration is not None:
            raise InputError("--group, --iteration: give one or the other")
        return list(steps.values())[choice("--group", options.group.strip("/"), list(steps), "step")]
    if options.iteration is not None:  # it counts DMFT iterations, or in a run without any the other steps
        numbered = next(filter(None, kinds.values()))
        return numbered[chosen("iteration", options.iteration, list(numbered))]
    # A run that was cut off has written the problem of its last iteration, but no result.
    finished = [step for step in steps.values() if all("giw" in step[x] for x in _impurities(step).values())]
    return (finished or list(steps.values()))[-1]


def _impurities(step: h5py.Group) -> dict[int, str]:
    return {int(found[1]): name for name in step if (found := re.fullmatch(r"ineq-(\d+)", name))}


def _problem_group(results: h5py.Group) -> h5py.Group:
    """All statistics steps of a lattice solve one problem, which only the first stores. So do worm steps."""
    if "ftau" in results or results.name.startswith("/dmft"):
        return results
    return results.file.get(re.sub(r"\d+", "001", results.name, count=1), results)


def _local_model(
    results: h5py.Group, settings: Settings, h: np.ndarray, folder: Path, options: ImportOptions
) -> tuple[Model, list[str]]:
    """H_loc as the run solved it, and the notes on it."""
    impurity = int(results.name.rpartition("-")[2])
    atom, *others = possible_atoms(results, settings, h, impurity, folder)
    notes, flavors = check_supported(settings, atom), flavor_names(settings, atom)
    if options.interaction is not None:
        interaction, described = given_interaction(options.interaction, flavors)
    elif others:
        raise InputError(
            f"the output does not say which of the {len(settings.atoms())} atoms impurity {impurity} stands "
            f"for, and their interaction differs. {HOW_TO_SUPPLY}"
        )
    else:
        interaction, described = read_interaction(settings, atom, folder)
    whose = (
        f", with the settings of atom {atom.partition('.')[2]}"
        if len(settings.atoms()) > 1 and not others
        else ""
    )
    beta = positive_number("beta", settings.number("general", "beta"))
    model, dropped = as_solved(Model(beta, flavors, h=h, interaction=interaction), settings, atom)
    return model, [f"Read {results.name}{whose}. {described}", *notes, *dropped]


def _matrices(data: np.ndarray, size: int, name: str) -> np.ndarray:
    """From (Nd, 2, ...) or (Nd, 2, Nd, 2, ...) to [point, a] or [point, a, b], spins unchanged."""
    axes = 2 if "-full" in name else 1
    if data.shape[: 2 * axes] != (size // 2, 2) * axes:
        raise InputError(f"{name} has the shape {data.shape}, which does not fit Nd = {size // 2}")
    return np.moveaxis(data.reshape(*[size] * axes, -1), -1, 0)


def _quantity(group: h5py.Group, name: str, size: int) -> np.ndarray:
    return _matrices(read_finite(group, f"{name}/value"), size, name)


def _estimator(settings: Settings) -> str:
    """WormMeasGiw alone measures a second G beside the resampled one, unless FTType asks for it."""
    if settings.is_edipack:
        return "other"
    improved = any(settings.number("qmc", key, 0) for key in ("WormMeasGSigmaiw", "WormMeasQQ"))
    return "worm" if improved or "worm" in settings.text("general", "FTType") else "resampling"


def _sampled_components(settings: Settings, size: int) -> np.ndarray:
    """[a, b]. A worm run may sample only those that WormComponents numbers, row by row from 1."""
    numbers = [int(number) for number in re.findall(r"\d+", settings.text("qmc", "WormComponents"))]
    if _estimator(settings) != "worm" or not numbers:
        return np.ones((size, size), bool)
    return to_ours(np.isin(np.arange(1, size**2 + 1), numbers).reshape(1, size, size))[0]


def _stored(
    group: h5py.Group, settings: Settings, model: Model, positive: np.ndarray, full: bool
) -> StoredGreen | None:
    size, first = len(model.flavors), positive[:STORED_FREQUENCIES]
    name = "giw-full" if full and "giw-full" in group else "giw"
    if f"{name}/value" not in group:
        return None
    measured = ((name == "giw-full") | np.eye(size, dtype=bool)) & _sampled_components(settings, size)

    def load(quantity: str, part: str) -> np.ndarray:
        return np.where(
            measured, to_ours(_matrices(read(group, f"{quantity}/{part}"), size, quantity)[first]), np.nan
        )

    g_iw = load(name, "value")
    if not np.isfinite(g_iw[:, measured]).all() or not g_iw[:, measured].any():
        return None
    errors = [load(quantity, "error").real for quantity in (name, "giw-full") if f"{quantity}/error" in group]
    # A run on one core writes NaN for its errors.
    error = next(
        (error for error in errors if (error[:, measured & np.eye(size, dtype=bool)] > 0).all()), None
    )
    program = "the EDIpack solver of w2dynamics" if settings.is_edipack else "w2dynamics"
    return StoredGreen(
        program, matsubara_frequencies(model.beta, len(first)), g_iw, error, _estimator(settings)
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


def _with_bath(
    model: Model,
    group: h5py.Group,
    settings: Settings,
    positive: np.ndarray,
    folder: Path,
    options: ImportOptions,
) -> Problem:
    """Under DOS = EDcheck, the run's own epsk and Vk give the levels if they still lie beside it."""
    full, dos = settings.keeps_offdiagonal, settings.text("general", "DOS")
    name = "ftau-full" if full else "ftau"
    delta_tau = delta_from_ftau(name, _quantity(group, name, len(model.flavors)))
    if dos == "EDcheck" and not options.keep_table:
        with suppress(InputError):
            discrete = model.replace(bath=read_sites(folder, list(model.flavors))[0])
            misfit = discrete.bath.delta_tau(np.linspace(0, model.beta, len(delta_tau))) - delta_tau
            if np.abs(misfit).max() <= 1e-12 * np.abs(delta_tau).max():
                return Problem(discrete, ["The levels are those of epsk and Vk, which give the stored bath."])
    model = model.replace(bath=[Table(delta_tau)])
    return with_levels(model, options, _companion(group, model, positive, full), _STATED_BATH.get(dos))


def read_output(file: h5py.File, folder: Path, options: ImportOptions) -> Problem:
    options.allow("the output of w2dynamics", "impurity", "iteration", "group", "interaction", *TABLE_OPTIONS)
    settings = Settings({key.lower(): text(value) for key, value in member(file, ".config").attrs.items()})
    step = _step(file, options)
    impurities = _impurities(step)
    results = step[impurities[chosen("impurity", options.impurity, list(impurities))]]
    group = _problem_group(results)
    # Without offdiag the solver discards the off-diagonal parts, although the file holds them.
    full, size = settings.keeps_offdiagonal, 2 * len(member(group, "muimp/value"))
    h = -to_ours(_quantity(group, "muimp-full" if full and "muimp-full" in group else "muimp", size))[0]
    model, notes = _local_model(results, settings, h, folder, options)
    check_times(".axes/tauf", read_finite(file, ".axes/tauf"), model.beta)
    positive = positive_frequencies(".axes/iw", read_finite(file, ".axes/iw"), model.beta)
    problem = _with_bath(model, group, settings, positive, folder, options)
    stored = _stored(results, settings, model, positive, full)
    return replace(problem, notes=notes + problem.notes, stored=stored)
