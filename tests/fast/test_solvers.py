"""Both solvers against exact values."""

from functools import cache

import numpy as np
import pytest
from agreement import assert_agrees, distances, warns
from expected import NAMES, expected

from hyblens import Band, Estimate, Model, Site, Table, exact, load_model, load_result, n, resume, solve

ABERRANT = ["minimal", "split-0.0", "lopsided", "kanamori2"]
STEPS = {"attractive": 8e6, "tiny-units": 1e6, "triqs-dimer": 8e6, "unhybridized": 2e7}  # in place of 4e6
EVERY_DAY = "minimal", "kanamori2", "imaginary-hopping", "shared-site", "triqs-hubbard-atom"
LONG = pytest.mark.extended


def only_these_every_day(names, *quick):
    return [name if name in quick else pytest.param(name, marks=LONG) for name in names]


@cache
def run(name, estimator="reconnection", steps=4e6):
    return solve(name, estimator=estimator, steps=steps, seed=1, chains=1)


def diagonal(array):
    return np.einsum("naa->na", array)


@pytest.mark.parametrize("name", only_these_every_day(NAMES, *EVERY_DAY))
def test_the_default_solver_agrees_in_all_components(name):
    result, known = run(name, steps=STEPS.get(name, 4e6)), expected(name)
    assert_agrees(result.g_iw[:16], known["g_iw"], precision=0.03)
    assert_agrees(result.g_tau[::20], known["g_tau"], precision=0.2)
    assert result.warnings == []


@LONG
@pytest.mark.parametrize("name", ABERRANT)
def test_resampling_is_wrong_as_predicted(name):
    result = run(name, "resampling", {"kanamori2": 1.4e8, "split-0.0": 1.5e7}.get(name, 4e7))
    known = expected(name)
    assert_agrees(result.g_iw[:16], known["resampled_g_iw"], precision=0.005)
    assert diagonal(distances(result.g_iw[:16], known["g_iw"])).max() > 10
    assert not result.g_iw_critical.value.any()


@pytest.mark.parametrize("name", only_these_every_day(ABERRANT, "minimal"))
def test_worm_sampling_is_right(name):
    assert_agrees(run(name, "worm", 1e7).g_iw[:16], expected(name)["g_iw"], precision=0.02)


@pytest.mark.parametrize("estimator", ["reconnection", "worm"])
def test_the_critical_part_is_what_resampling_misses(estimator):
    result, known = run("minimal", estimator, 1e7), expected("minimal")
    assert_agrees(result.g_iw_noncritical[:16], known["resampled_g_iw"], precision=0.01)
    assert_agrees(result.g_iw_critical[:16], known["g_iw"] - known["resampled_g_iw"], precision=0.03)


def test_a_named_capacity_splits_a_nearly_degenerate_bath_like_the_degenerate_one():
    result, known = solve("split-0.003", capacity=1, steps=4e6, seed=1, chains=1), expected("minimal")
    assert_agrees(result.g_iw_noncritical[:16], known["resampled_g_iw"], precision=0.01)


def test_resampling_with_an_off_diagonal_bath_converges_to_the_noncritical_part():
    wrong, right = run("shared-site", "resampling"), run("shared-site")
    part = right.g_iw_noncritical[:16]
    combined = Estimate(wrong.g_iw.value[:16], np.hypot(wrong.g_iw.error[:16], part.error))
    assert_agrees(combined, part.value, precision=0.02)
    assert distances(wrong.g_iw[:16], expected("shared-site")["g_iw"]).max() > 10


def test_the_result_of_resampling_says_that_it_is_incomplete(tmp_path):
    """Also where the bath is a table of one level, and in a run too short to break the sum rule."""
    model, path = load_model("minimal"), tmp_path / "run.h5"
    table = model.replace(bath=[Table(model.bath.delta_tau(np.linspace(0, model.beta, 501)))])
    first = solve(table, estimator="resampling", diagonal=True, steps=1000, seed=1, chains=1, output=path)
    for result in (first, load_result(path), resume(path, steps=1000)):
        assert result.warnings[0].code == "incomplete" and "G[up, up]" in result.warnings[0]


