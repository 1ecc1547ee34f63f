"""Objects of the real TRIQS go into hyblens, and TRIQS reads what hyblens exports."""

import warnings

import numpy as np
import pytest
from agreement import assert_agrees

import hyblens
from hyblens import Estimate, InputError, Model, Table
from hyblens.cli import main
from hyblens.core.results.measurements.sigma import self_energy

pytest.importorskip("triqs_cthyb")
import triqs_cthyb as cthyb
from h5 import HDFArchive
from triqs.gf import BlockGf, Fourier, Gf, MeshDLR, MeshImFreq, MeshImTime, inverse, iOmega_n
from triqs.operators import c, c_dag, n

BETA, BLOCKS = 5.0, [("up", 2), ("down", 1)]
COUPLING = np.array([0.5, 0.2 + 0.3j])
SITES = [hyblens.Site(0.3, {"up_0": COUPLING[0], "up_1": COUPLING[1]}), hyblens.Site(-0.2, {"down_0": 0.4})]
OMEGA = (2 * np.arange(8) + 1) * np.pi / BETA


def hybridization(axis):
    delta = BlockGf(mesh=MeshImFreq(BETA, "Fermion", 200), gf_struct=BLOCKS)
    delta["up"] << inverse(iOmega_n - 0.3)
    delta["up"] << delta["up"] * np.outer(COUPLING, COUPLING.conj())
    delta["down"] << 0.16 * inverse(iOmega_n + 0.2)
    if axis == "frequency":
        return delta
    in_time = BlockGf(mesh=MeshImTime(BETA, "Fermion", 2001), gf_struct=BLOCKS)
    in_time << Fourier(delta)
    return in_time


@pytest.mark.parametrize("axis", ["frequency", "time"])
def test_a_model_from_triqs_objects(axis):
    def terms(c, c_dag, n):
        hopping = 0.2j * c_dag("up", 0) * c("up", 1) - 0.2j * c_dag("up", 1) * c("up", 0)
        return hopping - n("down", 0), (2 * n("up", 0) + hopping) * (n("down", 0) - 0.5)

    (h, interaction), ours = terms(c, c_dag, n), terms(hyblens.c, hyblens.c_dag, hyblens.n)
    reference = Model(BETA, ["up_0", "up_1", "down_0"], interaction=ours[0] + ours[1], bath=SITES)
    delta = hybridization(axis)
    singly = [Table(delta["up"], ["up_0", "up_1"]), Table(delta["down"][0, 0], ["down_0"])]
    for bath in (delta, [Table(delta)], singly):
        model = Model(BETA, BLOCKS, h=h, interaction=interaction, bath=bath)
        assert (model.flavors, model.interaction) == (reference.flavors, reference.interaction)
        np.testing.assert_allclose(model.h, reference.h)
        np.testing.assert_allclose(model.bath.delta_iw(OMEGA), reference.bath.delta_iw(OMEGA), atol=1e-6)


def test_what_does_not_fit_is_named():
    with pytest.raises(InputError, match="does not match beta"):
        Model(2 * BETA, BLOCKS, bath=hybridization("time"))
    with pytest.raises(InputError, match="unknown flavor 'down_0'"):
        Model(BETA, [("up", 2), ("dn", 1)], bath=hybridization("time"))
    with pytest.raises(InputError, match="h: the operator has two-body terms"):
        Model(BETA, BLOCKS, h=n("up", 0) * n("up", 1))
    with pytest.raises(InputError, match="bosonic"):
        Table(Gf(mesh=MeshImTime(BETA, "Boson", 101), target_shape=[1, 1]))
    with pytest.raises(InputError, match="MeshDLR"):
        Table(Gf(mesh=MeshDLR(BETA, "Fermion", 5.0, 1e-8), target_shape=[1, 1]))


def read_export(path, capfd):
    capfd.readouterr()
    with warnings.catch_warnings(action="error"), HDFArchive(str(path), "r") as archive:
        functions = {name: archive[name] for name in archive}
    assert capfd.readouterr() == ("", "")  # HDF5 types are complained about from C++
    return functions


@pytest.mark.parametrize("name", ["triqs-siam", "kanamori2"])
def test_triqs_finds_our_density_and_moment_in_an_export(name, tmp_path, capfd):
    result = hyblens.solve(name, steps=1e7, seed=1, chains=1, progress=False)
    hyblens.write_triqs(result, tmp_path / "g.h5")
    functions, flavors = read_export(tmp_path / "g.h5", capfd), result.model.flavors
    density = np.array([functions["G_iw"][flavor].density()[0, 0] for flavor in flavors])
    constant = [functions["Sigma_iw"][flavor].fit_tail()[0][0, 0, 0] for flavor in flavors]
    np.testing.assert_allclose(constant, result.sigma_moments.value[0].diagonal(), rtol=0.02)

    # G and the density matrix are two measurements, each with its own noise.
    error = np.hypot(result.occupation.error, result.g_tau.error[-1].diagonal())
    assert_agrees(Estimate(density, error), result.occupation.value, 0.03)
    # The fit of the tail adds nothing to that: a plain sum over many frequencies gives the same.
    long_green = self_energy(result.run).values(100_000)[1]
    summed = 0.5 + 2 / result.model.beta * np.einsum("naa->a", long_green).real
    np.testing.assert_allclose(density, summed, atol=1e-4)


def test_an_export_without_sigma_has_a_tail_too(tmp_path, capfd):
    result = hyblens.solve("minimal", solver="reference", steps=2000, seed=1, progress=False)
    hyblens.write_triqs(result, tmp_path / "g.h5")
    density = read_export(tmp_path / "g.h5", capfd)["G_iw"]["up+dn"].density()
    np.testing.assert_allclose(density.diagonal(), result.occupation.value, atol=1e-3)


def test_the_command_line_keeps_the_blocks_and_meshes_of_its_input(tmp_path, capfd):
    theirs = cthyb.Solver(BETA, [("up", 2), ("down", 1)], n_iw=150, n_tau=777, n_l=12)
    theirs.G0_iw << inverse(iOmega_n + 0.5 - 0.25 * inverse(iOmega_n - 0.1))  # nothing links up_0 and up_1
    theirs.solve(h_int=n("up", 0) * n("down", 0), n_cycles=100, verbosity=0, measure_G_l=True)
    source, output, first, second = (str(tmp_path / name) for name in ("in.h5", "run.h5", "a.h5", "b.h5"))
    with HDFArchive(source, "w") as archive:
        archive["S"] = theirs
    main(["solve", source, "--steps", "200000", "--chains", "1", "--output", output, "--triqs", first])
    main(["resume", output, "--steps", "1000", "--triqs", second])
    for path in (first, second):
        functions = read_export(path, capfd)
        assert set(functions) == {"G_iw", "Sigma_iw", "G_tau", "G_l"}
        for name, green in functions.items():
            reference = getattr(theirs, name)
            assert green.mesh == reference.mesh
            assert [(b, g.target_shape) for b, g in green] == [(b, g.target_shape) for b, g in reference]
