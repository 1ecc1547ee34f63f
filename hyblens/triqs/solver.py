"""The classes that stand in for triqs_cthyb.SolverCore and triqs_cthyb.Solver."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hyblens.core.hilbert.density_layout import MAX_DENSE_FLAVORS, DensityLayout
from hyblens.core.models.model import Model
from hyblens.core.results.result import Result
from hyblens.core.triqs_objects import TriqsLayout, checked_blocks, green_values
from hyblens.core.validation import InputError, finite_array, positive_number, whole_number
from hyblens.formats.triqs_archives.meshes import Green, truncation_error
from hyblens.running import runs
from hyblens.running.world import World, world_for
from hyblens.triqs import inputs, orders, outputs, storage, two_particle
from hyblens.triqs.library import mpi, register_class
from hyblens.triqs.options import (
    REFUSED,
    ConstrParametersT,
    SolveParametersT,
    checked_options,
    note_on_unused,
    particle_range,
    run_length,
)

if TYPE_CHECKING:
    from hyblens.checker.report import Report

FINISHED, OUT_OF_TIME, INTERRUPTED = 0, 1, 2  # solve_status, as in cthyb
NEVER_MEASURED = ("G_tau_accum", "last_configuration", *(name.removeprefix("measure_") for name in REFUSED))
N_TAU_BOSONIC = 10001  # as in ctseg
NOTABLE_TRUNCATION = 0.01  # of G_l, as a share of the largest G(iw)


def _warn(text: str) -> None:
    if mpi().is_master_node():
        logging.getLogger("hyblens").warning("hyblens: %s", text)


def _uses_mpi() -> bool | None:
    """Say whether TRIQS has started MPI. None makes a run warn if there is a launcher all the same."""
    return True if mpi().world is not None else None


def _check_density_matrix_fits(model: Model) -> None:
    if len(model.flavors) > MAX_DENSE_FLAVORS or not DensityLayout(model).is_whole:
        raise InputError("measure_density_matrix: this model is too large for it; use result.expectation()")


def _basis_within_blocks(basis: Any, model: Model, layout: TriqsLayout) -> Any:
    """Return the argument `basis` for a run in which each sampled orbital must belong to one block."""
    if isinstance(basis, str):
        return "given" if basis == "auto" and model.h[~layout.inside].any() else basis
    matrix = finite_array("basis", basis)
    if matrix.shape == layout.inside.shape and matrix[~layout.inside].any():
        raise InputError(
            "measure_pert_order: the basis mixes the blocks, which then have no order of their own"
        )
    return matrix


class SolverCore:
    """Set `G0_iw`, or `Delta_tau` if `delta_interface` is true; call `solve`; read `G_tau` or `G_l`.

    Arguments and attributes are those of triqs_cthyb.SolverCore; docs/triqs.md lists the differences. Beyond
    them, `result` is the Result of the last `solve`, with error bars and warnings, and there is `check`.
    `D0_tau` is a retarded interaction, laid out as in triqs_ctseg on `n_tau_bosonic` times.
    """

    _hdf5_format_ = "HYBLENS_SolverCore"
    _outputs: tuple[str, ...] = (*storage.MEASURED, *storage.DERIVED, *NEVER_MEASURED)
    hybridisation_is_complex = local_hamiltonian_is_complex = True

    def __init__(self, parameters: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        self._construct(**{**(parameters or {}), **more})

    def _construct(
        self,
        beta: float,
        gf_struct: Any,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 50,
        delta_interface: bool = False,
        n_tau_bosonic: int = N_TAU_BOSONIC,
    ) -> None:
        self._beta, self.delta_interface = positive_number("beta", beta), bool(delta_interface)
        self.n_iw, self.n_tau = whole_number("n_iw", n_iw, 8), whole_number("n_tau", n_tau, 4)
        self.n_l = whole_number("n_l", n_l, 1)
        self._layout = TriqsLayout(checked_blocks("gf_struct", gf_struct), self.n_iw, self.n_tau, self.n_l)
        self.gf_struct = list(self._layout.blocks)
        names = "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface"
        self.constr_parameters = ConstrParametersT(beta=self._beta, **{x: getattr(self, x) for x in names})
        self.Delta_tau = outputs.block_green("ImTime", self._beta, self.n_tau, self._layout)
        if not self.delta_interface:
            self.G0_iw = outputs.block_green("ImFreq", self._beta, self.n_iw, self._layout)
        self.n_tau_bosonic = whole_number("n_tau_bosonic", n_tau_bosonic, 8)
        if self.n_tau_bosonic != N_TAU_BOSONIC:  # otherwise they stay those of cthyb, which lacks this one
            self.constr_parameters["n_tau_bosonic"] = self.n_tau_bosonic
        self.D0_tau, self.Jperp_tau = outputs.retarded_functions(self._beta, self.n_tau_bosonic, self._layout)
        self.solve_parameters = SolveParametersT()
        self._solves, self._last_note = 0, ""
        self._forget_measurements()

    def _forget_measurements(self) -> None:
        """Set every output to None, so that nothing is left over from an earlier `solve`."""
        vars(self).update(dict.fromkeys(self._outputs))
        self.result: Result | None = None
        self._atom: Any = None

    @property
    def last_constr_parameters(self) -> ConstrParametersT:
        return self.constr_parameters

    @property
    def last_solve_parameters(self) -> SolveParametersT:
        return self.solve_parameters

    @property
    def h_loc_diagonalization(self) -> Any:
        """The AtomDiag of `h_loc`, in whose eigenstates `density_matrix` is given."""
        if self._atom is None and self.h_loc is not None:
            if self.result:
                links, is_real = self.result.model.bath.links, self.result.model.is_real
            else:
                links = np.abs(green_values("Delta_tau", self.Delta_tau).values).max(axis=0) > 0
                is_real = self.h_loc.imag.is_zero()
            self._atom = outputs.diagonalization(self.h_loc, links, is_real, self._layout)
        return self._atom

    def _impurity(self, options: Mapping[str, Any], world: World) -> inputs.Impurity:
        """Read the problem on rank 0, so that all sample one model even where fits would round apart."""
        convert = inputs.from_hybridization if self.delta_interface else inputs.from_weiss_field
        given = self.Delta_tau if self.delta_interface else self.G0_iw

        def read() -> inputs.Impurity:
            impurity = convert(given, self._beta, self._layout, options)
            return inputs.with_retarded(impurity, self.D0_tau, self.Jperp_tau, self._layout)

        with world.failing_together():
            return world.from_first(read)

    def _run_arguments(self, options: SolveParametersT) -> dict[str, Any]:
        """Translate cthyb's options into the arguments of `hyblens.solve`."""
        arguments = {
            "chains": 1,
            "basis": "auto",
            "estimator": "reconnection",
            "seed": whole_number("random_seed", options["random_seed"], -(2**63)) % 2**64,
            "particles": particle_range(options, len(self._layout.flavors)),
            "progress": options["verbosity"] > 0,
            "mpi": _uses_mpi(),
        }
        arguments |= run_length(options) | two_particle.request(options, self._layout) | options["hyblens"]
        if self.result and self.result.settings.estimator == arguments["estimator"]:
            arguments["start"] = self.result
        return arguments

    def solve(self, parameters: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        """Sample `n_cycles` times `length_cycle` steps on each rank, from where the last call ended."""
        given, world = {**(parameters or {}), **more}, world_for(_uses_mpi())
        options = checked_options(given)
        if options["random_seed"] is None:
            options["random_seed"] = self._solves
        arguments = self._run_arguments(options)
        if (note := note_on_unused(given, self.delta_interface)) and note != self._last_note:
            _warn(note)
            self._last_note = note
        impurity = self._impurity(options, world)
        if options["verbosity"] >= 2:
            mpi().report(*impurity.notes)
        if arguments["steps"] == 0:
            self._take_problem(impurity, options, FINISHED)
            return
        if options["measure_density_matrix"]:
            _check_density_matrix_fits(impurity.model)
        if options["measure_pert_order"]:
            arguments["basis"] = _basis_within_blocks(arguments["basis"], impurity.model, self._layout)
        try:
            result, ending = runs.solve(impurity.model, **arguments), None
        except (runs.Interrupted, runs.NotSaved) as stopped:
            result, ending = stopped.result, stopped
        is_whole = result.steps == (arguments["steps"] or 0) * result.chains
        status = (
            INTERRUPTED if isinstance(ending, runs.Interrupted) else FINISHED if is_whole else OUT_OF_TIME
        )
        self._take_problem(impurity, options, status)
        self.result = result
        with world.failing_together():
            self._take_statistics(result, options, world)
            self._take_measurements(result, impurity, options, world)
        if ending:
            raise ending

    def _take_problem(self, impurity: inputs.Impurity, options: SolveParametersT, status: int) -> None:
        """Set the attributes that need no sampling."""
        layout = self._layout
        self._forget_measurements()
        self.solve_parameters, self.solve_status = options, status
        self._solves += 1
        self.h_loc0 = outputs.one_body_operator(impurity.h_loc0, layout)
        self.h_loc = options["h_int"] + self.h_loc0
        if options["performance_analysis"]:
            self.performance_analysis: dict[str, Any] = {}
        if not self.delta_interface:
            self.Delta_infty = list(outputs.by_block(impurity.h_loc0.astype(complex), layout).values())
            times = np.linspace(0, self._beta, self.n_tau)
            outputs.fill(self.Delta_tau, impurity.model.bath.delta_tau(times), layout)

    def _take_statistics(self, result: Result, options: Mapping[str, Any], world: World) -> None:
        self.average_sign, self.average_order = float(result.sign.value.real), float(result.order.value.real)
        slowest = max(float(time.value) for time in result.autocorrelation.values())
        self.auto_corr_time = slowest / options["length_cycle"]
        self.auto_corr_time_converged = bool(result.is_long_enough)
        if options["measure_pert_order"] and self.solve_status != INTERRUPTED:  # it would sample on
            cycles = result.steps // options["length_cycle"]
            found = orders.order_histograms(result, self._layout, cycles, world)
            self.perturbation_order_total, self.perturbation_order = found
        for warning in result.warnings:
            _warn(f"warning: {warning}")
        if options["verbosity"] >= 2:
            mpi().report(f"hyblens: {result.steps} steps, sign {result.sign}, order {result.order}")

    def _take_measurements(
        self, result: Result, impurity: inputs.Impurity, options: Mapping[str, Any], world: World
    ) -> None:
        layout = self._layout
        if options["measure_G_tau"] or options["measure_G_l"]:
            self._take_green(*outputs.green_and_sigma(result, impurity, layout), options)
        if options["measure_density_matrix"]:
            self.density_matrix = outputs.density_matrix(result, self.h_loc_diagonalization)
        if options["measure_O_tau"] is not None:
            self.O_tau = two_particle.o_tau(result, self.n_tau)
        for name in two_particle.G2_ATTRIBUTES:
            if options[f"measure_{name}"]:
                setattr(self, name, two_particle.g2_iw(name, result, options, layout, world))

    def _take_green(self, green: Green, sigma: np.ndarray, options: Mapping[str, Any]) -> None:
        """Set G in each representation that was asked for. All are one function."""
        if np.isnan(sigma).any():
            _warn("warning: the run was too short to give G and Sigma, which are NaN: raise n_cycles")
        if options["measure_G_tau"]:
            self.G_tau = outputs.filled("ImTime", self._beta, green.in_time(self.n_tau), self._layout)
            self.asymmetry_G_tau = outputs.block_green("ImTime", self._beta, self.n_tau, self._layout)
        if options["measure_G_l"]:
            self.G_l = outputs.filled("Legendre", self._beta, green.legendre(self.n_l), self._layout)
            if (error := truncation_error(green, self.n_l)) > NOTABLE_TRUNCATION:
                _warn(
                    f"warning: with n_l = {self.n_l}, G_l is off by {error:.0%} of G: raise n_l, or use G_iw"
                )

    def check(self, **options: Any) -> Report:
        """Tell whether cthyb would have been wrong for the problem of the last `solve`: `hyblens.check`."""
        from hyblens.checker.checking import check  # it loads networkx

        if not self.solve_parameters:
            raise InputError("check: call solve() first, which is where the interaction is given")
        return check(self.result.model if self.result else self, **options)  # type: ignore[arg-type]

    def __getstate__(self) -> dict[str, Any]:
        return storage.picklable(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "D0_tau" not in state:  # an older pickle
            self.n_tau_bosonic = N_TAU_BOSONIC
            self.D0_tau, self.Jperp_tau = outputs.retarded_functions(self._beta, N_TAU_BOSONIC, self._layout)

    def __reduce_to_dict__(self) -> dict[str, Any]:
        return storage.members(vars(self))

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: Mapping[str, Any]) -> Self:
        attributes = storage.attributes(stored)
        solver = cls(**stored["constr_parameters"])
        vars(solver).update(attributes)
        return solver


class Solver(SolverCore):
    """Set `G0_iw`, or `Delta_tau` if `delta_interface` is true; call `solve`; read `G_iw` and `Sigma_iw`.

    Like triqs_cthyb.Solver, it adds these two and their moments to what a `SolverCore` has.
    """

    _hdf5_format_ = "HYBLENS_Solver"
    _outputs = (*SolverCore._outputs, *storage.POST_PROCESSED)

    def __init__(
        self,
        beta: float,
        gf_struct: Any,
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        n_tau_bosonic: int = N_TAU_BOSONIC,
    ) -> None:
        self._construct(beta, gf_struct, n_iw, n_tau, n_l, delta_interface, n_tau_bosonic)
        self.G_iw = outputs.block_green("ImFreq", self._beta, self.n_iw, self._layout)
        self.Sigma_iw = self.G_iw.copy()

    def _take_measurements(
        self, result: Result, impurity: inputs.Impurity, options: Mapping[str, Any], world: World
    ) -> None:
        super()._take_measurements(result, impurity, options, world)
        vars(self).update(outputs.moments(result, impurity, self._layout))
        if options["measure_density_matrix"]:
            self.orbital_occupations = outputs.orbital_occupations(result, self._layout)

    def _take_green(self, green: Green, sigma: np.ndarray, options: Mapping[str, Any]) -> None:
        super()._take_green(green, sigma, options)
        if options["measure_G_tau"] and options["perform_post_proc"]:
            self.G_iw_raw = outputs.filled("ImFreq", self._beta, green.g_iw[: self.n_iw], self._layout)
            self.Sigma_iw_raw = outputs.filled("ImFreq", self._beta, sigma, self._layout)
            # Scripts rely on what cthyb does: it fills G_iw in place, and makes a new Sigma_iw.
            self.G_iw << self.G_iw_raw
            self.Sigma_iw = self.Sigma_iw_raw.copy()


register_class(SolverCore)
register_class(Solver)
