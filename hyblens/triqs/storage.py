"""A Solver as the members of a group in an HDFArchive. What cthyb also stores lies under cthyb's names."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from hyblens.core.validation import InputError
from hyblens.formats.native.result_file import result_from_image, result_image
from hyblens.triqs.inputs import is_set
from hyblens.triqs.library import gf
from hyblens.triqs.options import KNOWN, with_defaults

FORMAT_VERSION = 3  # earlier ones lack some members, which then keep their defaults; 3 has added D0_tau
MEASURED = (  # in the group container_set
    "G_tau",
    "asymmetry_G_tau",
    "G_l",
    "O_tau",
    "G2_iw_ph",
    "G2_iw_ph_nfft",
    "G2_iw_pp",
    "G2_iw_pp_nfft",
    "perturbation_order",
    "perturbation_order_total",
)
DERIVED = (
    "h_loc",
    "h_loc0",
    "Delta_infty",
    "density_matrix",
    "average_sign",
    "average_order",
    "auto_corr_time",
    "auto_corr_time_converged",
    "performance_analysis",
    "solve_status",
)
POST_PROCESSED = (  # a SolverCore has none of these
    "G_iw_raw",
    "Sigma_iw_raw",
    "G_moments",
    "Sigma_moments",
    "Sigma_Hartree",
    "orbital_occupations",
)
RETARDED = ("D0_tau", "Jperp_tau")  # each is stored only if it is not zero
_OTHERS = ("G0_iw", "Delta_tau", "G_iw", "Sigma_iw", *DERIVED, *POST_PROCESSED)


def _storable(value: Any) -> Any:
    """Replace what an archive cannot hold: a set, a NumPy scalar, a path, and a key that is no text."""
    if isinstance(value, Mapping):
        if all(isinstance(key, str) for key in value):
            return {key: _storable(entry) for key, entry in value.items() if entry is not None}
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _present(values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: _storable(values[name]) for name in names if values.get(name) is not None}


def members(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Choose and convert the attributes of a solver that go into an archive."""
    stored = _present(attributes, ("constr_parameters", *_OTHERS))
    stored |= {"format_version": FORMAT_VERSION, "solves": attributes["_solves"]}
    stored |= {name: attributes[name] for name in RETARDED if is_set(attributes[name])}
    stored["container_set"] = _present(attributes, MEASURED)
    if attributes["solve_parameters"]:
        stored["solve_parameters"] = _present(attributes["solve_parameters"], KNOWN)
    if attributes["result"] is not None:
        stored["result"] = np.frombuffer(result_image(attributes["result"]), np.uint8)
    return stored


def attributes(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Reverse `members`, but for the arguments of the constructor."""
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"the stored Solver has the format {stored['format_version']}: it needs a newer hyblens"
        )
    found = _present(stored, (*_OTHERS, *RETARDED)) | _present(stored["container_set"], MEASURED)
    found["_solves"] = stored["solves"]
    if "solve_parameters" in stored:
        found["solve_parameters"] = options = with_defaults(stored["solve_parameters"])
        options["move_global"] = {name: dict(pairs) for name, pairs in options["move_global"].items()}
    if "result" in stored:
        found["result"] = result_from_image(stored["result"].tobytes())
    return found


class _PickledBlocks:
    """Stands in for a Block2Gf in a pickle, and comes back as one. TRIQS 3.3 cannot pickle that class."""

    def __init__(self, function: Any) -> None:
        self.members = function.__reduce_to_dict__()

    def __reduce__(self) -> tuple[Any, ...]:
        return gf.Block2Gf.__factory_from_dict__, ("", self.members)


def picklable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the attributes of a solver for a pickle, as a broadcast needs it."""
    return {name: _PickledBlocks(x) if isinstance(x, gf.Block2Gf) else x for name, x in attributes.items()}
