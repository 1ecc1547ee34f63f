"""CT-HYB impurity solvers, and a check of whether resampling is wrong for a model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hyblens.core.bath import Band, Site
    from hyblens.core.interactions import kanamori, slater
    from hyblens.core.model import Model
    from hyblens.core.operators import Operator, c, c_dag, n
    from hyblens.core.table import Table
    from hyblens.core.validation import InputError

# Names load on first use, so that `import hyblens` and `hyblens --help` stay quick.
_HOMES = {
    "Band": "core.bath",
    "InputError": "core.validation",
    "Model": "core.model",
    "Operator": "core.operators",
    "Site": "core.bath",
    "Table": "core.table",
    "c": "core.operators",
    "c_dag": "core.operators",
    "kanamori": "core.interactions",
    "n": "core.operators",
    "slater": "core.interactions",
}

__all__ = [
    "Band",
    "InputError",
    "Model",
    "Operator",
    "Site",
    "Table",
    "c",
    "c_dag",
    "kanamori",
    "n",
    "slater",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hyblens' has no attribute {name!r}")
    return getattr(import_module(f"hyblens.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
