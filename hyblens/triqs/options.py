"""The arguments of cthyb's `solve`: each is honoured, accepted with a note, or refused by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from hyblens.core.triqs_objects import is_operator
from hyblens.core.validation import InputError, choice, real_number, whole_number

REQUIRED = ("h_int", "n_cycles")
# What is honoured, with its default.
DEFAULTS: dict[str, Any] = {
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
    "measure_O_tau": None,
    "measure_G2_iw_ph": False,
    "measure_G2_iw_ph_nfft": False,
    "measure_G2_blocks": (),
    "measure_G2_block_order": "block_order::AABB",
    "measure_G2_n_bosonic": 30,
    "measure_G2_n_fermionic": 30,
}
OLD_NAMES = {"measure_g_tau": "measure_G_tau", "measure_g_l": "measure_G_l"}
# These change how cthyb gets its answer, and not what the answer is. Each group has its reason.
NOT_NEEDED = {
    "hyblens tunes its own sampling": (
        "n_warmup_cycles",
        "random_name",
        "partition_method",
        "quantum_numbers",
        "move_shift",
        "move_double",
        "move_global",
        "move_global_prob",
        "proposal_prob",
        "use_norm_as_weight",
        "use_trace_estimator",
        "det_init_size",
        "det_n_operations_before_check",
        "det_precision_warning",
        "det_precision_error",
        "det_singular_threshold",
        "measure_O_tau_min_ins",
        "nfft_buf_sizes",
    ),
    "Sigma_iw has the right tail without a fit": (
        "perform_tail_fit",
        "fit_min_n",
        "fit_max_n",
        "fit_min_w",
        "fit_max_w",
        "fit_max_moment",
        "fit_known_moments",
    ),
    "they size measurements that are switched off": (
        "measure_G2_n_tau",
        "measure_G2_n_l",
        "measure_G2_iwll_nfft_buf_size",
    ),
}
_ONLY_PH = "of the two-particle functions, hyblens has measure_G2_iw_ph and measure_O_tau"
# Switches that may only be off.
REFUSED = {
    "measure_G2_tau": _ONLY_PH,
    "measure_G2_iw": _ONLY_PH,
    "measure_G2_iw_nfft": _ONLY_PH,
    "measure_G2_iw_pp": _ONLY_PH,
    "measure_G2_iw_pp_nfft": _ONLY_PH,
    "measure_G2_iwll_pp": _ONLY_PH,
    "measure_G2_iwll_ph": _ONLY_PH,
    "measure_pert_order": "hyblens keeps no histogram by block; the total is in result.order_histogram",
    "performance_analysis": "it describes the trace of cthyb; result.acceptance describes our moves",
}
KNOWN = (*REQUIRED, *DEFAULTS, *REFUSED, *(name for names in NOT_NEEDED.values() for name in names))


def require_operator(key: str, value: object) -> None:
    if not is_operator(value):
        raise InputError(f"{key}: expected an Operator of TRIQS, got {value!r}")


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """What was given, completed by the defaults."""
    options = {OLD_NAMES.get(name, name): value for name, value in given.items()}
    for name in options:
        choice("solve", name, KNOWN, "option")
    for name in REQUIRED:
        if name not in options:
            raise InputError(f"solve: the option {name} is required")
    if refused := [f"{name}: not available: {why}" for name, why in REFUSED.items() if options.get(name)]:
        raise InputError("\n".join(refused))
    options = DEFAULTS | options
    for name in ("imag_threshold", "off_diag_threshold", "max_time", "verbosity"):
        real_number(name, options[name])
    require_operator("h_int", options["h_int"])
    if options["h_loc0"] is not None:
        require_operator("h_loc0", options["h_loc0"])
    return options


def _unused(options: Mapping[str, Any], delta_interface: bool) -> Iterator[str]:
    for reason, names in NOT_NEEDED.items():
        if given := [name for name in names if name in options]:
            yield f"{', '.join(given)} ({reason})"
    if options["h_loc0"] is not None and not delta_interface:
        yield "h_loc0 (as in cthyb, G0_iw holds the one-body terms unless delta_interface is set)"


def note_on_unused(options: Mapping[str, Any], delta_interface: bool) -> str | None:
    unused = "; ".join(_unused(options, delta_interface))
    return f"these options have no effect: {unused}" if unused else None


def run_length(options: Mapping[str, Any]) -> dict[str, Any]:
    """The limits for each rank. A negative n_cycles or max_time sets no limit."""
    cycles = whole_number("n_cycles", options["n_cycles"], -1)
    length = whole_number("length_cycle", options["length_cycle"], 1)
    time = options["max_time"] if options["max_time"] > 0 else None
    if cycles == 0 or cycles < 0 and time is None:
        raise InputError(f"n_cycles: must be positive, or -1 together with max_time, got {cycles}")
    return {"steps": min(cycles * length, 10**18) if cycles > 0 else None, "time": time, "max_warmup": time}


def particle_range(options: Mapping[str, Any], n_flavors: int) -> tuple[int, int] | None:
    fewest, most = (whole_number(name, options[name], 0) for name in ("loc_n_min", "loc_n_max"))
    if fewest >= min(most, n_flavors):
        raise InputError(f"loc_n_min, loc_n_max: G needs two numbers of electrons, got {fewest} to {most}")
    return (fewest, min(most, n_flavors)) if fewest > 0 or most < n_flavors else None
