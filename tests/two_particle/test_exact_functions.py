import numpy as np
import pytest
from expected_functions import NAMES, expected_functions

from hyblens import InputError, Model, Site, c, c_dag, exact, load_model, n

UP_DOWN = ("up", "up", "dn", "dn")


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_the_expected_values(name):
    request, values = expected_functions(name)
    result = exact(name, n_iw=4, n_tau=11, **request)
    for key, functions in vars(values).items():
        for label, expected in functions.items():
            assert np.abs(getattr(result, key)[label] - expected).max() < 1e-6 * np.abs(expected).max()


@pytest.mark.parametrize("beta", [0.1, 7.0, 300.0])
def test_wick_is_the_limit_of_diagonalization(beta):
    sites = [Site(0.3, {"a": 0.4, "b": 0.2j}), Site(-0.6, {"a": 0.3, "c": 0.5j})]
    free = Model(beta, ["a", "b", "c"], h=[[0.1, 0.2j, 0], [-0.2j, -0.3, 0.1], [0, 0.1, 0]], bath=sites)
    pairs = {
        "two-body": (n("a") * c_dag("b") * c("c") + 0.5, n("c") * n("b") - 2j * c_dag("a") * c("b")),
        "pairs": (c("a") * c("b"), c_dag("c") * c_dag("a")),
    }
    request = {"susceptibilities": pairs, "g2": [tuple("abca"), tuple("aabc")], "n_g2": (3, 2)}
    wick = exact(free, **request)
    full = exact(free.replace(interaction=1e-10 * n("a") * n("b")), **request)
    for key in ("chi_tau", "chi_iw", "g2_iw"):
        for label, values in getattr(wick, key).items():
            assert np.abs(getattr(full, key)[label] - values).max() < 1e-6 * np.abs(values).max()
    assert np.abs(full.g2_iw_connected[tuple("abca")]).max() < 1e-6 * np.abs(full.g2_iw[tuple("abca")]).max()


def test_negative_bosonic_frequencies_follow_from_the_adjoint():
    """At w = 0, the relation that the manual gives for them is one between two boxes."""
    first, second = ("up", "up", "up", "dn"), ("dn", "up", "up", "up")
    g2 = exact("imaginary-hopping", g2=[first, second], n_g2=(1, 2)).g2_iw
    assert g2[first][0] == pytest.approx(g2[second][0, ::-1, ::-1].T.conj())


def test_the_hubbard_atom_has_curies_law():
    result = exact(
        Model(3.0, ["up", "dn"], mu=1.0, interaction=2.0 * n("up") * n("dn")),
        susceptibilities=["spin", "transverse", "charge", "densities"],
    )
    single = 1 / (1 + np.exp(-3))
    assert list(result.chi_tau) == ["spin", "transverse", "charge", "up,up", "up,dn", "dn,dn"]
    assert result.chi_tau["spin"] == pytest.approx(single / 4)
    assert result.chi_tau["transverse"] == pytest.approx(single / 2)
    assert result.chi_iw["charge"][:2] == pytest.approx([3 * (2 - single), 0])
    assert result.chi_tau["up,dn"] == pytest.approx((1 - single) / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"susceptibilities": "spinn"}, "did you mean 'spin'"),
        ({"susceptibilities": 3}, "expected names"),
        ({"susceptibilities": {"x": n("up")}}, "two operators"),
        ({"susceptibilities": {1: (n("up"), n("up"))}}, "as a name"),
        ({"susceptibilities": {"x": (c("up"), c_dag("up"))}}, "odd number"),
        ({"susceptibilities": {"x": (n("up"), n("down"))}}, "unknown flavor"),
        ({"susceptibilities": {"x": (n("up"), np.nan * n("up"))}}, "finite"),
        ({"g2": UP_DOWN}, "list of components"),
        ({"g2": True}, "list of components"),
        ({"g2": [("up", "up", "dn", "x")]}, "unknown flavor"),
        ({"g2": [UP_DOWN], "n_g2": 4}, "n_g2"),
        ({"g2": [UP_DOWN], "n_g2": (0, 4)}, "at least 1"),
        ({"g2": [UP_DOWN], "n_g2": (10**4, 10**4)}, "GB are for .* 10000 x 20000 x 20000"),
    ],
)
def test_a_bad_request_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        exact(load_model("minimal"), **arguments)


def test_spin_is_read_from_the_names_and_never_guessed():
    blocks = Model(2.0, ["up_0", "up_1", "down_0", "down_1"], h=np.diag([-9.0, -9.0, 9.0, 9.0]))
    assert exact(blocks, susceptibilities="spin").chi_tau["spin"] == pytest.approx(1)
    with pytest.raises(InputError, match="spin is unknown"):
        exact(Model(2.0, ["a", "b"]), susceptibilities="spin")
