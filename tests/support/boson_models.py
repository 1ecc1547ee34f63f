"""Small models with bosons, and exact values for the bundled ones from a separate implementation."""

import json
from pathlib import Path

import numpy as np
from expected import as_array

from hyblens import Boson, Model, Site, c, c_dag, n

FOLDER = Path(__file__).parents[1] / "data" / "bosons"
NAMES = ("holstein", "bipolaron", "screened-kanamori")
PAIR = c("dn") * c("up")
FLIP = c_dag("up") * c("dn")
# All but the first change a charge that a boson of `lopsided` couples to, and the last in two ways.
OPERATORS = {
    "charge": (n("up") + n("dn"), n("up") + n("dn")),
    "pair": (PAIR, PAIR.dagger()),
    "flip": (FLIP, FLIP.dagger()),
    "sx": (FLIP + FLIP.dagger(), FLIP + FLIP.dagger()),
}


def expected_with_bosons(name):
    content = json.loads((FOLDER / f"{name}.json").read_text())
    return {key: as_array(x) if isinstance(x, dict) else np.array(x) for key, x in content.items()}


def lopsided(beta=2.0, mixing=0.0):
    """A boson that couples unequally to the two spins. With `mixing`, the bath moves charge between them."""
    return Model(
        beta,
        ["up", "dn"],
        h=np.diag([-0.1, -0.4]),
        interaction=1.5 * n("up") * n("dn"),
        bath=[Site(0.3, {"up": 0.7, "dn": mixing}), Site(-0.2, {"up": -mixing / 2, "dn": 0.6})],
        bosons=[Boson(1.5, {"up": 1.0, "dn": 0.3})],
    )
