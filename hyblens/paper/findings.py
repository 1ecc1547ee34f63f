"""What the parts of the paper hand back: figures with their data, and claims."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plate(NamedTuple):
    figure: Figure
    data: dict[str, Any]  # all that the figure shows; arrays and Estimates are allowed


class Claim(NamedTuple):
    name: str
    statement: str
    held: bool
    evidence: str  # the numbers that decided it
    source: str = "paper"  # or "hyblens", for what the paper does not say
