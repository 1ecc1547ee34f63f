"""Exact answers: diagonalization of small interacting models, and the one-body solution of the others."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hyblens.analysis.solution.diagonalization import (
    Spectrum,
    bath_free_energy,
    lehmann_sum,
    why_not_diagonalized,
)
from hyblens.analysis.solution.transforms import tau_and_matsubara, tau_from_matsubara
from hyblens.analysis.solution.two_particle import LehmannG2, indexed_terms, lehmann_chi, wick_chi
from hyblens.core.derived import DerivedQuantities
from hyblens.core.graphs import groups
from hyblens.core.hilbert.density_layout import MAX_DENSE_FLAVORS
from hyblens.core.hilbert.fock import apply_product
from hyblens.core.hilbert.observables import Entries, operator_entries, sigma_moments
from hyblens.core.models.charges import possible_components
from hyblens.core.models.model import Model, matsubara_frequencies, require_model
from hyblens.core.models.operators import Operator
from hyblens.core.sampling.settings import MAX_FREQUENCIES
from hyblens.core.two_particle.disconnected import disconnected_g2, frequencies_needed
from hyblens.core.two_particle.request import (
    NOTHING,
    Component,
    Request,
    allowed_components,
    bosonic_frequencies,
    is_real,
)
from hyblens.core.validation import InputError, choice, whole_number

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_TIMES = 10_001


def _trace(rho: csr_array, entries: Entries) -> complex:
    rows, columns, values = entries
    return complex(values @ rho[columns, rows]) if len(values) else 0j


class _ThermalState:
    """exp(-beta H) / Z, traced over the bath. The impurity's modes are the lowest bits of a state."""

    def __init__(self, spectrum: Spectrum, model: Model) -> None:
        self.blocks, self.flavors = list(spectrum.thermal_blocks(model.beta)), model.flavors
        self.quanta, self._with_field = spectrum.quanta, dict[int, "csr_array"]()
        surroundings = bath_free_energy(model.bath) + self.quanta.free_energy
        self.free_energy = spectrum.free_energy(model.beta) - surroundings

    def _traced(self, lefts: Iterable[np.ndarray]) -> csr_array:
        """Trace B A^dagger over bath and bosons, where each of the `lefts` is the B of a block."""
        from scipy.sparse import csr_array  # slow to import

        size, entries = 1 << len(self.flavors), []
        for (states, root), left in zip(self.blocks, lefts, strict=True):
            bath, impurity = np.divmod(states, size)
            for inside in groups(bath):
                rows, columns = np.meshgrid(impurity[inside], impurity[inside], indexing="ij")
                entries.append((rows, columns, left[inside] @ root[inside].conj().T))
        rows, columns, values = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
        return csr_array((values, (rows, columns)), shape=(size, size))

    @cached_property
    def _rho(self) -> csr_array:
        return self._traced(root for _, root in self.blocks)

    def trace(self, entries: Entries) -> complex:
        return _trace(self._rho, entries)

    def _field_times_roots(self, a: int) -> list[np.ndarray]:
        field = self.quanta.operators()[1][a]
        return [(field @ root.reshape(len(self.quanta), -1)).reshape(root.shape) for _, root in self.blocks]

    def times(self, a: int, entries: Entries) -> complex:
        """<phi_a O>, with the bosons' field on flavor a."""
        if a not in self._with_field:
            self._with_field[a] = self._traced(self._field_times_roots(a))
        return _trace(self._with_field[a], entries)

    def squared(self, a: int) -> complex:
        """<phi_a^2>."""
        return sum(np.vdot(x, x) for x in self._field_times_roots(a))

    def average(self, operator: Operator) -> complex:
        return self.trace(operator_entries(operator, self.flavors))

    def density_matrix(self) -> np.ndarray:
        return self._rho.toarray()


