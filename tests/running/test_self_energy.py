"""Sigma at every frequency, and the G that follows from it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from agreement import assert_agrees, distances

from hyblens import Band, Model, Result, Site, exact, load_model, n, solve
from hyblens.core.models.model import matsubara_frequencies
from hyblens.core.models.spins import spin_flip
from hyblens.core.results.measurements.sigma import self_energy
from hyblens.core.results.pole_filter import Noise, PoleFilter
from hyblens.core.results.self_energy import Measured, SelfEnergy, inverse_g0
from hyblens.core.statistics import replicas

OMEGA = matsubara_frequencies(20.0, 200)


@cache
def run(name):
    return solve(name, steps=1.5e6, seed=1, chains=1)


@pytest.mark.parametrize("name", ["triqs-siam", "kanamori2", "imaginary-hopping"])
def test_sigma_and_its_g_agree_at_all_frequencies_and_beyond(name):
    result = run(name)
    known = exact(result.model, n_iw=1025)
    sigma, green = self_energy(result.run).at(1025)
    assert_agrees(sigma, known.sigma_iw, precision=0.1)
    assert_agrees(green, known.g_iw, precision=0.05)
    assert np.allclose(self_energy(result.run).values(1025), [sigma.value, green.value])
    count = len(result.omega)
    assert np.allclose(result.sigma_iw.value, sigma.value[:count])
    assert np.allclose(result.g_iw_from_sigma.value, green.value[:count])
    assert 4 * result.sigma_iw.error[-1, 0, 0] < result.sigma_iw_plain.error[-1, 0, 0]
    assert 20 * result.g_iw_from_sigma.error[-1, 0, 0] < result.g_iw.error[-1, 0, 0]


def test_without_moments_the_data_alone_give_a_tail():
    """So it is for an f shell, of whose density matrix only the diagonal is kept."""
    whole = run("kanamori2")
    result = Result(replace(whole.run))
    result.run.computed["moment_replicas"] = None
    assert_agrees(result.sigma_iw, exact(result.model).sigma_iw, precision=0.1)


@pytest.mark.extended
def test_the_tail_of_a_doped_mott_insulator_is_causal():
    spins = ["up", "dn"]
    bands = [Band("semicircle", (-0.4, 0.4), {spin: 0.2}) for spin in spins]
    model = Model(40.0, spins, mu=1.7, interaction=3.0 * n("up") * n("dn"), bath=bands)
    result = solve(model, steps=2e6, chains=1, seed=1, n_iw=1025)
    assert (np.einsum("naa->na", result.sigma_iw.value).imag < 0).all()
    first, second = result.sigma_moments.value[:, 0, 0]
    assert result.sigma_iw.value[-1, 0, 0] == pytest.approx(
        first + second / (1j * result.omega[-1]), abs=0.02
    )


def test_a_model_without_interaction_has_no_self_energy():
    result = solve("minimal", steps=20_000, seed=1, chains=1)
    assert not result.sigma_iw.value.any()
    assert np.allclose(result.g_iw_from_sigma.value, exact("minimal").g_iw)


def test_a_resumed_run_of_an_earlier_release_uses_the_batches_that_have_a_key():
    whole = run("triqs-siam")
    (chain,), late_keys = whole.run.chains, ("motion_iw", "density", "observed_z")
    early = [{key: x for key, x in batch.items() if key not in late_keys} for batch in chain.batches[:41]]
    result = Result(replace(whole.run, chains=[replace(chain, batches=early + chain.batches[41:])]))
    known = exact(result.model)
    assert_agrees(result.sigma_iw, known.sigma_iw, precision=0.1)
    assert_agrees(result.occupation, known.occupation, precision=0.02)


@pytest.mark.parametrize("noise", [1e-6, 1e-2, 10.0])
def test_the_filter_stays_within_its_bound_on_the_bias(noise):
    random = np.random.default_rng(0)
    errors = noise * (1 + OMEGA)
    poles = PoleFilter(OMEGA, 8.0, 2.0, Noise(errors, errors, np.full(2, noise / 10)))
    further = matsubara_frequencies(20.0, 2000)
    for count in (1, 1, 1, 2, 5, 40):
        energies, weights = random.uniform(-8, 8, count), 2.0 * random.dirichlet(np.ones(count))
        truth = 0.7 + (weights / (1j * further[:, None] - energies)).sum(axis=1)
        filtered = poles.evaluate(poles.coefficients(truth[:200], np.array([0.7, 2.0])), further)
        assert (np.abs(filtered - truth) <= 1.05 * poles.bias(further) + 1e-9).all()
    assert (poles.bias(OMEGA) < errors).all()


def synthetic_distances(model, known, disturb, seed):
    """Of a Sigma from 32 batches of the exact functions, each changed by `disturb`."""
    random, z = np.random.default_rng(seed), np.ones(32)
    green = known.g_iw[:, :1, :1]
    commutator = (model.h[0, 0] + known.sigma_iw[:, :1, :1]) * green
    series = [np.array([disturb(random, x) for _ in z]) for x in (green, green, commutator)]
    measured = Measured(*(replicas(x, z) for x in series), None)
    sigma = SelfEnergy(model, iter([(np.array([0]), measured)])).at(len(green))[0]
    return distances(sigma[:, 0, 0], known.sigma_iw[:, 0, 0])


def white_noise(size):
    return lambda random, x: x + size * (random.normal(size=x.shape) + 1j * random.normal(size=x.shape))


def test_the_errors_are_calibrated_even_where_g_is_all_noise():
    model = load_model("triqs-siam")
    known = exact(model)
    assert np.abs(known.g_iw[-1, 0, 0]) < 0.04 / np.sqrt(32) * np.sqrt(2)
    found = np.array([synthetic_distances(model, known, white_noise(0.04), seed) for seed in range(20)])
    assert found.max() < 4.5
    assert 0.4 < np.mean(found**2) < 1.4


def test_a_g_that_is_too_large_by_chance_gives_no_small_error():
    """In a Mott insulator G(iw_0) is nearly zero, and its noise can be several times that."""
    model = load_model("mott-sigma")
    known = exact(model, n_iw=32)
    assert np.allclose(inverse_g0(model, known.omega) - known.sigma_iw, np.linalg.inv(known.g_iw))

    def shift(random, x):
        return x + 0.03 * random.normal() * (1 if abs(x[0]) < 0.1 else 2.5)

    assert max(synthetic_distances(model, known, shift, seed).max() for seed in range(20)) < 4.5


@pytest.mark.extended
def test_sigma_of_a_cold_mott_insulator():
    result = solve("mott-sigma", steps=2e7, seed=1, chains=1)
    known = exact(result.model, n_iw=len(result.omega))
    assert_agrees(result.sigma_iw, known.sigma_iw, precision=0.2)
    assert result.g_iw.value[0, 0, 0] != result.g_iw.value[0, 1, 1]


def test_only_exactly_equal_spins_are_pooled():
    model = load_model("kanamori2")
    assert spin_flip(model).tolist() == [1, 0, 3, 2]
    for changed in (
        model.replace(h=model.h + np.diag([1e-8, 0, 0, 0])),
        model.replace(interaction=model.interaction + 1e-8 * n("a_up") * n("b_up")),
        model.replace(bath=[*model.bath, Site(1.0, {"a_up": 1e-4})]),
    ):
        assert spin_flip(changed) is None
