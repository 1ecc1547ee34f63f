"""Spectra and their bounds, against exact ones."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

import hyblens
from hyblens import Band, InputError, Model, Result, exact, solve, spectrum
from hyblens.cli import main
from hyblens.spectra.constraints import Constraints
from hyblens.spectra.data import Data

OMEGA = np.linspace(-4, 4, 17)
SEMICIRCLE = Model(20.0, ["a"], bath=[Band("semicircle", (-2, 2), {"a": 1.0})])


def width(omega):
    return 0.3 + 0.5 * abs(omega)


@cache
def run(name="triqs-siam"):
    return solve(SEMICIRCLE if name == "semicircle" else name, steps=6e5, seed=1, chains=1)


def assert_encloses(found, answer, of, distance):
    true = spectrum(answer, omega=found.omega, width=found.width, of=of).average
    assert (found.lower <= true).all() and (true <= found.upper).all()
    assert np.median(found.upper - found.lower) < distance * true.max()


def test_the_exact_spectrum_of_a_band():
    omega = np.linspace(-1.5, 1.5, 301)
    found = spectrum(exact(SEMICIRCLE), omega=omega, width=0.1)
    assert np.allclose(found.value[:, 0], np.sqrt(4 - omega**2) / (2 * np.pi), atol=1e-4)
    assert np.allclose(found.retarded[:, 0], (omega - 1j * np.sqrt(4 - omega**2)) / 2, atol=1e-3)
    assert np.array_equal(found.lower, found.upper)


@pytest.mark.parametrize("of", ["g", "sigma", "spin", "transverse"])
def test_the_exact_spectra_give_the_exact_matsubara_functions(of):
    answer = exact("triqs-siam", susceptibilities=["spin", "transverse"])
    found = spectrum(answer, omega=[0], width=1, of=of)
    if of in answer.chi_iw:
        z, known = 1j * answer.omega_bosonic[2], answer.chi_iw[of][2]
        parts = [found.weight(lambda e, part=part: part(e / (e - z)), 0).value for part in (np.real, np.imag)]
    else:
        z = 1j * answer.omega[2]
        known = (answer.g_iw if of == "g" else answer.sigma_iw - answer.sigma_moments[0])[2, 0, 0]
        parts = [found.weight(lambda e, part=part: part(1 / (z - e)), 0).value for part in (np.real, np.imag)]
    assert complex(*parts) == pytest.approx(known, rel=1e-3)


def test_a_bound_is_the_optimum_that_a_general_solver_finds():
    random, energies = np.random.default_rng(0), np.linspace(-2, 2, 21)
    kernel, window = np.vander(energies, 4, increasing=True).T, np.exp(-((energies - 0.5) ** 2))
    rows = np.vstack([kernel.mean(axis=1), 0.002 * random.normal(size=(100, 4))])
    fits = Constraints(Data(rows, kernel, 100))
    room = {"type": "ineq", "fun": lambda x: fits.limit - np.sum((fits.kernel @ x - fits.target) ** 2)}
    for sign in (1, -1):
        best = minimize(lambda x, s=sign: -s * window @ x, fits.fit, bounds=[(0, 2)] * 21, constraints=room)
        assert -best.fun - 1e-5 < fits.largest(sign * window)[0] < -best.fun + 0.005


def test_the_estimate_of_a_band_is_close_positive_and_normalized():
    found = spectrum(run("semicircle"))
    true = np.sqrt(np.maximum(4 - found.omega**2, 0)) / (2 * np.pi)
    assert found.value.min() >= 0 and 0 in found.omega
    assert np.trapezoid(found.value[:, 0], found.omega) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(np.abs(found.value[:, 0] - true), found.omega) < 0.2
    assert found.retarded[np.abs(found.omega - 1).argmin(), 0].real == pytest.approx(0.5, abs=0.1)
    assert_encloses(found, exact(SEMICIRCLE), "g", distance=0.3)
    inner = found.weight(lambda w: w**2 / (1 + w**2), "a")
    assert inner.lower < (3 - np.sqrt(5)) / 2 < inner.upper < inner.lower + 0.05
    assert np.array_equal(pickle.loads(pickle.dumps(found)).upper, found.upper)


@pytest.mark.parametrize("of", ["g", lambda r: r.g_iw], ids=["improved", "function"])
def test_the_bounds_enclose_the_spectrum_of_an_interacting_model(of):
    assert_encloses(spectrum(run(), omega=3 * OMEGA, width=width, of=of), exact(run().model), "g", 0.3)


@pytest.mark.extended
def test_the_bounds_enclose_the_spectrum_of_sigma():
    result = solve("kanamori2", steps=6e6, seed=1, chains=1)
    found = spectrum(result, omega=OMEGA, width=lambda w: 1.5 + 0.6 * abs(w), of="sigma")
    assert_encloses(found, exact(result.model), "sigma", distance=0.3)


@pytest.mark.extended
def test_the_bounds_enclose_the_spectra_of_susceptibilities():
    names = ["spin", "charge", "transverse"]
    result = solve("kanamori2", steps=4e6, seed=1, chains=1, susceptibilities=[*names, "a_up,a_dn"])
    answer = exact(result.model, susceptibilities=names)
    for name in ("spin", "transverse"):
        assert_encloses(spectrum(result, omega=OMEGA, width=width, of=name), answer, name, distance=0.3)
    total = spectrum(result, omega=[0], width=1, of="charge").weight(np.ones_like, 0)
    squared = result.model.beta * answer.occupation.sum() ** 2
    assert total.lower < answer.chi_iw["charge"][0].real - squared < total.upper < 0.05 * squared
    with pytest.raises(InputError, match="need not be positive"):
        spectrum(result, of="a_up,a_dn")


def test_equivalent_flavors_share_the_mean_of_their_spectra():
    found = spectrum(run(), omega=OMEGA, width=width, equivalent=True)
    true = spectrum(exact(run().model), omega=OMEGA, width=width).average.mean(axis=1, keepdims=True)
    assert len(found.distinct) == 1 and (found.lower <= true).all() and (true <= found.upper).all()


def test_the_bias_of_resampling_is_refused_by_name():
    with pytest.raises(InputError, match=r"no positive spectrum.*resampling misses"):
        spectrum(solve("minimal", estimator="resampling", steps=5e5, seed=1, chains=1))


def test_a_warning_of_the_run_is_passed_on():
    chains = [replace(chain, warm_up_was_cut=True) for chain in run("semicircle").run.chains]
    found = spectrum(Result(replace(run("semicircle").run, chains=chains)), omega=[0], width=1)
    assert "warm_up_cut" in [warning.code for warning in found.warnings]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omega": [1j]}, "omega: expected a real"),
        ({"omega": [0, 1], "width": [1, 2, 3]}, "one for each"),
        ({"omega": [0], "width": -1}, "must be positive"),
        ({"of": "sigmas"}, "did you mean 'sigma'"),
        ({"of": "sigma"}, "no interaction"),
        ({"of": lambda r: r.occupation}, "must return a complex"),
        ({"of": lambda r: 2 * r.g_iw}, "falls as 1 / iw"),
        ({"equivalent": [["b"]]}, "unknown flavor"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        spectrum(run("semicircle"), **options)


def test_the_command_prints_draws_and_exports(tmp_path, capsys):
    result, path, folder = run(), str(tmp_path / "run.h5"), tmp_path / "text"
    hyblens.save_result(result, path)
    options = ["--omega", "-2", "2", "5", "--width", "0.5", "--slope", "0.3", "--equivalent"]
    files = ["--plot", str(tmp_path / "A.png"), "--export", str(folder)]
    assert main(["spectrum", path, "--json", *files, *options]) == 0
    content = json.loads(capsys.readouterr().out)
    assert content["width"] == pytest.approx([1.1, 0.8, 0.5, 0.8, 1.1])
    assert np.less(content["lower"], content["upper"]).all() and (tmp_path / "A.png").stat().st_size > 5000
    assert main(["spectrum", path, *options]) == 0 and "95%" in capsys.readouterr().out
    assert main(["spectrum", path, "--export", str(folder)]) == 2 and "--force" in capsys.readouterr().err
    omega, real, imag, _ = np.loadtxt(folder / "g_iw_1.dat").T
    assert np.allclose([omega, real + 1j * imag], [result.omega, result.g_iw.value[:, 1, 1]])
    for name in ("g_iw", "g_tau"):
        covariance = np.loadtxt(folder / f"{name}_covariance_1.dat", dtype=complex)
        assert np.allclose(covariance.diagonal() ** 0.5, np.loadtxt(folder / f"{name}_selected_1.dat")[:, -1])
        assert np.linalg.eigvalsh(covariance).min() > 0
