"""`hyblens spectrum`: the spectral function of a stored run, with bounds."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from hyblens.cli.common.output import print_json, print_notes
from hyblens.display.text_table import aligned

if TYPE_CHECKING:
    from hyblens.spectra.spectrum import Spectrum

ROWS = 21  # of the table; the JSON has all frequencies


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE.h5", help="written by `solve --output`")
    add("--of", default="g", metavar="NAME", help="g (default), sigma, or a susceptibility of the run")
    add("--omega", type=float, nargs=3, metavar=("FROM", "TO", "N"), help="N evenly spaced real frequencies")
    add("--width", type=float, metavar="W", help="of the Gaussian (default: the least with useful bounds)")
    add("--slope", type=float, default=0.0, metavar="S", help="make the width W + S |omega|")
    add(
        "--equivalent",
        action="append",
        nargs="*",
        default=[],
        metavar="FLAVOR",
        help="average over these flavors, or without names over all; may be repeated",
    )
    add("--plot", metavar="FILE", help="draw the estimate, its average and the bounds")
    add("--export", metavar="FOLDER", help="write G and its covariance for ana_cont and TRIQS/maxent")
    add("--force", action="store_true", help="let --export replace files")
    add("--json", action="store_true", help="print one JSON object")


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    import numpy as np

    from hyblens.core.validation import InputError, whole_number
    from hyblens.spectra.continuation import MOST_POINTS

    options = {"of": arguments.of, "equivalent": [] in arguments.equivalent or arguments.equivalent}
    if arguments.omega:
        low, high, count = arguments.omega
        options["omega"] = np.linspace(low, high, whole_number("--omega N", count, 1, MOST_POINTS))
    if arguments.width is not None:
        options["width"] = lambda omega: arguments.width + arguments.slope * abs(omega)
    elif arguments.slope:
        raise InputError("--slope: needs --width")
    return options


def _table(found: Spectrum) -> str:
    shown = range(0, len(found.omega), max(1, (len(found.omega) - 1) // (ROWS - 1)))
    tables = []
    for a, label in found.distinct.items():
        columns = (
            found.omega,
            found.value[:, a],
            found.width,
            *(x[:, a] for x in (found.average, found.lower, found.upper)),
        )
        rows = [[f"{column[w]:.4g}" for column in columns] for w in shown]
        tables.append(
            f"{label}\n{aligned([['omega', 'estimate', 'width', 'average', 'lower', 'upper'], *rows])}"
        )
    return "\n\n".join(
        [*tables, "With 95% confidence, the true Gaussian average is within all these bounds."]
    )


def run(arguments: argparse.Namespace) -> int:
    from hyblens.display.plain_data import plain, plain_function
    from hyblens.display.plots import check_plot_path, save_figure
    from hyblens.formats.native.result_file import load_result
    from hyblens.spectra.continuation import spectrum
    from hyblens.spectra.export import export_green

    options = _options(arguments)
    if arguments.plot:
        check_plot_path(arguments.plot)
    result = load_result(arguments.file)
    for warning in result.warnings:
        print(f"hyblens: warning: {warning}", file=sys.stderr)
    if arguments.export:
        paths = export_green(result, arguments.export, force=arguments.force)
        print_notes([f"wrote {len(paths)} files to {arguments.export}"])
        if not (arguments.plot or arguments.json):
            return 0
    found = spectrum(result, **options)
    if arguments.json:
        keys = "names", "omega", "width", "value", "average", "lower", "upper", "warnings"
        content = {key: plain(getattr(found, key)) for key in keys}
        codes = [warning.code for warning in found.warnings]
        print_json(content | {"retarded": plain_function(found.retarded), "warning_codes": codes})
    else:
        print(_table(found))
    if arguments.plot:
        save_figure(found.plot(), arguments.plot)
        print_notes([f"wrote {arguments.plot}"])
    return 0
