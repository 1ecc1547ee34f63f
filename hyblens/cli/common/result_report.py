"""A run's result as JSON, and as a short report for people."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hyblens.cli.common.two_particle import two_particle_json, two_particle_text
from hyblens.core.results.result import Result
from hyblens.core.statistics import Estimate
from hyblens.display.plain_data import plain, plain_function
from hyblens.display.text_table import aligned

FUNCTIONS = (
    "g_iw",
    "g_tau",
    "g_legendre",
    "g_iw_critical",
    "g_iw_noncritical",
    "g_tau_critical",
    "g_tau_noncritical",
    "sigma_iw",
    "sigma_iw_plain",
    "g_iw_from_sigma",
    "sigma_moments",
)
NUMBERS = ("sign", "order", "order_histogram", "occupation", "starved_share", "edge_weight")


def _function_json(estimate: Estimate | None, measured: np.ndarray) -> dict[str, Any] | None:
    if estimate is None:
        return None
    return plain_function(np.where(measured, estimate.value, 0), np.where(measured, estimate.error, 0))


def result_json(result: Result) -> dict[str, Any]:
    content: dict[str, Any] = {"flavors": list(result.model.flavors), "beta": result.model.beta}
    content |= {name: getattr(result, name).tolist() for name in ("tau", "omega", "measured")}
    for name in FUNCTIONS:
        content[name] = _function_json(getattr(result, name), result.measured | (name == "sigma_moments"))
    for name in NUMBERS:
        estimate = getattr(result, name)
        content[name] = estimate and plain(estimate.value)
        content[f"{name}_error"] = estimate and plain(estimate.error)
    content["autocorrelation"] = {name: float(time.value) for name, time in result.autocorrelation.items()}
    content["autocorrelation_error"] = {
        name: float(time.error) for name, time in result.autocorrelation.items()
    }
    content |= {name: getattr(result, name) for name in ("acceptance", "steps", "chains", "sampling_seconds")}
    content["basis"] = None if result.basis is None else plain_function(result.basis)
    content |= two_particle_json(result)
    return content | {"settings": asdict(result.settings), "warnings": result.warnings}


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
    edge = f"weight at the edge of the restriction: {result.edge_weight}\n" if result.edge_weight else ""
    return (
        f"{settings.estimator}, {settings.solver} solver, seed {settings.seed}: {result.steps:,} steps "
        f"in {result.chains} chain{'s' * (result.chains > 1)}, {result.sampling_seconds:.1f} CPU seconds\n\n"
        f"{aligned(rows)}{two_particle_text(result)}\n\n"
        f"sign {result.sign}, order {result.order}, autocorrelation time {slowest} steps\n"
        f"{edge}accepted: {rates}"
    )
