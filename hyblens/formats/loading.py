"""Load a model from any file that we know, recognized by its content."""

from __future__ import annotations

import difflib
import logging
import os
import re
import threading
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Never

from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator
from hyblens.core.validation import InputError, choice
from hyblens.embedding.from_pyscf import embedded_molecule, is_from_pyscf
from hyblens.files import PathLike
from hyblens.formats.common.problem import TABLE_OPTIONS, ImportOptions, Problem
from hyblens.formats.common.text import plain, read_text
from hyblens.formats.native.toml_model import parse_model

_BUNDLED = Path(__file__).parents[1] / "models"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FCIDUMP = re.compile(r"^[^\S\n]*[&$] ?FCI\b", re.I | re.M)
_W2DYNAMICS = re.compile(r"^[^\S\n]*\[ *(General|Atoms|QMC) *\]", re.I | re.M)
_ALPS_KEYS = r"model\.(beta|sites|spins)|(cthyb\.)?(N_ORBITALS|N_TAU|N_MEAS|SWEEPS)"
_ALPS = re.compile(rf"^[^\S\n]*(\[model\]|({_ALPS_KEYS})[^\S\n]*=)", re.M)
_ALPS_ADVICE = (
    "which hyblens does not read. Write the problem as a model file: beta and the flavors, h and the "
    "interaction under [local], and the file of Delta(tau) as tau_file under [[bath.table]], with tau "
    "itself in its first column"
)
_KEY = re.compile(r"^[^\S\n]*(\[+(local|bath)|[\"']?\w+[\"']?[^\S\n]*=)", re.M)


def bundled_models() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def _locate(source: PathLike) -> Path:
    """Find the file of a model. A file of that name comes first, then a bundled model."""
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


def _read_hdf5(path: Path, options: ImportOptions) -> Problem:
    from hyblens.formats.common import hdf5  # h5py is slow to import
    from hyblens.formats.triqs_archives.archive import read_archive
    from hyblens.formats.w2dynamics.output import read_output

    with hdf5.opened(path) as file:
        if hdf5.text(file.attrs.get("format", "")) == "hyblens-result":
            options.allow("a result file", *TABLE_OPTIONS)
            problem = _with_levels(parse_model(hdf5.text(hdf5.read(file, "model"))), options)
            occupation = hdf5.read(file, "occupation/value") if "occupation/value" in file else None
            return replace(problem, occupation=occupation)
        if ".config" in file or "outfile-version" in file.attrs:
            return read_output(file, path.parent, options)
        if "parameters" in file and ("simulation" in file or "parameters/N_TAU" in file):
            raise InputError(f"this is a file of an ALPS solver, {_ALPS_ADVICE}")
        return read_archive(file, options)


def _read_object(source: object, options: ImportOptions) -> Problem:
    """Read a mean field of PySCF or a solver of TRIQS."""
    if is_from_pyscf(source):
        options.allow("a mean field of PySCF", "atoms", "orbitals", "beta", "mu")
        return Problem(*embedded_molecule(source, options.atoms, options.orbitals, options.beta, options.mu))
    from hyblens.formats.triqs_archives.archive import read_archive
    from hyblens.formats.triqs_archives.live import as_archive, is_live_solver

    if not is_live_solver(source):
        raise InputError(f"model: expected a Model, a file or a bundled model, got {type(source).__name__}")
    with as_archive(source) as file:
        return read_archive(file, options)


def _read_text(path: Path, options: ImportOptions) -> Problem:
    text = read_text(path)
    if not text.strip():
        raise InputError("the file is empty")
    if _FCIDUMP.search(text[:100_000]):
        from hyblens.formats.fcidump import read_fcidump

        return read_fcidump(plain(text), options)
    if _W2DYNAMICS.search(text):
        from hyblens.formats.w2dynamics.parameters import read_parameters

        return read_parameters(plain(text), path.parent, options)
    if _ALPS.search(text):
        raise InputError(f"this is the input of an ALPS solver, {_ALPS_ADVICE}")
    if not _KEY.search(text) and path.suffix.lower() != ".toml":
        raise InputError(
            "it holds no impurity problem: it is neither a model file, a Parameters.in, an FCIDUMP nor HDF5. "
            "A table or a U matrix is only a part of one, to be named in a model file or Parameters.in"
        )
    options.allow("a model file", *TABLE_OPTIONS)
    return _with_levels(parse_model(text, path.parent), options)


def _with_levels(model: Model, options: ImportOptions) -> Problem:
    if not model.bath.tables:
        return Problem(model)
    from hyblens.formats.common.tabulated import with_levels  # it loads scipy

    return with_levels(model, options)


