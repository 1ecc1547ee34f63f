"""Two-particle functions in a truncated Hilbert space are right, refused or warned of."""

import numpy as np
import pytest
from agreement import assert_agrees

from hyblens import InputError, Model, Site, c, exact, kanamori, solve

FLAVORS = ["a_up", "a_dn", "b_up", "b_dn"]
MOTT = Model(
    10, FLAVORS, mu=14.0, interaction=kanamori(FLAVORS, 10, 0.4), bath=[Site(0.0, {x: 0.08}) for x in FLAVORS]
)
PAIR = c("a_up") * c("b_dn")


@pytest.mark.parametrize("truncation", [{"particles": np.array([1, 3])}, {"max_energy": 6.0}])
@pytest.mark.parametrize(
    "functions",
    [
        {"susceptibilities": {"pair": (PAIR, PAIR.dagger())}},
        {"g2": [("a_up", "a_up", "b_dn", "b_dn")], "n_g2": np.array([1, 2])},
        {"g2_pp": [("a_up", "a_dn", "b_dn", "b_up")]},
    ],
)
def test_a_function_that_leads_from_the_ground_state_to_dropped_ones_is_refused(truncation, functions):
    with pytest.raises(InputError, match="keep more states"):
        solve(MOTT, steps=10, chains=1, **truncation, **functions)


@pytest.mark.extended
def test_the_other_functions_are_right_and_their_boundary_is_measured():
    """With one electron, a pair leads to the dropped four only from the rare states with two."""
    result = solve(MOTT, particles=(1, 3), susceptibilities="spin", steps=3e5, seed=1, chains=1)
    assert_agrees(result.chi_iw["spin"][:1], exact(MOTT, susceptibilities="spin").chi_iw["spin"][:1], 0.1)
    pair = {"pair": (PAIR, PAIR.dagger())}
    lower = solve(MOTT.replace(mu=2.0), particles=(0, 3), susceptibilities=pair, steps=1000, chains=1, seed=1)
    assert set(np.bitwise_count(lower.run.metadata.boundary_states)) == {2, 3}
