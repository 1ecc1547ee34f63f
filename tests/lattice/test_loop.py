import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from agreement import assert_agrees
from commands import launch, wait_for
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from hyblens import Estimate, InputError, Model, Table, dmft, kanamori, load_dmft, n, solve
from hyblens.cli import main

K = 2 * np.pi * np.array(list(np.ndindex(12, 12))) / 12
COS = np.cos(K)
HUBBARD = """beta = 10
[lattice]
bethe = { half_bandwidth = 1 }
electrons = 0.8
[local]
kanamori = { U = 1.5, J = 0 }
"""
QUIET = {"chains": 1, "progress": False}


def two_bands(hopping):
    """[k, a, b] on a square lattice, with a hopping between the orbitals on a site and between sites."""
    between = hopping * (1 + 0.5 * COS[:, 0])
    return np.array([[-0.5 * COS.sum(1), between], [between.conj(), 0.2 - 0.3 * COS.sum(1)]]).transpose(
        2, 0, 1
    )


def local_green(h_k, omega, mu, sigma=0):
    z = (1j * omega + mu)[:, None, None] * np.eye(h_k.shape[1]) - sigma
    return np.linalg.inv(z[:, None] - h_k).mean(axis=1)


@pytest.fixture
def job(tmp_path):
    (tmp_path / "job.toml").write_text(HUBBARD)
    return tmp_path / "job.toml"


@pytest.mark.parametrize("hopping, spin", [(0.2, "added"), (0.1 + 0.2j, "added"), (0.2j, "interleaved")])
def test_without_interaction_the_loop_is_exact(hopping, spin):
    h_k, copies = two_bands(hopping), 2 if spin == "added" else 1
    result = dmft(h_k, beta=20, electrons=0.7, interaction={}, spin=spin, **QUIET)
    energies = np.linalg.eigvalsh(h_k)
    mu = brentq(lambda mu: copies * expit(20 * (mu - energies)).sum() / len(K) - 0.7, -3, 3)
    assert result.converged and not result.warnings and result.mu.error == 0
    assert result.mu.value == pytest.approx(mu, abs=1e-6)
    np.testing.assert_allclose(
        result.g_iw.value, np.kron(local_green(h_k, result.omega, mu), np.eye(copies)), atol=1e-6
    )
    assert result.occupation.value.sum() == pytest.approx(0.7, abs=1e-6)
    energy = copies * (energies * expit(20 * (mu - energies))).sum() / len(K)
    assert result.energy.value == pytest.approx(energy, abs=1e-6)


def test_the_bethe_lattice_has_its_closed_form():
    lattice = {"bethe": {"half_bandwidth": [1, 0.4]}, "mu": 0.3}
    result = dmft({"beta": 100, "lattice": lattice, "local": {"h": [[0, 0], [0, 0.1]]}}, **QUIET)
    z, width = 1j * result.omega[:, None] + [0.3, 0.2], np.array([1, 0.4])
    exact = 2 / (z + np.sqrt(z - width) * np.sqrt(z + width))
    np.testing.assert_allclose(result.g_iw.value[:, [0, 2], [0, 2]], exact, atol=2e-6)


def test_a_coarse_density_of_states_is_linear_between_its_points(tmp_path):
    (tmp_path / "dos").write_text("# energy, density\n-1 0\n0.5 3\n1 0\n")
    lattice = {"dos": str(tmp_path / "dos"), "orbitals": 2, "mu": 0.1}
    result = dmft({"beta": 50, "lattice": lattice, "local": {}}, **QUIET)
    filling = quad(
        lambda e: np.interp(e, [-1, 0.5, 1], [0, 1, 0]) * expit(50 * (0.1 - e)), -1, 1, points=[0.1, 0.5]
    )
    np.testing.assert_allclose(result.occupation.value, [filling[0]] * 4, atol=1e-6)


def test_a_hamiltonian_with_spin_stays_symmetric_under_time_reversal():
    """The two spins have opposite momenta on a ring with a flux, and a field tells them apart."""
    h_k = np.array([np.diag([np.cos(k + 0.3), np.cos(k - 0.3)]) for k in K[:12, 1]])
    options = {"beta": 4, "mu": 0.5, "spin": "interleaved", "interaction": {"kanamori": {"U": 1, "J": 0}}}
    for field in (0, 0.1):
        result = dmft(h_k + np.diag([field, 0]), iterations=1, steps=20_000, seed=1, **options, **QUIET)
        up, down = result.sigma_iw.value[0].diagonal()
        assert (up != down) == any("tells the spins apart" in note for note in result.notes) == bool(field)


