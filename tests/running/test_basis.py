"""Sampling in another basis, with results in the user's own flavors."""

import numpy as np
import pytest
from agreement import assert_agrees
from commands import json_of
from scipy.linalg import expm

from hyblens import InputError, Model, Site, Table, c, c_dag, exact, load_model, load_result, n, resume, solve
from hyblens.analysis.completeness.basis import complete_basis
from hyblens.core.hilbert.observables import operator_entries
from hyblens.core.hilbert.rotation import StateRotation
from hyblens.running import pilots
from hyblens.running.bases import candidates, in_basis, named_bases

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
BONDING = np.kron(HADAMARD, np.eye(2))


def random_unitary(size, seed, strength=1.0):
    real, imag = np.random.default_rng(seed).normal(size=(2, size, size))
    return expm(strength * ((real - real.T) + 1j * (imag + imag.T)))


@pytest.fixture
def short_pilots(monkeypatch):
    monkeypatch.setattr(pilots, "BATCHES", 32)
    monkeypatch.setattr(pilots, "STEPS_PER_BATCH", {"fast": 4096, "reference": 16})


def assert_all_agree(result, precision):
    known, (first, *_, last) = exact(result.model, n_iw=len(result.omega)), result.model.flavors
    assert_agrees(result.g_iw[:16], known.g_iw[:16], precision)
    assert_agrees(result.g_tau[::20], known.g_tau[::20], 2 * precision)
    assert_agrees(result.sigma_iw, known.sigma_iw, 1.5 * precision)
    assert_agrees(result.sigma_moments, known.sigma_moments, precision)
    assert_agrees(result.density_matrix, known.density_matrix, precision)
    assert_agrees(result.occupation, known.occupation, precision)
    operator = c_dag(first) * c(result.model.flavors[len(result.model.flavors) // 2]) + n(first) * n(last)
    assert_agrees(result.expectation(operator), known.expectation(operator), 1.5 * precision)
    assert result.g_tau.value.dtype == known.g_tau.dtype


def test_states_rotate_as_the_exact_density_matrix_does():
    model, basis = load_model("triqs-dimer"), random_unitary(4, seed=1)
    old, new = exact(model), exact(in_basis(model, basis, 0.0))
    rotation, everywhere = StateRotation(basis), np.indices((16, 16)).reshape(2, -1)
    assert np.allclose(
        rotation.to_old((*everywhere, new.density_matrix.ravel())).toarray(), old.density_matrix
    )
    hopping = c_dag("a_up") * c("b_up") * n("a_dn")
    rows, columns, values = rotation.to_new(operator_entries(hopping, model.flavors))
    assert values @ new.density_matrix[columns, rows] == pytest.approx(old.expectation(hopping))


@pytest.mark.extended
def test_auto_cures_a_sign_problem(short_pilots):
    result = solve("shared-pair", basis="auto", steps=1e7, seed=1, chains=1)
    assert result.sign.value > 0.4
    assert "times cheaper" in result.notes[0]
    assert_all_agree(result, precision=0.1)
    covariance = result.covariance("g_iw", "a_up", "b_up").diagonal().reshape(2, -1)
    assert np.sqrt(covariance.sum(axis=0)) == pytest.approx(result.g_iw.error[:, 0, 2])
    again = solve("shared-pair", basis="auto", steps=1000, seed=2, chains=1, start=result)
    assert "as the earlier run did" in again.notes[0]
    assert np.array_equal(again.basis, result.basis)


def test_a_poor_sign_advises_auto():
    result = solve("shared-pair", steps=2e5, seed=1, chains=1)
    assert result.basis is None
    assert any('basis="auto"' in note for note in result.notes)


def test_a_complex_model_in_any_basis():
    result = solve("imaginary-hopping", basis=random_unitary(2, seed=3), steps=1.5e6, seed=1, chains=1)
    assert_all_agree(result, precision=0.1)


@pytest.mark.extended
def test_auto_on_a_complex_model():
    model = in_basis(load_model("shared-pair"), np.kron(random_unitary(2, seed=2), np.eye(2)), 0.0)
    result = solve(model, basis="auto", steps=1e7, seed=1, chains=1)
    assert not model.is_real and result.run.sampled_model.is_real
    assert_all_agree(result, precision=0.1)


@pytest.mark.extended
def test_a_basis_that_hides_a_conservation_law_leaves_exact_zeros():
    result = solve("triqs-siam", basis=random_unitary(2, seed=1, strength=0.1), steps=2e6, seed=1, chains=1)
    assert not result.g_iw.value[:, 0, 1].any() and result.density_matrix.value[1, 2] == 0
    assert_all_agree(result, precision=0.1)


def test_diagonal_tables_and_resuming(tmp_path):
    levels = load_model("shared-pair").replace(beta=4.0)
    model = levels.replace(bath=[Table(levels.bath.delta_tau(np.linspace(0, 4.0, 401)))])
    options, path = {"basis": BONDING, "diagonal": True, "seed": 1, "chains": 1}, tmp_path / "run.h5"
    solve(model, steps=100_001, output=path, **options)
    resumed, whole = resume(path, steps=300_000), solve(model, steps=400_001, **options)
    for result in (resumed, load_result(path)):
        assert np.allclose(result.g_iw.value, whole.g_iw.value, equal_nan=True)
        assert np.allclose(result.basis, BONDING)
    assert whole.sigma_iw is None and not whole.measured[0, 2] and np.isnan(whole.g_iw.value[0, 0, 2])
    diagonal = (slice(16), range(4), range(4))
    assert_agrees(whole.g_iw[diagonal], exact(levels).g_iw[diagonal], precision=0.1)


def two_shared_levels():
    bath = [Site(0.3, {"a": 0.5, "b": 0.5}), Site(-0.4, {"a": 0.5, "b": -0.5})]
    return Model(3.0, ["a", "b"], h=[[0, 0.2], [0.2, 0]], interaction=n("a") * n("b"), bath=bath)


@pytest.mark.extended
def test_the_reference_solver_rotates_too():
    model = two_shared_levels()
    result = solve(model, solver="reference", basis=HADAMARD, steps=5000, seed=1)
    assert_agrees(result.g_iw[:8], exact(model).g_iw[:8], precision=0.15)


@pytest.mark.extended
def test_the_reference_solver_has_pilots(short_pilots):
    (note,) = solve(two_shared_levels(), solver="reference", basis="auto", steps=10, seed=1).notes
    assert "of the 2 tried" in note or "times cheaper" in note


def test_resampling_is_judged_in_the_basis_that_was_sampled():
    incomplete = load_model("minimal")
    cure = complete_basis(incomplete)

    def warnings(model, basis):
        return solve(
            model, estimator="resampling", basis=basis, steps=1000, seed=1, chains=1
        ).run.model_warnings

    assert warnings(incomplete, cure.matrix) == warnings(cure.model, "given") == []
    (warning,) = warnings(cure.model, cure.matrix.conj().T)
    assert warning.startswith("in the basis that was sampled, resampling is incomplete")


def test_a_basis_in_which_a_table_is_acausal_is_no_candidate():
    model = two_shared_levels()
    delta = model.bath.delta_tau(np.linspace(0, model.beta, 101))[:, :1, :1] * [[1, 1.001], [1.001, 1]]
    assert list(candidates(model.replace(bath=[Table(delta)]), 1e-8)) == []


def test_degenerate_levels_are_told_apart_by_the_bath():
    model = two_shared_levels().replace(h=np.zeros((2, 2)))
    assert np.abs(named_bases(model)["the eigenbasis of h"]) == pytest.approx(np.abs(HADAMARD))
    ((_, _, rotated),) = candidates(model, 1e-8)
    assert len(rotated.bath.blocks) == 2
    assert list(candidates(load_model("speed-kanamori3"), 1e-8)) == []


@pytest.mark.extended
def test_the_command_reports_the_basis_and_a_seed_fixes_it(capsys, short_pilots):
    words = "solve", "speed-offdiagonal", "--basis", "auto", "--steps", 1000, "--seed", 1, "--chains", 1
    first, again = json_of(capsys, *words), json_of(capsys, *words)
    assert first["settings"]["basis"] == "auto" and first["notes"][0].startswith("sampling in")
    assert all(first[key] == again[key] for key in ("notes", "basis", "g_iw"))


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ([[1, 1], [0, 1]], "not unitary"),
        (1.001 * np.eye(2), "not unitary"),
        (np.eye(3), "2 by 2"),
        ([[np.nan, 0], [0, 1]], "finite"),
        ("matrix", "unknown"),
        ("auot", "did you mean 'auto'"),
    ],
)
def test_a_bad_basis_is_refused(basis, message):
    with pytest.raises(InputError, match=message):
        solve("minimal", basis=basis, time=1e6)
