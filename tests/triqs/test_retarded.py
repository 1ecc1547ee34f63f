"""D0_tau in the Solver, in its archive and in an export, under the real TRIQS."""

import pickle

import numpy as np
import pytest
from agreement import assert_agrees

import hyblens
from hyblens import Estimate, InputError

pytest.importorskip("triqs_cthyb")
from h5 import HDFArchive
from triqs.gf import Block2Gf, inverse, iOmega_n
from triqs.operators import c, c_dag, n

from hyblens.triqs import Solver

HOLSTEIN, BLOCKS = hyblens.load_model("holstein"), [("up", 1), ("dn", 1)]
OPTIONS = {"h_int": 2.0 * n("up", 0) * n("dn", 0), "verbosity": 0}


def phonon(points):
    tau = np.linspace(0, 10, points)
    return -(0.7**2) * np.cosh(5 - tau) / np.sinh(5)


def holstein():
    solver = Solver(beta=10.0, gf_struct=BLOCKS, n_iw=200, n_tau=1201, n_tau_bosonic=401)
    solver.G0_iw << inverse(iOmega_n + 0.2 - 0.16 * inverse(iOmega_n + 0.6) - 0.25 * inverse(iOmega_n - 0.5))
    for _, block in solver.D0_tau:
        block.data[:, 0, 0] = phonon(401)
    return solver


@pytest.fixture(scope="module")
def solved():
    solver = holstein()
    solver.solve(**OPTIONS, n_cycles=30_000)
    return solver


def test_g_and_sigma_with_a_phonon_are_exact(solved):
    known, result = hyblens.exact(HOLSTEIN, n_iw=16), solved.result
    for ours, error, right in (
        (solved.G_iw, result.g_iw_from_sigma.error, known.g_iw),
        (solved.Sigma_iw, result.sigma_iw.error, known.sigma_iw),
    ):
        assert_agrees(Estimate(ours["up"].data[200:216, 0, 0], error[:16, 0, 0]), right[:, 0, 0], 0.05)
    assert solved.G_iw.total_density().real == pytest.approx(known.occupation.sum(), abs=0.02)


def test_it_survives_an_archive_and_a_broadcast(solved):
    sent = pickle.loads(pickle.dumps(solved))
    archive = HDFArchive()  # it stays open in memory, which `check` must bear
    archive["S"] = solved
    for copy in (archive["S"], sent):
        assert type(copy.D0_tau) is Block2Gf and copy.last_constr_parameters["n_tau_bosonic"] == 401
        np.testing.assert_array_equal(copy.D0_tau["up", "dn"].data[:, 0, 0], phonon(401))
        copy.solve(**OPTIONS, n_cycles=100)
        np.testing.assert_allclose(copy.result.model.retarded.static, HOLSTEIN.retarded.static)
    report = hyblens.check(solved, sampling=False)
    assert report.stored.follows == "both" and report.stored.from_exact < 0.01


def test_an_export_holds_d0_tau_and_gives_the_bosons_back(solved, tmp_path):
    hyblens.write_triqs(solved.result, tmp_path / "out.h5")
    block = HDFArchive(str(tmp_path / "out.h5"), "r")["D0_tau"]["up", "dn"]
    assert (block.mesh.statistic, block.mesh.beta) == ("Boson", 10)
    np.testing.assert_allclose(block.data[:, 0, 0], phonon(len(block.mesh)), atol=1e-8)
    model = hyblens.load_model(tmp_path / "out.h5", interaction={"kanamori": {"U": 2.0}})
    np.testing.assert_allclose(model.retarded.static, HOLSTEIN.retarded.static)


def test_what_cannot_be_solved_is_refused_by_name():
    solver = holstein()
    solver.Jperp_tau.data[:] = -0.1
    with pytest.raises(InputError, match="^Jperp_tau: is not zero.*spin flip"):
        solver.solve(**OPTIONS, n_cycles=0)
    solver = holstein()
    solver.D0_tau << -1 * solver.D0_tau
    with pytest.raises(InputError, match="^D0_tau: the table has the wrong sign"):
        solver.solve(**OPTIONS, n_cycles=0)
    solver = holstein()
    for pair in (("up", "dn"), ("dn", "up")):
        solver.D0_tau[pair].zero()
    with pytest.raises(InputError, match="^D0_tau: every charge .* must commute"):
        solver.solve(h_int=c_dag("up", 0) * c("dn", 0) + c_dag("dn", 0) * c("up", 0), n_cycles=0)
