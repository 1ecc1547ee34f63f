"""Results as what JSON can hold. It has no NaN, so a number that is not known becomes null."""

import math
from typing import Any

import numpy as np

from hyblens.core.statistics import Estimate


def plain(value: Any) -> Any:
    """Real arrays and Estimates, at any depth, as lists and dictionaries."""
    if isinstance(value, Estimate):
        return plain({"value": value.value, "error": value.error})
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return np.where(np.isfinite(value), np.asarray(value).astype(object), np.array(None)).tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def plain_function(value: np.ndarray, error: np.ndarray | None = None) -> dict[str, Any]:
    """{"re": ..., "im": ...}, with "error" for a sampled array."""
    parts = {"re": value.real, "im": value.imag} | ({} if error is None else {"error": error})
    return {key: plain(np.where(np.isfinite(value), part, np.nan)) for key, part in parts.items()}
