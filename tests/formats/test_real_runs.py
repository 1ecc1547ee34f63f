"""Files that TRIQS and w2dynamics wrote themselves."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from model_checks import assert_same_physics

from hyblens import InputError, Model, import_problem, kanamori, load_model, n, slater
from hyblens.cli import main
from hyblens.formats.native.given_interaction import given_interaction

TRIQS, W2DYNAMICS = (Path(__file__).parents[1] / "data" / name for name in ("triqs", "w2dynamics"))
TWO_BANDS = ["up_0_0", "down_0_0", "up_1_0", "down_1_0"]


def edited(source, tmp_path):
    """An open copy, at tmp_path / "copy"."""
    return h5py.File(shutil.copy(source, tmp_path / "copy"), "r+")


def weight(model):
    return -model.bath.delta_tau(np.array([0, model.beta]))[:, 0, 0].real.sum()


def test_output_gives_the_model_of_its_input_without_the_terms_that_the_run_dropped():
    model = load_model(W2DYNAMICS / "input" / "Parameters.in")
    assert_same_physics(load_model(W2DYNAMICS / "kanamori.hdf5"), model)
    density = model.replace(interaction=kanamori(model.flavors, 2, 0.7, U_prime=0.6, density_only=True))
    for name in ("segment", "azt"):
        assert_same_physics(load_model(W2DYNAMICS / f"{name}.hdf5"), density)


@pytest.mark.parametrize("name, values", [("named_atoms", [3, 1.5, 2.2]), ("equivalent_atoms", [3, 1])])
@pytest.mark.parametrize("lacking", [[], ["energies-eigenstates"], ["energies-eigenstates", "smom"]])
def test_each_impurity_gets_the_interaction_of_its_own_atom(tmp_path, name, values, lacking):
    with edited(W2DYNAMICS / f"{name}.hdf5", tmp_path) as file:
        for impurity in file["dmft-001"].values():
            for quantity in lacking:
                del impurity[quantity]
    for impurity, value in enumerate(values, 1):
        options = {"impurity": impurity, "keep_table": True}
        if name == "named_atoms" and "smom" in lacking:
            with pytest.raises(InputError, match="which of the 4 atoms.*--U"):
                import_problem(tmp_path / "copy", **options)
            options["interaction"] = {"kanamori": {"U": value}}
        assert load_model(tmp_path / "copy", **options).interaction == value * n("orb1_up") * n("orb1_dn")


def test_the_last_statistics_step_has_the_problem_of_the_first():
    path = W2DYNAMICS / "statistics_steps.hdf5"
    last, first, dmft = (
        import_problem(path, keep_table=True, **options)
        for options in ({}, {"group": "stat-001"}, {"iteration": 2})
    )
    assert ("/stat-002/" in last.notes[0]) and ("/dmft-002/" in dmft.notes[0])
    assert_same_physics(last.model, first.model)
    with h5py.File(path) as file:
        assert last.stored.g_iw[0, 1, 1] == file["stat-002/ineq-001/giw/value"][0, 0, 100]


def test_a_worm_run_is_called_so_and_has_only_the_components_that_it_sampled(tmp_path):
    assert import_problem(W2DYNAMICS / "worm.hdf5", keep_table=True).stored.estimator == "worm"
    with edited(W2DYNAMICS / "worm.hdf5", tmp_path) as file:
        changes = {"general.fttype": "legendre", "qmc.wormmeasgiw": 0, "qmc.wormmeasgsigmaiw": 1}
        file[".config"].attrs.update(changes | {"qmc.wormcomponents": np.array(["1", "16"], "S")})
    stored = import_problem(tmp_path / "copy", keep_table=True).stored
    assert stored.estimator == "worm"
    assert np.isfinite(stored.g_iw[0].diagonal()).tolist() == [False, True, True, False]


def test_many_levels_are_found_or_left_in_doubt():
    nine = import_problem(W2DYNAMICS / "nine_levels.hdf5").model
    assert [nine.bath.capacity(a) for a in range(4)] == [9] * 4
    seven = import_problem(W2DYNAMICS / "seven_levels.hdf5")
    assert seven.has_levels and seven.doubtful_flavors == seven.model.flavors


def test_levels_beside_the_output_count_only_if_they_give_its_bath(tmp_path):
    shutil.copytree(W2DYNAMICS / "input", tmp_path, dirs_exist_ok=True)
    for name, used in (("kanamori", True), ("seven_levels", False)):
        problem = import_problem(shutil.copy(W2DYNAMICS / f"{name}.hdf5", tmp_path))
        assert ("those of epsk and Vk" in problem.notes[1]) == used == problem.model.bath.is_discrete


def test_a_solver_and_an_archive_of_functions():
    assert_same_physics(load_model(TRIQS / "minimal_solver.h5"), load_model("minimal"), 1e-10)
    problem = import_problem(TRIQS / "g0_and_h_int.h5")
    assert problem.model.interaction == 2 * n("up_0") * n("dn_0")
    np.testing.assert_allclose(problem.model.h, -0.8 * np.eye(2), atol=1e-12)
    assert [(e, v.max()) for e, v in problem.model.bath.levels] == [(-0.7, 0.4), (0.4, 0.5)]


def test_the_noisy_bath_of_a_mott_insulator_is_smoothed_and_gains_no_weight():
    problem = import_problem(TRIQS / "noisy_mott.h5")
    assert "closest causal function" in problem.notes[-1]
    assert problem.model.bath.tables[0].values.max() <= 0
    assert weight(problem.model) == pytest.approx(1, abs=0.05)


def test_g_and_sigma_give_the_bath_of_each_iteration(tmp_path):
    options = {"interaction": {"kanamori": {"U": 7}}, "keep_table": True}
    assert "/Sigma-1" in import_problem(TRIQS / "bethe_loop.h5", **options).notes[0]
    with edited(TRIQS / "bethe_loop.h5", tmp_path) as file:
        for name in list(file):
            file.move(name, name.replace("-", "_"))  # G_0 is then no Weiss field
    for path in (TRIQS / "bethe_loop.h5", tmp_path / "copy"):
        first = load_model(path, iteration=0, **options)
        np.testing.assert_allclose(first.h, -3.5 * np.eye(2), atol=1e-8)
        assert weight(first) == pytest.approx(1, abs=1e-6)


def test_the_user_supplies_the_interaction(tmp_path):
    path, written = str(TRIQS / "two_bands.h5"), tmp_path / "model.toml"
    with pytest.raises(InputError, match="no interaction. Supply it with --U"):
        import_problem(path)
    (tmp_path / "u.toml").write_text("[local]\nkanamori = { U = 3, J = 0.5 }")
    for words in (["--U", "3", "--J", "0.5"], ["--interaction", str(tmp_path / "u.toml")]):
        assert main(["convert", path, "--keep-table", "--force", "-o", str(written), *words]) == 0
        assert load_model(written, keep_table=True).interaction == kanamori(TWO_BANDS, 3, 0.5)
    for words in (["--U", "3"], ["--J", "0.5"], ["--slater", "4,6"]):
        assert main(["convert", path, *words]) == 2
    with pytest.raises(InputError, match="none can be supplied"):
        import_problem("minimal", interaction=tmp_path / "u.toml")


def test_orbitals_are_paired_by_the_names_of_their_spins():
    flavors = [f"{spin}_{m}" for spin in ("dn", "up") for m in range(3)]
    paired = [f"{spin}_{m}" for m in range(3) for spin in ("up", "dn")]
    assert given_interaction({"slater": {"F": [4, 6]}}, flavors)[0] == slater(paired, [4, 6])
    mixed, form = [f"ud_{i}" for i in range(4)], {"kanamori": {"U": 3, "J": 0.5}}
    with pytest.raises(InputError, match="do not tell which two flavors"):
        given_interaction(form, mixed)
    assert given_interaction(form | {"flavors": mixed}, mixed)[0] == kanamori(mixed, 3, 0.5)


def test_a_local_hamiltonian_does_not_add_its_levels_to_those_of_g0(tmp_path):
    with h5py.File(TRIQS / "minimal_solver.h5") as source, h5py.File(tmp_path / "copy", "w") as file:
        for name in ("G0_iw", "h_loc"):
            source.copy(f"solver/{name}", file)
        source.copy("solver/Delta_tau", file.create_group("other"))
        source.copy("solver/h_loc", file["other"], "h_loc0")
    for group in ("G0_iw", "other"):
        assert_same_physics(load_model(tmp_path / "copy", group=group), load_model("minimal"), 1e-5)


@pytest.mark.parametrize("tag, program", [("CTINT_SolverCore", "ctint"), ("Solver", "hubbardI")])
def test_other_solvers_are_named_and_read_on_request(tmp_path, tag, program):
    with edited(TRIQS / "g0_and_h_int.h5", tmp_path) as file:
        solver = file.create_group("S")
        solver.attrs["Format"], solver["eal"], solver["idelta"] = tag, 0, 0.01
        for name in ("G0_iw", "G_iw", "h_int"):
            file.move(name, f"S/{name}")
    with pytest.raises(InputError, match=f"TRIQS/{program}, which does not expand.*--group /S"):
        import_problem(tmp_path / "copy")
    problem = import_problem(tmp_path / "copy", group="S")
    assert isinstance(problem.model, Model) and problem.stored.estimator == "other"
    with h5py.File(tmp_path / "copy", "r+") as file:
        file.copy("S/G_iw", "S/D0_iw")
    with pytest.raises(InputError, match="retarded"):
        import_problem(tmp_path / "copy", group="S")


@pytest.mark.parametrize("text", ["seed=1\nmodel.sites=1\nmodel.beta=10", "BETA = 10\nN_ORBITALS = 2\nU = 3"])
def test_the_input_of_alps_is_named(tmp_path, text):
    (tmp_path / "input.ini").write_text(text)
    with pytest.raises(InputError, match="ALPS solver.*model file"):
        import_problem(tmp_path / "input.ini")
