"""The cost of one run from its own batches, which is far sharper than the scatter between a few runs.

cost = CPU seconds of sampling x variance, averaged over the first 16 frequencies of G_aa, of a
susceptibility, or over a box of G2. As a script, it answers each line of JSON arguments with a line of JSON,
so that `releases.py` can run it under any release.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hyblens

FREQUENCIES = 16


def _variance_of_mean_green(result: hyblens.Result) -> float:
    """Return the variance of the mean over all flavors, from the batches of a run of the diagonal."""
    series = result.run.series if hasattr(result, "run") else result._series  # as earlier releases had it
    green, z = series("g_iw")[..., :FREQUENCIES].sum(axis=1).mean(axis=1), series("z")
    without_each = (green.sum(axis=0) - green) / (z.sum() - z)[:, None]
    return float((len(z) - 1) * without_each.var(axis=0).mean())


def measure(
    model: hyblens.Model | str, equivalent: bool = False, beta: float | None = None, **options: object
) -> dict[str, float]:
    """Solve with one chain. Returns the cost, the CPU seconds before sampling, and whether the run warned."""
    if isinstance(model, str) and "\n" in model:  # the text of a model file
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.toml").write_text(model)
            model = hyblens.load_model(Path(folder, "model.toml"))
    model = hyblens.load_model(model).replace(beta=beta) if beta else model
    started = time.process_time()
    result = hyblens.solve(model, **{"chains": 1, "diagonal": True, "progress": False} | options)
    overhead = time.process_time() - started - result.sampling_seconds
    errors = [x.error[:FREQUENCIES] for x in result.chi_iw.values()] or [
        x.error for x in result.g2_iw.values()
    ]
    if errors:
        variance = np.mean(np.square(errors))
    elif equivalent:
        variance = _variance_of_mean_green(result)
    else:
        variance = np.nanmean(result.g_iw.error[:FREQUENCIES] ** 2, where=result.g_iw.error[:FREQUENCIES] > 0)
    return {"cost": result.sampling_seconds * variance, "overhead": overhead, "warned": bool(result.warnings)}


def ratio(costs: list[float], others: list[float]) -> tuple[float, float]:
    """Return the ratio of two mean costs, and its relative error."""
    errors = [np.std(x, ddof=1) / np.mean(x) / np.sqrt(len(x)) for x in (costs, others)]
    return float(np.mean(costs) / np.mean(others)), float(np.hypot(*errors))


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(measure(**json.loads(line))), flush=True)
