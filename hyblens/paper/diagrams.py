"""The paper's diagrams, each beside its model and classified by the exact tests."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from hyblens.analysis.algebra.words import paper_construction
from hyblens.analysis.listing.diagram import Diagram, classify
from hyblens.display.drawings import draw_diagram, draw_model
from hyblens.paper import models
from hyblens.paper.findings import Claim, Plate

TWO_IN_A_ROW = "up+ up+ up- up-"


def _plate(diagrams: Sequence[Diagram]) -> Plate:
    figure = Figure(figsize=(11, 3.3 * len(diagrams)), layout="constrained")
    grid = figure.subplots(len(diagrams), 2, width_ratios=[1, 2], squeeze=False)
    for (left, right), diagram in zip(grid, diagrams, strict=True):
        draw_model(left, diagram.model)
        left.set_title("impurity, and bath sites with their energies", fontsize=10)
        draw_diagram(right, diagram)
        right.set_title(
            f"{diagram.kind}: the {diagram.order} x {diagram.order} bath matrix has rank {diagram.rank}"
        )
    data = [x.as_dict() | {"occupations": [row._asdict() for row in x.occupations]} for x in diagrams]
    return Plate(figure, {"diagrams": data})


def _evidence(diagrams: Sequence[Diagram]) -> str:
    return "; ".join(f"{' '.join(x.word)} is {x.kind}" for x in diagrams)


def critical_diagram() -> tuple[Plate, Claim]:
    diagram = classify(models.minimal(), TWO_IN_A_ROW)
    statement = "With one bath site a flavor, two electrons in a row make a critical diagram"
    held = ("up", "up") in diagram.costs
    return _plate([diagram]), Claim("critical-diagram", statement, held, _evidence([diagram]))


def off_diagonal_cure() -> tuple[Plate, Claim]:
    diagram = classify(models.off_diagonal(0.03), TWO_IN_A_ROW)
    statement = "An off-diagonal hybridization allows that diagram"
    held = diagram.kind == "allowed"
    return _plate([diagram]), Claim("offdiagonal-cure", statement, held, _evidence([diagram]))


def two_sites() -> tuple[Plate, Claim]:
    model = models.with_split_sites([-0.05, 0.05])
    diagrams = [classify(model, paper_construction(sites, "up", "dn")) for sites in (1, 2)]
    statement = "A second bath site allows it too, but a longer diagram is critical again"
    held = [diagram.kind for diagram in diagrams] == ["allowed", "critical"]
    return _plate(diagrams), Claim("two-sites", statement, held, _evidence(diagrams))
