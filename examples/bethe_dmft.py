"""DMFT for the half-filled Hubbard model on the Bethe lattice: a metal at U = 2, an insulator at U = 3.5.

Run it with `python examples/bethe_dmft.py`. The unit of energy is the half-bandwidth.
"""

# --8<-- [start:loop]
from collections.abc import Iterator

import numpy as np

from hyblens import Band, Model, Result, Table, n, solve

BETA, HOPPING, SPINS = 50.0, 0.5, ["up", "dn"]


def lattice_green(z: np.ndarray) -> np.ndarray:
    """The integral of the semicircular density of states over z - e, for Im z > 0."""
    return 2 / (z + np.sqrt(z - 2 * HOPPING) * np.sqrt(z + 2 * HOPPING))


def dmft(u: float, iterations: int = 12, steps: int = 2_000_000) -> Iterator[Result]:
    """Yield the impurity's solution in each iteration, starting from the non-interacting metal."""
    bands = [Band("semicircle", (-2 * HOPPING, 2 * HOPPING), {spin: HOPPING}) for spin in SPINS]
    model = Model(BETA, SPINS, mu=u / 2, interaction=u * n("up") * n("dn"), bath=bands)
    result = None
    for iteration in range(iterations):
        result = solve(model, steps=steps, chains=2, seed=iteration, start=result, progress=False)
        yield result
        sigma = np.einsum("naa->n", result.sigma_iw.value) / 2  # paramagnetic: the mean of both spins
        delta = HOPPING**2 * lattice_green(1j * result.omega + u / 2 - sigma)
        model = model.replace(bath=[Table.from_matsubara(np.column_stack([delta, delta]), BETA)])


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
