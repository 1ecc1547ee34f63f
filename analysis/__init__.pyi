from .algebra.words import paper_construction
from .automata.walks import block_graph
from .completeness.clusters import model_graph, paper_criterion
from .completeness.criterion import Verdict, exact_criterion
from .completeness.missed import aberration
from .listing.diagram import Diagram, classify
from .listing.enumeration import census, diagrams
from .listing.symbolic import BathDeterminant, decoupling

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
