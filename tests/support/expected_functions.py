"""Exact two-particle functions from a separate implementation, and the comparison of a run with any such."""

import json
from pathlib import Path
from types import SimpleNamespace

from agreement import assert_agrees
from expected import as_array

from hyblens import c, c_dag

FOLDER = Path(__file__).parents[1] / "data" / "two-particle"
NAMES = sorted(path.stem for path in FOLDER.glob("*.json"))


def expected_functions(name):
    """The arguments that ask for a file's functions, and their values: 11 times and 4 frequencies of chi."""
    content = json.loads((FOLDER / f"{name}.json").read_text())
    pairs, values = {}, SimpleNamespace(chi_tau={}, chi_iw={}, g2_iw={})
    for entry in content["chi"]:
        key, (p, q, r, s) = " ".join(entry["component"]), entry["component"]
        pairs[key] = c_dag(p) * c(q), c_dag(r) * c(s)
        values.chi_tau[key], values.chi_iw[key] = as_array(entry["tau"]), as_array(entry["iw"])
    values.g2_iw = {tuple(entry["component"]): as_array(entry["iw"]) for entry in content["g2"]}
    return {"susceptibilities": pairs, "g2": list(values.g2_iw), "n_g2": (2, 2)}, values


def assert_functions_agree(result, exact, precision):
    for name, values in exact.chi_tau.items():
        assert_agrees(result.chi_tau[name][:: 200 // (len(values) - 1)], values, precision)
        assert_agrees(result.chi_iw[name][:4], exact.chi_iw[name][:4], precision)
    for component, values in exact.g2_iw.items():
        assert_agrees(result.g2_iw[component], values, precision)
