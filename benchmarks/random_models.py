"""Seeded random models that have an exact answer, in the families on which CT-HYB tends to go wrong."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from hyblens import Band, Boson, Model, Site, kanamori, n, slater

SPINS = ("up", "dn")
MOST_MODES = 12


def _flavors(orbitals: int) -> list[str]:
    return [f"{orbital}_{spin}" for orbital in "abc"[:orbitals] for spin in SPINS]


def _levels(
    random: Generator,
    flavors: list[str],
    couplings: tuple[float, float],
    reach: float = 1.5,
    modes: int = MOST_MODES,
) -> list[Site]:
    """One to four levels for each orbital, the same for both spins."""
    count = random.integers(1, min(4, modes // len(flavors) - 1) + 1)
    sites = []
    for orbital in zip(flavors[::2], flavors[1::2], strict=True):
        for energy, coupling in zip(
            random.uniform(-reach, reach, count), random.uniform(*couplings, count), strict=True
        ):
            sites += [Site(energy, {flavor: coupling}) for flavor in orbital]
    return sites


def _beta(random: Generator) -> float:
    return float(np.exp(random.uniform(np.log(10), np.log(80))))


def _kanamori_model(random: Generator, orbitals: int, couplings: tuple[float, float]) -> Model:
    """With a crystal field, at any filling from one electron to one hole."""
    flavors, repulsion = _flavors(orbitals), random.uniform(1, 5)
    hund = repulsion * random.uniform(0.08, 0.25) * (orbitals > 1)
    half_filling = (orbitals - 0.5) * repulsion - 2.5 * (orbitals - 1) * hund
    return Model(
        _beta(random),
        flavors,
        h=np.diag(np.repeat(random.uniform(-0.3, 0.3, orbitals), 2)),
        mu=half_filling * random.uniform(0.3, 1.7),
        interaction=kanamori(flavors, repulsion, hund),
        bath=_levels(random, flavors, couplings),
    )


def mott(random: Generator) -> Model:
    flavors, repulsion = _flavors(1), random.uniform(3, 8)
    return Model(
        _beta(random),
        flavors,
        mu=repulsion * random.uniform(0.3, 0.7),
        interaction=repulsion * n("a_up") * n("a_dn"),
        bath=_levels(random, flavors, (0.2, 0.6), reach=repulsion / 2),
    )


def hund(random: Generator) -> Model:
    return _kanamori_model(random, random.choice([2, 2, 3]), (0.2, 0.6))


def field(random: Generator) -> Model:
    orbitals = random.integers(1, 3)
    model = _kanamori_model(random, orbitals, (0.2, 0.6))
    along, across = random.uniform(0, 0.15), random.uniform(0, 0.15) * (random.random() < 0.3)
    return model.replace(h=model.h + np.kron(np.eye(orbitals), [[along, across], [across, -along]]))


def weak_coupling(random: Generator) -> Model:
    return _kanamori_model(random, random.integers(1, 3), (0.05, 0.25))


def spin_orbit(random: Generator) -> Model:
    model = _kanamori_model(random, 2, (0.2, 0.5))
    orbital_moment, spin = np.array([[0, -1j], [1j, 0]]), np.diag([0.5, -0.5])
    return model.replace(h=model.h + random.uniform(0.05, 0.4) * np.kron(orbital_moment, spin))


def cluster(random: Generator) -> Model:
    flavors, repulsion = _flavors(2), random.uniform(1, 5)
    hopping, detuning = random.uniform(0.1, 0.8), random.uniform(-0.3, 0.3)
    return Model(
        _beta(random),
        flavors,
        h=np.kron([[detuning, -hopping], [-hopping, -detuning]], np.eye(2)),
        mu=repulsion * random.uniform(0.1, 0.9),
        interaction=repulsion * (n("a_up") * n("a_dn") + n("b_up") * n("b_dn")),
        bath=_levels(random, flavors, (0.15, 0.5)),
    )


def molecule(random: Generator) -> Model:
    return _kanamori_model(random, random.integers(1, 3), (0.4, 1.0))


def gapped_bands(random: Generator) -> Model:
    """Without an interaction, or there would be no exact answer."""
    flavors, hopping = ["a", "b"], random.uniform(0, 0.3) * (random.random() < 0.5)
    bath = []
    for flavor in flavors:
        for side in (-1, 1):
            inner = random.uniform(0.1, 1.0)
            low, high = sorted([side * inner, side * (inner + random.uniform(0.5, 2))])
            bath.append(Band("semicircle", (low, high), {flavor: random.uniform(0.2, 0.7)}))
    first, second = random.uniform(-0.6, 0.6, 2)
    return Model(_beta(random), flavors, h=[[first, hopping], [hopping, second]], bath=bath)


def spin_states(random: Generator) -> Model:
    """Two electrons, with a crystal field near the crossing of high and low spin."""
    flavors, repulsion = _flavors(2), random.uniform(3, 7)
    hund = repulsion * random.uniform(0.1, 0.2)
    field = hund * np.sqrt(2) + random.uniform(-0.08, 0.08)
    return Model(
        _beta(random),
        flavors,
        h=np.diag([-field, -field, field, field]),
        mu=1.5 * repulsion - 2.5 * hund,
        interaction=kanamori(flavors, repulsion, hund),
        bath=_levels(random, flavors, (0.1, 0.5)),
    )


def charge_states(random: Generator) -> Model:
    """An attraction, under which the empty and the full impurity have about the same energy."""
    flavors, attraction = _flavors(random.integers(1, 3)), random.uniform(1, 4)
    interaction = kanamori(flavors, -attraction, 0.0)
    mu = -attraction * (len(flavors) - 1) / 2 + random.uniform(-0.05, 0.05)
    return Model(
        _beta(random), flavors, mu=mu, interaction=interaction, bath=_levels(random, flavors, (0.1, 0.5))
    )


def orbital_states(random: Generator) -> Model:
    """A pair of electrons in either of two unlike orbitals, with no hopping of the pair."""
    flavors, repulsion, field = _flavors(2), random.uniform(1, 3), random.uniform(-0.05, 0.05)
    between = repulsion + random.uniform(1, 3)
    return Model(
        _beta(random),
        flavors,
        h=np.diag([-field, -field, field, field]),
        mu=repulsion / 2 + between,
        interaction=kanamori(flavors, repulsion, 0.0, U_prime=between),
        bath=_levels(random, flavors, (0.1, 0.5)),
    )


def bosons(random: Generator) -> Model:
    """A phonon or a plasmon on the total charge, which screens up to all of the repulsion and more."""
    model = _kanamori_model(random, random.choice([1, 1, 2]), (0.2, 0.6))
    energy, screening = float(np.exp(random.uniform(-0.7, 1.8))), random.uniform(0.3, 2.0)
    coupling = dict.fromkeys(model.flavors, float(np.sqrt(screening * energy / 2)))
    return model.replace(
        beta=model.beta / 2,
        mu=model.mu - screening * len(model.flavors) / 2,
        bath=_levels(random, list(model.flavors), (0.2, 0.6), modes=8),
        bosons=[Boson(energy, coupling)],
    )


def d_shell(random: Generator, field: float = 0.0) -> Model:
    """Six electrons near the crossing of high and low spin, in a metal. It has no exact answer."""
    flavors = [f"{orbital}_{spin}" for orbital in ("xy", "yz", "z2", "xz", "x2") for spin in SPINS]
    splitting, coupling = field + random.uniform(1.45, 1.65), random.uniform(0.3, 0.45)
    return Model(
        random.uniform(25, 45),
        flavors,
        h=np.diag(np.repeat([0, 0, splitting, 0, splitting], 2)),
        mu=25.9 + random.uniform(-0.2, 0.2),
        interaction=slater(flavors, [5.0, 7.0, 4.4]),
        bath=[Band("semicircle", (-2, 2), {flavor: coupling}) for flavor in flavors],
    )


COMPETING = (spin_states, charge_states, orbital_states)
FAMILIES: tuple[Callable[[Generator], Model], ...] = (
    mott,
    hund,
    field,
    weak_coupling,
    spin_orbit,
    cluster,
    molecule,
    gapped_bands,
)


def random_model(seed: int, families: Sequence[Callable[[Generator], Model]] = FAMILIES) -> tuple[str, Model]:
    """Return a family's name and one of its models. The families take turns."""
    family = families[seed % len(families)]
    return family.__name__, family(np.random.default_rng(seed))
