"""A Solver as the members of a group in an HDFArchive. What cthyb also stores lies under cthyb's names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hyblens.core.validation import InputError
from hyblens.formats.native.result_file import result_from_image, result_image
from hyblens.triqs.options import DEFAULTS, REQUIRED

FORMAT_VERSION = 1
MEASURED = ("G_tau", "G_l", "O_tau", "G2_iw_ph", "G2_iw_ph_nfft")  # in the group container_set
DERIVED = (
    "G_iw_raw",
    "Sigma_iw_raw",
    "G_moments",
    "Sigma_moments",
    "Sigma_Hartree",
    "h_loc",
    "h_loc0",
    "Delta_infty",
    "density_matrix",
    "orbital_occupations",
    "average_sign",
    "average_order",
    "auto_corr_time",
    "solve_status",
)
_FUNCTIONS = ("G0_iw", "Delta_tau", "G_iw", "Sigma_iw")


def _present(values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """An archive cannot hold None, a set or a NumPy bool."""
    present = {name: values[name] for name in names if values.get(name) is not None}
    for name, value in present.items():
        if isinstance(value, set | frozenset):
            present[name] = sorted(value)
        elif isinstance(value, np.generic):
            present[name] = value.item()
    return present


def members(attributes: Mapping[str, Any]) -> dict[str, Any]:
    stored = _present(attributes, ("constr_parameters", *_FUNCTIONS, *DERIVED))
    stored |= {"format_version": FORMAT_VERSION, "solves": attributes["_solves"]}
    stored["container_set"] = _present(attributes, MEASURED)
    if attributes["result"] is not None:
        stored["result"] = np.frombuffer(result_image(attributes["result"]), np.uint8)
        stored["solve_parameters"] = _present(attributes["solve_parameters"], (*REQUIRED, *DEFAULTS))
    return stored


def attributes(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `members`, but for the arguments of the constructor."""
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"the stored Solver has the format {stored['format_version']}: it needs a newer hyblens"
        )
    found = _present(stored, (*_FUNCTIONS, *DERIVED)) | _present(stored["container_set"], MEASURED)
    found["_solves"] = stored["solves"]
    if "result" in stored:
        found |= {
            "result": result_from_image(stored["result"].tobytes()),
            "solve_parameters": DEFAULTS | stored["solve_parameters"],
        }
    return found
