"""How solid_dmft was told to solve an impurity: with which solver, and with what dropped from the problem."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np

from hyblens.formats.common.hdf5 import text
from hyblens.formats.triqs_archives.weiss_field import WeissField

CT_HYB_SOLVERS = ("cthyb", "ctseg")
OTHER_SOLVERS = {
    "hubbardI": ("Hubbard-I", "an approximation that leaves the bath out of Sigma"),
    "hartree": ("Hartree-Fock", "an approximation with a static Sigma"),
    "ftps": ("FTPS", "a tensor-network method at zero temperature"),
    "ctint": ("CT-INT", "an expansion in the interaction"),
}
OLD_NAMES = {"type": "solver_type", "delta_interface": "cthyb_delta_interface"}  # up to version 3.2


def _scalar(node: Any) -> Any:
    """Return the number or text in a dataset. solid_dmft writes "none" for what is not set."""
    value = node[()] if getattr(node, "shape", None) == () else None
    value = text(value) if isinstance(value, bytes) else value
    return None if value == "none" else value


class SolverSettings:
    """The settings of one impurity. Since version 3.3, `solver_params` is a list with a section a solver."""

    def __init__(self, file: h5py.File, impurity: int) -> None:
        self.file, self.impurity = file, impurity
        self.section = parameters = file.get("DMFT_input/solver_params", {})
        for section in (parameters[name] for name in parameters if name.isdecimal()):
            served = section.get("idx_impurities")
            numbers = map(_scalar, served.values()) if isinstance(served, h5py.Group) else [impurity]
            if impurity in (served[()] if getattr(served, "ndim", 0) else numbers):
                self.section = section

    def get(self, name: str) -> Any:
        """Look a setting up, or return None. A general one may be a list with an entry for each impurity."""
        general = self.file.get(f"DMFT_input/general_params/{OLD_NAMES.get(name, name)}")
        node = self.section.get(name, general)
        return _scalar(node.get(str(self.impurity)) if isinstance(node, h5py.Group) else node)

    @property
    def program(self) -> str:
        """The name under which the stored G is reported."""
        kind = self.get("type")
        if kind is None or kind in CT_HYB_SOLVERS:
            return "solid_dmft"
        return f"the {OTHER_SOLVERS.get(kind, [kind])[0]} solver of solid_dmft"

    @property
    def estimator(self) -> str | None:
        """How G was measured. Under `python -m hyblens.triqs`, the type is cthyb and the version ours."""
        kind, version = self.get("type"), self.file.get(f"DMFT_input/version/solver {self.impurity}/version")
        if kind not in CT_HYB_SOLVERS:
            return kind and "other"
        return "reconnection" if str(_scalar(version)).startswith("hyblens") else "resampling"

    def notes(self, n_flavors: int) -> list[str]:
        """Name what makes the stored G differ from that of the model, beyond its noise."""
        notes = []
        if self.estimator == "other":
            method = OTHER_SOLVERS.get(self.get("type"), ["", "which is no CT-HYB"])[1]
            notes.append(f"The G in the file is from {self.program}, {method}.")
        fewest, most = self.get("loc_n_min") or 0, self.get("loc_n_max")
        most = n_flavors if most is None else min(most, n_flavors)
        if (fewest, most) != (0, n_flavors):
            notes.append(
                f"With loc_n_min and loc_n_max the run kept only the states with {fewest} to {most} "
                f"electrons. This model has them all; `hyblens solve --particles {fewest} {most}` drops them."
            )
        return notes

    def as_solved(self, field: WeissField) -> tuple[WeissField, list[str]]:
        """Drop from h and Delta what the solver was not given, with a note for each kind that was there."""
        h, delta, notes = field.h, field.delta_iw, []
        diagonal, floor = np.eye(len(h), dtype=bool), 3 * field.error + 1e-12
        gets_delta = self.get("type") == "ctseg" or (
            self.get("type") == "cthyb" and self.get("delta_interface")
        )

        def changed(old: np.ndarray, new: np.ndarray, how: str) -> np.ndarray:
            if np.abs(new - old).max() > floor:
                notes.append(f"{how}. So does this model.")
            return new

        if self.get("type") in CT_HYB_SOLVERS and (threshold := self.get("off_diag_threshold")):
            how = f"With off_diag_threshold, the run leaves out the hoppings below {threshold:g}"
            h = changed(h, h * (diagonal | (np.abs(h) >= threshold)), how)
        if gets_delta:
            h = changed(
                h, h.real, "Through Delta(tau), the run takes only the real part of the one-body terms"
            )
            if not _scalar(self.file.get("dft_input/SO")):
                how = "Without spin-orbit coupling, the run takes only the real part of Delta(tau)"
                delta = changed(delta, (delta + delta.swapaxes(1, 2)) / 2, how)
            if "diag_delta" in self.section and self.get("diag_delta"):  # earlier, it was for FTPS alone
                delta = changed(delta, delta * diagonal, "With diag_delta, the run keeps only Delta_aa")
        return field._replace(h=h, delta_iw=delta), notes
