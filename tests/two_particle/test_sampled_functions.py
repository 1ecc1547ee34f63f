"""Both solvers against exact values, and against what symmetry and linear response demand."""

import numpy as np
import pytest
from agreement import SIGMAS, assert_agrees
from expected_functions import assert_functions_agree, expected_functions

from hyblens import Model, Site, c, c_dag, exact, load_model, n, solve
from hyblens.core.statistics import Estimate

UP_UP, UP_DOWN = ("up", "up", "up", "up"), ("up", "up", "dn", "dn")
LONG = pytest.mark.extended


def run(model, steps, **request):
    return solve(model, steps=steps, seed=1, chains=1, **request)


@pytest.mark.parametrize(
    ("name", "steps", "precision"),
    [
        ("minimal", 2e6, 0.1),
        ("triqs-siam", 1e6, 0.07),
        pytest.param("imaginary-hopping", 2e6, 0.15, marks=LONG),
        pytest.param("kanamori2", 8e6, 0.15, marks=LONG),
    ],
)
def test_agrees_with_the_expected_values(name, steps, precision):
    request, values = expected_functions(name)
    result = run(name, steps, **request)
    assert_functions_agree(result, values, precision)
    for component, connected in exact(name, **request).g2_iw_connected.items():
        found, size = result.g2_iw_connected[component], np.abs(values.g2_iw[component]).max()
        # Where the Pauli principle makes it vanish, both its value and its error are round-off.
        assert (np.abs(found.value - connected) < SIGMAS * found.error + 1e-9 * size).all()
        assert found.error.max() < precision * size


@LONG
def test_the_reference_solver_agrees():
    model = load_model("minimal").replace(beta=5.0)
    request = {"susceptibilities": ["transverse"], "g2": [UP_DOWN, ("up", "up", "up", "dn")], "n_g2": (1, 1)}
    result, values = run(model, 30_000, solver="reference", **request), exact(model, **request)
    assert_agrees(result.chi_iw["transverse"][:3], values.chi_iw["transverse"][:3], precision=0.15)
    for component, expected in values.g2_iw.items():
        assert_agrees(result.g2_iw[component], expected, precision=0.2)


def test_resampling_has_the_bias_of_triqs():
    """A run of TRIQS/cthyb 3.3 gave 89.7 for the largest entry, where 75.0 is exact, and 0 in place of 44."""
    across = ("up", "up", "up", "dn")
    result = run("minimal", 6e6, estimator="resampling", g2=[UP_UP, across], n_g2=(2, 2))
    values = expected_functions("minimal")[1].g2_iw[UP_UP]
    largest = result.g2_iw[UP_UP][np.unravel_index(np.abs(values).argmax(), values.shape)]
    assert largest.error < 1.5
    assert abs(abs(largest.value) - 89.7) < SIGMAS * np.hypot(largest.error, 0.7)
    assert not result.g2_iw[across].value.any()
    assert any("misses diagrams of G2[up, up, up, up]" in warning for warning in result.warnings)


def test_the_atom_has_no_line_to_cut():
    model = Model(2.0, ["up", "dn"], mu=0.8, interaction=2.0 * n("up") * n("dn"))
    sy = 1j * (c_dag("dn") * c("up") - c_dag("up") * c("dn")) / 2
    pair = c("up") * c("dn")
    request = {
        "susceptibilities": {"yy": (sy, sy), "pair": (pair, pair.dagger()), "n": (n("up"), n("dn") + 1)},
        "g2": [UP_UP, UP_DOWN],
        "n_g2": (2, 2),
    }
    assert_functions_agree(run(model, 1e6, **request), exact(model, n_tau=11, **request), precision=0.1)


def test_a_pair_that_decays_much_faster_than_g():
    """The impurity is empty, and G does not see the repulsion."""
    model, pair = Model(10.0, ["up", "dn"], mu=-2.5, interaction=80 * n("up") * n("dn")), c("up") * c("dn")
    request = {"susceptibilities": {"pair": (pair, pair.dagger())}}
    result, values = run(model, 5e5, **request), exact(model, **request)
    assert_agrees(result.chi_tau["pair"][:2], values.chi_tau["pair"][:2], precision=0.2)


@LONG
def test_operators_that_only_the_bath_connects():
    """No Z-diagram has a trace with c+_a c_c in it: the electron must come back by way of b, on two lines."""
    sites = [Site(2.0, {"a": 2.0, "b": 2.0}), Site(2.5, {"b": 2.0, "c": 2.0})]
    model = Model(2.0, ["a", "b", "c"], interaction=n("a") * n("c"), bath=sites)
    request = {
        "susceptibilities": {"x": (c_dag("a") * c("c"), 1 - n("b"))},
        "g2": [tuple("acbb")],
        "n_g2": (1, 1),
    }
    result, values = run(model, 2e6, **request), exact(model, **request)
    assert_agrees(result.chi_iw["x"][:3], values.chi_iw["x"][:3], precision=0.2)
    assert_agrees(result.g2_iw[tuple("acbb")], values.g2_iw[tuple("acbb")], precision=0.2)


@LONG
@pytest.mark.parametrize("phase", [1, 1j])
def test_a_rotated_basis_gives_the_same_functions(phase):
    request, values = expected_functions("minimal")
    assert_functions_agree(
        run("minimal", 2e6, basis=[[0.6, -0.8], [0.8 * phase, 0.6 * phase]], **request), values, precision=0.2
    )


def test_a_restricted_impurity_keeps_its_dropped_states_empty():
    sites = [Site(0.1, {name: 0.5}) for name in ("up", "dn")]
    model = Model(4.0, ["up", "dn"], mu=0.3, interaction=3.0 * n("up") * n("dn"), bath=sites)
    request = {"susceptibilities": ["transverse", "charge"]}
    values = exact(model.replace(interaction=1e4 * n("up") * n("dn")), n_tau=11, **request)
    assert_functions_agree(run(model, 5e5, particles=(0, 1), **request), values, precision=0.1)


def test_what_a_conservation_law_excludes_is_zero_without_a_warning():
    excluded = ("up", "up", "up", "dn")
    result = run("triqs-siam", 2e5, g2=[excluded], susceptibilities={"x": (n("up"), c_dag("up") * c("dn"))})
    assert not result.g2_iw[excluded].value.any() and not result.g2_iw_connected[excluded].value.any()
    assert not result.chi_tau["x"].value.any() and not result.chi_tau["x"].error.any()
    assert not any(warning.code.startswith("two_particle") for warning in result.warnings)


@pytest.mark.parametrize("steps", [1e5, 3e5])
def test_the_error_covers_a_tail_that_a_short_run_hardly_reaches(steps):
    values = exact("triqs-siam", susceptibilities="transverse").chi_tau["transverse"]
    sampled = run("triqs-siam", steps, susceptibilities="transverse").chi_tau["transverse"]
    assert_agrees(sampled[::10], values[::10], precision=0.2)


@LONG
def test_spin_is_isotropic():
    result = run("speed-hubbard", 6e6, susceptibilities=["spin", "transverse"])
    for functions in (result.chi_tau, result.chi_iw):
        along, across = functions["spin"], functions["transverse"]
        assert_agrees(Estimate(across.value, np.hypot(across.error, 2 * along.error)), 2 * along.value, 0.1)