class _GaussianState:
    """The state of a non-interacting model, which follows from correlation[a, b] = <c+_b c_a>."""

    def __init__(self, correlation: np.ndarray, model: Model) -> None:
        self.correlation, self.flavors = correlation, model.flavors

    def average(self, operator: Operator) -> complex:
        """Wick's theorem in normal order: <c+_b1 .. c+_bk c_ak .. c_a1> = det correlation[a_i, b_j]."""
        total = 0j
        for monomial, value in operator.terms.items():
            modes = [choice("operator", name, self.flavors, "flavor") for _, name in monomial]
            k = sum(creates for creates, _ in monomial)
            if 2 * k == len(modes):
                total += value * np.linalg.det(self.correlation[modes[k:][::-1]][:, modes[:k]])
        return total

    def density_matrix(self) -> np.ndarray:
        """The natural orbitals are filled independently of each other."""
        states = np.arange(1 << len(self.flavors))
        vectors, weights = (states == 0).astype(complex)[:, None], np.ones(1)
        fillings, orbitals = np.linalg.eigh(self.correlation)
        for filling, orbital in zip(fillings, orbitals.T, strict=True):
            filled = np.zeros_like(vectors)
            for flavor, amplitude in enumerate(orbital):
                images, signs = apply_product([(True, flavor)], states)
                filled[images] += amplitude * signs[:, None] * vectors
            vectors, weights = np.hstack([vectors, filled]), np.kron([1 - filling, filling], weights)
        return (vectors * weights) @ vectors.conj().T


@dataclass(frozen=True, eq=False)
class ExactResult(DerivedQuantities):
    """Functions of time or frequency are plain arrays, indexed [point, a, b]."""

    model: Model
    tau: np.ndarray = field(repr=False)
    omega: np.ndarray = field(repr=False)
    g_tau: np.ndarray = field(repr=False)
    g_iw: np.ndarray = field(repr=False)
    _state: _ThermalState | _GaussianState = field(repr=False)
    # The two-particle functions that were asked for, by name or by component.
    chi_tau: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    chi_iw: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    g2_iw: dict[Component, np.ndarray] = field(default_factory=dict, repr=False)
    g2_iw_connected: dict[Component, np.ndarray] = field(default_factory=dict, repr=False)
    g2_iw_pp: dict[Component, np.ndarray] = field(default_factory=dict, repr=False)
    g2_iw_pp_connected: dict[Component, np.ndarray] = field(default_factory=dict, repr=False)
    request: Request = field(default=NOTHING, repr=False)

    @property
    def omega_bosonic(self) -> np.ndarray:
        return bosonic_frequencies(self.model.beta, len(self.omega))

    @property
    def occupation(self) -> np.ndarray:
        """<n_a> = -G_aa(beta-)."""
        return -self.g_tau[-1].diagonal().real

    @cached_property
    def sigma_iw(self) -> np.ndarray:
        """Sigma = iw - h - Delta - G^-1."""
        if not self.model.interacts:
            return np.zeros_like(self.g_iw)
        return _inverse_g0(self.model, self.omega) - np.linalg.inv(self.g_iw)

    @property
    def g_iw_from_sigma(self) -> np.ndarray:
        """The same as `g_iw`. A run has both, and a function of a run is to work here too."""
        return self.g_iw

    @cached_property
    def order(self) -> float:
        """The mean expansion order, beta times the integral of Tr Delta(tau) G(beta - tau)."""
        model = self.model
        spectrum = Spectrum.of(model) if model.interacts else None

        def trace(tau: np.ndarray, rest: np.ndarray) -> np.ndarray:
            green = _lehmann_g_tau(model, spectrum, rest, tau) if spectrum else _one_body_g_tau(model, rest)
            return np.einsum("tab,tba->t", model.bath.delta_tau(tau), green)

        width = _one_body_width(model) + (spectrum.width if spectrum else 0.0)
        return model.beta * float(
            tau_and_matsubara(trace, model.beta, width, self.tau[:1], np.zeros(1))[1][0].real
        )

    @cached_property
    def free_energy(self) -> float:
        """-ln(Z / Z_bath) / beta, where Z_bath belongs to the uncoupled bath and bosons. H_loc has -mu N."""
        if isinstance(self._state, _GaussianState):
            return _one_body_free_energy(self.model)
        return self._state.free_energy

    @cached_property
    def sigma_moments(self) -> np.ndarray:
        """[S0, S1] in Sigma(iw) = S0 + S1 / iw + ..., indexed [moment, a, b]."""
        if isinstance(self._state, _GaussianState):
            return np.zeros((2, *self.model.h.shape), complex)
        return sigma_moments(self.model, self._state.trace, self._state)

    @cached_property
    def density_matrix(self) -> np.ndarray:
        """<s|rho|s'> between the impurity's occupation states; bit a of s is the occupation of flavor a."""
        size = len(self.model.flavors)
        if size > MAX_DENSE_FLAVORS:
            raise InputError(
                f"density_matrix: the limit is {MAX_DENSE_FLAVORS} flavors, got {size}; "
                "`expectation` has no such limit"
            )
        rho = self._state.density_matrix()
        return rho.real if self.model.is_real else rho

    def expectation(self, operator: Operator) -> complex:
        """The thermal average of an operator on the impurity: a float if the operator is Hermitian."""
        if not isinstance(operator, Operator):
            raise InputError(f"expectation: expected an Operator, got {operator!r}")
        total = self._state.average(operator)
        return float(total.real) if operator == operator.dagger() else complex(total)


