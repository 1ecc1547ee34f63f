"""G and its covariance as the text files that ana_cont and TRIQS/maxent read."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.validation import InputError
from hyblens.files import PathLike, atomic_write, check_writable
from hyblens.spectra.constraints import BATCHES_A_DIRECTION


def _tables(result: Result, a: int) -> Iterator[tuple[str, str, np.ndarray]]:
    """The name, the heading and the numbers of each file for one flavor.

    Both programs invert the covariance, so it is given at no more points than the batches can determine.
    ana_cont takes one variance for the real and for the imaginary part, which is half of ours.
    """
    most = max(2, len(result.run.batches) // BATCHES_A_DIRECTION)
    g_iw, g_tau = result.g_iw[:, a, a], result.g_tau[:, a, a].real
    heading = "w_n, Re G, Im G, error of each part"
    table = np.column_stack([result.omega, g_iw.value.real, g_iw.value.imag, g_iw.error / np.sqrt(2)])
    n = np.unique(np.geomspace(1, len(table), most).round().astype(int)) - 1
    (re_re, re_im), (im_re, im_im) = (
        np.hsplit(half, 2) for half in np.vsplit(result.covariance(lambda r: r.g_iw[n, a, a]), 2)
    )
    yield "g_iw", heading, table
    yield "g_iw_selected", heading, table[n]
    yield "g_iw_covariance", "<dG dG^+> / 2 at the selected w_n", (re_re + im_im + 1j * (im_re - re_im)) / 2
    heading, table = "tau, G, error", np.column_stack([result.tau, g_tau.value, g_tau.error])
    angles = np.linspace(0, np.pi, min(most, result.run.grid.n_legendre // 2))  # G(tau) is a polynomial
    t = np.unique(((1 - np.cos(angles)) / 2 * (len(table) - 1)).round().astype(int))
    yield "g_tau", heading, table
    yield "g_tau_selected", heading, table[t]
    yield (
        "g_tau_covariance",
        "<dG dG> at the selected tau",
        result.covariance(lambda r: r.g_tau[t, a, a].real),
    )


def export_green(result: Result, folder: PathLike, *, force: bool = False) -> list[Path]:
    """Write each G_aa, with errors and a covariance, for ana_cont and TRIQS/maxent. Returns the paths.

    A file's name ends in the index of its flavor. Only `force` replaces existing files.
    """
    if not isinstance(result, Result):
        raise InputError(f"result: expected what `solve` returns, got {type(result).__name__}")
    if Path(folder).is_file():
        raise InputError(f"{folder}: is a file, and a folder is needed")
    files = {
        Path(folder, f"{name}_{a}.dat"): (f"{flavor!a}, beta = {result.model.beta!r}: {heading}", table)
        for a, flavor in enumerate(result.model.flavors)
        for name, heading, table in _tables(result, a)
    }
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path in files:
        check_writable(path, force)
    for path, (heading, table) in files.items():
        with atomic_write(path, replace=force) as temporary:
            np.savetxt(temporary, table, header=heading)
    return list(files)
