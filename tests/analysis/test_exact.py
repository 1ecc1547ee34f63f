import subprocess
import sys

import numpy as np
import pytest
from expected import NAMES, expected

from hyblens import Band, InputError, Model, Site, Table, c, c_dag, exact, load_model, n
from hyblens.analysis.solution.diagonalization import Spectrum, count_modes
from hyblens.analysis.solution.exact import diagonalized, has_exact_solution


def complex_model(beta=7.0):
    h = [[0.1, 0.2j, 0.1], [-0.2j, -0.3, 0.05 + 0.1j], [0.1, 0.05 - 0.1j, 0.0]]
    sites = [
        Site(0.3, {"a": 0.4, "b": 0.2j}),
        Site(0.3, {"b": 0.1, "c": 0.5}),
        Site(-0.6, {"a": 0.3, "c": 1j}),
    ]
    return Model(beta, ["a", "b", "c"], h=h, bath=sites)


@pytest.mark.parametrize("name", NAMES)
def test_agrees_with_the_expected_values(name):
    result, values = exact(name, n_iw=16, n_tau=11), expected(name)
    for key in ("g_iw", "g_tau"):
        assert np.abs(getattr(result, key) - values[key]).max() < 1e-8 * np.abs(values[key]).max()


@pytest.mark.parametrize("beta", [0.01, 7.0, pytest.param(1e5, marks=pytest.mark.extended)])
def test_diagonalization_and_wick_agree(beta):
    model = complex_model(beta)
    wick = exact(model, n_iw=2000)
    full = diagonalized(model, Spectrum.of(model), wick.tau, wick.omega)
    assert np.abs(full.g_tau - wick.g_tau).max() < 1e-10
    assert np.abs(full.g_iw - wick.g_iw).max() < 1e-10 * np.abs(wick.g_iw).max()
    assert np.abs(full.density_matrix - wick.density_matrix).max() < 1e-10
    for operator in (n("a") * n("c"), c_dag("a") * c("b"), c_dag("a") * n("c") * c("b") + 2, c("a")):
        assert full.expectation(operator) == pytest.approx(wick.expectation(operator), abs=1e-10)
    assert full.expectation(c_dag("b") * c("a")) == pytest.approx(-full.g_tau[-1, 0, 1])


def test_a_table_gives_what_its_bath_gives():
    bath = [Band("semicircle", (-2, 1.5), {"a": 0.7, "b": 0.2j}), Site(0.4, {"b": 0.5})]
    model = Model(20, ["a", "b"], h=[[0.1, 0.2], [0.2, -0.3]], bath=bath)
    table = model.replace(bath=[Table(model.bath.delta_tau(np.linspace(0, 20, 4001)))])
    assert np.abs(exact(table).g_tau - exact(model).g_tau).max() < 1e-9


def test_noise_in_a_table_is_not_amplified():
    model = Model(20, ["a"], h=[[0.1]], bath=[Band("flat", (-2, 2), {"a": 0.7})])
    delta = model.bath.delta_tau(np.linspace(0, 20, 1001))
    noisy = model.replace(bath=[Table(delta + 1e-4 * np.random.default_rng(0).normal(size=delta.shape))])
    assert np.abs(exact(noisy).g_tau - exact(model).g_tau).max() < 1e-4


@pytest.mark.parametrize("name", ["imaginary-hopping", "kanamori2"])
def test_sigma_approaches_its_moments(name):
    result = exact(load_model(name), n_iw=4000)
    iw, (first, second) = 1j * result.omega[-1], result.sigma_moments
    assert np.abs((result.sigma_iw[-1] - first) * iw - second).max() < 0.01 * np.abs(second).max()


def test_hubbard_atom():
    model = Model(3.0, ["up", "dn"], mu=1.0, interaction=2.0 * n("up") * n("dn"))
    result = exact(model)
    assert result.sigma_iw[:, 0, 0] == pytest.approx(1 + 1 / (1j * result.omega), abs=1e-9)
    assert result.expectation(n("up") * n("dn")) == pytest.approx(1 / (2 + 2 * np.exp(3)))
    assert result.occupation == pytest.approx([0.5, 0.5])


def test_limits_count_levels_by_their_rank():
    def model(energies):
        sites = [Site(e, {a: 0.3}) for e in energies for a in ("up", "dn")]
        return Model(1, ["up", "dn"], interaction=n("up") * n("dn"), bath=sites)

    assert count_modes(model([0.5] * 20)) == 4
    assert has_exact_solution(model(range(6))) and not has_exact_solution(model(range(7)))
    with pytest.raises(InputError, match="at most 14 modes.*has 16"):
        exact(model(range(7)))
    with pytest.raises(InputError, match="continuous"):
        exact(load_model("speed-hubbard"))


def test_loads_neither_sympy_nor_networkx():
    code = "import sys, hyblens; hyblens.exact; sys.exit(len({'sympy', 'networkx'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
