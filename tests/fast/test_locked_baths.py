"""Cold discrete baths, where only the worm changes the number of electrons."""

import numpy as np
from agreement import assert_agrees, distances

from hyblens import Model, Site, exact, load_model, n, solve
from hyblens.core.results.convergence import steps_to_unlock
from hyblens.fast import tuning

# One electron and two have about the same energy.
CROSSING = Model(
    beta=60.0,
    flavors=["up", "dn"],
    h=np.zeros((2, 2)),
    interaction=2.0 * n("up") * n("dn"),
    bath=[Site(0.4, {"up": 0.6}), Site(0.4, {"dn": 0.6})],
)


def warns_of_locking(result):
    return any("stuck at wrong electron numbers" in warning for warning in result.warnings)


def test_the_worm_carries_the_chain_between_electron_numbers():
    model = CROSSING.replace(beta=30.0)  # colder, it mixes too slowly for a quick test
    result, known = solve(model, steps=2e7, seed=1, chains=1), exact(model)
    assert_agrees(result.occupation, known.occupation, precision=0.01)
    assert_agrees(result.g_iw[:16], known.g_iw[:16], precision=0.08)
    assert result.acceptance["shift_worm"] > 0
    assert result.warnings == []


def test_resampling_stays_at_one_number_and_says_so():
    result = solve(CROSSING, estimator="resampling", steps=1e6, seed=1, chains=1)
    assert distances(result.occupation, exact(CROSSING).occupation).max() > 5
    assert warns_of_locking(result)


def test_eta_stays_useful_if_the_worm_outlasts_the_whole_warm_up(monkeypatch):
    monkeypatch.setattr(tuning, "retuned_eta", lambda eta, *_: eta / 10)
    result = solve(CROSSING, steps=1e6, seed=1, chains=1)
    z_share = result._series("absolute_z").sum() / result._series("measurements").sum()
    assert 0.1 < z_share < 0.85


def test_several_orbitals_are_trusted_only_after_enough_steps():
    model = load_model("kanamori2").replace(beta=20.0)
    short, long = (solve(model, steps=steps, seed=1, chains=1) for steps in (1e6, 1e7))
    assert warns_of_locking(short)
    assert long.warnings == []
    assert_agrees(long.g_iw[:16], exact(model).g_iw[:16], precision=0.03)


def test_a_bath_locks_only_with_many_lines_to_a_level():
    assert steps_to_unlock(load_model("kanamori2"), 9.0, has_worm=False) == 0
    assert steps_to_unlock(load_model("kanamori2"), 90.0, has_worm=False) == np.inf
    assert steps_to_unlock(load_model("satellites"), 900.0, has_worm=False) == 0
    assert steps_to_unlock(CROSSING.replace(bath=[]), 900.0, has_worm=False) == 0
