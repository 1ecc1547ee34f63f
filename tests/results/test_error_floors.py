"""Error that no scatter shows: it is covered or warned of, and it is not added where the scatter holds."""

import numpy as np
import pytest
from agreement import distances, warns

from hyblens import Model, Site, exact, kanamori, n, solve
from hyblens.core.hilbert.observables import operator_entries
from hyblens.core.results import error_floors

T2G = [f"{orbital}_{spin}" for orbital in "abc" for spin in ("up", "dn")]


def test_states_far_from_all_that_were_met_do_not_widen_an_energy():
    """The full shell costs 40, but a run on 0 to 2 electrons can only have missed states with 3."""
    electrons = np.bitwise_count(np.arange(64))
    weights = np.array([0.45, 0.51 / 6, 0.04 / 15, 0, 0, 0, 0])[electrons]
    energy = operator_entries(kanamori(T2G, 4.0, 0.65), T2G)
    assert error_floors.average(energy, weights, resolution=7e-4) == 0
    assert error_floors.average(energy, np.where(electrons == 1, 1 / 6, 0), 7e-4) == pytest.approx(4 * 7e-4)
    full_shell = np.array([63]), np.array([63]), np.ones(1)
    assert error_floors.average(full_shell, weights, 7e-4) == pytest.approx(7e-4)


def test_a_state_that_was_met_briefly_may_be_as_likely_as_one_that_was_not_met():
    found = np.linspace(0, 1e-4, 21)
    for values in (found, 1 - found):
        floors = error_floors.probabilities(values, resolution=1e-5)
        assert (found + 5 * floors).min() == pytest.approx(5e-5)
        assert floors[-1] == 0


def test_a_thermally_excited_singlet_is_found_or_named():
    flavors = T2G[:4]
    bath = [Site(0.0, {flavor: 0.08}) for flavor in flavors]
    model = Model(10, flavors, mu=14.0, interaction=kanamori(flavors, 10, 0.4), bath=bath)
    known = exact(model).density_matrix[3, 3]
    assert known == pytest.approx(5.76e-5, rel=1e-3)
    result = solve(model, steps=5e5, seed=1, chains=1)
    assert distances(result.density_matrix[3, 3], known) < 4.5 or warns(result, "missed_multiplet")


def test_the_self_energy_of_a_minority_spin_is_within_its_error():
    bath = [Site(-1, {"up": 0.5}), Site(1, {"dn": 0.5}), Site(1, {"up": 0.03})]
    model = Model(
        40, ["up", "dn"], h=np.diag([-0.5, 0.5]), mu=2, interaction=4 * n("up") * n("dn"), bath=bath
    )
    known = exact(model).sigma_iw[:, 1, 1]
    for seed in (3, 6):
        result = solve(model, steps=5e5, seed=seed, chains=1, n_iw=128)
        assert distances(result.sigma_iw[:, 1, 1], known).max() < 4.5
        assert result.sigma_iw.error[:, 1, 1].max() < 2e-3
        assert result.sigma_iw.error[0, 1, 1] < 3e-4 or warns(result, "rare_scattering")
