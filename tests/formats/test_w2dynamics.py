import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_checks import assert_same_physics, damaged, save, savings

from hyblens import Band, InputError, Model, Site, c, c_dag, import_problem, kanamori, n, slater

TEXT = """[General]
DOS = EDcheck
beta = 10
mu = 2.0e0  # a remark
KeyOfAFork = 1, 2

[Atoms]
[[1]]
Nd = 2
Hamiltonian = Kanamori
Udd = 2.0
Vdd = 0.9
Jdd = 0.5
crystalfield = 0.1, 0.2, 0.3, 0.4

[QMC]
Nmeas = 1e7
"""
FLAVORS = ["orb1_up", "orb1_dn", "orb2_up", "orb2_dn"]
THEIRS = [1, 0, 3, 2]  # w2dynamics puts down first
LEVELS = [(0.3, 0.6), (0.35, 0.65), (-0.2, 0.5), (-0.25, 0.55)]
MODEL = Model(
    10,
    FLAVORS,
    h=np.diag([0.2, 0.1, 0.4, 0.3]),
    mu=2,
    interaction=kanamori(FLAVORS, 2, 0.5, U_prime=0.9),
    bath=[Site(e, {name: v}) for name, (e, v) in zip(FLAVORS, LEVELS, strict=True)],
)
MIXED = MODEL.replace(bath=[*MODEL.bath, Site(1.1, {"orb1_up": 0.4, "orb2_up": 0.3j})])
TAU, OMEGA = np.linspace(0, 10, 101), (2 * np.arange(-50, 50) + 1) * np.pi / 10


def their_f(model):
    """F_ab(tau) = -Delta_ba(beta - tau) and F_ab(iw) = conj(Delta_ab(iw)), as [a, b, point]."""
    ftau, fiw = -model.bath.delta_tau(10 - TAU).transpose(2, 1, 0), model.bath.delta_iw(OMEGA).conj()
    return ftau[THEIRS][:, THEIRS], fiw.transpose(1, 2, 0)[THEIRS][:, THEIRS]


def write_input(folder, text=TEXT, saving=("utf-8", "\n", True)):
    for name, column in zip(("epsk", "Vk"), np.array(LEVELS)[THEIRS].T, strict=True):
        save(folder / name, " ".join(map(str, column)), saving)
    return save(folder / "Parameters.in", text, saving)


def write_diagonal_tables(folder, sign=1):
    ftau, fiw = (np.einsum("aat->ta", f) for f in their_f(MODEL))
    np.savetxt(folder / "deltatau", np.column_stack([TAU, sign * ftau.real]), "%.10f")
    np.savetxt(folder / "deltaiw", np.column_stack([OMEGA, fiw.copy().view(float)])[50:], "%.10f")
    return write_input(folder, TEXT.replace("EDcheck", "readDelta"))


@settings(max_examples=60)
@given(
    savings,
    st.sampled_from(["", "My run\n", "; über\n# x\n"]),
    st.sampled_from(
        [("", ""), ("e0", "D0"), (" = ", "\t=\t"), ("Nd = 2", "nd=2.0"), ("Kanamori", '"Kanamori"')]
    ),
)
def test_every_way_of_saving_gives_the_same_model(tmp_path_factory, saving, title, change):
    path = write_input(tmp_path_factory.getbasetemp(), title + TEXT.replace(*change), saving)
    assert_same_physics(import_problem(path).model, MODEL)


@settings(max_examples=200)
@given(damaged(TEXT))
def test_a_damaged_file_gives_a_model_or_one_line(tmp_path_factory, text):
    try:
        assert isinstance(import_problem(write_input(tmp_path_factory.getbasetemp(), text)).model, Model)
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("Nd = 2", "Nd = 2\nPhonon = 1", "Phonon.*phonons"),
        ("Nd = 2", "Nd = 2\nScreening = 1", "Screening.*retarded"),
        ("beta = 10", "Uw = 1", "Uw.*retarded"),
        ("beta = 10", "EPSN = 1e-3", "EPSN"),
        ("beta = 10", "NAt = 2", "NAt"),
        ("beta = 10", "beta = 10,5", "beta.*decimal point"),
        ("beta = 10", "beta = 10\nbeta = 20", "line 4.*twice"),
        ("beta = 10", "beta 10", "line 3"),
        ("Nd = 2", "Nd = 8", "Nd: the limit is 7"),
        ("Nd = 2\n", "", "Nd is missing"),
        ("EDcheck", "EDchek", "did you mean 'EDcheck'"),
        ("EDcheck", "ReadIn", "output HDF5"),
        ("EDcheck", "readDelta", "needs the file 'deltatau'"),
        ("Kanamori", "Kanamory", "did you mean 'Kanamori'"),
        ("Kanamori", "ReadUmatrix", "needs the file 'u_matrix.dat'"),
        ("0.1, 0.2, 0.3, 0.4", "0,1, 0,2", "decimal commas"),
        ("crystalfield", "[Extra]\ncrystalfield", "crystalfield stands in the wrong section"),
    ],
)
def test_what_we_lack_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        import_problem(write_input(tmp_path, TEXT.replace(old, new)))


