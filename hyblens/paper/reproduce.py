"""Recompute everything, and write each figure with its data as soon as it is ready."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hyblens.analysis.completeness.missed import aberration
from hyblens.core.validation import InputError, whole_number
from hyblens.display.plain_data import plain
from hyblens.display.plots import save_figure
from hyblens.files import PathLike, atomic_write, check_writable
from hyblens.paper import appendices, diagrams, models, sketches
from hyblens.paper.findings import Claim, Plate
from hyblens.paper.scan_claims import scan_claims
from hyblens.paper.scan_figures import measures, noise_plate, scan_plate, simplest_model_plate
from hyblens.paper.scans import CHAINS, SCANS, diagonal, sample_point

QUICK_STEPS, FULL_STEPS = 2**22, 2**25  # of each chain; a power of two fills all batches alike
FIGURES = (
    "sampling",
    "critical-diagram",
    "offdiagonal-diagram",
    "two-site-diagrams",
    "baths",
    "determinant",
    "decoupling",
    "round-off",
    *(f"{scan.name}-scan" for scan in SCANS),
    "simplest-model",
    "noise",
)
SUMMARY = "claims.json"


def _write_json(content: dict[str, Any], path: Path) -> None:
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps(plain(content), allow_nan=False) + "\n", encoding="utf-8")


def _prepare(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be created: {error.strerror}") from None
    for name in (*(figure + suffix for figure in FIGURES for suffix in (".png", ".json")), SUMMARY):
        check_writable(folder / name, force)


def _without_scans(write: Callable[[str, Plate], None], seed: int) -> list[Claim]:
    write("sampling", sketches.sampling_plate(seed))
    write("baths", sketches.baths_plate())
    claims = []
    for name, (plate, claim) in {
        "critical-diagram": diagrams.critical_diagram(),
        "offdiagonal-diagram": diagrams.off_diagonal_cure(),
        "two-site-diagrams": diagrams.two_sites(),
        "determinant": appendices.determinant(),
        "decoupling": appendices.degenerate_sites(),
        "round-off": appendices.round_off(seed),
    }.items():
        write(name, plate)
        claims.append(claim)
    return claims


def reproduce(
    output: PathLike, *, steps: int, seed: int, force: bool, announce: Callable[[str], None]
) -> dict[str, Any]:
    """Fill the folder `output`, and return the content of its claims.json."""
    folder, seed = Path(output), whole_number("seed", seed, 0)
    _prepare(folder, force)
    (folder / SUMMARY).unlink(missing_ok=True)  # it would vouch for new figures if this run is cut short

    def write(name: str, plate: Plate) -> None:
        save_figure(plate.figure, folder / f"{name}.png")
        _write_json(plate.data, folder / f"{name}.json")

    announce("drawing the diagrams and the appendices")
    claims, scans = _without_scans(write, seed), []
    for scan in SCANS:
        points = []
        for value in scan.values:
            announce(f"sampling {scan.parameter} = {value:g}")
            points.append(sample_point(scan, value, steps, seed))
        write(f"{scan.name}-scan", scan_plate(points))
        scans.append(points)
    split, off_diagonal, continuous = scans
    predicted = diagonal(aberration(models.minimal()).resampled_g_tau)
    write("simplest-model", simplest_model_plate(off_diagonal[-1], predicted))
    write("noise", noise_plate(scans))
    claims += scan_claims(split, off_diagonal, continuous, predicted)
    summary = {
        "held": all(claim.held for claim in claims),
        "claims": [claim._asdict() for claim in claims],
        "points": [measures(point) for points in scans for point in points],
        "figures": FIGURES,
        "steps": CHAINS * steps,
        "seed": seed,
    }
    _write_json(summary, folder / SUMMARY)
    return plain(summary)
