"""Whole runs with compressed bath matrices. test_twins.py checks them configuration by configuration."""

import numpy as np
import pytest
from agreement import assert_agrees
from chains import compress_always, fast_chain
from small_models import MODELS

from hyblens import Band, Model, Site, Table, exact, load_model, n, resume, solve
from hyblens.fast import Chain

LONG = pytest.mark.extended


def solve_compressed(monkeypatch, model, **options):
    """Solve with one chain, and make sure that it did compress."""
    take_sums, compressed = Chain.take_sums, []

    def noting(chain):
        compressed.append(chain.walker.proxies.sizes.all())
        return take_sums(chain)

    monkeypatch.setattr(Chain, "take_sums", noting)
    result = solve(model, seed=1, chains=1, **options)
    assert all(compressed)
    return result


@pytest.mark.parametrize("name", ["shared bath", pytest.param("two orbitals", marks=LONG)])
def test_the_wide_windows_keep_the_distribution(monkeypatch, name):
    """At this low order, many pairs would reach beyond a wide window."""
    compress_always(monkeypatch)
    result, known = solve_compressed(monkeypatch, MODELS[name], steps=2e6), exact(MODELS[name])
    assert_agrees(result.g_iw[:4], known.g_iw[:4], precision=0.05)
    assert_agrees(result.density_matrix, known.density_matrix, precision=0.03)


@LONG
def test_a_free_electron_at_a_very_low_temperature(monkeypatch):
    model = Model(1000.0, ["a"], h=[[0.3]], bath=[Band("flat", (-1.0, 1.5), {"a": 0.7})])
    result = solve_compressed(monkeypatch, model, steps=1e6)
    assert result.order.value > 150 and result.warnings == []
    assert_agrees(result.g_iw[:64], exact(model).g_iw[:64], precision=0.02)


@LONG
def test_a_cold_discrete_bath_with_an_interaction(monkeypatch):
    bath = [Site(energy, {spin: 0.9}) for spin in ("up", "dn") for energy in (-1.0, 0.1, 1.2)]
    model = Model(150.0, ["up", "dn"], mu=0.8, interaction=2 * n("up") * n("dn"), bath=bath)
    result, known = solve_compressed(monkeypatch, model, steps=1e6), exact(model)
    assert_agrees(result.g_iw[:32], known.g_iw[:32], precision=0.1)
    assert_agrees(result.occupation, known.occupation, precision=0.02)


def test_a_run_that_ends_within_a_wide_window_resumes_as_a_whole_one(monkeypatch, tmp_path):
    compress_always(monkeypatch)
    options = {"seed": 1, "chains": 1}
    solve("speed-hubbard", steps=20_011, output=tmp_path / "run.h5", **options)
    resumed, whole = (
        resume(tmp_path / "run.h5", steps=10_000),
        solve("speed-hubbard", steps=30_011, **options),
    )
    assert resumed.acceptance == whole.acceptance
    assert resumed.g_iw.value == pytest.approx(whole.g_iw.value, abs=1e-7)


def test_the_proxies_are_few_and_follow_no_noise():
    model = load_model("speed-hubbard").replace(beta=500.0)
    delta = np.einsum("taa->ta", model.bath.delta_tau(np.linspace(0, model.beta, 25_001)))
    noisy = delta + 1e-4 * np.random.default_rng(1).normal(size=delta.shape)
    levels = [Site(energy, {flavor: 0.5}) for flavor in model.flavors for energy in (-0.01, 0.005, 0.02)]
    band, table, rough, discrete = (
        fast_chain(model.replace(bath=bath)).setup.find_proxies(0, 4)
        for bath in (model.bath, [Table(delta[::5])], [Table(noisy)], levels)
    )
    assert band.size < 30 and band.error < 1e-9
    assert table.size < 30 and table.error < 1e-5
    assert rough is None
    assert discrete.size == 3