def test_a_stored_loop_goes_on_and_is_not_mistaken_for_another(job, tmp_path, capsys):
    path = tmp_path / "run.h5"
    words = ["--steps", "3e4", "--chains", "1", "--seed", "1", "--iterations", "2"]
    assert main(["dmft", str(job), "--output", str(path), *words]) == 3
    printed = capsys.readouterr()
    assert "iteration 2: mu" in printed.err and "has not converged" in printed.out
    first = load_dmft(path)
    main(["dmft", str(job), "--output", str(path), "--json", *words])
    content, second = json.loads(capsys.readouterr().out), load_dmft(path)
    assert second.iterations == content["iterations"] == 4 and second.impurity.steps == 30_000
    assert second.history[2].given_mu == first.next_field().mu
    assert (content["mu"], content["mu_error"]) == (second.mu.value, second.mu.error)
    assert not content["converged"]
    assert {"sigma_iw", "g_iw", "occupation", "quasiparticle_weight", "energy"} <= set(content)
    with pytest.raises(InputError, match="another job"):
        dmft(job, electrons=0.9, output=path)
    with pytest.raises(InputError, match="exists already"):
        dmft(job, output=job)
    assert main(["resume", str(path), "--time", "0.2"]) == 3 and load_dmft(path).iterations > 4


def test_a_file_of_the_first_version_opens_and_goes_on(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "dmft" / "v1.h5", tmp_path)
    stored = load_dmft(path)
    assert stored.converged and stored.impurity is None
    assert_agrees(stored.estimate(lambda r: r.occupation.sum()), 0.8, precision=0.01)
    assert dmft(path, iterations=1, steps=20_000, **QUIET).iterations == stored.iterations + 1


@pytest.mark.extended
def test_a_separate_sum_over_k_confirms_the_self_consistency():
    h_k, interaction = two_bands(0.2), {"kanamori": {"U": 1.5, "J": 0.2}}
    result = dmft(h_k, beta=8, electrons=1.4, interaction=interaction, iterations=18, seed=1, **QUIET)
    assert result.converged
    assert_agrees(result.estimate(lambda r: r.occupation.sum()), 1.4, precision=0.01)
    mu, sigma, h = result.mu.value, result.sigma_iw.value[:, ::2, ::2], h_k.mean(axis=0)
    green = local_green(h_k, result.omega, mu, sigma)
    delta = (1j * result.omega + mu)[:, None, None] * np.eye(2) - h - sigma - np.linalg.inv(green)
    bath, flavors = Table.from_matsubara(np.kron(delta, np.eye(2)), 8), result.flavors
    model = Model(
        8, flavors, h=np.kron(h, np.eye(2)), mu=mu, interaction=kanamori(flavors, 1.5, 0.2), bath=bath
    )
    measured = solve(model, steps=2e6, seed=2, basis="auto", **QUIET).g_iw[:4, ::2, ::2]
    error = np.hypot(measured.error, result.g_iw.error[:4, ::2, ::2])
    assert error[0, 0, 1] < 0.1 * abs(green[0, 0, 1])
    assert_agrees(Estimate(measured.value, error), green[:4], precision=0.03)


@pytest.mark.extended
def test_the_example_runs_and_plots_its_spectra():
    job = Path(__file__).parents[2] / "examples" / "t2g.toml"
    figure = dmft(job, beta=5, iterations=2, steps=200_000, seed=1, **QUIET).plot()
    panels = {axes.get_label(): axes for axes in figure.axes}
    omega, spectrum = panels["A"].lines[0].get_data()
    assert np.trapezoid(spectrum, omega) == pytest.approx(1, abs=0.1)
    assert len(panels["B"].lines) == 6 and len(panels["B"].collections) == 1


@pytest.mark.extended
def test_only_a_magnetic_loop_orders():
    """A peak at the edge of the band makes a ferromagnet, below a few percent of the hopping."""
    energies = np.linspace(0, 1, 200) ** 4 * 2
    options = {"beta": 80, "electrons": 0.6, "interaction": 6 * n("orb1_up") * n("orb1_dn"), "seed": 1}
    ordered = dmft(energies, magnetic=True, iterations=3, steps=1e5, **options, **QUIET)
    plain = dmft(energies, start=ordered, iterations=1, steps=1e5, **options, **QUIET)
    assert ordered.trace(lambda r: r.occupation[0] / r.occupation.sum())[-1] > 0.75
    np.testing.assert_array_equal(plain.sigma_iw.value[:, 0, 0], plain.sigma_iw.value[:, 1, 1])


@pytest.mark.extended
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_loop_goes_on(job, tmp_path, number):
    path = tmp_path / "run.h5"
    process = launch("dmft", job, "--output", path, "--chains", 1, "--iterations", 1000)
    wait_for(path, process)
    process.send_signal(number)
    process.communicate()
    done = load_dmft(path).iterations
    assert dmft(job, output=path, iterations=1, **QUIET).iterations == done + 1


@pytest.mark.extended
@pytest.mark.skipif(not shutil.which("mpiexec"), reason="needs MPI")
def test_ranks_share_the_sampling(job):
    pytest.importorskip("mpi4py")
    words = ["--seed", 1, "--iterations", 3, "--steps", 50_000, "--json"]
    prefix = ["mpiexec", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    shared = json.loads(launch("dmft", job, *words, "--mpi", prefix=prefix).communicate()[0])
    alone = dmft(job, seed=1, iterations=3, steps=50_000, chains=2, progress=False)
    assert shared["steps"] == 300_000 and shared["mu"] == pytest.approx(alone.mu.value, abs=1e-6)
