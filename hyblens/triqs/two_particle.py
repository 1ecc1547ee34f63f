"""measure_O_tau and measure_G2_iw_ph: what to ask of the run, and its answer as objects of TRIQS."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from triqs.gf import Block2Gf, Gf, MeshImFreq, MeshImTime, MeshProduct

from hyblens.core.models.operators import as_operator
from hyblens.core.results.measurements.two_particle import sampled_functions
from hyblens.core.results.result import Result
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.core.validation import InputError, choice, whole_number
from hyblens.triqs.options import require_operator

G2_ATTRIBUTES = ("G2_iw_ph", "G2_iw_ph_nfft")  # two ways of cthyb to measure the same function
Pair = tuple[str, str]


def _measured_pairs(options: Mapping[str, Any], layout: TriqsLayout) -> list[Pair]:
    names, key = list(layout.slices), "measure_G2_blocks"
    pairs = [tuple(pair) if isinstance(pair, list | tuple) else (pair,) for pair in options[key]]
    for pair in pairs:
        if len(pair) != 2:
            raise InputError(f"{key}: expected pairs of block names, got {pair!r}")
        for name in pair:
            choice(key, name, names, "block")
    return [pair for pair in product(names, names) if pair in pairs or not pairs]


def _axes(pair: Pair, options: Mapping[str, Any], layout: TriqsLayout) -> list[tuple[str, ...]]:
    """The flavors along each of the four indices of one block of G2."""
    order = str(options["measure_G2_block_order"]).removeprefix("block_order::")
    choice("measure_G2_block_order", order, ("AABB", "ABBA"))
    return [layout.flavors[layout.slices[pair[letter == "B"]]] for letter in order]


def _box(options: Mapping[str, Any]) -> tuple[int, ...]:
    names = ("measure_G2_n_bosonic", "measure_G2_n_fermionic")
    return tuple(whole_number(name, options[name], 1) for name in names)


def request(options: Mapping[str, Any], layout: TriqsLayout) -> dict[str, Any]:
    """The arguments for `solve`. The negative bosonic frequencies of G2_abcd need G2_dcba."""
    arguments: dict[str, Any] = {}
    if (pair := options["measure_O_tau"]) is not None:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"measure_O_tau: expected a pair of Operators, got {pair!r}")
        for each in pair:
            require_operator("measure_O_tau", each)
        arguments["susceptibilities"] = {"O_tau": tuple(as_operator("measure_O_tau", each) for each in pair)}
    if any(options[f"measure_{name}"] for name in G2_ATTRIBUTES):
        pairs = _measured_pairs(options, layout)
        wanted = {flavors for pair in pairs for flavors in product(*_axes(pair, options, layout))}
        arguments |= {"g2": sorted(wanted | {flavors[::-1] for flavors in wanted}), "n_g2": _box(options)}
    return arguments


def o_tau(result: Result, n_tau: int) -> Gf:
    """<O1(tau) O2(0)>."""
    beta = result.model.beta
    function = Gf(mesh=MeshImTime(beta, "Boson", n_tau), target_shape=[])
    function.data[:] = sampled_functions(result.run).chi_tau("O_tau", np.linspace(0, beta, n_tau)).value
    return function


def _all_frequencies(result: Result, flavors: tuple[str, ...]) -> np.ndarray:
    """[m, n, n'] for both signs of m, from G2_abcd(-w, v, v') = conj G2_dcba(w, -v', -v)."""
    positive, reverse = result.g2_iw[flavors].value, result.g2_iw[flavors[::-1]].value
    return np.concatenate([reverse[:0:-1, ::-1, ::-1].conj().swapaxes(1, 2), positive])


def g2_iw_ph(result: Result, options: Mapping[str, Any], layout: TriqsLayout) -> Block2Gf:
    """As in cthyb, a pair of blocks that was not asked for is zero."""
    beta, (n_bosonic, n_fermionic) = result.model.beta, _box(options)
    fermionic = MeshImFreq(beta, "Fermion", n_fermionic)
    mesh = MeshProduct(MeshImFreq(beta, "Boson", n_bosonic), fermionic, fermionic)
    names, measured = list(layout.slices), _measured_pairs(options, layout)

    def block(*pair: str) -> Gf:
        axes = _axes((pair[0], pair[1]), options, layout)
        function = Gf(mesh=mesh, target_shape=[len(axis) for axis in axes])
        if pair in measured:
            for index, flavors in zip(np.ndindex(*function.target_shape), product(*axes), strict=True):
                function.data[(..., *index)] = _all_frequencies(result, flavors)
        return function

    return Block2Gf(names, names, block)
