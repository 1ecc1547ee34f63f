"""Each script in scripts/ is written for cthyb. It runs as it is, and with the one import changed."""

import os
import runpy
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from agreement import SIGMAS, assert_agrees, distances
from expected import expected
from scipy.stats import median_abs_deviation

import hyblens
from hyblens import Estimate

pytest.importorskip("triqs_cthyb")
from h5 import HDFArchive
from triqs.atom_diag import trace_rho_op
from triqs.operators import c, c_dag

SCRIPTS = Path(__file__).parent / "scripts"
SEEDS = 12


def switched(name, folder):
    text = (SCRIPTS / name).read_text()
    assert text.count("triqs_cthyb") == 1
    (folder / name).write_text(text.replace("from triqs_cthyb import", "from hyblens.triqs import"))
    return folder / name


def run(path, *arguments):
    with patch.object(sys, "argv", [str(path), *map(str, arguments)]):
        return runpy.run_path(str(path))["S"]


def with_cthyb(name, *arguments):
    """cthyb has no error bars, so it runs once for each seed. It ignores a seed's lowest bit."""
    return [run(SCRIPTS / name, seed, *arguments) for seed in range(1, 2 * SEEDS, 2)]


def mean(solvers, read):
    """The variance is pooled along the first axis, since a dozen runs tell little of each point's."""
    values = np.array([read(solver) for solver in solvers])
    variance = values.var(axis=0, ddof=1) / len(values)
    return Estimate(values.mean(axis=0), np.sqrt(np.maximum(variance, variance.mean(axis=0))))


def assert_same(ours, our_error, solvers, read, precision):
    theirs = mean(solvers, read)
    assert read(ours).shape == theirs.value.shape
    assert_agrees(Estimate(read(ours), np.hypot(our_error, theirs.error)), theirs.value, precision)


