"""The reference solver, which integrates the bosons out, against `exact`, which keeps their quanta."""

import numpy as np
import pytest
from agreement import assert_agrees
from boson_models import OPERATORS, expected_with_bosons, lopsided

from hyblens import exact, load_model, reference, solve
from hyblens.core.hilbert.local import LocalSpace
from hyblens.reference import Configuration, Vertex
from hyblens.reference.advanced.susceptibility import TraceWithInsertions


def test_the_trace_with_insertions_gives_the_susceptibilities_of_an_atom():
    model = lopsided().replace(bath=[])
    wanted = exact(model, n_iw=1, n_tau=5, susceptibilities=OPERATORS)
    traces = TraceWithInsertions(model, LocalSpace(model), list(OPERATORS.values()))
    found, _ = traces(Configuration(), 0.2 + wanted.tau[1], 0.2)
    assert np.allclose(found[1:] / found[0], [x[1] for x in wanted.chi_tau.values()], atol=1e-8)
    with_pair, scale = traces(
        Configuration([Vertex(0.3, True, 0), Vertex(0.3 + wanted.tau[2], False, 0)]), 0, 0
    )
    z, z_scale = traces(Configuration(), 0, 0)
    assert -with_pair[0] / z[0] * np.exp(scale - z_scale) == pytest.approx(wanted.g_tau[2, 0, 0], abs=1e-8)


@pytest.mark.extended
def test_holstein():
    found = reference.run(load_model("holstein"), 12_000, seed=1)
    assert_agrees(found.g_iw, expected_with_bosons("holstein")["g_iw"], precision=0.15)


@pytest.mark.extended
def test_all_functions_where_the_bath_moves_the_coupled_charge():
    model = lopsided(mixing=0.4)
    asked = {"susceptibilities": OPERATORS, "g2": [("up", "up", "dn", "dn")], "n_g2": (2, 1), "n_iw": 16}
    found = solve(model, solver="reference", steps=8000, seed=1, free_energy=True, progress=False, **asked)
    wanted = exact(model, **asked)
    assert_agrees(found.g_iw, wanted.g_iw, precision=0.1)
    assert_agrees(found.free_energy, wanted.free_energy, precision=0.1)
    for name in OPERATORS:
        assert_agrees(found.chi_iw[name], wanted.chi_iw[name], precision=0.2)
    for component, g2 in wanted.g2_iw.items():
        assert_agrees(found.g2_iw[component], g2, precision=0.2)
