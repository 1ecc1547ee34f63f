"""A run's result as JSON, and as a short report for people."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hyblens.cli.common.two_particle import two_particle_text
from hyblens.core.results.declaration import Quantity, quantities
from hyblens.core.results.measurements.green import GREEN
from hyblens.core.results.result import Result
from hyblens.core.statistics import Estimate
from hyblens.display.plain_data import plain, plain_function
from hyblens.display.text_table import aligned


def _quantity_json(result: Result, name: str, quantity: Quantity[Any]) -> dict[str, Any]:
    """JSON has no NaN: a component of G that was left out is 0 here, and false in "measured"."""
    found = getattr(result, name)
    if quantity.json == "number":
        return {name: found and plain(found.value), f"{name}_error": found and plain(found.error)}
    if isinstance(found, dict):  # the key of a component of G2 is "a,b,c,d", as on the command line
        labels = (key if isinstance(key, str) else ",".join(key) for key in found)
        return {
            name: dict(zip(labels, (plain_function(x.value, x.error) for x in found.values()), strict=True))
        }
    known = result.measured if quantity.measurement is GREEN and quantity.flavor_axes == 2 else True
    return {name: found and plain_function(np.where(known, found.value, 0), np.where(known, found.error, 0))}


def result_json(result: Result) -> dict[str, Any]:
    content: dict[str, Any] = {"flavors": list(result.model.flavors), "beta": result.model.beta}
    content |= {
        name: getattr(result, name).tolist() for name in ("tau", "omega", "omega_bosonic", "measured")
    }
    for name, quantity in quantities(Result).items():
        if quantity.json:
            content |= _quantity_json(result, name, quantity)
    content["autocorrelation"] = {name: float(time.value) for name, time in result.autocorrelation.items()}
    content["autocorrelation_error"] = {
        name: float(time.error) for name, time in result.autocorrelation.items()
    }
    content |= {name: getattr(result, name) for name in ("acceptance", "steps", "chains", "sampling_seconds")}
    content["basis"] = None if result.basis is None else plain_function(result.basis)
    content |= {"warnings": result.warnings, "warning_codes": [warning.code for warning in result.warnings]}
    return content | {"settings": asdict(result.settings)}


def complex_text(estimate: Estimate) -> str:
    return str(estimate).replace("j +-", "i +-")


def result_text(result: Result) -> str:
    settings, sigma = result.settings, result.sigma_iw
    part = "missed by resampling" if settings.capacity is None else f"beyond capacity {settings.capacity}"
    rows = [["flavor", "occupation", "G(iw_0)", part, "Sigma(iw_0)" if sigma else ""]]
    for a, name in enumerate(result.model.flavors):
        green, critical = complex_text(result.g_iw[0, a, a]), complex_text(result.g_iw_critical[0, a, a])
        critical = critical if result.g_iw_critical.error[0, a, a] else "none seen"
        rows.append(
            [name, str(result.occupation[a]), green, critical, complex_text(sigma[0, a, a]) if sigma else ""]
        )
    slowest = max(result.autocorrelation.values(), key=lambda time: time.value)
    rates = ", ".join(
        f"{name} {rate:.0%}" for name, rate in result.acceptance.items() if name.endswith("_pair")
    )
    edge = f"weight of the truncation's boundary states: {result.edge_weight}\n" if result.edge_weight else ""
    free_energy = f"free energy: {result.free_energy}\n" if result.free_energy else ""
    return (
        f"{settings.estimator}, {settings.solver} solver, seed {settings.seed}: {result.steps:,} steps "
        f"in {result.chains} chain{'s' * (result.chains > 1)}, {result.sampling_seconds:.1f} CPU seconds\n\n"
        f"{aligned(rows)}{two_particle_text(result)}\n\n"
        f"sign {result.sign}, order {result.order}, autocorrelation time {slowest} steps\n"
        f"{free_energy}{edge}accepted: {rates}"
    )
