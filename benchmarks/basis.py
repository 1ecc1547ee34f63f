"""What `basis="auto"` and the dropping of dust gain. Run it on a quiet machine; it takes about two minutes.

    python benchmarks/basis.py [--chains 12] [--steps 1e6]

The cost is the CPU time of sampling times the variance of G(iw_n) between independent chains, averaged over
n < 16 and all components. The pilots' time is listed apart.
"""

import argparse
import time

import numpy as np

from hyblens import Band, Model, Result, slater, solve
from hyblens.core.statistics import jackknife

MODELS = ("shared-pair", "speed-offdiagonal", "triqs-dimer", "speed-kanamori3")


def cost(model: str, basis: str | np.ndarray, chains: int, steps: int) -> float:
    runs = [
        solve(model, basis=basis, steps=steps, seed=seed, chains=1, progress=False) for seed in range(chains)
    ]
    z = np.array([run.run.series("z").sum() for run in runs])
    sums = np.array([run.g_iw.value[:16] * weight for run, weight in zip(runs, z, strict=True)])
    return sum(run.sampling_seconds for run in runs) * float(
        np.mean(jackknife(np.divide, sums, z).error ** 2)
    )


def compare_bases(model: str, chains: int, steps: int) -> None:
    started = time.process_time()
    chosen = solve(model, basis="auto", steps=1, seed=chains, chains=1, progress=False)
    print(f"{model}: {chosen.notes[0]} ({time.process_time() - started:.1f} s)")
    if chosen.basis is not None:  # otherwise the run is the same, step for step
        given, auto = (cost(model, basis, chains, steps) for basis in ("given", chosen.basis))
        print(
            f"    cost {given:.2g} as given, {auto:.2g} with auto: a gain of {given / auto:.1f}", flush=True
        )


def d_shell(dust: complex) -> Result:
    flavors = [f"{orbital}_{spin}" for orbital in "abcde" for spin in ("up", "dn")]
    upper = np.triu(np.full((5, 5), dust), 1)
    model = Model(
        20.0,
        flavors,
        h=np.kron(upper + upper.conj().T, np.eye(2)),
        mu=19.0,
        interaction=slater(flavors, [4.5, 6.01, 3.79]),
        bath=[Band("semicircle", (-1, 1), {flavor: 0.5}) for flavor in flavors],
    )
    return solve(model, time=2, seed=1, chains=1, progress=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chains", type=int, default=12)
    parser.add_argument("--steps", type=float, default=1e6)
    arguments = parser.parse_args()
    solve("minimal", steps=1, chains=1)  # compiles
    for model in MODELS:
        compare_bases(model, arguments.chains, int(arguments.steps))
    for dust in (0, 1e-10j):
        result = d_shell(dust)
        print(
            f"a d shell with hoppings of {dust}: {result.steps / result.sampling_seconds:.3g} steps a second"
        )


if __name__ == "__main__":
    main()
