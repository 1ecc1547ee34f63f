"""`check` on models with bosons: the verdicts stay, while the bias and the multiplets change."""

import numpy as np
import pytest
from agreement import assert_agrees

from hyblens import Band, Boson, Model, check, load_model, n, solve
from hyblens.checker.competition import competing_multiplets


def minimal_with_a_phonon(g=0.3):
    """The chemical potential makes up for the static attraction, so the model stays half filled."""
    return load_model("minimal").replace(mu=-2 * g**2, bosons=[Boson(1.0, {"up": g, "dn": g})])


def test_the_verdicts_stay_and_the_bias_changes():
    bare, screened = (check(x, sampling=False) for x in ("minimal", minimal_with_a_phonon()))
    for one, other in zip(bare.components, screened.components, strict=True):
        assert (one.verdict, one.first_critical_order) == (other.verdict, other.first_critical_order)
    assert screened["up", "up"].bias.error is None
    assert abs(screened["up", "up"].max_bias - bare["up", "up"].max_bias) > 0.005
    assert "screen U_ab from 0 to -0.18" in " ".join(str(screened).split())


@pytest.mark.extended
def test_the_exact_bias_is_what_a_run_finds_in_the_forbidden_diagrams():
    model = minimal_with_a_phonon()
    run = solve(model, steps=3_000_000, chains=1, seed=1, basis="given", progress=False)
    missed = check(model, sampling=False).in_frequency.missed.value
    assert_agrees(run.g_iw_critical[:8, 0, 0], missed[:8, 0, 0], 0.1)


@pytest.mark.parametrize(("u", "g", "electrons"), [(0, 1.0, [0, 2]), (1, 1.25, [0, 2]), (4, 1.0, [])])
def test_a_phonon_that_binds_pairs_makes_charge_states_compete(u, g, electrons):
    flavors = ["up", "dn"]
    model = Model(
        30,
        flavors,
        mu=u / 2 - 2 * g**2,
        interaction=u * n("up") * n("dn"),
        bath=[Band("semicircle", (-2, 2), {name: 0.45}) for name in flavors],
        bosons=[Boson(1.0, dict.fromkeys(flavors, g))],
    )
    found = competing_multiplets(model)
    assert [multiplet.electrons for multiplet in found] == electrons
    assert np.allclose([multiplet.energy for multiplet in found], 0)