def _read_file(source: PathLike, options: ImportOptions) -> Problem:
    path = _locate(source)
    try:
        return _read_hdf5(path, options) if _is_hdf5(path) else _read_text(path, options)
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or os.fspath(source)}: cannot be read: {error.strerror}") from None


def load_problem(source: PathLike, options: ImportOptions) -> Problem:
    """Read a file or a solver: the model, what was assumed about it, and the other solver's result."""
    remarks: list[str] = []

    def keep_as_note(record: logging.LogRecord) -> bool:
        if record.thread != reader:
            return True
        remarks.append(f"{record.getMessage()}.")
        return False

    # A Table logs what it has repaired. That belongs with the other notes.
    logger, reader = logging.getLogger("hyblens"), threading.get_ident()
    logger.addFilter(keep_as_note)
    try:
        is_path = isinstance(source, str | os.PathLike)
        problem = _read_file(source, options) if is_path else _read_object(source, options)
    finally:
        logger.removeFilter(keep_as_note)
    return replace(problem, notes=problem.notes + remarks)


def _logged(problem: Problem) -> Model:
    for note in problem.notes:
        logging.getLogger("hyblens").warning("%s", note)
    return problem.model


def _check_names(options: Mapping[str, Any]) -> None:
    for name in options:
        if name in ("U", "J", "U_prime", "density_only", "kanamori", "slater"):
            raise InputError(f'{name}: belongs in interaction=, as in {{"kanamori": {{"U": 4, "J": 0.6}}}}')
        choice("option", name, [option.name for option in fields(ImportOptions)], "keyword")


def load_model(
    source: PathLike | Any,
    *,
    impurity: int | None = None,
    iteration: int | None = None,
    group: str | None = None,
    orbitals: Sequence[int] | Sequence[str] | None = None,
    beta: float | None = None,
    mu: float | None = None,
    drop_bath_interaction: bool = False,
    keep_table: bool = False,
    precision: float | None = None,
    interaction: Operator | Mapping[str, Any] | PathLike | None = None,
    atoms: Sequence[int] | None = None,
    **unknown: Never,
) -> Model:
    """Read a model from a file of ours, of TRIQS or w2dynamics, from an FCIDUMP, or by its bundled name.

    `impurity`, `iteration` and `group` choose from an archive. `interaction` supplies what a TRIQS archive of
    Green's functions lacks: an Operator, a TOML file, or its keys, as in {"kanamori": {"U": 4, "J": 0.6}}.
    An FCIDUMP needs the impurity's `orbitals` (from 1) and `beta`. A bath that interacts is replaced by its
    Hartree-Fock field, unless `drop_bath_interaction` is set, and `mu` defaults to the middle of the gap.
    `source` may be a converged RHF object of PySCF too, with `beta` and either `atoms` or `orbitals`, which
    are counted from 0 as PySCF does, or are labels such as "0 N 2p".
    A tabulated bath that is discrete becomes Sites, unless `keep_table` is set; `precision` is its error as a
    share of its largest value. What was assumed goes to the logger "hyblens".
    """
    _check_names(unknown)
    options = ImportOptions(
        impurity,
        iteration,
        group,
        orbitals,
        beta,
        mu,
        drop_bath_interaction,
        keep_table,
        precision,
        interaction,
        atoms,
    )
    return _logged(load_problem(source, options))


def import_problem(source: PathLike | Any, **options: Any) -> Problem:
    """Read what `load_model` reads, and keep the notes and the other solver's result, which `check` uses.

    It has the `model`, the `notes` on what was assumed, and as `stored` the other solver's G, or None.
    """
    _check_names(options)
    return load_problem(source, ImportOptions(**options))


def recover_levels(model: Model, *, precision: float | None = None) -> Model:
    """Put Sites in place of those tabulated baths that are discrete, as `load_model` does."""
    return _logged(_with_levels(model, ImportOptions(precision=precision)))


def as_model(source: Model | Problem | PathLike) -> Model:
    """Return the model that the `model` argument of a public function stands for."""
    if isinstance(source, Problem):
        return source.model
    return source if isinstance(source, Model) else load_model(source)


def as_problem(source: Model | Problem | PathLike, keep_table: bool = False) -> Problem:
    """Return the problem that a `model` argument stands for.

    This serves a verdict, to which a table of a few levels must not pass for a continuum.
    """
    if isinstance(source, Problem):
        return source
    options = ImportOptions(keep_table=keep_table)
    return _with_levels(source, options) if isinstance(source, Model) else load_problem(source, options)
