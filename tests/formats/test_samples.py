"""Real files of other programs, checked and solved from end to end. They are not part of the project."""

import numpy as np
import pytest
from agreement import assert_agrees
from expected import expected
from model_checks import SAMPLES, needs_samples

from hyblens import Estimate, check, exact, import_problem, n, solve

pytestmark = needs_samples


def sampled(name):
    return solve(SAMPLES / name, steps=4e6, seed=1, chains=1)


def test_a_stored_result_follows_the_wrong_curve():
    report = check(SAMPLES / "w2dynamics/kanamori2_readdelta/result.hdf5", sampling=False)
    assert (report.verdict, report.as_dict()["stored"]["follows"]) == ("incomplete", "resampled")
    assert report.worst(diagonal=True).max_bias == pytest.approx(0.015, abs=5e-4)


def test_a_triqs_solver():
    assert_agrees(sampled("triqs/siam_solver_v3.0.h5").g_iw[:16], expected("triqs-siam")["g_iw"], 0.02)


def test_the_double_occupancy_of_a_w2dynamics_input():
    result, double = sampled("w2dynamics/edcheck_1orb/Parameters.in"), n("orb1_up") * n("orb1_dn")
    assert exact(result.model).expectation(double) == pytest.approx(0.16672365, abs=1e-8)
    assert_agrees(result.expectation(double), 0.16672365, precision=0.005)


def test_a_dmft_output():
    problem = import_problem(SAMPLES / "w2dynamics/prnio2_output_excerpt.hdf5")
    ours = solve(problem.model, steps=3e7, seed=1, chains=1).g_iw[0, [0, 1], [0, 1]]
    # The stored value has three decimals, and noise of that size.
    assert_agrees(Estimate(ours.value, np.hypot(ours.error, 1e-3)), 0.055 - 0.459j, precision=0.01)
