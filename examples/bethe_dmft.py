"""DMFT for the half-filled Hubbard model on the Bethe lattice: a metal at U = 2, an insulator at U = 3.5.

Run it with `python examples/bethe_dmft.py`. The unit of energy is the half-bandwidth.
"""

# --8<-- [start:loop]
from collections.abc import Iterator

import numpy as np

from hyblens import Band, Model, Result, Table, n, solve

BETA, HOPPING, SPINS = 50.0, 0.5, ["up", "dn"]


def next_bath(result: Result) -> list[Table]:
    """On the Bethe lattice, Delta = t^2 G. The mean of both spins keeps the solution paramagnetic."""
    delta = HOPPING**2 * np.einsum("naa->n", result.g_iw_from_sigma.value) / 2
    return [Table.from_matsubara(np.column_stack([delta, delta]), BETA)]


def dmft(
    u: float, iterations: int = 12, steps: int = 2_000_000, start: Result | None = None
) -> Iterator[Result]:
    """Yield the impurity's solution in each iteration, from `start` on or from the non-interacting metal."""
    bands = [Band("semicircle", (-2 * HOPPING, 2 * HOPPING), {spin: HOPPING}) for spin in SPINS]
    result = start
    for iteration in range(iterations):
        bath = next_bath(result) if result else bands
        model = Model(BETA, SPINS, mu=u / 2, interaction=u * n("up") * n("dn"), bath=bath)
        result = solve(model, steps=steps, chains=2, seed=iteration, start=result, progress=False)
        yield result


# --8<-- [end:loop]


def main() -> None:
    for u in (2.0, 3.5):
        print(f"U = {u}\n{'iteration':>9}  {'Im G(iw_0)':<22}double occupancy")
        for iteration, result in enumerate(dmft(u), 1):
            g = result.g_iw[0, 0, 0]
            green = f"{g.value.imag:.4f} +- {g.error:.4f}"
            print(f"{iteration:>9}  {green:<22}{result.expectation(n('up') * n('dn'))}", flush=True)
            for warning in result.warnings:
                print(f"{'':>11}warning: {warning}")
        # A metal's |Im G| rises towards w = 0, to 2 / (half-bandwidth). An insulator's falls to 0.
        lowest, second = -result.g_iw.value[:2, 0, 0].imag
        print("a metal\n" if lowest > second else "an insulator\n")


if __name__ == "__main__":
    main()
