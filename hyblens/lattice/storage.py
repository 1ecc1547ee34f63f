"""The file of a DMFT loop, which is also its checkpoint. docs/dmft.md gives its layout."""

from __future__ import annotations

import io
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hyblens.core.validation import InputError
from hyblens.files import PathLike, atomic_write
from hyblens.formats.common import hdf5
from hyblens.formats.native.result_file import load_result
from hyblens.formats.native.toml_export import format_model
from hyblens.formats.native.toml_model import parse_model
from hyblens.lattice.job import BandPath, Job
from hyblens.lattice.k_sums import Lattice
from hyblens.lattice.result import FUNCTIONS, NUMBERS, DmftResult
from hyblens.lattice.self_consistency import SelfConsistency
from hyblens.lattice.solution import Iteration

FORMAT, FORMAT_VERSION = "hyblens-dmft", 1
_JOB_KEYS, _ARRAYS = ("electrons", "mu", "magnetic", "notes"), Iteration._fields[:-1]


def impurity_path(path: PathLike) -> Path:
    """Name the result file of the last impurity run, which lies beside that of the loop."""
    return Path(path).with_suffix(".impurity.h5")


def is_loop_file(path: PathLike) -> bool:
    with suppress(InputError, OSError), hdf5.opened(Path(path)) as file:
        return hdf5.text(file.attrs.get("format", "")) == FORMAT
    return False


def save_loop(result: DmftResult, path: PathLike) -> None:
    job, image = result.equations.job, io.BytesIO()
    arrays = {"job/h_k": job.lattice.h_k, "job/weights": job.lattice.weights, "omega": result.omega}
    arrays |= {"job/path": job.path.h_k} if job.path else {}
    arrays |= {"iterations/omega": result.equations.frequencies.nodes}
    arrays |= {f"iterations/{name}": np.array([getattr(x, name) for x in result.history]) for name in _ARRAYS}
    for name in (*NUMBERS, *FUNCTIONS):
        estimate = getattr(result, name)
        arrays |= {f"{name}/value": estimate.value, f"{name}/error": estimate.error}
    settings = {key: getattr(job, key) for key in _JOB_KEYS} | {"labels": job.path and job.path.labels}
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, converged=result.converged)
        file["job/atom"], file["job/settings"] = (
            format_model(job.atom),
            json.dumps(settings | {"seed": result.seed}),
        )
        file["iterations/warnings"] = json.dumps([iteration.warnings for iteration in result.history])
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=np.size(array) > 1)
    with atomic_write(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def _read(file: Any) -> tuple[SelfConsistency, list[Iteration], int]:
    if hdf5.text(file.attrs.get("format", "")) != FORMAT:
        raise InputError("not the file of a DMFT loop of hyblens")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"its format version {version} needs a newer hyblens (this one reads {FORMAT_VERSION})"
        )
    settings = json.loads(hdf5.read(file, "job/settings"))
    job = Job(
        parse_model(hdf5.text(hdf5.read(file, "job/atom"))),
        Lattice(hdf5.read_finite(file, "job/h_k"), hdf5.read(file, "job/weights")),
        path=BandPath(settings["labels"], hdf5.read(file, "job/path")) if settings["labels"] else None,
        **{key: settings[key] for key in _JOB_KEYS},
    )
    columns = [hdf5.read(file, f"iterations/{name}") for name in _ARRAYS]
    rows = zip(*columns, json.loads(hdf5.read(file, "iterations/warnings")), strict=True)
    equations = SelfConsistency(job)
    if not np.allclose(hdf5.read(file, "iterations/omega"), equations.frequencies.nodes):
        raise ValueError("the frequencies do not fit the job")
    return equations, [Iteration(*row) for row in rows], settings["seed"]


def load_dmft(path: PathLike) -> DmftResult:
    """Read the file of a DMFT loop. Its `impurity` is None unless that run's own file lies beside it."""
    try:
        with hdf5.opened(Path(path)) as file:
            equations, history, seed = _read(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    impurity = load_result(impurity_path(path)) if impurity_path(path).is_file() else None
    is_own = impurity and impurity.settings.seed == seed_of(seed, len(history) - 1)
    return DmftResult(equations, history, seed, impurity if is_own else None)


def seed_of(seed: int, iteration: int) -> int:
    """Derive the seed of an iteration, counted from 0, from that of the loop."""
    return int(np.random.SeedSequence([seed, iteration]).generate_state(1)[0])
