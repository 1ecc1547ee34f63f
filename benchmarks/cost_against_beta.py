"""The cost of an error bar against beta, for one orbital at half filling and for every solver that is given.

    python benchmarks/cost_against_beta.py [the peers, as for cost.py] [--beta 50 100 200 500] [--plot FILE]

cost.py defines the cost. A peer whose answer disagrees with ours is reported, and not drawn.
"""

import sys
from collections import defaultdict
from pathlib import Path

from cost import MARKERS, measure_all, one_orbital, parser_with_peers, report


def draw(curves: dict[str, list[tuple[float, float, float]]], path: Path) -> None:
    """Draw each program's points (beta, cost, relative error)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log")
    for program, points in curves.items():
        betas, costs, errors = zip(*sorted(points), strict=True)
        bars = [cost * error for cost, error in zip(costs, errors, strict=True)]
        style = {"marker": MARKERS[program]} if program in MARKERS else {"marker": "*", "color": "black"}
        axes.errorbar(betas, costs, bars, label=program, **style)
    ticks = [beta for beta, _, _ in curves["hyblens"]]
    axes.set_xticks(ticks, [f"{beta:g}" for beta in ticks])
    axes.set_xticks([], minor=True)
    axes.set(xlabel=r"$\beta$", ylabel=r"CPU seconds $\times$ variance of $G(i\omega_n)$")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = parser_with_peers(__doc__)
    parser.add_argument("--beta", type=float, nargs="+", default=[50.0, 100.0, 200.0, 500.0])
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the costs")
    arguments = parser.parse_args()
    cases = {f"beta = {beta:g}": one_orbital(beta) for beta in arguments.beta}
    curves, all_agree = defaultdict(list), True
    for name, found in measure_all(cases, arguments):
        ratios = report(name, found)
        all_agree &= all(ratios.values())
        for program in ("hyblens", *filter(ratios.get, ratios)):
            curves[program].append((cases[name].beta, *found[program].cost()))
    if arguments.plot:
        draw(curves, arguments.plot)
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