def lowest(green, count=4):
    return green.data[len(green.data) // 2 :][:count]


@pytest.fixture(scope="module")
def bethe_by_cthyb(tmp_path_factory):
    return with_cthyb("bethe_loop.py", 8000, tmp_path_factory.mktemp("bethe") / "cthyb.h5")


def assert_same_loop(ours, solvers):
    # The last iteration inherits less noise from the earlier ones than it adds.
    green, sigma = ours.result.g_iw_from_sigma, ours.result.sigma_iw
    assert_same(ours, 2 * green.error[:4, :1, :1], solvers, lambda S: lowest(S.G_iw["up"]), 0.03)
    assert_same(ours, 2 * sigma.error[:2, :1, :1], solvers, lambda S: lowest(S.Sigma_iw["up"], 2), 0.06)


def test_a_bethe_loop(bethe_by_cthyb, tmp_path):
    ours = run(switched("bethe_loop.py", tmp_path), 1, 150_000, tmp_path / "ours.h5")
    assert_same_loop(ours, bethe_by_cthyb)
    assert ours.result.steps == 150_000 * 20
    assert ours.average_order == pytest.approx(np.mean([S.average_order for S in bethe_by_cthyb]), rel=0.03)


def test_the_bethe_loop_on_two_ranks(bethe_by_cthyb, tmp_path):
    script, archive = switched("bethe_loop.py", tmp_path), tmp_path / "ours.h5"
    mpirun = [Path(sys.executable).with_name("mpirun"), "-n", "2"]
    environment = os.environ | {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_btl": "self,sm",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    command = [*mpirun, sys.executable, script, "1", "150000", archive]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("have no effect") == 1

    import hyblens.triqs  # noqa: F401  (an archive can only rebuild the classes that were imported)

    ours = HDFArchive(str(archive), "r")["solver"]
    assert (ours.result.chains, ours.result.steps) == (2, 150_000 * 20)
    for rank in (0, 1):
        np.testing.assert_array_equal(np.load(f"{archive}.rank{rank}.npy"), ours.G_iw["up"].data)
    assert_same_loop(ours, bethe_by_cthyb)


def test_two_orbitals_with_off_diagonal_blocks(tmp_path):
    ours, theirs = run(switched("two_orbitals.py", tmp_path), 1, 150_000), with_cthyb("two_orbitals.py", 5000)
    result, up = ours.result, (..., slice(2), slice(2))
    assert_same(ours, result.g_iw_from_sigma.error[:4][up], theirs, lambda S: lowest(S.G_iw["up"]), 0.02)
    assert abs(lowest(ours.G_iw["up"])[0, 0, 1]) > 10 * result.g_iw_from_sigma.error[0, 0, 1]
    assert_same(ours, result.g_legendre.error[:6][up], theirs, lambda S: S.G_l["up"].data[:6], 0.02)
    error = result.sigma_moments.error[0][up]
    assert_same(ours, error, theirs, lambda S: S.Sigma_Hartree["up"], 0.02)
    assert_same(ours, error, theirs, lambda S: S.G_moments["up"][2], 0.1)
    assert_same(ours, result.occupation.error.max(), theirs, lambda S: S.orbital_occupations["up"], 0.03)
    assert all(abs(value) < 1e-6 for _, value in ours.h_loc - theirs[0].h_loc)
    np.testing.assert_allclose(ours.Delta_tau["up"].data, theirs[0].Delta_tau["up"].data, atol=1e-5)


def test_a_complex_model_through_the_delta_interface(tmp_path):
    """The build of cthyb on conda-forge is real, so the exact answer stands in for it."""
    ours = run(switched("complex_hopping.py", tmp_path), 1, 400_000)
    model = hyblens.Model(
        5.0,
        ["a", "b"],
        h=[[-0.8, 0.2 + 0.3j], [0.2 - 0.3j, -0.5]],
        interaction=1.5 * hyblens.n("a") * hyblens.n("b"),
        bath=[hyblens.Site(-0.4, {"a": 0.5, "b": 0.3j}), hyblens.Site(0.6, {"a": 0.2 - 0.2j, "b": 0.5})],
    )
    exact, result = hyblens.exact(model), ours.result
    green, sigma = lowest(ours.G_iw["f"], 16), lowest(ours.Sigma_iw["f"], 16)
    assert_agrees(Estimate(green, result.g_iw_from_sigma.error[:16]), exact.g_iw[:16], 0.02)
    assert_agrees(Estimate(sigma, result.sigma_iw.error[:16]), exact.sigma_iw[:16], 0.04)
    assert_agrees(Estimate(ours.G_tau["f"].data[::5], result.g_tau.error), exact.g_tau, 0.04)
    negative = ours.G_iw["f"](-1)
    np.testing.assert_allclose(negative, green[0].conj().T)

    coherence = -exact.g_tau[-1, 1, 0]  # <c+_0 c_1>
    assert abs(coherence.imag) > 0.05
    error = result.expectation(c_dag("f", 0) * c("f", 1)).error
    traced = trace_rho_op(ours.density_matrix, c_dag("f", 0) * c("f", 1), ours.h_loc_diagonalization)
    assert_agrees(Estimate(traced, error), coherence, 0.05)
    assert ours.orbital_occupations["f"][0, 1] == pytest.approx(traced)


def test_a_spin_susceptibility(tmp_path):
    name = "spin_susceptibility.py"
    ours, theirs = run(switched(name, tmp_path), 1, 100_000), with_cthyb(name, 3000)
    assert ours.O_tau.mesh == theirs[0].O_tau.mesh

    def windows(solver):
        return solver.O_tau.data[1:].real.reshape(10, -1).mean(axis=1)

    assert_same(ours, ours.result.chi_tau["O_tau"].error.max(), theirs, windows, 0.02)


@pytest.mark.parametrize("order", ["AABB", "ABBA"])
def test_g2_has_the_layout_of_cthyb(order, tmp_path):
    ours, theirs = (
        run(switched("g2_dimer.py", tmp_path), 1, 50_000, order),
        with_cthyb("g2_dimer.py", 4000, order),
    )
    for name, estimates in (("G2_iw_ph", ours.result.g2_iw), ("G2_iw_pp", ours.result.g2_iw_pp)):
        blocks = getattr(ours, name)
        for pair, block in getattr(theirs[0], name):
            assert (blocks[pair].mesh, blocks[pair].target_shape) == (block.mesh, block.target_shape)
            assert blocks[pair].data.any() == block.data.any()
        for pair in ours.last_solve_parameters["measure_G2_blocks"]:
            error = max(g2.error.max() for key, g2 in estimates.items() if {f[0] for f in key} == set(pair))
            assert error < 0.06 * np.abs(blocks[pair].data).max()
            # A few entries are far noisier in cthyb. Two exchanged indices would still stand out.
            assert_same(ours, error, theirs, lambda S, x=name, pair=pair: getattr(S, x)[pair].data, 0.2)


def test_on_minimal_cthyb_is_wrong_and_hyblens_exact(tmp_path):
    ours, theirs = run(switched("minimal.py", tmp_path), 1, 100_000), with_cthyb("minimal.py", 20_000)
    exact, resampled = (expected("minimal")[key][:4] for key in ("g_iw", "resampled_g_iw"))

    def splitting(green):
        return (green[:1, 0, 0] - green[:1, 1, 1]).real

    runs = [splitting(lowest(S.G_iw["f"])) for S in theirs]
    deviation = median_abs_deviation(runs, scale="normal")
    wrong = Estimate(np.median(runs, axis=0), np.sqrt(np.pi / 2 / SEEDS) * deviation)
    assert distances(wrong, splitting(exact)) > SIGMAS
    assert_agrees(wrong, splitting(resampled), 0.04)
    assert abs(lowest(theirs[0].G_iw["f"])[0, 0, 1]) < 1e-6 < 1 < abs(exact[0, 0, 1])

    # Without an interaction G_iw follows from Sigma = 0, so only the Result shows the sampling.
    np.testing.assert_allclose(lowest(ours.G_iw["f"]), exact, atol=1e-6)
    np.testing.assert_allclose(ours.G_tau["f"].data[::10_000], expected("minimal")["g_tau"], atol=1e-6)
    assert_agrees(ours.result.g_tau[::20], expected("minimal")["g_tau"], 0.03)

    assert ours.check(sampling=False).verdict == "incomplete"
    typical = theirs[np.abs(np.ravel(runs) - wrong.value).argmin()]
    report = hyblens.check(typical, sampling=False)
    assert report.verdict == "incomplete"
    assert report.stored.from_resampled < report.stored.from_exact / 4
