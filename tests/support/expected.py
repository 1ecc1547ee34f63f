"""Exact values for the bundled models, from a separate implementation."""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "data" / "expected"
NAMES = sorted(path.stem for path in FOLDER.glob("*.json"))


def as_array(entry):
    return np.array(entry["re"]) + 1j * np.array(entry["im"])


def expected(name):
    """The file's entries, with {"re", "im"} pairs as complex arrays."""
    content = json.loads((FOLDER / f"{name}.json").read_text())
    return {key: as_array(value) if isinstance(value, dict) else value for key, value in content.items()}
