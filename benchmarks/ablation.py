"""What each tuning rule gains: the cost without it over the cost with it, on models it was not chosen on.

    python benchmarks/ablation.py [--runs 3] [--seconds 0.6] [--processes 2] [RULE ...]

A rule that gains less than 15% on every model should go. Those that serve rare states, such as the cluster
shifts and the second worm, lower no variance of G(iw): campaign.py and the tests judge them.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from jackknife_cost import measure, ratio

from hyblens import Band, Model, Site, fast, kanamori

NEVER = 10**9


def shell(orbitals: int, beta: float, mu: float, u: float, j: float, bath: list, h: object = 0) -> Model:
    """Make a Kanamori shell, each flavor with the bands (edges, V) and levels (energy, V) of `bath`."""
    flavors = [f"{orbital}_{spin}" for orbital in "abcde"[:orbitals] for spin in ("up", "dn")]
    parts = [
        Band("flat", where, {name: coupling}) if isinstance(where, tuple) else Site(where, {name: coupling})
        for name in flavors
        for where, coupling in bath
    ]
    h = np.kron(h + np.zeros((orbitals, orbitals)), np.eye(2))
    return Model(beta, flavors, h=h, mu=mu, interaction=kanamori(flavors, u, j), bath=parts)


# name: (model, whether its flavors are equivalent, further options)
MODELS = {
    "metal": (shell(1, 35, 0.9, 3.0, 0, [((-2.5, 2.0), 1.1)]), True, {}),
    "moment": (shell(1, 140, 1.7, 4.0, 0, [((-1.2, 1.2), 0.5)]), True, {}),
    "hund": (shell(2, 70, 4.2, 4.0, 0.7, [((-1.5, 1.5), 0.65)]), True, {}),
    "t2g": (shell(3, 30, 0.6, 3.5, 0.6, [((-1.0, 2.0), 0.6)]), True, {}),
    "hot shell": (shell(5, 4, 9.0, 3.0, 0.4, [((-2.0, 2.0), 0.9)]), True, {}),
    "insulator": (shell(1, 60, 2.8, 6.0, 0, [((-4.0, -1.5), 0.4), ((1.5, 4.0), 0.4)]), True, {}),
    "levels": (shell(2, 8, 2.0, 2.0, 0.4, [(0.2, 0.5)]), False, {}),
    "hopping": (
        shell(2, 15, 2.0, 2.5, 0.4, [((-1.5, 1.5), 0.6)], [[0.1, 0.3], [0.3, 0]]),
        False,
        {"diagonal": False},
    ),
    "molecule": (
        shell(2, 30, 2.6, 2.6, 0.5, [(-0.7, 0.6), (0.2, 0.45), (1.0, 0.6)], np.diag([0.1, -0.1])),
        False,
        {},
    ),
    "cold level": (shell(1, 50, 0.1, 2.2, 0, [(0.35, 0.55)]), False, {}),
    "cold spin": (shell(2, 40, 3.7, 3.6, 0.7, [(-0.7, 0.5), (0.9, 0.5)]), False, {}),
}
METALS, MOMENTS = ["metal", "t2g", "hund", "moment"], ["hund", "moment"]
LOW_ORDER, COLD = ["levels", "hot shell", "hopping"], ["cold level", "cold spin"]
# name: (the parameters that take the rule away, the models on which it acts)
RULES = {
    "time average": ({"averaged_below_lines": 0}, LOW_ORDER),
    "no time average at high order": ({"averaged_below_lines": NEVER}, METALS),
    "no time average in a gap": ({"averaged_above_filling": 0}, ["insulator"]),
    "more measuring with a time average": ({"measuring_shares": (0.18, 0.18)}, LOW_ORDER),
    "more and longer pairs at high order": ({"high_order": NEVER}, METALS),
    "symmetries at each measurement": ({"symmetry_share": 0.02}, ["insulator", "molecule", *LOW_ORDER]),
    "interval moves by their gain": ({"interval_shares": (0.3, 0.3)}, METALS),
    "exploring of intervals": ({"hoped_advantage": 0, "final_credit": 1}, MOMENTS),
    "short intervals": ({"interval_octaves": 1}, MOMENTS),
    "longer stays for a dear trace": ({"dear_trace_stay": 0}, ["hot shell"]),
    "worm-centred updates": ({"most_centred_rate": 0}, COLD),
    "more visits for a slow worm": ({"rare_worm_visits": 0.75}, COLD),
}


def costs_on(name: str, rules: list[str], arguments: argparse.Namespace) -> dict[str, tuple[float, float]]:
    """Return the gain of each rule that acts on one model. The runs take turns."""
    model, equivalent, options = MODELS[name]
    default, acting = fast.Setup.parameters, [rule for rule in rules if name in RULES[rule][1]]
    with_all, without = [], {rule: [] for rule in acting}

    def cost(seed: int, **changes: object) -> float:
        fast.Setup.parameters = replace(default, **changes)
        return measure(model, equivalent, time=arguments.seconds, seed=seed, **options)["cost"]

    for seed in range(arguments.runs if acting else 0):
        with_all += [cost(2 * seed), cost(2 * seed + 1)]
        for rule in acting:
            without[rule].append(cost(seed, **RULES[rule][0]))
    fast.Setup.parameters = default
    return {rule: ratio(costs, with_all) for rule, costs in without.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rules", nargs="*", metavar="RULE", help="default: all")
    parser.add_argument("--runs", type=int, default=3, help="for each rule and model (default: 3)")
    parser.add_argument("--seconds", type=float, default=0.6, help="of each run (default: 0.6)")
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    rules = arguments.rules or list(RULES)
    with ProcessPoolExecutor(arguments.processes) as pool:
        gains = dict(
            zip(MODELS, pool.map(partial(costs_on, rules=rules, arguments=arguments), MODELS), strict=True)
        )
    for rule in rules:
        print(
            f"{rule:40}",
            *("{} {:.2f} +- {:.0%};".format(name, *gains[name][rule]) for name in RULES[rule][1]),
        )


if __name__ == "__main__":
    main()
