"""JSON output, in the layout that all commands share."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


def array_json(value: np.ndarray, error: np.ndarray | None = None) -> dict[str, Any]:
    """{"re": ..., "im": ...}, with "error" for a sampled array."""
    parts = {"re": value.real.tolist(), "im": value.imag.tolist()}
    return parts if error is None else parts | {"error": error.tolist()}


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))
