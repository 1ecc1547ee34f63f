"""What `check` found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyblens.analysis.completeness.basis import Basis
from hyblens.analysis.completeness.clusters import PaperCriterion
from hyblens.analysis.completeness.criterion import COMPLETE, Verdict, overall
from hyblens.checker.bias import Bias, Comparison, Curves
from hyblens.checker.competition import Competition
from hyblens.core.models.model import Model
from hyblens.core.statistics import Estimate
from hyblens.display.plain_data import plain, plain_function
from hyblens.g2_verdicts import G2Verdicts, g2_as_dict, overall_g2

FRAGILE_SHARE = 0.01
COMPARISON_KEYS = ("follows", "from_exact", "from_resampled")


@dataclass(frozen=True, eq=False)
class Component(Verdict):
    """The verdict on one component of G, with the size of its error where that is known."""

    bias: Bias | None = None

    @property
    def name(self) -> str:
        return f"G[{self.a}, {self.b}]"

    @property
    def max_bias(self) -> float | None:
        return self.bias.value if self.bias else None

    def as_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = {key: getattr(self, key) for key in ("a", "b", "verdict", "reason")}
        content |= {key: getattr(self, key) for key in ("first_critical_order", "searched_order", "max_bias")}
        if self.witness:
            content["witness"] = self.witness.as_dict() | {"cut": list(self.witness.cut_for(self.a, self.b))}
        if self.bias:
            content |= {"max_bias_error": self.bias.error, "bias": self.bias.size}
        return {key: value for key, value in content.items() if value is not None}


def _curve(curve: Estimate) -> dict[str, Any]:
    """An exact one has no "error"."""
    return plain_function(curve.value, curve.error if np.any(curve.error) else None)


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The content of a `Report`, apart from the ways to show it."""

    model: Model
    components: list[Component]
    paper: PaperCriterion
    basis: Basis | None  # in which resampling is complete
    in_tau: Curves | None
    in_frequency: Curves | None
    starved_share: Estimate | None
    stored: Comparison | None
    notes: list[str]
    # Why a table leaves the verdict open: "table" if it may be discrete, "levels" if it is, but unresolved.
    doubt: str | None = None
    is_early: bool = False  # the sizes that take a run or a long diagonalization are still to come
    g2: G2Verdicts = field(default_factory=dict)  # by component, where it was asked for
    competition: Competition | None = None  # where multiplets of the atom compete

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"g2": {}} | state)  # older pickles lack it

    @property
    def g2_verdict(self) -> str | None:
        return overall_g2(self.g2) if self.g2 else None

    @property
    def verdict(self) -> str:
        return overall(self.components)

    @property
    def diagonal_verdict(self) -> str:
        return overall([component for component in self.components if component.a == component.b])

    @property
    def fragile(self) -> bool | None:
        """Whether resampling starves more than 1% of G's weight; None if that was not measured."""
        share = self.starved_share
        return bool(share.value > FRAGILE_SHARE) if share and np.isfinite(share.value + share.error) else None

    def __getitem__(self, pair: tuple[str, str]) -> Component:
        return {(component.a, component.b): component for component in self.components}[pair]

    def worst(self, diagonal: bool) -> Component | None:
        """The component on or off the diagonal that is most in error; None if all are complete."""
        affected = [x for x in self.components if x.verdict != COMPLETE and (x.a == x.b) == diagonal]
        return min(
            affected,
            key=lambda x: (not x.witness, -round(x.max_bias or 0, 10), x.witness and x.witness.order),
            default=None,
        )

    def as_dict(self) -> dict[str, Any]:
        """What `hyblens check --json` prints."""
        content: dict[str, Any] = {
            "flavors": list(self.model.flavors),
            "verdict": self.verdict,
            "diagonal_verdict": self.diagonal_verdict,
            "components": [component.as_dict() for component in self.components],
            "fragile": self.fragile,
            "paper_criterion": {
                "flavors": list(self.paper.flavors),
                "moving": list(self.paper.moving),
                "differences": self.paper.differences(self.components),
            },
            "competition": self.competition and self.competition.as_dict(),
            "notes": self.notes,
        }
        if self.starved_share and self.fragile is not None:
            content["starved_share"] = plain(self.starved_share)
        for points, name, curves in (("tau", "g_tau", self.in_tau), ("omega", "g_iw", self.in_frequency)):
            if curves:
                content[points], content[name] = curves.points.tolist(), _curve(curves.true)
                if all(component.bias for component in self.components):
                    content[f"resampled_{name}"] = _curve(curves.resampled)
        if self.basis:
            content["basis"] = {
                "description": self.basis.description,
                "matrix": plain_function(self.basis.matrix),
            }
        if self.stored:
            stored = self.stored.stored
            content["stored"] = {key: getattr(self.stored, key) for key in COMPARISON_KEYS} | {
                **{key: getattr(self.stored, key) for key in ("noise", "nearer", "sigmas")},
                "program": stored.program,
                "estimator": stored.estimator,
                "g_iw": plain_function(stored.g_iw, stored.error),
            }
        return content | (g2_as_dict(self.g2) if self.g2 else {})