def _inverse_g0(model: Model, omega: np.ndarray) -> np.ndarray:
    return 1j * omega[:, None, None] * np.eye(len(model.flavors)) - model.h - model.bath.delta_iw(omega)


def _obstacle(model: Model) -> str | None:
    return why_not_diagonalized(model) if model.interacts else None


def has_exact_solution(model: Model) -> bool:
    """Whether `exact_solution` accepts the model."""
    return _obstacle(model) is None


def _one_body_green(model: Model, omega: np.ndarray) -> np.ndarray:
    """G(iw) = (iw - h - Delta)^-1."""
    return np.linalg.inv(_inverse_g0(model, omega))


def _one_body_width(model: Model) -> float:
    coupling = np.linalg.norm(model.bath.delta_tau(np.array([0, model.beta])).sum(axis=0), 2) ** 0.5
    width = np.linalg.norm(model.h, 2) + model.bath.largest_energy + coupling + 1 / model.beta
    # A table only gives an estimate of its largest energy.
    return float((16 if model.bath.tables else 2) * width)


def _one_body_g_tau(model: Model, tau: np.ndarray) -> np.ndarray:
    g_tau = tau_from_matsubara(partial(_one_body_green, model), model.beta, _one_body_width(model), tau)
    g_tau = (g_tau + g_tau.conj().transpose(0, 2, 1)) / 2 * possible_components(model)
    return g_tau.real if model.is_real else g_tau


def _one_body_free_energy(model: Model) -> float:
    """Compute -(N ln 2 + sum_n exp(iw_n 0+) Tr ln(G^-1 / iw_n)) / beta for N flavors.

    The logarithm has a spectral representation as G has, so its sum is -beta times its value at tau = beta-.
    The eigenvalues of G^-1 lie on the same side of the real axis as iw, so none meets the branch cut.
    """

    def logarithm(omega: np.ndarray) -> np.ndarray:
        return np.log(np.linalg.eigvals(_inverse_g0(model, omega)) / (1j * omega[:, None])).sum(axis=1)

    (at_beta,) = tau_from_matsubara(logarithm, model.beta, _one_body_width(model), np.array([model.beta]))
    return float(at_beta.real - len(model.flavors) * np.log(2) / model.beta)


def _one_body_solution(model: Model, tau: np.ndarray, omega: np.ndarray) -> ExactResult:
    g_tau, g_iw = _one_body_g_tau(model, tau), _one_body_green(model, omega)
    return ExactResult(model, tau, omega, g_tau, g_iw, _GaussianState(-g_tau[-1], model))