def test_muimp_file_replaces_mu_and_crystal_field(tmp_path):
    save(tmp_path / "levels", "1 2\n3 4")
    model = import_problem(write_input(tmp_path, TEXT.replace("beta", "muimpFile = levels\nbeta"))).model
    assert model.h.diagonal().tolist() == [-2, -1, -4, -3]


def test_density_and_file_interactions(tmp_path):
    def interaction(kind, table=""):
        save(tmp_path / "u_matrix.dat", "% by hand\n2 BANDS\n" + table)
        return import_problem(write_input(tmp_path, TEXT.replace("Kanamori", kind))).model.interaction

    assert interaction("Density") == kanamori(FLAVORS, 2, 0.5, U_prime=0.9, density_only=True)
    rows = "1u 2d 1u 2d 9\n1 u 2 d 1 u 2 d 3D0 ! overwrites\n2 d 1 u 2 d 1 u 3"
    assert interaction("ReadUmatrix", rows) == 3 * n("orb1_up") * n("orb2_dn")
    pair = c_dag("orb1_up") * c_dag("orb1_dn") * c("orb2_dn") * c("orb2_up")
    assert interaction("ReadNormalUmatrix", "1 1 2 2 0.5\n2 2 1 1 0.5") == (pair + pair.dagger()) / 2
    with pytest.raises(InputError, match="line 3: index: the limit is 2"):
        interaction("ReadNormalUmatrix", "1 1 3 3 0.5")


def test_coulomb_interaction(tmp_path):
    save(tmp_path / "epsk", "0 0 0 0 0\n1 1 1 1 1")
    save(tmp_path / "Vk", "1 1 1 1 1\n1 1 1 1 1")
    text = "[General]\nDOS=EDcheck\n[Atoms]\n[[1]]\nNd=5\nHamiltonian=Coulomb\nF0=4\nF2=6\nF4=3.75"
    problem = import_problem(save(tmp_path / "p", text))
    expected = problem.model.replace(interaction=slater(problem.model.flavors, [4, 6, 3.75]))
    assert_same_physics(problem.model, expected)
    assert "beta = 100 (not given" in problem.notes[0] and problem.model.bath.capacity(9) == 2


def test_diagonal_tables(tmp_path):
    path = write_diagonal_tables(tmp_path)
    assert import_problem(path).model.bath.parts == MODEL.bath.parts
    assert_same_physics(import_problem(path, keep_table=True).model, MODEL, 1e-7)
    np.savetxt(tmp_path / "deltaiw", np.loadtxt(tmp_path / "deltaiw") * [1, *[2] * 8])
    problem = import_problem(path)
    assert problem.model.bath.parts == MODEL.bath.parts and "deltaiw differs" in problem.notes[1]
    with pytest.raises(InputError, match="deltatau: the grid does not match beta"):
        import_problem(save(path, path.read_text().replace("beta = 10", "beta = 12")))
    with pytest.raises(InputError, match="deltatau has the wrong sign"):
        import_problem(write_diagonal_tables(tmp_path, sign=-1))


def test_offdiagonal_tables(tmp_path):
    for name, grid, f in zip(("ftau.dat", "fiw.dat"), (TAU, OMEGA), their_f(MIXED), strict=True):
        np.savetxt(tmp_path / name, [[a, b, grid[i], z.real, z.imag] for (a, b, i), z in np.ndenumerate(f)])
    problem = import_problem(write_input(tmp_path, TEXT.replace("EDcheck", "readDelta") + "offdiag = 1"))
    assert problem.model.bath.is_discrete and not any("differs" in note for note in problem.notes)
    assert_same_physics(problem.model, MIXED)


def write_output(path, steps, atoms, **more):
    """`steps` holds a list of models for each iteration, and `atoms` the Udd of each atom."""
    with h5py.File(path, "w") as file:
        config = file.create_group(".config").attrs
        config.update({"general.beta": 10.0, **more})
        for i, u in enumerate(atoms, 1):
            keys = {"nd": 2, "hamiltonian": "Kanamori", "udd": u, "vdd": 0.9, "jdd": 0.5}
            config.update({f"atoms.{i}.{key}": value for key, value in keys.items()})
        file[".axes/tauf"], file[".axes/iw"] = TAU, OMEGA
        for i, models in enumerate(steps, 1):
            for k, model in enumerate(models, 1):
                (ftau, fiw), h = their_f(model), model.h[THEIRS][:, THEIRS, None]
                g0 = np.linalg.inv((1j * OMEGA * np.eye(4)[..., None] - h - fiw.conj()).T).T
                for name, value in {"ftau": ftau, "fiw": fiw, "muimp": -h, "g0iw": g0, "giw": g0}.items():
                    key = f"dmft-{i:03}/ineq-{k:03}/{name}"
                    file[f"{key}/value"] = np.einsum("aat->at", value).reshape(2, 2, -1).squeeze()
                    file[f"{key}-full/value"] = value.reshape(2, 2, 2, 2, -1).squeeze()
    return path


