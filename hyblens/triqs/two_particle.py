"""measure_O_tau and measure_G2_iw_*: what to ask of the run, and its answer as objects of TRIQS."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, product
from typing import Any

import numpy as np

from hyblens.core.models.operators import as_operator
from hyblens.core.results.measurements.two_particle import sampled_functions
from hyblens.core.results.result import Result
from hyblens.core.triqs_objects import TriqsLayout
from hyblens.core.two_particle.channels import with_negative_bosonic
from hyblens.core.two_particle.request import PARTICLE_HOLE, PARTICLE_PARTICLE
from hyblens.core.validation import InputError, choice, whole_number
from hyblens.running.world import World
from hyblens.triqs.library import gf
from hyblens.triqs.options import require_operator

# The argument of `solve` and the channel of each. With and without nfft, cthyb measures the same function.
G2_ATTRIBUTES = dict.fromkeys(("G2_iw_ph", "G2_iw_ph_nfft"), ("g2", PARTICLE_HOLE))
G2_ATTRIBUTES |= dict.fromkeys(("G2_iw_pp", "G2_iw_pp_nfft"), ("g2_pp", PARTICLE_PARTICLE))
Pair = tuple[str, str]


def _measured_pairs(options: Mapping[str, Any], layout: TriqsLayout) -> list[Pair]:
    names, pairs = list(layout.slices), options["measure_G2_blocks"]
    for name in sorted(chain(*pairs)):
        choice("measure_G2_blocks", name, names, "block")
    return [pair for pair in product(names, names) if pair in pairs or not pairs]


def _axes(pair: Pair, options: Mapping[str, Any], layout: TriqsLayout) -> list[tuple[str, ...]]:
    """List the flavors along each of the four indices of one block of G2."""
    order = str(options["measure_G2_block_order"]).removeprefix("block_order::")
    choice("measure_G2_block_order", order, ("AABB", "ABBA"))
    return [layout.flavors[layout.slices[pair[letter == "B"]]] for letter in order]


def _box(options: Mapping[str, Any]) -> tuple[int, ...]:
    names = ("measure_G2_n_bosonic", "measure_G2_n_fermionic")
    return tuple(whole_number(name, options[name], 1) for name in names)


def request(options: Mapping[str, Any], layout: TriqsLayout) -> dict[str, Any]:
    """Make the arguments for `solve`. The negative bosonic frequencies of G2_abcd need G2_dcba."""
    arguments: dict[str, Any] = {}
    if (pair := options["measure_O_tau"]) is not None:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"measure_O_tau: expected a pair of Operators, got {pair!r}")
        for each in pair:
            require_operator("measure_O_tau", each)
        arguments["susceptibilities"] = {"O_tau": tuple(as_operator("measure_O_tau", each) for each in pair)}
    for attribute, (argument, _) in G2_ATTRIBUTES.items():
        if options[f"measure_{attribute}"]:
            pairs = _measured_pairs(options, layout)
            wanted = {flavors for pair in pairs for flavors in product(*_axes(pair, options, layout))}
            arguments |= {argument: sorted(wanted | {x[::-1] for x in wanted}), "n_g2": _box(options)}
    return arguments


def o_tau(result: Result, n_tau: int) -> Any:
    """Return <O1(tau) O2(0)> as a Gf."""
    beta = result.model.beta
    function = gf.Gf(mesh=gf.MeshImTime(beta, "Boson", n_tau), target_shape=[])
    function.data[:] = sampled_functions(result.run).chi_tau("O_tau", np.linspace(0, beta, n_tau)).value
    return function


def g2_iw(
    attribute: str, result: Result, options: Mapping[str, Any], layout: TriqsLayout, world: World
) -> Any:
    """Return one of the G2_ATTRIBUTES as a Block2Gf. As in cthyb, blocks that were not asked for are zero."""
    channel = G2_ATTRIBUTES[attribute][1]
    values = world.from_first(lambda: {names: g2.value for names, g2 in getattr(result, channel).items()})
    beta, (n_bosonic, n_fermionic) = result.model.beta, _box(options)
    fermionic = gf.MeshImFreq(beta, "Fermion", n_fermionic)
    mesh = gf.MeshProduct(gf.MeshImFreq(beta, "Boson", n_bosonic), fermionic, fermionic)
    names, measured = list(layout.slices), _measured_pairs(options, layout)

    def block(*pair: str) -> Any:
        axes = _axes((pair[0], pair[1]), options, layout)
        function = gf.Gf(mesh=mesh, target_shape=[len(axis) for axis in axes])
        if pair in measured:
            for index, flavors in zip(np.ndindex(*function.target_shape), product(*axes), strict=True):
                function.data[(..., *index)] = with_negative_bosonic(values[flavors], values[flavors[::-1]])
        return function

    return gf.Block2Gf(names, names, block)
