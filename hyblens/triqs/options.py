"""The arguments of cthyb's `solve`: each is honoured, accepted with a note, or refused by name."""

from __future__ import annotations

import inspect
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any

from hyblens.core.triqs_objects import is_operator
from hyblens.core.validation import InputError, choice, real_number, whole_number
from hyblens.running.runs import solve

REQUIRED = ("h_int", "n_cycles")
# Every option has the default that it has in cthyb.
HONOURED: dict[str, Any] = {
    "h_loc0": None,
    "length_cycle": 50,
    "max_time": -1,
    "random_seed": None,
    "verbosity": 3,
    "loc_n_min": 0,
    "loc_n_max": 2**31 - 1,
    "imag_threshold": 1e-13,
    "off_diag_threshold": 0.0,
    "perform_post_proc": True,
    "measure_G_tau": True,
    "measure_G_l": False,
    "measure_density_matrix": False,
    "measure_pert_order": False,
    "measure_O_tau": None,
    "measure_G2_iw_ph": False,
    "measure_G2_iw_ph_nfft": False,
    "measure_G2_iw_pp": False,
    "measure_G2_iw_pp_nfft": False,
    "measure_G2_blocks": set(),
    "measure_G2_block_order": "block_order::AABB",
    "measure_G2_n_bosonic": 30,
    "measure_G2_n_fermionic": 30,
    "hyblens": {},
}
OLD_NAMES = {"measure_g_tau": "measure_G_tau", "measure_g_l": "measure_G_l"}
# These change how cthyb gets its answer, and not what the answer is. Each group has its reason.
NOT_NEEDED: dict[str, dict[str, Any]] = {
    "hyblens tunes its own sampling": {
        "n_warmup_cycles": 5000,
        "random_name": "",
        "partition_method": "autopartition",
        "quantum_numbers": [],
        "move_shift": True,
        "move_double": True,
        "move_global": {},
        "move_global_prob": 0.05,
        "proposal_prob": {},
        "use_norm_as_weight": False,
        "use_trace_estimator": False,
        "det_init_size": 100,
        "det_n_operations_before_check": 100,
        "det_precision_warning": 1e-8,
        "det_precision_error": 1e-5,
        "det_singular_threshold": -1.0,
        "measure_O_tau_min_ins": 10,
        "nfft_buf_sizes": {},
    },
    "each call starts where the last one ended": {"initial_configuration": None},
    "Sigma_iw has the right tail without a fit": {
        "perform_tail_fit": False,
        **dict.fromkeys(("fit_min_n", "fit_max_n", "fit_min_w", "fit_max_w")),
        **dict.fromkeys(("fit_max_moment", "fit_known_moments")),
    },
    "they size measurements that are switched off": {
        "measure_G2_n_tau": 10,
        "measure_G2_n_l": 20,
        "measure_G2_iwll_nfft_buf_size": 100,
    },
    "it describes the trace of cthyb; result.acceptance describes our moves": {"performance_analysis": False},
}
# Switches that may only be off.
REFUSED = tuple(f"measure_G2_{name}" for name in ("tau", "iw", "iw_nfft", "iwll_pp", "iwll_ph"))
DEFAULTS = HONOURED | dict.fromkeys(REFUSED, False)
DEFAULTS |= {name: value for group in NOT_NEEDED.values() for name, value in group.items()}
KNOWN = (*REQUIRED, *DEFAULTS)

OWN_OPTIONS_VARIABLE = "HYBLENS_OPTIONS"
# The arguments of `hyblens.solve` that follow from cthyb's options, or would leave an attribute empty.
_NOT_FREE = {"model", "steps", "time", "seed", "particles", "start", "mpi", "progress", "solver", "diagonal"}
_NOT_FREE |= {"susceptibilities", "g2", "g2_pp", "n_g2"}


