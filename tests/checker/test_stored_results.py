"""What `check` says of the G that another solver has left in a file."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from hyblens import Table, check, import_problem, load_model
from hyblens.analysis import aberration
from hyblens.checker.bias import compare_stored, joined_curves
from hyblens.formats.common.problem import StoredGreen

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    "name, verdict, follows, words",
    [
        ("triqs/minimal_solver.h5", "incomplete", "resampled", "the G in this file has that error"),
        ("triqs/g0_and_h_int.h5", "complete", "both", "nothing to do"),
        ("w2dynamics/segment.hdf5", "complete", "both", "nothing to do"),
        ("w2dynamics/azt.hdf5", "complete", "both", "nothing to do"),
        ("w2dynamics/worm.hdf5", "incomplete", "both", "worm sampling, so it is not affected"),
        ("w2dynamics/seven_levels.hdf5", "undecided", "unknown", "epsk and Vk"),
    ],
)
def test_real_runs(name, verdict, follows, words):
    report = check(DATA / name, sampling=False)
    assert (report.verdict, report.stored.follows) == (verdict, follows)
    assert words in report.summary


def test_a_noisy_dmft_bath_gets_the_advice_that_settles_it():
    path, interaction = DATA / "triqs/two_bands.h5", {"kanamori": {"U": 3, "J": 0.5}}
    report = check(import_problem(path, interaction=interaction), sampling=False)
    assert report.verdict == "undecided" and "--keep-table" in report.summary and "worm" not in str(report)
    settled = import_problem(path, interaction=interaction, keep_table=True)
    assert check(settled, sampling=False).verdict == "complete"


def test_an_undecided_diagonal_is_not_called_wrong():
    model = load_model("minimal")
    coarse = Table(model.bath.delta_tau(np.linspace(0, model.beta, 41)).real.round(4))
    report = check(model.replace(bath=[coarse]), sampling=False)
    assert (report.verdict, report.diagonal_verdict) == ("incomplete", "undecided")
    assert "wrong off-diagonal" in report.summary and "the diagonal is undecided" in report.summary


def test_the_g_of_another_interaction_does_not_pass_for_right():
    def report(**interaction):
        return check(import_problem(DATA / "triqs/g0_and_h_int.h5", interaction=interaction), sampling=False)

    assert "times its scatter" in " ".join(str(report(kanamori={"U": 4})).split())  # the run had U = 2
    attractive = report(kanamori={"U": -2})
    assert attractive.stored.follows == "neither" and "does not fit" in attractive.summary


@pytest.mark.parametrize("truth", ["exact", "resampled"])
def test_noise_never_gives_the_other_curve_or_neither(truth):
    known = aberration(load_model("kanamori2"), n_iw=16)
    curves, random = joined_curves(known, None)[1], np.random.default_rng(0)
    g_iw = known.g_iw if truth == "exact" else known.resampled_g_iw

    def follows(size):
        white, drift = (random.normal(size=(rows, 4, 4, 2)) @ [1, 1j] for rows in (16, 1))
        noise = size * (white + 2 * drift / np.arange(1, 17)[:, None, None])
        stored = StoredGreen("a test", known.omega, np.where(np.eye(4), g_iw + noise, np.nan))
        return compare_stored(stored, curves).follows

    assert {follows(2e-4) for _ in range(5)} == {truth}
    assert set(Counter(follows(size) for size in np.geomspace(1e-3, 0.2, 30))) <= {truth, "both"}
