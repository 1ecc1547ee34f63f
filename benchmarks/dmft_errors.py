"""Compare the errors that the DMFT loop states with the scatter between seeds.

python benchmarks/dmft_errors.py [JOB.toml] [--seeds 12] [--iterations 20]

The default job is a half-filled metal on the Bethe lattice, just below the Mott transition.
"""

import argparse

import numpy as np

import hyblens

NEAR_MOTT = {
    "beta": 50.0,
    "lattice": {"bethe": {"half_bandwidth": 1.0}, "mu": 1.15},
    "local": {"kanamori": {"U": 2.3, "J": 0.0}},
}
NAMES = ("quasiparticle_weight", "double_occupancy", "energy", "mu")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", nargs="?", default=NEAR_MOTT)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--iterations", type=int, default=20)
    parser.add_argument("--chains", type=int, default=1)
    arguments, rows = parser.parse_args(), []
    for seed in range(arguments.seeds):
        options = {"iterations": arguments.iterations, "chains": arguments.chains, "progress": False}
        result = hyblens.dmft(arguments.job, seed=seed, **options)
        means = result.estimate(lambda r: np.array([np.mean(getattr(r, name)) for name in NAMES]))
        # What the impurity runs alone would claim for all steps, as if nothing were fed back.
        plain = (
            result.impurity.quasiparticle_weight.error.mean() * (result.impurity.steps / result.steps) ** 0.5
        )
        rows.append([means.value, means.error, np.full(len(NAMES), plain)])
        print(seed, *(means[i] for i in range(len(NAMES))), *result.warnings, sep=" | ", flush=True)
    values, errors, plain = np.transpose(rows, (1, 2, 0))
    for name, value, error in zip(NAMES, values, errors, strict=True):
        if value.std() > 1e-12:
            chi_squared = (((value - value.mean()) / error) ** 2).sum() / (len(value) - 1)
            print(
                f"{name}: mean {value.mean():.5f}, scatter {value.std(ddof=1):.2g}, median error "
                f"{np.median(error):.2g}, chi-squared {chi_squared:.2f}"
            )
    print(f"Without the feedback, the error of Z would be {np.median(plain):.2g}.")


if __name__ == "__main__":
    main()