class Parameters(dict[str, Any]):
    """A set of parameters. It is a dict as in cthyb 3.3, and has them as attributes too, as in 4.0."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


class ConstrParametersT(Parameters):
    """The arguments of `SolverCore`, which cthyb 4.0 passes as one object."""


class SolveParametersT(Parameters):
    """The arguments of `SolverCore.solve`, which cthyb 4.0 passes as one object."""


def require_operator(key: str, value: object) -> None:
    if not is_operator(value):
        raise InputError(f"{key}: expected an Operator of TRIQS, got {value!r}")


def _block_pairs(given: Any) -> set[tuple[str, ...]]:
    for pair in given if isinstance(given, Iterable) else [given]:
        if not isinstance(pair, list | tuple) or [type(name) for name in pair] != [str, str]:
            raise InputError(f"measure_G2_blocks: expected pairs of block names, got {pair!r}")
    return set(map(tuple, given))


def _own_options(given: object) -> dict[str, Any]:
    """Check the arguments for `hyblens.solve` in the option `hyblens`, and add those in the environment."""
    try:
        inherited = json.loads(os.environ.get(OWN_OPTIONS_VARIABLE) or "{}")
    except ValueError as error:
        raise InputError(
            f'{OWN_OPTIONS_VARIABLE}: expected JSON such as {{"basis": "given"}}: {error}'
        ) from None
    own: dict[str, Any] = {}
    free = [name for name in inspect.signature(solve).parameters if name not in _NOT_FREE]
    for key, options in ((OWN_OPTIONS_VARIABLE, inherited), ("hyblens", given)):
        if not isinstance(options, Mapping):
            raise InputError(f'{key}: expected a dict such as {{"basis": "given"}}, got {options!r}')
        own |= {free[choice(key, name, free, "option")]: value for name, value in options.items()}
    return own


def with_defaults(options: Mapping[str, Any]) -> SolveParametersT:
    """Add every option that is missing, and give those that have several forms the one of cthyb."""
    complete = SolveParametersT(deepcopy(DEFAULTS) | dict(options))
    complete["measure_G2_blocks"] = _block_pairs(complete["measure_G2_blocks"])
    return complete


def checked_options(given: Mapping[str, Any]) -> SolveParametersT:
    """Check what a script has given, and complete it by the defaults."""
    options = {OLD_NAMES.get(name, name): value for name, value in given.items()}
    for name in options:
        choice("solve", name, KNOWN, "option")
    for name in REQUIRED:
        if name not in options:
            raise InputError(f"solve: the option {name} is required")
    why = "of the two-particle functions, hyblens has measure_G2_iw_ph, measure_G2_iw_pp and measure_O_tau"
    if refused := [f"{name}: not available: {why}" for name in REFUSED if options.get(name)]:
        raise InputError("\n".join(refused))
    options = with_defaults(options)
    for name in ("imag_threshold", "off_diag_threshold", "max_time", "verbosity"):
        real_number(name, options[name])
    require_operator("h_int", options["h_int"])
    if options["h_loc0"] is not None:
        require_operator("h_loc0", options["h_loc0"])
    options["hyblens"] = _own_options(options["hyblens"])
    return options


def _unused(given: Mapping[str, Any], delta_interface: bool) -> Iterator[str]:
    for reason, group in NOT_NEEDED.items():
        if names := [name for name in group if name in given]:
            yield f"{', '.join(names)} ({reason})"
    if given.get("h_loc0") is not None and not delta_interface:
        yield "h_loc0 (as in cthyb, G0_iw holds the one-body terms unless delta_interface is set)"


def note_on_unused(given: Mapping[str, Any], delta_interface: bool) -> str | None:
    """Name the given options that have no effect, with the reasons."""
    unused = "; ".join(_unused(given, delta_interface))
    return f"these options have no effect: {unused}" if unused else None


def run_length(options: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the cycles into the limits for each rank. A negative n_cycles or max_time sets no limit."""
    cycles = whole_number("n_cycles", options["n_cycles"], -1)
    length = whole_number("length_cycle", options["length_cycle"], 1)
    time = options["max_time"] if options["max_time"] > 0 else None
    if cycles < 0 and time is None:
        raise InputError("n_cycles: may be -1 only together with max_time")
    steps = min(cycles * length, 10**18) if cycles >= 0 else None
    return {"steps": steps, "max_pilot_steps": steps, "time": time, "max_warmup": time}


def particle_range(options: Mapping[str, Any], n_flavors: int) -> tuple[int, int] | None:
    """Turn loc_n_min and loc_n_max into the argument `particles`."""
    fewest, most = (whole_number(name, options[name], 0) for name in ("loc_n_min", "loc_n_max"))
    if fewest >= min(most, n_flavors):
        raise InputError(f"loc_n_min, loc_n_max: G needs two numbers of electrons, got {fewest} to {most}")
    return (fewest, min(most, n_flavors)) if fewest > 0 or most < n_flavors else None
