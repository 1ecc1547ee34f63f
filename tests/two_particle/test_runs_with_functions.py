"""The file, resuming, MPI, the command line and the limits of a run with two-particle functions."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec

import h5py
import numpy as np
import pytest
from commands import json_of, launch
from expected import as_array
from expected_functions import FOLDER

from hyblens import InputError, c, c_dag, exact, load_model, load_result, n, resume, solve
from hyblens.cli import main
from hyblens.display.plots import plot_results

UP_DOWN = ("up", "up", "dn", "dn")
REQUEST = {
    "susceptibilities": {"a/b": (n("up"), 1j * c_dag("up") * c("dn"))},
    "g2": [UP_DOWN],
    "n_g2": (2, 3),
}


def assert_same_functions(first, second, tolerance):
    for key in ("chi_tau", "chi_iw", "g2_iw", "g2_iw_connected"):
        assert getattr(first, key).keys() == getattr(second, key).keys()
        for name, estimate in getattr(first, key).items():
            other = getattr(second, key)[name].value
            assert np.abs(estimate.value - other).max() <= tolerance * np.abs(other).max()


@pytest.mark.parametrize(
    ("solver", "steps"), [("fast", 40_001), pytest.param("reference", 101, marks=pytest.mark.extended)]
)
def test_a_resumed_run_equals_a_whole_one(tmp_path, solver, steps):
    path, model = tmp_path / "run.h5", load_model("minimal").replace(beta=4.0)
    options = {"solver": solver, "seed": 3, "chains": 1, **REQUEST}
    first = solve(model, steps=steps, output=path, **options)
    assert_same_functions(load_result(path), first, 0)
    assert_same_functions(resume(path, steps=steps), solve(model, steps=2 * steps, **options), 1e-5)
    with h5py.File(path, "a") as file:
        assert file["two_particle/g2_iw/value"].shape == (1, 2, 6, 6)
        request = json.loads(file["two_particle/request"][()]) | {"n_g2": [2, 4]}
        file["two_particle/request"][()] = json.dumps(request)
    with pytest.raises(InputError, match="damaged"):
        resume(path, steps=10)


def test_a_stored_file_opens_and_resumes(tmp_path):
    path = shutil.copy(FOLDER / "v2-functions.h5", tmp_path)
    with h5py.File(path) as file:
        stored = file["two_particle/g2_iw/value"][0]
    assert load_result(path).g2_iw[UP_DOWN].value == pytest.approx(stored)
    result, values = resume(path, steps=3e5), exact("minimal", susceptibilities="spin").chi_iw["spin"]
    static = result.chi_iw["spin"][0]
    assert abs(static.value - values[0]) < 4.5 * static.error < 0.3 * values[0].real


def test_an_earlier_run_is_a_start_whatever_it_asked_for():
    options = {"steps": 2e4, "seed": 1, "chains": 1}
    plain = solve("minimal", **options)
    spin = solve("minimal", start=plain, susceptibilities="spin", **options)
    assert solve("minimal", start=spin, g2=[UP_DOWN], **options).g2_iw[UP_DOWN].value.any()
    assert plain.chi_tau == plain.g2_iw == solve("minimal", start=spin, **options).chi_iw == {}


def test_a_box_beyond_the_memory_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"GB are for 1 component\(s\) of G2 at 1000 x 20000 x 20000"):
        solve("minimal", g2=[UP_DOWN], n_g2=(1000, 10000))


def test_the_connected_part_is_unknown_where_g_is():
    result = solve("minimal", steps=2e4, seed=1, chains=1, n_iw=16, g2=[UP_DOWN], n_g2=(1, 17))
    known = np.isfinite(result.g2_iw_connected[UP_DOWN].value[0])
    assert known[1:-1, 1:-1].all() and not known[0].any()


def test_the_command_line(capsys, tmp_path):
    words = "--susceptibility", "spin", "--susceptibility", "up,dn", "--g2", "up,up,dn,dn", "--n-g2", 1, 2
    picture = tmp_path / "run.png"
    sampled = json_of(
        capsys, "solve", "triqs-siam", "--steps", 3e5, "--seed", 1, "--chains", 1, *words, "--plot", picture
    )
    values = json_of(capsys, "exact", "triqs-siam", *words)
    assert picture.exists() and sampled["omega_bosonic"][1] == pytest.approx(2 * np.pi / 5)
    for key, name in (("chi_tau", "spin"), ("chi_tau", "up,dn"), ("g2_iw", "up,up,dn,dn")):
        error, expected = np.array(sampled[key][name]["error"]), as_array(values[key][name])
        assert (
            np.abs(as_array(sampled[key][name]) - expected).max()
            < 4.5 * error.max()
            < 0.3 * np.abs(expected).max()
        )
    assert main(["exact", "triqs-siam", *map(str, words)]) == 0
    assert "of it connected" in capsys.readouterr().out
    assert main(["solve", "triqs-siam", "--g2", "up,dn"]) == 2


def test_the_plot_has_a_panel_for_each_susceptibility():
    result = solve("triqs-siam", steps=2e4, seed=1, chains=1, susceptibilities=["spin", "charge"])
    titles = [axes.get_title() for axes in plot_results([result]).axes]
    assert [title for title in titles if title] == ["up", "dn", "spin", "charge"]


def test_a_run_without_them_loads_none_of_their_kernels():
    script = "import hyblens, sys; hyblens.solve('minimal', steps=1, chains=1); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "hyblens.fast.sweep" in loaded and "hyblens.fast.two_particle" not in loaded


@pytest.mark.extended
@pytest.mark.skipif(not (shutil.which("mpiexec") and find_spec("mpi4py")), reason="needs MPI")
def test_two_ranks_are_two_chains(tmp_path, monkeypatch):
    for name in ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe"):
        monkeypatch.setenv(f"OMPI_{name}", "1")
    path, words = (
        tmp_path / "run.h5",
        ("--susceptibility", "spin", "--g2", "up,up,dn,dn", "--seed", 4, "--mpi"),
    )
    for command in (("solve", "minimal", *words, "--output", path), ("resume", path, "--mpi")):
        process = launch(*command, "--steps", 5e4, prefix=["mpiexec", "-n", "2"])
        errors = process.communicate(timeout=600)[1]
        assert process.returncode == 0, errors
    together = solve("minimal", steps=1e5, seed=4, chains=2, susceptibilities="spin", g2=[UP_DOWN])
    assert_same_functions(load_result(path), together, 1e-5)
