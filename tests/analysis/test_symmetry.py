"""Components that vanish by symmetry, against the exact G."""

import numpy as np
import pytest

from hyblens import Model, Site, exact, kanamori, load_model, n
from hyblens.analysis import exact_criterion
from hyblens.analysis.completeness.criterion import BY_SYMMETRY


def vanishing(model):
    return {(v.a, v.b) for v in exact_criterion(model) if v.reason == BY_SYMMETRY}


def test_a_cubic_d_shell_is_complete_and_an_orthorhombic_one_is_not():
    model = load_model("speed-slater5")
    cubic = model.replace(h=model.h + np.diag(np.repeat([0, 0, 1, 0, 1], 2)))
    assert {v.verdict for v in exact_criterion(cubic)} == {"complete"}
    assert ("c_up", "e_up") in vanishing(cubic)
    distorted = model.replace(h=model.h + np.diag(np.repeat([0, 1e-6, 0, 0, 0], 2)))  # yz differs from xz
    assert not vanishing(distorted)


def ring(flux, gauge=(0, 0, 0, 0), energies=(0.3, 0.3, 0.3, 0.3), repulsion=(1, 1)):
    names, phases = list("abcd"), np.exp(1j * np.array(gauge))
    hopping = 0.4 * np.exp(1j * flux / 4) * np.roll(np.eye(4), 1, axis=1) * np.outer(phases, phases.conj())
    interaction = repulsion[0] * n("a") * n("b") + repulsion[1] * n("a") * n("d")
    bath = [Site(energy, {name: 0.5}) for name, energy in zip(names, energies, strict=True)]
    return Model(4, names, h=hopping + hopping.conj().T, interaction=interaction, bath=bath)


def kramers_pairs():
    names, hopping = ["a_up", "a_dn", "b_up", "b_dn"], np.array([[0.3 + 0.1j, 0.2j], [0.2j, 0.3 - 0.1j]])
    h = np.block([[np.zeros((2, 2)), hopping], [hopping.conj().T, np.eye(2)]])
    bath = [Site(0.2, {name: 0.5}) for name in names]
    return Model(4, names, h=h, interaction=kanamori(names, 2, 0.3), bath=bath)


@pytest.mark.parametrize(
    "model, count",
    [
        (ring(np.pi), 2),
        (ring(np.pi, gauge=(0.3, 1.1, -2, 0.7)), 2),
        (ring(0), 0),
        (ring(3), 0),
        (ring(np.pi, energies=(0.3, 0.3, 0.3, 0.31)), 0),
        (ring(np.pi, repulsion=(1, 1.1)), 0),
        (kramers_pairs(), 4),
    ],
)
def test_the_components_that_are_said_to_vanish_are_those_that_do(model, count):
    zero = np.argwhere(np.abs(exact(model, n_iw=4).g_tau).max(axis=0) < 1e-12)
    assert vanishing(model) == {(model.flavors[a], model.flavors[b]) for a, b in zero}
    assert len(zero) == count