def _lehmann_g_tau(model: Model, spectrum: Spectrum, tau: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """G_ab(tau) = -Tr[exp(-rest H) c_a exp(-tau H) c+_b] / Z, with rest = beta - tau."""
    z = spectrum.partition_function(model.beta)
    return -lehmann_sum(spectrum, spectrum, range(len(model.flavors)), tau, rest) / z


def diagonalized(model: Model, spectrum: Spectrum, tau: np.ndarray, omega: np.ndarray) -> ExactResult:
    """The exact answer from the eigenstates of impurity and bath."""
    green = partial(_lehmann_g_tau, model, spectrum)
    g_tau, g_iw = tau_and_matsubara(green, model.beta, spectrum.width, tau, omega)
    g_tau = g_tau.real if model.is_real else g_tau
    return ExactResult(model, tau, omega, g_tau, g_iw, _ThermalState(spectrum, model))


def grids(beta: float, n_iw: int, n_tau: int = 201) -> tuple[np.ndarray, np.ndarray]:
    """The times and the Matsubara frequencies."""
    tau = np.linspace(0, beta, whole_number("n_tau", n_tau, 2, MAX_TIMES))
    return tau, matsubara_frequencies(beta, whole_number("n_iw", n_iw, 1, MAX_FREQUENCIES))


def _with_susceptibilities(result: ExactResult, spectrum: Spectrum | None, request: Request) -> ExactResult:
    model, pairs = result.model, request.susceptibilities
    terms = partial(indexed_terms, flavors=model.flavors)

    def chi(tau: np.ndarray, rest: np.ndarray) -> np.ndarray:
        if spectrum:
            return np.transpose(
                [lehmann_chi(spectrum, terms(a.dagger()), terms(b), tau, rest) for a, b in pairs.values()]
            )
        g_tau, g_rest = np.split(_one_body_g_tau(model, np.concatenate([tau, rest])), 2)
        return np.transpose(
            [wick_chi(terms(a), terms(b), g_tau, g_rest, -result.g_tau[-1]) for a, b in pairs.values()]
        )

    width = spectrum.width if spectrum else len(model.flavors) * _one_body_width(model)
    in_time, in_frequency = tau_and_matsubara(chi, model.beta, width, result.tau, result.omega_bosonic)
    chi_tau = {
        name: values.real if model.is_real and is_real(pairs[name]) else values
        for name, values in zip(pairs, in_time.T, strict=True)
    }
    return replace(result, chi_tau=chi_tau, chi_iw=dict(zip(pairs, in_frequency.T, strict=True)))


def _with_g2(result: ExactResult, spectrum: Spectrum | None, request: Request, channel: str) -> ExactResult:
    """Add G2 in one channel. Without interaction, its connected part is zero."""
    model, box, components = result.model, request.box, request.indices(result.model.flavors, channel)
    omega = matsubara_frequencies(model.beta, frequencies_needed(box))
    g_iw = (
        diagonalized(model, spectrum, result.tau[:1], omega).g_iw
        if spectrum
        else _one_body_green(model, omega)
    )
    allowed, lehmann = (
        allowed_components(model, components),
        spectrum and LehmannG2(spectrum, model.beta, box, channel),
    )
    if lehmann:
        lehmann.check_effort(allowed.sum())
    whole, connected = {}, {}
    for names, component, is_allowed in zip(request.channels[channel], components, allowed, strict=True):
        free = disconnected_g2(g_iw, model.beta, component, box, channel) * is_allowed
        whole[names] = lehmann.component(component) if lehmann and is_allowed else free
        connected[names] = whole[names] - free
    functions: dict[str, Any] = {channel: whole, f"{channel}_connected": connected}
    return replace(result, **functions)


def exact_solution(
    model: Model, *, n_iw: int = 128, n_tau: int = 201, request: Request = NOTHING
) -> ExactResult:
    """By diagonalization if the model interacts, and from G0 if not."""
    require_model(model)
    tau, omega = grids(model.beta, n_iw, n_tau)
    if obstacle := _obstacle(model):
        raise InputError(f"no exact solution: {obstacle}")
    spectrum = Spectrum.of(model) if model.interacts else None
    result = diagonalized(model, spectrum, tau, omega) if spectrum else _one_body_solution(model, tau, omega)
    for channel in request.channels:
        result = _with_g2(result, spectrum, request, channel)
    if request.susceptibilities:
        result = _with_susceptibilities(result, spectrum, request)
    return replace(result, request=request)
