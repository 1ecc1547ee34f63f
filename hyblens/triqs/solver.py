"""The class that stands in for triqs_cthyb.Solver."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from h5.formats import register_class
from triqs.utility import mpi

from hyblens.core.hilbert.density_layout import MAX_DENSE_FLAVORS, DensityLayout
from hyblens.core.models.model import Model
from hyblens.core.results.result import Result
from hyblens.core.triqs_objects import TriqsLayout, checked_blocks
from hyblens.core.validation import InputError, positive_number, whole_number
from hyblens.running import runs
from hyblens.running.world import world_for
from hyblens.triqs import inputs, outputs, storage, two_particle
from hyblens.triqs.options import checked_options, note_on_unused, particle_range, run_length

if TYPE_CHECKING:
    from hyblens.checker.report import Report

FINISHED, OUT_OF_TIME, INTERRUPTED = 0, 1, 2  # solve_status, as in cthyb


def _warn(text: str) -> None:
    if mpi.is_master_node():
        logging.getLogger("hyblens").warning("hyblens: %s", text)


def _check_density_matrix_fits(model: Model) -> None:
    if len(model.flavors) > MAX_DENSE_FLAVORS or not DensityLayout(model).is_whole:
        raise InputError("measure_density_matrix: this model is too large for it; use result.expectation()")


class Solver:
    """Set `G0_iw`, or `Delta_tau` if `delta_interface` is true; call `solve`; read `G_iw` and `Sigma_iw`.

    Arguments and attributes are those of triqs_cthyb.Solver; docs/triqs.md lists the differences. Beyond
    them, `result` is the Result of the last `solve`, with error bars and warnings, and there is `check`.
    """

    _hdf5_format_ = "HYBLENS_Solver"
    hybridisation_is_complex = local_hamiltonian_is_complex = True

    def __init__(
        self,
        beta: float,
        gf_struct: Any,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
    ) -> None:
        self._beta, self.delta_interface = positive_number("beta", beta), bool(delta_interface)
        self.n_iw, self.n_tau = whole_number("n_iw", n_iw, 8), whole_number("n_tau", n_tau, 4)
        self.n_l = whole_number("n_l", n_l, 1)
        self._layout = TriqsLayout(checked_blocks("gf_struct", gf_struct), self.n_iw, self.n_tau, self.n_l)
        self.gf_struct = list(self._layout.blocks)
        sizes = {
            name: getattr(self, name) for name in ("gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")
        }
        self.constr_parameters = {"beta": self._beta, **sizes}
        self.G_iw = outputs.block_green("ImFreq", self._beta, self.n_iw, self._layout)
        self.Sigma_iw = self.G_iw.copy()
        self.Delta_tau = outputs.block_green("ImTime", self._beta, self.n_tau, self._layout)
        if not self.delta_interface:
            self.G0_iw = self.G_iw.copy()
        self.result: Result | None = None
        self.solve_parameters: dict[str, Any] = {}
        self._solves, self._last_note = 0, ""
        self._forget_measurements()

    def _forget_measurements(self) -> None:
        """What the last `solve` did not measure is None, and never left over from an earlier one."""
        vars(self).update(dict.fromkeys((*storage.MEASURED, *storage.DERIVED)))
        self._atom: Any = None

    @property
    def last_constr_parameters(self) -> dict[str, Any]:
        return self.constr_parameters

    @property
    def last_solve_parameters(self) -> dict[str, Any]:
        return self.solve_parameters

    @property
    def h_loc_diagonalization(self) -> Any:
        """The AtomDiag of `h_loc`, in whose eigenstates `density_matrix` is given."""
        if self._atom is None and self.result is not None:
            self._atom = outputs.diagonalization(self.h_loc, self.result, self._layout)
        return self._atom

    def _impurity(self, options: Mapping[str, Any]) -> inputs.Impurity:
        """Rank 0's, so that the ranks sample one model even where their fits would round differently."""
        convert = inputs.from_hybridization if self.delta_interface else inputs.from_weiss_field
        given = self.Delta_tau if self.delta_interface else self.G0_iw
        world = world_for(mpi.size > 1)
        with world.failing_together():
            return world.from_first(lambda: convert(given, self._beta, self._layout, options))

    def solve(self, **params: Any) -> None:
        """Sample `n_cycles` times `length_cycle` steps on each rank, from where the last call ended."""
        options = checked_options(params)
        seed = self._solves if options["random_seed"] is None else options["random_seed"]
        arguments = run_length(options) | two_particle.request(options, self._layout)
        arguments |= {
            "seed": whole_number("random_seed", seed, -(2**63)) % 2**64,
            "particles": particle_range(options, len(self._layout.flavors)),
            "progress": options["verbosity"] > 0,
        }
        if (note := note_on_unused(options, self.delta_interface)) and note != self._last_note:
            _warn(note)
            self._last_note = note
        impurity = self._impurity(options)
        if options["measure_density_matrix"]:
            _check_density_matrix_fits(impurity.model)
        if options["verbosity"] >= 2:
            mpi.report(*impurity.notes)
        try:
            result = runs.solve(
                impurity.model, chains=1, basis="auto", start=self.result, mpi=mpi.size > 1, **arguments
            )
        except runs.Interrupted as interruption:
            with suppress(InputError):  # there may be too few steps for Sigma
                self._take(interruption.result, impurity, options, INTERRUPTED)
            raise
        is_whole = result.steps == (arguments["steps"] or 0) * result.chains
        self._take(result, impurity, options, FINISHED if is_whole else OUT_OF_TIME)

    def _take(self, result: Result, impurity: inputs.Impurity, options: dict[str, Any], status: int) -> None:
        layout = self._layout
        self._forget_measurements()
        self.result, self.solve_parameters, self.solve_status = result, options, status
        self._solves += 1
        self.h_loc0 = outputs.one_body_operator(impurity.h_loc0, layout)
        self.h_loc = options["h_int"] + self.h_loc0
        if not self.delta_interface:
            self.Delta_infty = list(outputs.by_block(impurity.h_loc0.astype(complex), layout).values())
            times = np.linspace(0, self._beta, self.n_tau)
            outputs.fill(self.Delta_tau, impurity.model.bath.delta_tau(times), layout)
        self._take_statistics(result, options)
        self._take_measurements(result, options)
        if options["measure_G_tau"] and options["perform_post_proc"]:
            # Scripts rely on what cthyb does: it fills G_iw in place, and makes a new Sigma_iw.
            self.G_iw_raw, self.Sigma_iw_raw = outputs.green_and_sigma(result, impurity, layout)
            self.G_iw << self.G_iw_raw
            self.Sigma_iw = self.Sigma_iw_raw.copy()
        vars(self).update(outputs.moments(result, impurity, layout))

    def _take_statistics(self, result: Result, options: Mapping[str, Any]) -> None:
        self.average_sign, self.average_order = float(result.sign.value.real), float(result.order.value.real)
        slowest = max(float(time.value) for time in result.autocorrelation.values())
        self.auto_corr_time = slowest / options["length_cycle"]
        for warning in result.warnings:
            _warn(f"warning: {warning}")
        if options["verbosity"] >= 2:
            mpi.report(f"hyblens: {result.steps} steps, sign {result.sign}, order {result.order}")

    def _take_measurements(self, result: Result, options: Mapping[str, Any]) -> None:
        if options["measure_G_tau"]:
            self.G_tau = outputs.g_tau(result, self._layout, self.n_tau)
        if options["measure_G_l"]:
            self.G_l = outputs.g_legendre(result, self._layout, self.n_l)
        if options["measure_density_matrix"]:
            self.density_matrix = outputs.density_matrix(result, self.h_loc_diagonalization)
            self.orbital_occupations = outputs.orbital_occupations(result, self._layout)
        if options["measure_O_tau"] is not None:
            self.O_tau = two_particle.o_tau(result, self.n_tau)
        for name in two_particle.G2_ATTRIBUTES:
            if options[f"measure_{name}"]:
                setattr(self, name, two_particle.g2_iw_ph(result, options, self._layout))

    def check(self, **options: Any) -> Report:
        """Would cthyb have been wrong for the problem of the last `solve`? See `hyblens.check`."""
        from hyblens.checker.checking import check  # it loads networkx

        if self.result is None:
            raise InputError("check: call solve() first, which is where the interaction is given")
        return check(self.result.model, **options)

    def __reduce_to_dict__(self) -> dict[str, Any]:
        return storage.members(vars(self))

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: Mapping[str, Any]) -> Solver:
        attributes = storage.attributes(stored)
        solver = cls(**stored["constr_parameters"])
        vars(solver).update(attributes)
        return solver


register_class(Solver)
