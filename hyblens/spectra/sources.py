"""What a run knows of the spectra of G, of Sigma, of a susceptibility, or of a G that the user derives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hyblens.core.results.measurements.local import DENSITY
from hyblens.core.results.measurements.sigma import measured_blocks, moment_replicas, self_energy
from hyblens.core.results.propagation import Propagation
from hyblens.core.results.result import Result
from hyblens.core.results.self_energy import inverse_g0
from hyblens.core.statistics import deviation_rows
from hyblens.core.validation import InputError
from hyblens.spectra.data import Data, at_frequencies

LINEAR = 0.1  # up to this relative error of G, that of 1 / G is still Gaussian


class Source(NamedTuple):
    """The data of each function. `static` is the part of it that has no spectrum."""

    data: list[Data]
    static: np.ndarray | float = 0.0


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return matrices.diagonal(axis1=-2, axis2=-1)


def _rows(found: Propagation) -> np.ndarray:
    return np.concatenate([[found.value], found.scatter, found.floors])


def _improved_green(result: Result) -> list[tuple[np.ndarray, np.ndarray]]:
    """The flavors and the replicas [replica, n, a, b] of each block of G, with the improved estimator."""
    estimator = self_energy(result.run)
    if estimator is None or not all(block for _, block in estimator.blocks):
        return []
    pairs = zip(estimator.blocks, measured_blocks(result.run), strict=True)
    return [(flavors, block.green(measured)) for (flavors, block), (_, measured) in pairs if block]


def _moments(result: Result) -> np.ndarray | None:
    """The replicas of S0 and S1. The G of a truncated Hilbert space does not have these moments."""
    return None if result.settings.is_restricted else moment_replicas(result.run)


def _fermionic(result: Result, energies: np.ndarray, rows: np.ndarray, batches: int) -> list[Data]:
    """G(iw) = sum of weights / (iw - e) from rows[row, n, a], with weights that add up to 1."""
    kernel = 1 / (1j * result.omega[: rows.shape[1], None] - energies)
    total = np.zeros((len(rows) + 1, 1))
    total[0], total[-1] = 1.0, result.edge_weight.value if result.edge_weight else 0.0
    ones = np.ones((1, len(energies)))
    return [at_frequencies(x.T, kernel, batches).with_data(total, ones) for x in rows.T]


def of_green(result: Result, energies: np.ndarray) -> Source:
    """G_aa, with its moments <e> = h + S0 and <e^2> = (h + S0)^2 + S1 + Delta_1 where the run has them."""
    model, batches = result.model, len(result.run.batches)
    if not result.settings.is_restricted and (blocks := _improved_green(result)):
        green = np.zeros((1 + batches, len(result.omega), len(model.flavors)), complex)
        for flavors, matrices in blocks:
            green[..., flavors] = _diagonal(matrices)
        rows = deviation_rows(green, batches)
    else:
        rows = _rows(Propagation(result, lambda r: _diagonal(r.g_iw)))
    data = _fermionic(result, energies, rows, batches)
    if (moments := _moments(result)) is None:
        return Source(data)
    first = model.h + moments[:, 0]
    second = first @ first + moments[:, 1] - model.bath.delta_tau(np.array([0, model.beta])).sum(axis=0)
    rows = deviation_rows(_diagonal(np.stack([first, second], axis=1)).real, batches)
    kernel = np.array([energies, energies**2])
    return Source([x.with_data(rows[..., a], kernel) for a, x in enumerate(data)])


def of_function(result: Result, energies: np.ndarray, function: Callable[[Any], Any]) -> Source:
    """A Green's function [n], [n, a] or [n, a, b] that is a function of the run, as for `Result.estimate`."""
    found = Propagation(result, function)
    rows, shape = _rows(found), np.shape(found.value)
    is_square = len(shape) in (1, 2) or (len(shape) == 3 and shape[1] == shape[2])
    if not (is_square and np.iscomplexobj(rows) and 3 <= shape[0] <= len(result.omega)):
        raise InputError(
            "of: the function must return a complex G[n], G[n, a] or G[n, a, b] at three or more of the "
            f"first frequencies of omega, got the shape {shape} and the type {rows.dtype}"
        )
    rows = _diagonal(rows) if len(shape) == 3 else rows.reshape(*rows.shape[:2], -1)
    return Source(_fermionic(result, energies, rows, len(found.scatter)))


def of_sigma(result: Result, energies: np.ndarray) -> Source:
    """Sigma_aa(iw) - S0 = sum of weights / (iw - e), with weights that add up to S1."""
    if not result.model.interacts:
        raise InputError("of: this model has no interaction, so its Sigma is zero")
    if not (blocks := _improved_green(result)):
        raise InputError("of: this run has no Sigma; it needs the fast solver, all of G, and enough steps")
    batches, bare, moments = len(result.run.batches), inverse_g0(result.model, result.omega), _moments(result)
    data, static = {}, np.zeros(len(result.model.flavors))
    for flavors, green in blocks:
        noise = np.linalg.norm(deviation_rows(np.linalg.slogdet(green).logabsdet, batches)[1:], axis=0)
        if (usable := noise < LINEAR).sum() < 3:
            raise InputError("of: G is too noisy to give a spectrum of Sigma: run longer")
        sigma = _diagonal(bare[usable][:, flavors[:, None], flavors] - np.linalg.inv(green[:, usable]))
        kernel = 1 / (1j * result.omega[usable, None] - energies)
        for a, rows in zip(flavors, np.moveaxis(deviation_rows(sigma, batches), -1, 0), strict=True):
            if moments is None:  # only differences of the real part are known
                static[a], rows = np.nan, rows - rows.real.mean(axis=1, keepdims=True)
                data[a] = at_frequencies(rows, kernel - kernel.real.mean(axis=0), batches)
                continue
            known = deviation_rows(moments[:, :, a, a].real, batches)
            rows = np.pad(rows, [(0, len(known) - len(rows)), (0, 0)]) - known[:, :1]
            data[a] = at_frequencies(rows, kernel, batches).with_data(
                known[:, 1:], np.ones((1, len(energies)))
            )
            static[a] = known[0, 0]
    return Source([data[a] for a in range(len(static))], static)


def of_susceptibility(result: Result, energies: np.ndarray, name: str) -> Source:
    """chi(iv) - beta |<A>|^2 [v = 0] = sum of weights e / (e - iv), for chi = <A(tau) A^+>."""
    operator = result.run.request.susceptibilities[name][0]
    if not DENSITY.is_in(result.run):
        raise InputError(
            "of: the spectrum of a susceptibility needs <A>, which only the fast solver measures"
        )
    is_static = result.omega_bosonic == 0

    def connected(r: Any) -> np.ndarray:
        return r.chi_iw[name] - is_static * r.model.beta * abs(r.expectation(operator)) ** 2

    found = Propagation(result, connected)
    kernel = np.vstack([np.ones(len(energies)), energies / (energies - 1j * result.omega_bosonic[1:, None])])
    is_even = operator == operator.dagger()
    return Source([at_frequencies(_rows(found), kernel.real if is_even else kernel, len(found.scatter))])
