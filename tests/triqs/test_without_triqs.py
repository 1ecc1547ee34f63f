"""What must hold where TRIQS is absent: the hint on how to get it, and the export."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from agreement import assert_agrees

import hyblens
from hyblens import Estimate, InputError, Model, Site, n, write_triqs
from hyblens.formats.triqs_archives.meshes import truncation_error
from hyblens.formats.triqs_archives.objects import from_legendre, from_time_bins, read_green
from hyblens.formats.triqs_archives.smooth_green import SmoothGreen

FLAVORS = ["up_0", "up_1", "dn_0"]
PARTS = {
    "h": [[-0.5, 0.2, 0], [0.2, 0.1, 0], [0, 0, -0.3]],
    "interaction": 1.2 * n("up_0") * n("dn_0"),
    "bath": [Site(0.3, {"up_0": 0.5}), Site(-0.4, {"up_1": 0.4}), Site(0.1, {"dn_0": 0.5})],
}


def quick(model, **options):
    return hyblens.solve(model, steps=3e5, seed=1, chains=1, progress=False, **options)


def block_names(path):
    with h5py.File(path) as file:
        return [name.asstr()[()] for name in file["G_iw/block_names"].values()]


def test_the_import_says_how_to_get_triqs():
    script = "import sys; sys.modules['triqs'] = None; import hyblens.triqs"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: hyblens.triqs needs TRIQS" in done.stderr
    assert "triqs_cthyb=3.3.0" in done.stderr


def test_the_export_has_the_conventions_of_the_reader(tmp_path):
    model, path = Model(5.0, FLAVORS, **PARTS), tmp_path / "g.h5"
    result, exact, structure = quick(model), hyblens.exact(model), {"up": ["0", "1"], "dn": ["0"]}
    write_triqs(result, path)
    assert block_names(path) == list(structure)
    with h5py.File(path) as file:
        green, sigma = (read_green(file, name, structure, "ImFreq").values for name in ("G_iw", "Sigma_iw"))
        assert len(green) == len(sigma) == 1025
        assert_agrees(Estimate(green[:4], result.g_iw_from_sigma.error[:4]), exact.g_iw[:4], 0.05)
        np.testing.assert_allclose(sigma[: len(result.omega)], result.sigma_iw.value, atol=1e-9)
        np.testing.assert_array_equal(file["Sigma_iw/up/data"][1024] @ [1, 1j], sigma[0, :2, :2].conj().T)
        for name, mesh, transform in [
            ("G_tau", "ImTime", from_time_bins),
            ("G_l", "Legendre", from_legendre),
        ]:
            transformed = transform(read_green(file, name, structure, mesh))
            np.testing.assert_allclose(transformed[:4], green[:4], atol=2e-4)
    with pytest.raises(InputError, match="exists"):
        write_triqs(result, path)


@pytest.mark.parametrize("name", ["imaginary-hopping", "mott-sigma"])
def test_the_transforms_of_a_smooth_g_are_exact(name):
    exact = hyblens.exact(name, n_iw=2050)
    green = SmoothGreen(exact.model.beta, exact.g_iw)
    np.testing.assert_allclose(green.in_time(201), exact.g_tau, atol=1e-8)
    assert truncation_error(green, 110) < 1e-6 < 1e-3 < truncation_error(green, 8)


def test_the_blocks_of_a_gf_struct_are_kept_where_they_were_measured(tmp_path, caplog):
    model, path = Model(5.0, [("up", 2), ("dn", 1)], **PARTS), tmp_path / "g.h5"
    write_triqs(quick(model.replace(h=np.eye(3))), path)
    assert block_names(path) == ["up", "dn"]

    write_triqs(quick(model, diagonal=True), path, force=True)
    assert block_names(path) == FLAVORS[:2] + ["dn"]
    with h5py.File(path) as file:
        assert set(file) == {"G_iw", "G_tau", "G_l"}
        assert np.isfinite(file["G_iw/up_0/data"]).all()

    write_triqs(quick(model.replace(h=np.full((3, 3), 0.2))), path, force=True)
    assert block_names(path) == ["up", "dn"]
    assert "between the input's blocks" in caplog.text


@pytest.mark.parametrize("gf_struct", [[("up", 0)], [("up", 1), ("up", 1)], [(1, 1)], {}, [("up", 10**9)]])
def test_a_bad_gf_struct_is_refused(gf_struct):
    with pytest.raises(InputError, match="flavors: "):
        Model(1.0, gf_struct)