@LONG
def test_a_broken_sum_rule_is_reported_and_not_mended():
    result = run("minimal", "resampling", 8e7)
    assert warns(result, "sum_rule")
    assert_agrees(result.g_tau[::20], expected("minimal")["resampled_g_tau"], precision=0.01)


@LONG
@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("speed-hubbard", -0.877j, 0.002),
        ("speed-kanamori3", -0.259 - 0.751j, 0.002),
        ("speed-slater5", 0.023 - 0.388j, 0.003),
    ],
)
def test_everyday_models_agree_with_w2dynamics(name, value, error):
    green = solve(name, diagonal=True, steps=1e7, seed=1, chains=1).g_iw
    # Flavors are anticorrelated through their spins, so this overstates the error of their mean.
    ours = np.linalg.norm(green.error[0].diagonal()) / len(green.error[0])
    assert ours < 0.004
    assert abs(green.value[0].diagonal().mean() - value) < 3 * np.hypot(error, ours)


def test_diagonal_runs_mark_what_they_left_out():
    result = solve("minimal", diagonal=True, steps=4e6, seed=1, chains=1)
    assert np.isnan(result.g_iw.value[:, 0, 1]).all()
    assert result.sigma_iw is None
    assert_agrees(result.g_iw[:16, [0, 1], [0, 1]], diagonal(expected("minimal")["g_iw"]), precision=0.01)


@LONG
def test_a_diagonal_run_reaches_a_flavor_without_a_bath():
    result = solve("unhybridized", diagonal=True, steps=6e6, seed=1, chains=1)
    known = expected("unhybridized")
    assert_agrees(result.g_tau[20:-1:20, 0, 0], known["g_tau"][1:-1, 0, 0], precision=0.1)


def test_a_table_gives_the_same_as_the_bands_behind_it():
    model = load_model("satellites-hot")
    table = Table(model.bath.delta_tau(np.linspace(0, model.beta, 401)))
    result = solve(model.replace(bath=[table]), steps=4e6, seed=1, chains=1)
    assert_agrees(result.g_iw[:16], expected("satellites-hot")["g_iw"], precision=0.01)


@LONG
def test_fourteen_flavors():
    flavors = [f"f{index}" for index in range(14)]
    bath = [Band("flat", (-1, 1), {name: 0.4}) for name in flavors]
    model = Model(3.0, flavors, h=np.diag(np.linspace(-0.5, 0.5, 14)), bath=bath)
    assert_agrees(
        solve(model, steps=3e6, seed=1, chains=1).g_iw[:16], exact(model, n_iw=16).g_iw, precision=0.04
    )


@LONG
def test_low_temperature_and_a_large_offset_in_energy():
    """exp(-beta H_loc) alone would be exp(-4000) here."""
    bath = [Site(energy, {"a": 0.3}) for energy in (-0.1, 0.15)] + [Site(0.05, {"b": 0.2})]
    model = Model(400.0, ["a", "b"], h=np.diag([-1.0, -10.0]), interaction=0.9 * n("a") * n("b"), bath=bath)
    assert_agrees(
        solve(model, steps=4e6, seed=1, chains=1).g_iw[:16], exact(model, n_iw=16).g_iw, precision=0.01
    )


@LONG
@pytest.mark.parametrize("name", ["minimal", "kanamori2", "offdiagonal-0.03"])
def test_error_bars_are_honest(name):
    known = expected(name)["g_iw"]
    squares = [
        distances(solve(name, steps=4e5, seed=seed, chains=1).g_iw[:16], known) ** 2 for seed in range(40)
    ]
    assert 0.7 < np.mean(squares, axis=0)[np.abs(known) > 1e-12].mean() < 1.4
