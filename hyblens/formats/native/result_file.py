"""The result file, which is also the checkpoint. docs/results.md gives its layout."""

from __future__ import annotations

import io
import json
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hyblens.core.models.model import Model, with_triqs_layout
from hyblens.core.results.declaration import quantities
from hyblens.core.results.metadata import Metadata
from hyblens.core.results.result import Result
from hyblens.core.results.run import Run
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.record import ChainRecord, keys_of, stacked
from hyblens.core.sampling.settings import Settings
from hyblens.core.triqs_objects import TriqsLayout, checked_blocks
from hyblens.core.two_particle.request import LABELS, NOTHING, Request
from hyblens.core.validation import InputError
from hyblens.core.warning import RunWarning
from hyblens.files import PathLike, atomic_write, check_writable
from hyblens.formats.native.packing import packed, unpacked
from hyblens.formats.native.toml_export import format_model
from hyblens.formats.native.toml_model import parse_model

FORMAT, FORMAT_VERSION = "hyblens-result", 3
GRID_SIZES = ("n_bins", "n_iw", "n_legendre")
PACKED, LARGEST_UNPACKED_BYTES = ("g_iw", "motion_iw"), 1 << 16  # the sums that grow with n_iw; for one batch
CHUNK_BYTES, SMALLEST_COMPRESSED_BYTES = 1 << 24, 1 << 10


