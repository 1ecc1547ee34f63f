"""The reference solver lands on the right curve, and can be told from the wrong one."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from agreement import SIGMAS, assert_agrees
from expected import expected

from hyblens import InputError, Model, Site, exact, load_model, n, reference, solve
from hyblens.analysis import aberration
from hyblens.core.statistics import jackknife
from hyblens.reference import solver


def dimer(h, interaction, up, dn):
    bath = [Site(up[0], {"up": up[1]}), Site(dn[0], {"dn": dn[1]})]
    return Model(8.0, ["up", "dn"], h=h, interaction=interaction * n("up") * n("dn"), bath=bath)


# Both have a low order and a large aberration; that of STRONG is a third of G_aa(iw_0).
MILD = dimer([[0.5, 1.0], [1.0, 0.5]], -1.0, up=(0.4, 0.5), dn=(-0.3, 0.2))
STRONG = dimer([[-0.25, 2.5], [2.5, -0.25]], 0.5, up=(0.6, 0.9), dn=(-0.6, 0.9))
ALL, DIAGONAL, UP = np.ones((2, 2)), np.eye(2), np.diag([1, 0])


@pytest.fixture
def batches_of_run(monkeypatch):
    """`run`, with the batch sums of G(iw) and of z from which it took its errors."""
    seen = []
    monkeypatch.setattr(solver, "jackknife", lambda f, *series: seen.append(series) or jackknife(f, *series))
    return lambda *arguments: (reference.run(*arguments), *seen[0])


def batches_of_solve(model, steps, seed, estimator):
    result = solve(model, solver="reference", estimator=estimator, steps=steps, seed=seed, chains=1)
    green = result.run.series("g_iw").sum(axis=1)[..., :16]
    return result, green.transpose(0, 2, 1).reshape(-1, 16, 2, 2), result.run.series("z")


def assert_lands(model, estimator, sampled, components):
    """G is projected on the predicted shift, so that 0 is the exact curve and 1 the resampled one."""
    (result, green, z), known = sampled, aberration(model, n_iw=16)
    shift = -known.missed_g_iw * components
    found = jackknife(
        lambda g, z: np.vdot(shift, g / z - known.g_iw).real / np.vdot(shift, shift).real, green, z
    )
    right, curve = (1, known.resampled_g_iw) if estimator == "resampling" else (0, known.g_iw)
    assert np.allclose(green.sum(axis=0) / z.sum(), result.g_iw.value[:16])
    assert_agrees(result.g_iw[:16], curve, precision=0.2)
    assert abs(found.value - right) < SIGMAS * found.error
    assert abs(found.value - (1 - right)) > 5 * found.error


def test_a_short_run_agrees_with_the_exact_answer():
    model = dimer([[-0.2, 0.1], [0.1, -0.3]], 0.5, up=(0.2, 0.25), dn=(-0.1, 0.2))
    assert_agrees(reference.run(model, 5000, seed=1).g_iw, exact(model).g_iw[:16], precision=0.2)


@pytest.mark.extended
def test_run_is_complete_by_default(batches_of_run):
    sampled = batches_of_run(MILD, 16_000)
    assert_lands(MILD, "reconnection", sampled, ALL)
    # The mean over each bin, by the trapezoidal rule.
    fine = exact(MILD).g_tau
    means = (fine[:-1] + fine[1:]).reshape(50, 4, 2, 2).mean(axis=1) / 2
    g_tau = sampled[0].g_tau
    assert np.allclose(sampled[0].tau, exact(MILD).tau[2::4])
    assert 0.4 < np.median(abs(g_tau.value - means) / g_tau.error) < 1.2  # 0.67 for a normal distribution
    assert np.median(g_tau.error) < 0.2 * abs(means).max()


@pytest.mark.extended
def test_solve_is_complete_by_default():
    assert_lands(MILD, "reconnection", batches_of_solve(MILD, 16_000, 1, "reconnection"), ALL)


@pytest.mark.extended
def test_reconnection_is_complete_on_the_diagonal_too(batches_of_run):
    assert_lands(MILD, "reconnection", batches_of_run(MILD, 70_000, 2), UP)


@pytest.mark.extended
def test_the_worm_is_complete():
    assert_lands(MILD, "worm", batches_of_solve(MILD, 50_000, 1, "worm"), ALL)


@pytest.mark.extended
def test_resampling_lands_on_the_predicted_wrong_curve(batches_of_run):
    assert_lands(STRONG, "resampling", batches_of_run(STRONG, 50_000, 1, "resampling"), DIAGONAL)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["imaginary-hopping", "triqs-hubbard-atom"])
def test_a_complex_model_and_one_without_a_bath(name):
    result = solve(name, solver="reference", steps=2e4, seed=1, chains=1)
    assert_agrees(result.g_iw[:16], expected(name)["g_iw"], precision=0.15)


def test_a_copy_of_the_folder_runs_its_own_moves(tmp_path):
    shutil.copytree(Path(reference.__file__).parent, tmp_path / "mine")
    with (tmp_path / "mine" / "moves.py").open("a") as file:
        file.write("MOVES = {'stay': (lambda *_: None, 1)}\n")
    script = "import hyblens, mine; print(mine.run(hyblens.load_model('minimal'), 32).acceptance)"
    process = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert process.stdout.strip() == "{'stay': 0.0}", process.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": "minimal"}, "model"),
        ({"steps": 0}, "steps"),
        ({"seed": -1}, "seed"),
        ({"estimator": "wrm"}, "worm"),
    ],
)
def test_run_names_bad_input(change, cause):
    with pytest.raises(InputError, match=cause):
        reference.run(**{"model": load_model("minimal"), "steps": 100} | change)
