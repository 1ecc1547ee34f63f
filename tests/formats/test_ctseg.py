"""The archive of a real run of TRIQS/ctseg, and D0_tau beside Green's functions."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from model_checks import assert_same_physics

from hyblens import Boson, InputError, Model, Site, exact, import_problem, load_model, n

RUN = Path(__file__).parents[1] / "data" / "triqs" / "ctseg_phonon.h5"
FLAVORS, TIMES = ["up_0", "up_1", "dn_0", "dn_1"], np.linspace(0, 10, 7)


def model_of_the_run():
    up, dn = ([n(spin, 0), n(spin, 1)] for spin in ("up", "dn"))
    interaction = (
        sum(2 * up[a] * dn[a] + up[a] * dn[1 - a] for a in (0, 1)) + (up[0] * up[1] + dn[0] * dn[1]) / 2
    )
    bath = [Site(e, {name: v}) for name, (e, v) in zip(FLAVORS, [(0.3, 0.6), (-0.2, 0.5)] * 2, strict=True)]
    phonon = Boson(1.5, dict(zip(FLAVORS, [0.5, 0.2] * 2, strict=True)))
    return Model(10, FLAVORS, mu=1.2, interaction=interaction, bath=bath, bosons=[phonon])


def assert_is_the_run(model):
    known = model_of_the_run()
    assert_same_physics(model, known, 1e-8)
    np.testing.assert_allclose(model.retarded.d_tau(TIMES), known.retarded.d_tau(TIMES), atol=1e-8)


@pytest.fixture
def copy(tmp_path):
    return shutil.copy(RUN, tmp_path / "copy")


def test_the_solver_gives_the_model_of_its_run():
    problem = import_problem(RUN)
    assert_is_the_run(problem.model)
    assert (problem.stored.program, problem.stored.estimator) == ("TRIQS/ctseg", "resampling")


@pytest.mark.extended
def test_only_the_phonon_explains_the_g_of_the_run():
    """The run has a noise of 0.003."""
    problem = import_problem(RUN)
    for model, least, most in ((problem.model, 0, 0.01), (problem.model.replace(bosons=[]), 0.1, 1)):
        difference = problem.stored.g_iw[:4] - exact(model, n_iw=4, n_tau=2).g_iw
        assert least < np.nanmax(np.abs(difference)) < most


@pytest.mark.parametrize(
    ("name", "factor", "offset", "message"),
    [
        ("Jperpt", 1, -0.1, "Jperp_tau of /solver: is not zero.*spin flip"),
        ("D0t/up_up", -1, 0.1, "inputs/D0t: .*wrong sign"),
        ("D0t/up_dn", np.nan, 0, "up_dn/data holds NaN"),
    ],
)
def test_what_cannot_be_taken_over_is_refused_by_name(copy, name, factor, offset, message):
    with h5py.File(copy, "r+") as file:
        data = file[f"solver/inputs/{name}/data"]
        data[..., 0] = factor * data[..., 0] + offset
    with pytest.raises(InputError, match=message):
        load_model(copy)


def test_what_ctseg_drops_is_dropped_with_a_note(copy):
    with h5py.File(copy, "r+") as file:
        file["solver/inputs/Delta/up/data"][:, 0, 1, 1] = 0.01
    problem = import_problem(copy)
    assert_is_the_run(problem.model)
    assert any("only the real part" in note for note in problem.notes)


@pytest.mark.parametrize("place", ["it/D0_tau-3", "it/D0_tau", "D0_tau"])
def test_d0_tau_is_found_beside_the_functions_of_a_script(tmp_path, place):
    names = {"inputs/Delta": "it/Delta_tau-3", "inputs/D0t": place, "inputs/Jperpt": "it/Jperp_tau"}
    names |= {f"solve_params/{name}": name for name in ("h_int", "h_loc0")}
    with h5py.File(RUN) as source, h5py.File(tmp_path / "script.h5", "w") as file:
        for old, new in names.items():
            source.copy(f"solver/{old}", file, new)
    assert_is_the_run(load_model(tmp_path / "script.h5"))
    with h5py.File(tmp_path / "script.h5", "r+") as file:
        file["it/Jperp_tau/data"][..., 0] = -0.1
    with pytest.raises(InputError, match="Jperp_tau: is not zero"):
        load_model(tmp_path / "script.h5")


def test_a_d0_tau_in_another_group_is_named(tmp_path):
    names = {"inputs/Delta": "Delta_tau", "inputs/D0t": "other/D0_tau", "solve_params": "parameters"}
    with h5py.File(RUN) as source, h5py.File(tmp_path / "script.h5", "w") as file:
        for old, new in names.items():
            source.copy(f"solver/{old}", file, new)
    problem = import_problem(tmp_path / "script.h5")
    assert not problem.model.bosons and "/other/D0_tau may be a retarded interaction" in problem.notes[-1]