def test_output_with_a_choice_of_impurity_and_iteration(tmp_path):
    band = MODEL.replace(bath=[Band("semicircle", (-2, 3), {name: 1}) for name in FLAVORS])
    path = write_output(tmp_path / "out", [[band, MODEL], [MODEL, band]], [7.0, 2.0, 2.0])
    with pytest.raises(InputError, match="choose an impurity with --impurity; the file holds 1, 2"):
        import_problem(path)
    with pytest.raises(InputError, match="there is no iteration 3"):
        import_problem(path, impurity=1, iteration=3)
    assert_same_physics(import_problem(path, impurity=2, iteration=1).model, MODEL)
    problem = import_problem(path, impurity=2)
    assert_same_physics(problem.model, band, 1e-4)
    assert "continuous" in problem.notes[1] and not problem.doubtful_flavors
    with pytest.raises(InputError, match="which of the 3 atoms"):
        import_problem(write_output(path, [[MODEL, MODEL]], [2.0, 2.0, 7.0]), impurity=2)


def test_edipack_is_named_keeps_offdiagonal_parts_and_its_phonons_are_refused(tmp_path):
    settings = {"general.solver": "EDIPACK", "qmc.offdiag": 0}
    problem = import_problem(write_output(tmp_path / "out", [[MIXED]], [2.0], **settings))
    assert_same_physics(problem.model, MIXED)
    assert "EDIpack" in problem.stored.program and any("zero temperature" in note for note in problem.notes)
    with pytest.raises(InputError, match="NPH.*phonons"):
        import_problem(write_output(tmp_path / "out", [[MIXED]], [2.0], **settings, **{"edipack.nph": 8}))


@pytest.mark.parametrize("offdiag", [0, 1])
def test_output_keeps_offdiagonal_parts_only_if_the_solver_did(tmp_path, offdiag):
    problem = import_problem(write_output(tmp_path / "out", [[MIXED]], [2.0], **{"qmc.offdiag": offdiag}))
    kept = np.ones((4, 4)) if offdiag else np.eye(4)
    np.testing.assert_allclose(
        problem.model.bath.delta_tau(TAU), MIXED.bath.delta_tau(TAU) * kept, atol=1e-12
    )
    g0 = np.linalg.inv(1j * OMEGA[50] * np.eye(4) - MIXED.h - MIXED.bath.delta_iw(OMEGA)[50])
    np.testing.assert_allclose(problem.stored.g_iw[0], np.where(kept, g0, np.nan), atol=1e-12)
    assert problem.stored.estimator == "resampling" and not any("differs" in note for note in problem.notes)


@pytest.mark.parametrize(
    "old, new, meant",
    [
        ("Vdd", "Vd", "Vdd"),
        ("crystalfield", "crystal_field", "crystalfield"),
        ("Nmeas", "segmnet", "segment"),
    ],
)
def test_a_misspelt_key_gets_a_note(tmp_path, old, new, meant):
    notes = import_problem(write_input(tmp_path, TEXT.replace(old, new).replace("Nd", "Udp = 0\nNd"))).notes
    assert [note for note in notes if "did you mean" in note] == [
        f"{new} is no key of w2dynamics, and is passed over; did you mean {meant}?"
    ]
    assert "KeyOfAFork" in notes[-1]


PAIR_HOPPING = c_dag("orb1_up") * c_dag("orb1_dn") * c("orb2_dn") * c("orb2_up")
DENSITY = kanamori(FLAVORS, 2, 0.5, U_prime=0.9, density_only=True)


@pytest.mark.parametrize(
    "old, new, kept",
    [
        ("Nmeas", "segment = 1\nNmeas", DENSITY),
        ("Nd", 'QuantumNumbers = "Nt Szt Azt"\nNd', DENSITY),
        ("Nd", "QuantumNumbers = Nt Lzt\nNd", MODEL.interaction - (PAIR_HOPPING + PAIR_HOPPING.dagger()) / 2),
        ("Nd", "QuantumNumbers = Nt Szt Qzt\nNd", MODEL.interaction),
        ("Nd", "QuantumNumbers = auto Azt\nNd", MODEL.interaction),
    ],
)
def test_terms_that_break_an_imposed_quantum_number_are_dropped(tmp_path, old, new, kept):
    problem = import_problem(write_input(tmp_path, TEXT.replace(old, new)))
    assert_same_physics(problem.model, MODEL.replace(interaction=kept))
    assert any("keeps only" in note for note in problem.notes) == (kept != MODEL.interaction)
