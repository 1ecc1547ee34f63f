"""The criterion of the paper, on the graph of the model."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np

from hyblens.analysis.completeness.criterion import COMPLETE, INCOMPLETE, Verdict, listed_components
from hyblens.analysis.solution.diagonalization import reduced_sites
from hyblens.core.models.model import Model, require_model
from hyblens.core.models.screening import screened_terms

LOCAL_EDGES = ("hopping", "exchange", "density")  # from the strongest kind of link to the weakest


def model_graph(model: Model) -> nx.Graph:
    """Build the graph of a model's flavors and bath parts.

    Nodes are ("flavor", a), ("site", p), ("band", p) and ("table", p), each with a `label`.

    An edge has a `kind`: "hopping", "exchange" (a two-body term that moves electrons), "density" (one that
    does not, or a boson) or "hybridization". Sites of equal energy are reduced to those that reach the
    impurity.
    """
    require_model(model)
    graph, bath = nx.Graph(), model.bath
    graph.add_nodes_from((("flavor", a), {"label": name}) for a, name in enumerate(model.flavors))
    links: dict[str, list[tuple[int, int]]] = {kind: [] for kind in LOCAL_EDGES}
    links["hopping"] += [(a, b) for a, b in np.argwhere(np.triu(model.h, 1)).tolist()]
    for _, a, b, c, d in screened_terms(model)[1]:
        links["density"] += combinations({a, b, c, d}, 2)
        links["exchange"] += combinations({a, b} ^ {c, d}, 2)
    for kind in reversed(LOCAL_EDGES):
        graph.add_edges_from(((("flavor", a), ("flavor", b)) for a, b in links[kind]), kind=kind)
    energies, couplings = reduced_sites(bath)
    parts = {
        "site": [(f"{energy:.3g}", row) for energy, row in zip(energies, couplings, strict=True)],
        "band": [(band.shape, row) for band, row in zip(bath.bands, bath.band_couplings, strict=True)],
        "table": [("table", row) for t in bath.tables for row in np.unique(t.values.any(axis=0), axis=0)],
    }
    for kind, entries in parts.items():
        for p, (label, row) in enumerate(entries):
            for a in np.flatnonzero(row).tolist():
                graph.add_node((kind, p), label=label)
                graph.add_edge(("flavor", a), (kind, p), kind="hybridization")
    return graph


class PaperCriterion(NamedTuple):
    """The flavors that lie in a cluster of two or more and have a finite bath of their own."""

    flavors: tuple[str, ...]  # as the paper puts it: any one- or two-body term makes a cluster
    moving: tuple[str, ...]  # if only terms that move electrons do

    @property
    def predicts_incomplete(self) -> bool:
        return bool(self.flavors)

    def differences(self, verdicts: Sequence[Verdict]) -> list[str]:
        """Say where the exact criterion says something else, in sentences."""
        named = [v for v in verdicts if v.a == v.b and v.a in self.flavors]
        spared = [v for v in named if v.verdict == COMPLETE]
        still, roomy = ([v for v in spared if (v.a in self.moving) == moves] for moves in (False, True))
        sentences = [
            f"{flaw}: {listed_components(found)} {'is' if len(found) == 1 else 'are'} complete."
            for flaw, found in (
                ("It takes density-density terms for a cluster, but they move no electrons", still),
                ("It does not weigh one bath against the others", roomy),
            )
            if found
        ]
        overlooked = [v for v in verdicts if v.verdict == INCOMPLETE and not {v.a, v.b} & set(self.moving)]
        if overlooked:
            sentences.append(
                f"It is not a necessary condition: it overlooks {listed_components(overlooked)}."
            )
        return sentences


def paper_criterion(model: Model) -> PaperCriterion:
    graph = model_graph(model)

    def has_finite_bath_of_its_own(node: tuple[str, int]) -> bool:
        bath = [other for other in graph[node] if other[0] != "flavor"]
        return bool(bath) and all(other[0] == "site" and graph.degree[other] == 1 for other in bath)

    def flagged(kinds: tuple[str, ...]) -> tuple[str, ...]:
        links = nx.Graph((u, v) for u, v, kind in graph.edges(data="kind") if kind in kinds)
        nodes = sorted(node for cluster in nx.connected_components(links) for node in cluster)
        return tuple(model.flavors[node[1]] for node in nodes if has_finite_bath_of_its_own(node))

    return PaperCriterion(flagged(LOCAL_EDGES), flagged(LOCAL_EDGES[:2]))
