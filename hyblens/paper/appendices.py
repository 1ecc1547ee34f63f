"""The appendices: the rank-deficient determinant, degenerate bath sites, and round-off."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import sympy
from matplotlib.figure import Figure

from hyblens.analysis.completeness.missed import aberration
from hyblens.analysis.listing.symbolic import BathDeterminant, decoupling
from hyblens.core.baths.table import Table
from hyblens.core.models.model import Model
from hyblens.core.results.result import Result
from hyblens.core.sampling.tally import CRITICAL_PART
from hyblens.display.plots import draw_band
from hyblens.paper import models
from hyblens.paper.diagrams import TWO_IN_A_ROW
from hyblens.paper.findings import Claim, Plate
from hyblens.paper.scans import CHAINS
from hyblens.running.runs import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# (points, decimals) of Delta, whose largest value is 0.04. A finer grid so rough would be smoothed.
TABLES = ((11, 4), (11, 5), (2001, 16))
ROUND_OFF_STEPS = 2**23


def _draw_matrix(axes: Axes, title: str, matrix: sympy.Matrix) -> None:
    for i, j in np.ndindex(*matrix.shape):
        axes.text(j, i, f"${sympy.latex(matrix[i, j])}$", ha="center", va="center", fontsize=13)
    top, bottom = -0.45, matrix.rows - 0.55
    for edge, inward in ((-0.5, 0.03), (matrix.cols - 0.5, -0.03)):
        axes.plot([edge + inward, edge, edge, edge + inward], [top, top, bottom, bottom], "k", linewidth=1)
    axes.set(xlim=(-0.6, matrix.cols - 0.4), ylim=(bottom + 0.1, top - 0.1), title=title)
    axes.set_axis_off()


def _matrices_plate(matrices: dict[str, sympy.Matrix]) -> Plate:
    figure = Figure(figsize=(12, 2.6), layout="constrained")
    for axes, (title, matrix) in zip(figure.subplots(1, len(matrices)), matrices.items(), strict=True):
        _draw_matrix(axes, title, matrix)
    return Plate(
        figure, {title: [list(map(str, row)) for row in x.tolist()] for title, x in matrices.items()}
    )


def determinant() -> tuple[Plate, Claim]:
    bath = BathDeterminant(models.minimal(), TWO_IN_A_ROW)
    title = f"bath matrix of {TWO_IN_A_ROW}: rank {bath.rank}, determinant {bath.determinant}"
    nonzero = sum(entry != 0 for entry in bath.cofactors)
    return _matrices_plate({title: bath.matrix, "its cofactors": bath.cofactors}), Claim(
        "determinant",
        "The 2 x 2 bath matrix of the critical diagram is rank deficient at all times",
        bool(bath.determinant == 0 and nonzero),
        f"its determinant is {bath.determinant} in closed form, and {nonzero} cofactors are not zero",
    )


def degenerate_sites() -> tuple[Plate, Claim]:
    rotation, rotated = decoupling(2, equal=True)
    matrices = {
        "H: an impurity and two equal sites": (rotation * rotated * rotation.T).applyfunc(sympy.simplify),
        "a rotation A of the sites": rotation,
        "H in the rotated basis": rotated,
    }
    return _matrices_plate(matrices), Claim(
        "decoupling",
        "Of two bath sites with one energy, one combination decouples",
        bool(rotated[0, 2] == rotated[1, 2] == 0 and rotated[0, 1] != 0),
        f"the couplings become {rotated[0, 1]} and {rotated[0, 2]}",
    )


def _running_critical_part(result: Result) -> np.ndarray:
    """Compute Re G_crit,up up(iw_0) from the first batch, the first two batches and so on."""
    batches = [batch for chain in result.run.chains for batch in chain.batches]
    found = np.cumsum([batch["g_iw"][CRITICAL_PART, 0, 0].real for batch in batches])
    return found / np.cumsum([batch["z"] for batch in batches])


def _rounded(model: Model, points: int, decimals: int) -> tuple[str, Model]:
    tau, fine = (np.linspace(0, model.beta, count) for count in (points, 1234))
    rounded = model.replace(bath=[Table(model.bath.delta_tau(tau).round(decimals))])
    error = np.abs(rounded.bath.delta_tau(fine)[:, 0, 0] / model.bath.delta_tau(fine)[:, 0, 0] - 1).max()
    return f"Delta off by {error:.0e}", rounded


def round_off(seed: int) -> tuple[Plate, Claim]:
    """Resample the simplest model, with Delta as a rounded table.

    A table counts as continuous, so no exact test keeps a forbidden word out. Its determinant is then as
    large as the error e of Delta: it is visited in proportion to e and measures 1 / e.
    """
    model = models.minimal()
    variants = dict(_rounded(model, *table) for table in TABLES)
    runs = {
        label: solve(
            variant,
            estimator="resampling",
            steps=ROUND_OFF_STEPS,
            seed=seed,
            chains=CHAINS,
            diagonal=True,
            capacity=1,
            progress=False,
        )
        for label, variant in (variants | {"exact test": model}).items()
    }
    known = aberration(model)
    missed = known.missed_g_iw[0, 0, 0].real
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    history, curves = figure.subplots(1, 2)
    for index, (label, run) in enumerate(runs.items()):
        running, color = _running_critical_part(run), f"C{index}"
        steps = run.steps * np.arange(1, len(running) + 1) / len(running)
        history.plot(steps, running, "--" if run.model is model else "-", color=color, label=label)
        if index in (0, len(TABLES)):
            draw_band(curves, run.tau, run.g_tau_critical[:, 0, 0], label, color)
    history.axhline(missed, color="black", linestyle=":", label="true value")
    curves.plot(known.tau, known.missed_g_tau[:, 0, 0].real, "k:")
    history.set(xlabel="steps", ylabel=r"critical part of Re $G_{\uparrow\uparrow}(i\omega_0)$, so far")
    curves.set(xlabel=r"$\tau$", ylabel=r"critical part of $G_{\uparrow\uparrow}(\tau)$")
    figure.legend(*history.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    shares = {label: run.g_iw_critical.value[0, 0, 0].real / missed for label, run in runs.items()}
    data = {"true": missed, "running": {label: _running_critical_part(run) for label, run in runs.items()}}
    return Plate(figure, data | {"shares": shares}), Claim(
        "round-off",
        "Rounding errors let forbidden diagrams in, as rare spikes; the exact test keeps them out",
        bool(shares[next(iter(variants))] > 0.5 and shares["exact test"] == 0),
        "share of the critical part found: " + ", ".join(f"{x:z.2f} ({name})" for name, x in shares.items()),
    )
