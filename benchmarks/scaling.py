"""How the fast solver scales with the order and with the cores, and how soon it starts.

python benchmarks/scaling.py [order] [memory] [chains] [start]
"""

import os
import subprocess
import sys
import tempfile
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import hyblens

MODELS = ("speed-hubbard", "speed-kanamori3")
HYBLENS = [sys.executable, "-m", "hyblens"]


def colder(name: str, factor: float) -> hyblens.Model:
    model = hyblens.load_model(name)
    return model.replace(beta=factor * model.beta)


def order() -> None:
    for name in MODELS:
        runs = [
            hyblens.solve(colder(name, f), diagonal=True, chains=1, time=4, seed=1, progress=False)
            for f in (1, 5, 10)
        ]
        orders = np.array([run.order.value for run in runs])
        times = np.array([run.sampling_seconds / run.steps for run in runs])
        powers = np.diff(np.log(times)) / np.diff(np.log(orders))
        print(f"{name}: order {orders.round()}, ns a step {(1e9 * times).round()}, powers {powers.round(2)}")
        print(f"    over the whole range: {np.average(powers, weights=np.diff(np.log(orders))):.2f}")


def _megabytes(pid: int, field: str) -> int:
    """Reads /proc, so it needs Linux."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) >> 10 for line in status if line.startswith(field))


def memory() -> None:
    for name in MODELS:
        with tempfile.TemporaryDirectory() as folder:
            hyblens.save_model(colder(name, 10), path := f"{folder}/model.toml")
            command = [*HYBLENS, "solve", path, "--diagonal", "--chains", "1", "--time", "40"]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            sizes = []
            for _ in range(4):
                time.sleep(10)
                sizes.append(_megabytes(process.pid, "VmRSS"))
            peak = _megabytes(process.pid, "VmHWM")
            process.wait()
        print(f"{name} at ten times beta: {sizes} MB after 10, 20, 30, 40 s; peak {peak} MB")


def chains() -> None:
    for name in ("minimal", *MODELS):
        one, two = (
            hyblens.solve(name, chains=count, time=4, seed=1, progress=False).steps for count in (1, 2)
        )
        print(f"{name}: two chains make {two / one:.2f} times the steps of one")


def _seconds(words: list[str], cache: str) -> float:
    started = time.perf_counter()
    subprocess.run(
        [*HYBLENS, *words], env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
    )
    return time.perf_counter() - started


def start() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for name in ("minimal", "imaginary-hopping"):
            first, second = (_seconds(["solve", name, "--steps", "1000"], cache) for _ in range(2))
            print(
                f"solve {name} --steps 1000, start to exit: {first:.1f} s the first time, then {second:.2f} s"
            )
        print(f"--help: {_seconds(['--help'], cache):.3f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (order, memory, chains, start)}
    if set(sys.argv[1:]) - set(parts):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