def _put(group: Any, name: str, array: np.ndarray) -> None:
    """Compressed without loss, and with a checksum, so that damage is noticed instead of averaged."""
    array, filters = np.asarray(array), dict[str, Any]()
    if array.size > 1:
        rows = max(1, min(len(array), CHUNK_BYTES * len(array) // array.nbytes))
        filters = {"fletcher32": True, "chunks": (rows, *array.shape[1:])}
    if array.nbytes > SMALLEST_COMPRESSED_BYTES:
        filters |= {"shuffle": True, "compression": "gzip", "compression_opts": 1}
    group.create_dataset(name, data=array, **filters)


def _write_metadata(file: Any, metadata: Metadata) -> None:
    file["notes"] = json.dumps(metadata.notes)
    group = file.create_group("preparation")
    group.attrs.update(choice=json.dumps(metadata.choice), atom_free_energy=metadata.atom_free_energy)
    if metadata.basis is not None and metadata.rotated is not None:
        _put(file, "basis", metadata.basis)
        group["rotated"] = format_model(metadata.rotated)
    if metadata.boundary_states is not None:
        _put(group, "edge", metadata.boundary_states)


def _read_metadata(file: Any, model: Model) -> Metadata:
    group = file["preparation"]
    basis = file["basis"][()] if "basis" in file else None
    rotated = None if basis is None else parse_model(group["rotated"].asstr()[()])
    if basis is not None and rotated and (basis.shape, rotated.flavors) != (model.h.shape, model.flavors):
        raise ValueError("the basis does not fit the model")
    return Metadata(
        notes=tuple(json.loads(file["notes"][()])),
        basis=basis,
        rotated=rotated,
        choice=json.loads(group.attrs["choice"]),
        boundary_states=group["edge"][()] if "edge" in group else None,
        atom_free_energy=float(group.attrs.get("atom_free_energy", np.nan)),
    )


def _write_estimates(file: Any, result: Result) -> None:
    """Write what other programs may read. hyblens itself computes it anew from the batches.

    Two-particle functions lie in the order of the request, since a name may hold what a path of HDF5 cannot.
    """
    for name, quantity in quantities(Result).items():
        found = getattr(result, name) if quantity.stored else None
        for part in ("value", "error") if found else ():
            if isinstance(found, dict):
                _put(
                    file, f"two_particle/{name}/{part}", np.array([getattr(x, part) for x in found.values()])
                )
            else:
                _put(file, f"{name}/{part}", getattr(found, part))


def _read_warnings(file: Any) -> list[RunWarning]:
    """Before format 3, the only warning that was stored was that resampling is not proven complete."""
    texts = json.loads(file["model_warnings"][()])
    codes = json.loads(file["model_warnings"].attrs.get("codes", json.dumps(["incomplete"] * len(texts))))
    return [RunWarning(text, code) for text, code in zip(texts, codes, strict=True)]


def _read_request(file: Any, model: Model, chains: list[ChainRecord]) -> Request:
    if "two_particle" not in file:
        return NOTHING
    request = Request.from_json(file["two_particle/request"][()], model)
    for batch in (batch for chain in chains for batch in chain.batches):
        boxes = {channel: batch[channel].shape for channel in LABELS if channel in batch}
        wanted = {channel: (len(names), *request.box) for channel, names in request.channels.items()}
        if len(batch.get("chi_iw", ())) != len(request.susceptibilities) or boxes != wanted:
            raise ValueError("the batches do not fit the two-particle functions")
    return request


def _write_chain(group: Any, chain: ChainRecord) -> None:
    group.attrs.update(batch_steps=chain.batch_steps, steps=chain.steps, seconds=chain.seconds)
    group.attrs["warm_up_was_cut"] = chain.warm_up_was_cut
    group.attrs["acceptance"] = json.dumps(chain.acceptance)
    group.attrs["random_state"] = json.dumps(chain.random_state, default=np.ndarray.tolist)
    snapshot, batches = group.create_group("snapshot"), group.create_group("batches")
    for name, array in chain.snapshot.items():
        _put(snapshot, name, array)
    for name in keys_of(chain.batches):
        series = stacked(chain.batches, name)
        is_large = name in PACKED and series[0].nbytes > LARGEST_UNPACKED_BYTES and len(series) > 2
        for part, array in packed(series).items() if is_large else [("", series)]:
            _put(batches, f"{name}/{part}" if part else name, array)


def _read_series(node: Any) -> np.ndarray:
    return node[()] if hasattr(node, "shape") else unpacked(**{part: x[()] for part, x in node.items()})


def _read_chain(group: Any) -> ChainRecord:
    columns = {name: _read_series(node) for name, node in group["batches"].items()}
    record = ChainRecord(
        batches=[dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        batch_steps=int(group.attrs["batch_steps"]),
        steps=int(group.attrs["steps"]),
        seconds=float(group.attrs["seconds"]),
        acceptance={name: tuple(counts) for name, counts in json.loads(group.attrs["acceptance"]).items()},
        snapshot={name: np.asarray(dataset[()]) for name, dataset in group["snapshot"].items()},
        random_state=json.loads(group.attrs["random_state"]),
        warm_up_was_cut=bool(group.attrs.get("warm_up_was_cut", False)),
    )
    if len(record.batches) != -(-record.steps // record.batch_steps):
        raise ValueError("the batches do not add up to the steps")
    return record


def result_image(result: Result) -> memoryview:
    """The file's content. HDF5 does not survive a full disk, so it writes to memory, and we to the disk."""
    import h5py

    if result.run.is_summary:
        raise InputError("result: of a run with so many chains, only rank 0 holds all that the file needs")
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, hyblens_version=version("hyblens"))
        file["model"], file["settings"] = format_model(result.model), json.dumps(asdict(result.settings))
        if layout := result.model.triqs_layout:
            file.attrs["triqs_layout"] = json.dumps(asdict(layout))
        file["model_warnings"] = json.dumps(result.run.model_warnings)
        file["model_warnings"].attrs["codes"] = json.dumps([w.code for w in result.run.model_warnings])
        file["flavors"], file["tau"], file["omega"] = list(result.model.flavors), result.tau, result.omega
        _write_estimates(file, result)
        _write_metadata(file, result.run.metadata)
        if result.run.request:
            file["two_particle/request"] = result.run.request.to_json()
        file["grid/pairs"] = result.run.grid.pairs
        file["grid"].attrs.update({name: getattr(result.run.grid, name) for name in GRID_SIZES})
        for index, chain in enumerate(result.run.chains):
            _write_chain(file.create_group(f"chains/{index}"), chain)
    return image.getbuffer()


def save_result(result: Result, path: PathLike, *, force: bool = False) -> None:
    """Write the file whole or not at all. Only `force` replaces an existing one."""
    if not force:
        check_writable(path, force)
    with atomic_write(path, replace=force) as temporary:
        temporary.write_bytes(result_image(result))


def _read(file: Any, path: PathLike) -> Result:
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f"{path}: not a result file of hyblens")
    if (stored := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version {stored} needs a newer hyblens (this one reads {FORMAT_VERSION})"
        )
    model = parse_model(file["model"].asstr()[()])
    if layout := json.loads(file.attrs.get("triqs_layout", "null")):
        blocks = checked_blocks("triqs_layout", layout["blocks"])
        model = with_triqs_layout(model, TriqsLayout(**layout | {"blocks": blocks}))
    settings = Settings(**{"dust": 0.0} | json.loads(file["settings"][()]))  # format 1 dropped nothing
    grid = Grid(model.beta, file["grid/pairs"][()], *(int(file["grid"].attrs[name]) for name in GRID_SIZES))
    chains = [_read_chain(file[f"chains/{index}"]) for index in range(len(file["chains"]))]
    shapes = {batch["g_iw"].shape for chain in chains for batch in chain.batches}
    if shapes != {(2, len(grid.pairs), grid.n_iw)} or grid.n_bins < grid.n_iw:
        raise ValueError("the batches do not fit the grid")
    metadata = Metadata() if stored == 1 else _read_metadata(file, model)
    warnings, request = _read_warnings(file), _read_request(file, model, chains)
    return Result(Run(model, settings, grid, chains, warnings, metadata, request))


def _load(source: PathLike | io.BytesIO, name: PathLike) -> Result:
    import h5py

    try:
        with h5py.File(source, "r", locking=False) as file:
            return _read(file, name)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, ZeroDivisionError) as error:
        raise InputError(f"{name}: the file is damaged: {error}") from None


def result_from_image(image: bytes | memoryview) -> Result:
    return _load(io.BytesIO(image), "the stored result")


def load_result(path: PathLike) -> Result:
    import h5py

    if not Path(path).is_file():
        raise InputError(f"{path}: no such file")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path}: not an HDF5 file, so not a result file of hyblens")
    return _load(path, path)
