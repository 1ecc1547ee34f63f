"""Load a model from any file that we know, recognized by its content, and save one as TOML."""

from __future__ import annotations

import difflib
import os
from pathlib import Path

from hyblens.core.model import Model
from hyblens.core.validation import InputError
from hyblens.files import atomic_write, check_writable
from hyblens.formats.problem import ImportOptions, Problem
from hyblens.formats.text import read_text
from hyblens.formats.toml_model import format_model, parse_model

_BUNDLED = Path(__file__).with_name("models")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def bundled_models() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def _locate(source: str | os.PathLike[str]) -> Path:
    """A file of that name comes first, then a bundled model."""
    name = os.fspath(source)
    path = Path(os.path.expanduser(name))
    if os.path.exists(path) and not path.is_dir():
        return path
    if name in bundled_models():
        return _BUNDLED / f"{name}.toml"
    if os.path.isdir(path):
        raise InputError(f"{name!r} is a folder; name a file in it")
    close = difflib.get_close_matches(name, bundled_models(), n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"bundled are {', '.join(bundled_models())}"
    raise InputError(f"there is no file and no bundled model {name!r}; {hint}")


def _is_hdf5(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as stream:
        return stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def load_problem(source: str | os.PathLike[str], options: ImportOptions) -> Problem:
    path = _locate(source)
    try:
        if _is_hdf5(path):
            import h5py

            with h5py.File(path) as file:
                return Problem(model_from_toml(file["model"].asstr()[()]))
        return Problem(parse_model(read_text(path), path.parent))
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}") from None


def load_model(source: str | os.PathLike[str]) -> Model:
    """The model in a file, or the bundled model of that name."""
    return load_problem(source, ImportOptions()).model


def model_to_toml(model: Model) -> str:
    """A self-contained model file, from which `model_from_toml` gives back the same numbers."""
    return format_model(model)


def model_from_toml(text: str) -> Model:
    """The model exactly as written. No other file is opened."""
    return parse_model(text, None)


def save_model(model: Model, path: str | os.PathLike[str], *, force: bool = False) -> None:
    """Write a self-contained model file. An existing file is replaced only with `force`."""
    check_writable(Path(path), force)
    with atomic_write(Path(path)) as temporary:
        Path(temporary).write_text(model_to_toml(model), encoding="utf-8")
