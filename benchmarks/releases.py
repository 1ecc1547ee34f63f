"""Our cost over that of another release, with runs that take turns.

    python benchmarks/releases.py /a/checkout/of/it [--runs 6] [--seconds 1] [CASE ...]

The cases are the models of cost.py, and susceptibilities and G2 on some of them.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from cost import CASES as MODELS
from jackknife_cost import ratio

from hyblens import load_model
from hyblens.formats.native.toml_export import format_model

PLUTONIUM = Path(__file__).with_name("models") / "speed-plutonium.toml"
G2 = [("a_up",) * 4, ("a_up", "a_up", "a_dn", "a_dn")]
CASES = {name: {"model": name, "equivalent": case.equivalent} for name, case in MODELS.items()}
for _name in ("speed-hubbard", "speed-kanamori3", "kanamori2"):
    CASES |= {f"{_name}:{x}": {"model": _name, "susceptibilities": x} for x in ("spin", "transverse")}
    CASES[f"{_name}:g2"] = {"model": _name, "g2": G2}
COLD = {
    "speed-cold": {"model": "speed-hubbard", "beta": 500},
    "speed-cold:1000": {"model": "speed-hubbard", "beta": 1000},
    "speed-kanamori3:600": {"model": "speed-kanamori3", "beta": 600},
}
# These need some seconds for a run, and are measured only if they are named.
FURTHER_CASES = {name: case | {"equivalent": True} for name, case in COLD.items()}
# Written term by term and without the keys of later versions, so that every release reads it.
_text = re.sub(r"(?m)^(format_version|mu_in_h) = .*$", "", format_model(load_model(PLUTONIUM)))
FURTHER_CASES["speed-plutonium"] = {"model": _text}


def start(checkout: Path) -> subprocess.Popen:
    command = [sys.executable, Path(__file__).with_name("jackknife_cost.py")]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    )


def ask(worker: subprocess.Popen, arguments: dict) -> dict[str, float]:
    print(json.dumps(arguments), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="of the other release")
    parser.add_argument(
        "cases",
        nargs="*",
        metavar="CASE",
        help=f"any of {', '.join(CASES)} (default: all these), {', '.join(FURTHER_CASES)}",
    )
    parser.add_argument("--runs", type=int, default=6, help="of each release (default: 6)")
    parser.add_argument("--seconds", type=float, default=1.0, help="of each run (default: 1)")
    arguments = parser.parse_intermixed_args()
    with start(Path(__file__).parents[1]) as ours, start(arguments.checkout) as theirs:
        for name in arguments.cases or CASES:
            runs = [
                [
                    ask(x, (CASES | FURTHER_CASES)[name] | {"time": arguments.seconds, "seed": seed})
                    for x in (ours, theirs)
                ]
                for seed in range(arguments.runs)
            ]
            cost, overhead, warned = (
                np.array([[x[key] for x in run] for run in runs]).T for key in runs[0][0]
            )
            print(
                "{:28} cost {:.2f} +- {:3.0%} of theirs; ".format(name, *ratio(*cost))
                + "{:.2f} and {:.2f} s before sampling; ".format(*np.median(overhead, axis=1))
                + "{} and {} runs warned".format(*warned.sum(axis=1)),
                flush=True,
            )


if __name__ == "__main__":
    main()
