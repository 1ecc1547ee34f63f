"""The result file, which is also the checkpoint. docs/results.md gives its layout."""

from __future__ import annotations

import io
import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hyblens.core.results.result import Result
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.record import ChainRecord
from hyblens.core.sampling.settings import Settings
from hyblens.core.validation import InputError
from hyblens.files import PathLike, atomic_write, check_writable
from hyblens.formats.native.toml_export import format_model
from hyblens.formats.native.toml_model import parse_model

FORMAT, FORMAT_VERSION = "hyblens-result", 1
ESTIMATES = ("g_iw", "g_tau", "g_legendre", "sigma_iw", "occupation", "sign", "order")
GRID_SIZES = ("n_bins", "n_iw", "n_legendre")


def _put(group: Any, name: str, array: np.ndarray) -> None:
    """With a checksum, so that damage is noticed instead of averaged."""
    group.create_dataset(
        name, data=array, **({"fletcher32": True, "chunks": array.shape} if array.size > 1 else {})
    )


def _write_chain(group: Any, chain: ChainRecord) -> None:
    group.attrs.update(batch_steps=chain.batch_steps, steps=chain.steps, seconds=chain.seconds)
    group.attrs["acceptance"] = json.dumps(chain.acceptance)
    group.attrs["random_state"] = json.dumps(chain.random_state, default=np.ndarray.tolist)
    snapshot, batches = group.create_group("snapshot"), group.create_group("batches")
    for name, array in chain.snapshot.items():
        _put(snapshot, name, array)
    for name in chain.batches[0] if chain.batches else ():
        arrays = [batch[name] for batch in chain.batches]
        if name == "order":
            arrays = [np.pad(array, (0, max(map(len, arrays)) - len(array))) for array in arrays]
        _put(batches, name, np.array(arrays))


def _read_chain(group: Any) -> ChainRecord:
    columns = {name: dataset[()] for name, dataset in group["batches"].items()}
    record = ChainRecord(
        batches=[dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        batch_steps=int(group.attrs["batch_steps"]),
        steps=int(group.attrs["steps"]),
        seconds=float(group.attrs["seconds"]),
        acceptance={name: tuple(counts) for name, counts in json.loads(group.attrs["acceptance"]).items()},
        snapshot={name: np.asarray(dataset[()]) for name, dataset in group["snapshot"].items()},
        random_state=json.loads(group.attrs["random_state"]),
    )
    if len(record.batches) != -(-record.steps // record.batch_steps):
        raise ValueError("the batches do not add up to the steps")
    return record


def save_result(result: Result, path: PathLike, *, force: bool = False) -> None:
    """Write the file whole or not at all. Only `force` replaces an existing one."""
    import h5py

    if not force:
        check_writable(path, force)
    # HDF5 does not survive a full disk, so it writes to memory, and we write to the disk.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, hyblens_version=version("hyblens"))
        file["model"], file["settings"] = format_model(result.model), json.dumps(asdict(result.settings))
        file["model_warnings"] = json.dumps(result._model_warnings)
        file["flavors"], file["tau"], file["omega"] = list(result.model.flavors), result.tau, result.omega
        for name in ESTIMATES:
            if (estimate := getattr(result, name)) is not None:
                file[f"{name}/value"], file[f"{name}/error"] = estimate.value, estimate.error
        file["grid/pairs"] = result._grid.pairs
        file["grid"].attrs.update({name: getattr(result._grid, name) for name in GRID_SIZES})
        for index, chain in enumerate(result._chains):
            _write_chain(file.create_group(f"chains/{index}"), chain)
    with atomic_write(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def _read(file: Any, path: PathLike) -> Result:
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f"{path}: not a result file of hyblens")
    if (stored := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version {stored} needs a newer hyblens (this one reads {FORMAT_VERSION})"
        )
    model = parse_model(file["model"].asstr()[()])
    settings = Settings(**json.loads(file["settings"][()]))
    grid = Grid(model.beta, file["grid/pairs"][()], *(int(file["grid"].attrs[name]) for name in GRID_SIZES))
    chains = [_read_chain(file[f"chains/{index}"]) for index in range(len(file["chains"]))]
    shapes = {batch["g_iw"].shape for chain in chains for batch in chain.batches}
    if shapes != {(2, len(grid.pairs), grid.n_iw)} or grid.n_bins < grid.n_iw:
        raise ValueError("the batches do not fit the grid")
    return Result(model, settings, grid, chains, json.loads(file["model_warnings"][()]))


def load_result(path: PathLike) -> Result:
    import h5py

    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path}: not an HDF5 file, so not a result file of hyblens")
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _read(file, path)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, ZeroDivisionError) as error:
        raise InputError(f"{path}: the file is damaged: {error}") from None
