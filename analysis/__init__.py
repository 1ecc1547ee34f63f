"""Diagrams, determinants, the criterion and exact answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hyblens.analysis.clusters import model_graph, paper_criterion
    from hyblens.analysis.criterion import Verdict, exact_criterion
    from hyblens.analysis.diagram import Diagram, classify
    from hyblens.analysis.enumeration import census, diagrams
    from hyblens.analysis.missed import aberration
    from hyblens.analysis.symbolic import BathDeterminant, decoupling
    from hyblens.analysis.walks import block_graph
    from hyblens.analysis.words import paper_construction

# Names load on first use: sympy and networkx are slow to import, and `exact` needs neither.
_HOMES = {
    "BathDeterminant": "symbolic",
    "Diagram": "diagram",
    "Verdict": "criterion",
    "aberration": "missed",
    "block_graph": "walks",
    "census": "enumeration",
    "classify": "diagram",
    "decoupling": "symbolic",
    "diagrams": "enumeration",
    "exact_criterion": "criterion",
    "model_graph": "clusters",
    "paper_construction": "words",
    "paper_criterion": "clusters",
}

__all__ = [
    "BathDeterminant",
    "Diagram",
    "Verdict",
    "aberration",
    "block_graph",
    "census",
    "classify",
    "decoupling",
    "diagrams",
    "exact_criterion",
    "model_graph",
    "paper_construction",
    "paper_criterion",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hyblens.analysis' has no attribute {name!r}")
    return getattr(import_module(f"hyblens.analysis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
