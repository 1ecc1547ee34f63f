"""Diagrams, determinants, the criterion and exact answers.

- One word: `words`, `traces` (is t zero?), `rank` (is det F?), `diagram`, and `symbolic` for closed forms.
- All words: `walks` on the blocks of H_loc, `reservoirs` for those on the bath, `enumeration`.
- The verdict: `criterion`, which rests on `search` and `bottleneck`; `clusters` for the paper's; `basis`.
- Exact curves: `spectrum`, `transforms`, `exact`, and `missed` for what resampling converges to.

`structure` holds what they need to know of a model, and `modular` is their exact arithmetic.
"""

from typing import TYPE_CHECKING

from hyblens.core.lazy import lazy_names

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

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
