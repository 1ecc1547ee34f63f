"""Wall time of `hyblens check --no-sampling`, from the start of the process, against its targets.

    python benchmarks/check_speed.py [--repeats N] [--bundled]

The targets are 2 s for up to three orbitals, and 30 s for five. It exits with 1 if one is missed.
With --bundled it times the first line of a plain `hyblens check` on each bundled model, against 2 s. numba's
cache is then an empty folder, as for a user who has never run the solver.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from hyblens import Model, Operator, Site, kanamori, save_model, slater
from hyblens.formats.loading import bundled_models

KANAMORI = partial(kanamori, U=4.0, J=0.7)
COULOMB = partial(slater, F=[4.0, 6.0, 3.75])
COMMAND = [sys.executable, "-m", "hyblens", "check"]


def model(
    orbitals: int,
    sites: int,
    interaction: Callable[..., Operator],
    hopping: float = 0.0,
    shared: bool = False,
) -> Model:
    """`sites` levels for each flavor. With `shared` they also couple to the next orbital."""
    flavors = [f"{orbital}_{spin}" for orbital in "abcde"[:orbitals] for spin in ("up", "dn")]
    size = len(flavors)
    h = [[hopping * (abs(a - b) == 2) for b in range(size)] for a in range(size)]
    bath = [
        Site(
            p - (sites - 1) / 2 + 0.1 * (a // 2),
            {name: 0.5} | ({flavors[(a + 2) % size]: 0.2} if shared else {}),
        )
        for a, name in enumerate(flavors)
        for p in range(sites)
    ]
    return Model(10.0, flavors, h=h, mu=2.0 * orbitals, interaction=interaction(flavors), bath=bath)


def cases() -> Iterator[tuple[str, str | Model, float]]:
    for name in ("minimal", "split-0.05", "kanamori2", "triqs-dimer", "speed-kanamori3"):
        yield name, name, 2
    yield "1 orbital, 6 sites a flavor", model(1, 6, KANAMORI), 2
    yield "2 orbitals, Kanamori, hopping, 2 sites a flavor", model(2, 2, KANAMORI, 0.2), 2
    for sites in (1, 2, 4, 8):
        yield f"3 orbitals, Kanamori, {sites} site{'s' * (sites > 1)} a flavor", model(3, sites, KANAMORI), 2
    yield "3 orbitals, Kanamori, hopping, 4 sites a flavor", model(3, 4, KANAMORI, 0.2), 2
    yield "3 orbitals, Kanamori, 1 shared site a flavor", model(3, 1, KANAMORI, shared=True), 2
    yield "3 orbitals, Kanamori, 4 shared sites a flavor", model(3, 4, KANAMORI, shared=True), 2
    yield "speed-slater5", "speed-slater5", 30
    yield "5 orbitals, Kanamori, 4 sites a flavor", model(5, 4, KANAMORI), 30
    yield "5 orbitals, Coulomb, 4 sites a flavor", model(5, 4, COULOMB), 30
    yield "5 orbitals, Coulomb, hopping, 4 sites a flavor", model(5, 4, COULOMB, 0.2), 30


def timed(source: str) -> tuple[float, dict]:
    started = time.perf_counter()
    done = subprocess.run([*COMMAND, source, "--no-sampling", "--json"], capture_output=True, text=True)
    if not done.stdout:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started, json.loads(done.stdout)


def until_the_verdict(name: str, cache: str) -> tuple[float, str]:
    started, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    with subprocess.Popen([*COMMAND, name], stdout=subprocess.PIPE, text=True, env=environment) as process:
        line, seconds = process.stdout.readline(), time.perf_counter() - started
        process.kill()
    return seconds, line.partition(":")[0]


def bundled() -> int:
    with tempfile.TemporaryDirectory() as cache:
        times = {name: until_the_verdict(name, cache) for name in bundled_models()}
    for name, (seconds, verdict) in times.items():
        print(f"{name:24} {verdict:11} {seconds:.2f} s")
    return int(any(seconds > 2 or not verdict for seconds, verdict in times.values()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--bundled", action="store_true")
    if parser.parse_args().bundled:
        return bundled()
    repeats, missed = parser.parse_args().repeats, False
    print(
        "| model | verdict | highest witness | undecided components | seconds | target |\n" + "|---" * 6 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for label, source, target in cases():
            if isinstance(source, Model):
                path = Path(folder, "model.toml")
                save_model(source, path, force=True)
                source = str(path)
            runs = [timed(source) for _ in range(repeats)]
            seconds, report = statistics.median(run[0] for run in runs), runs[0][1]
            order = max((x["witness"]["order"] for x in report["components"] if "witness" in x), default="")
            undecided = sum(x["verdict"] == "undecided" for x in report["components"])
            print(
                f"| {label} | {report['verdict']} | {order} | {undecided} | {seconds:.2f} | {target} |",
                flush=True,
            )
            missed |= seconds > target
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
