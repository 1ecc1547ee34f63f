"""Archives of TRIQS whose solver is no CT-HYB, or was given less than the file holds."""

import numpy as np
import pytest
from h5py import File

from hyblens import InputError, Model, Site, exact, import_problem, n

MODEL = Model(
    5,
    ["f_0", "f_1"],
    h=[[-1, 0.02 + 0.01j], [0.02 - 0.01j, 0.3]],
    interaction=n("f_0") * n("f_1"),
    bath=[Site(0.4, {"f_0": 0.8, "f_1": 0.2 + 0.3j}), Site(-1, {"f_1": 0.5})],
)
OMEGA = exact(MODEL, n_iw=400).omega


def solid_dmft(path, settings):
    """An archive with MODEL as impurity 1. `settings` are further members of DMFT_input."""
    g0 = np.linalg.inv(1j * OMEGA[:, None, None] * np.eye(2) - MODEL.h - MODEL.bath.delta_iw(OMEGA))
    with File(path, "w") as file:
        file.update({f"DMFT_input/{key}": value for key, value in settings.items()})
        file["DMFT_input/block_structure/gf_struct_solver/1/f"] = 2
        record = [("is_real", "i4"), ("re", "f8"), ("im", "f8"), ("op_indices", "i8", 4)]
        file["DMFT_input/h_int/1"] = np.array([(1, 1.0, 0.0, [1, 2, -2, -1])], record)
        modes = np.array([["sf", "i0"], ["sf", "i1"]], "S")
        file["DMFT_input/h_int/1"].attrs.update(Format="Operator", fundamental_operator_set=modes)
        for name in ("G0_freq_1", "Gimp_freq_1"):
            gf = file.create_group(f"DMFT_results/last_iter/{name}/f")
            gf["data"] = np.stack([g0.real, g0.imag], axis=-1)
            gf["data"].attrs["__complex__"] = "1"
            gf.update({"mesh/beta": 5.0, "mesh/statistic": "F", "mesh/positive_freq_only": 1})
            gf["mesh"].attrs["Format"], gf.parent.attrs["Format"] = "MeshImFreq", "BlockGf"
    return import_problem(path)


def section(number=0, **settings):
    return {f"solver_params/{number}/{key}": value for key, value in settings.items()}


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"general_params/solver_type": "hubbardI"}, "Hubbard-I"),
        (section(type="new_one", idx_impurities="none"), "new_one"),
        (
            section(0, type="hartree", **{"idx_impurities/0": 1})
            | section(1, type="cthyb", **{"idx_impurities/0": 0}),
            "Hartree-Fock",
        ),
    ],
)
def test_the_solver_of_solid_dmft_is_named(tmp_path, settings, name):
    problem = solid_dmft(tmp_path / "run.h5", settings)
    assert problem.stored.estimator == "other"
    assert name in problem.stored.program and name in problem.notes[1]


def test_a_run_of_solid_dmft_with_our_solver_is_not_taken_for_resampling(tmp_path):
    for version, estimator in (("3.3.0", "resampling"), ("hyblens 0.1.0", "reconnection")):
        settings = section(type="cthyb") | {"version/solver 1/version": version}
        assert solid_dmft(tmp_path / "run.h5", settings).stored.estimator == estimator


def test_what_solid_dmft_drops_is_dropped_with_a_note(tmp_path):
    def read(**settings):
        problem = solid_dmft(tmp_path / "run.h5", section(type="cthyb", **settings))
        return problem.model.h[0, 1], problem.model.bath.delta_tau(1.0)[0, 1], " ".join(problem.notes)

    whole = MODEL.h[0, 1], MODEL.bath.delta_tau(1.0)[0, 1]
    *links, notes = read(diag_delta=True, delta_interface=False, loc_n_max="none", off_diag_threshold=0.01)
    assert links == pytest.approx(whole, abs=1e-6) and "So does" not in notes and "loc_n" not in notes
    *links, notes = read(off_diag_threshold=0.05, loc_n_max=1)
    assert links == pytest.approx([0, whole[1]], abs=1e-6)
    assert "off_diag_threshold" in notes and "--particles 0 1" in notes
    *links, notes = read(delta_interface=True)
    assert links == pytest.approx(np.real(whole), abs=1e-6) and "real part of Delta" in notes
    *links, notes = read(delta_interface=True, diag_delta=True)
    assert links == pytest.approx([0.02, 0], abs=1e-6) and "diag_delta" in notes


@pytest.mark.parametrize("groups", [[], ["DMFT_input/solver", "DMFT_results/last_iter"]])
@pytest.mark.parametrize("options", [{}, {"interaction": {"kanamori": {"U": 3.0}}}])
def test_an_archive_from_before_the_first_iteration_is_called_so(tmp_path, groups, options):
    with File(tmp_path / "dft.h5", "w") as file:
        file["dft_input/n_k"] = 8
        for group in groups:
            file.create_group(group)
    with pytest.raises(InputError, match="DFT input, but no impurity problem yet"):
        import_problem(tmp_path / "dft.h5", **options)


@pytest.mark.parametrize(("member", "name"), [("Sigma_HF", "TRIQS/hartree"), ("other", "ImpuritySolver")])
def test_any_stored_solver_is_named(tmp_path, member, name):
    with File(tmp_path / "run.h5", "w") as file:
        file[f"S/{member}"] = 0
        file["S"].attrs["Format"] = "ImpuritySolver"
    with pytest.raises(InputError, match=name):
        import_problem(tmp_path / "run.h5")
