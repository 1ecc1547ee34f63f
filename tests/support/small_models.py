"""Small models with exact answers, on which every move of the fast solver is accepted now and then."""

import numpy as np

from hyblens import Model, Site, kanamori, n

FLAVORS = ["a_up", "a_dn", "b_up", "b_dn"]
MODELS = {
    # No exchange is a symmetry, but each comes close enough to be accepted.
    "two orbitals": Model(
        6.0,
        FLAVORS,
        h=np.diag([0.15, -0.05, -0.1, 0.0]),
        mu=1.2,
        interaction=kanamori(FLAVORS, 1.5, 0.3),
        bath=[
            Site(energy + 0.1 * index, {flavor: 0.45 + 0.05 * index})
            for index, flavor in enumerate(FLAVORS)
            for energy in ((-0.5, 0.4) if index < 2 else (-0.3,))
        ],
    ),
    # Swapping the spins leaves the bath as it is, and only the trace decides.
    "field": Model(
        5.0,
        FLAVORS[:2],
        h=[[-0.9, 0.2], [0.2, -0.6]],
        interaction=1.5 * n("a_up") * n("a_dn"),
        bath=[Site(energy, {flavor: 0.6}) for flavor in FLAVORS[:2] for energy in (-0.5, 0.4)],
    ),
    "equal spins": Model(
        5.0,
        FLAVORS[:2],
        mu=0.6,
        interaction=1.5 * n("a_up") * n("a_dn"),
        bath=[Site(energy, {flavor: 0.6}) for flavor in FLAVORS[:2] for energy in (-0.5, 0.4)],
    ),
    # Lines join different flavors, and only the bath brings about coherence between them.
    "shared bath": Model(
        4.0,
        ["a", "b"],
        h=np.diag([-0.3, -0.6]),
        interaction=1.0 * n("a") * n("b"),
        bath=[Site(0.3, {"a": 0.8, "b": 0.3}), Site(-0.4, {"a": -0.3, "b": 0.7})],
    ),
}


def chain_of_orbitals(hopping):
    """Five spinless orbitals, whose blocks of 1, 5 and 10 states are too wide for the narrow products."""
    h = np.diag([0.1, -0.2, 0.3, 0.0, -0.4]) + hopping * np.eye(5, k=1) + 0.1 * np.eye(5, k=2)
    bath = [Site(0.2, {flavor: 0.5}) for flavor in "abcde"]
    return Model(4.0, list("abcde"), h=h + h.conj().T, interaction=n("a") * n("c"), bath=bath)
