"""Bosons and tables of D as users give them, and what is refused."""

import copy
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from boson_models import lopsided

from hyblens import Boson, BosonTable, InputError, Model, c, c_dag, kanamori, load_model, n, save_model
from hyblens.core.models.basis import rotated
from hyblens.core.models.screening import screening_notes
from hyblens.core.models.spins import spin_flip
from hyblens.formats.native.toml_export import format_model
from hyblens.running.bases import candidates
from hyblens.running.thresholds import without_small_entries

DATA = Path(__file__).parents[1] / "data"
BETA, SPINS, FOUR = 10.0, ["up", "dn"], ["a_up", "a_dn", "b_up", "b_dn"]
TAU, NU = np.linspace(0, BETA, 501), 2 * np.pi / BETA * np.arange(200)
# Of one mode with the energy 2 and the coupling 0.7.
D_TAU = -0.49 * np.cosh(2 * (BETA / 2 - TAU)) / np.sinh(BETA)
D_IW = -2 * 0.49 * 2 / (4 + NU**2)
MODE = Boson(2.0, {"up": 0.7, "dn": 0.7})


def hubbard(*bosons, u=3.0):
    return Model(BETA, SPINS, interaction=u * n("up") * n("dn"), bosons=bosons)


def assert_same_d(model, other, tolerance=1e-8):
    for function, points in ("kernel", TAU), ("kernel_slope", TAU), ("d_tau", TAU), ("d_iw", NU):
        found, wanted = (getattr(x.retarded, function)(points) for x in (model, other))
        assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max()


def test_the_kernel_is_the_second_integral_of_d():
    retarded, tau = hubbard(MODE).retarded, np.linspace(0, BETA, 20001)
    assert np.allclose(retarded.d_tau(TAU)[:, 0, 1], D_TAU) and np.allclose(retarded.d_iw(NU)[:, 1, 1], D_IW)
    kernel, slope = retarded.kernel(tau), retarded.kernel_slope(tau)
    assert not kernel[[0, -1]].any() and np.allclose(slope[0], -retarded.static / 2)
    assert np.allclose(np.gradient(kernel, tau, axis=0, edge_order=2), slope, atol=1e-6)
    assert np.allclose(np.gradient(slope, tau, axis=0, edge_order=2), retarded.d_tau(tau), atol=1e-6)


def test_flavors_with_equal_rows_share_a_class():
    model = Model(BETA, list("abcde"), bosons=[Boson(1, {"a": 0.5, "c": 0.5, "d": -0.5})])
    assert model.retarded.class_of.tolist() == [0, 1, 0, 2, 1]
    assert not hubbard(Boson(1.0, {"up": 0.0})).retarded and not hubbard().retarded
    assert not pickle.loads((DATA / "models" / "v1-minimal.pickle").read_bytes()).retarded


def green(mesh, data, **more):
    """Stand in for a Gf of TRIQS, which is read by its attributes."""
    return SimpleNamespace(mesh=type(mesh, (), {"statistic": "Boson", "beta": BETA} | more)(), data=data)


class Block2Gf(dict):
    n_blocks = indices = None

    def __iter__(self):
        return iter(self.items())


TABLES = {
    "times": lambda: BosonTable(D_TAU, tau=TAU),
    "matrix": lambda: BosonTable(D_TAU[:, None, None] * np.ones((2, 2))),
    "frequencies": lambda: BosonTable.from_matsubara(D_IW, BETA),
    "both signs": lambda: BosonTable.from_matsubara(np.r_[D_IW[:0:-1], D_IW], BETA, nu=np.r_[-NU[:0:-1], NU]),
    "cRPA": lambda: BosonTable.from_crpa(3 + D_IW[np.arange(15) ** 2], NU[np.arange(15) ** 2]),
    "cRPA with its limit": lambda: BosonTable.from_crpa(3 + D_IW[:12], NU[:12], [SPINS], bare=3),
    "Gf of times": lambda: green("MeshImTime", D_TAU),
    "Gf of frequencies": lambda: green("MeshImFreq", np.r_[D_IW[:0:-1], D_IW], positive_only=False),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_of_one_mode_gives_that_mode_and_survives_a_model_file(form, tmp_path):
    model = hubbard(TABLES[form]())
    assert_same_d(model, hubbard(MODE))
    save_model(model, tmp_path / "model.toml")
    again = load_model(tmp_path / "model.toml")
    assert np.array_equal(again.retarded.kernel(TAU), model.retarded.kernel(TAU))
    assert format_model(again) == format_model(model)


def test_a_block2gf_brings_its_flavors():
    factors = {("up", "up"): 1, ("up", "dn"): -2, ("dn", "up"): -2, ("dn", "dn"): 4}
    blocks = Block2Gf({names: green("MeshImTime", x * D_TAU[:, None, None]) for names, x in factors.items()})
    model = Model(BETA, ["dn_0", "up_0"], bosons=blocks)
    assert_same_d(model, model.replace(bosons=[Boson(2.0, {"up_0": 0.7, "dn_0": -1.4})]))


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-6), (1e-4, 2e-3)])
def test_a_continuum_of_bosons_is_fitted_within_its_noise(noise, tolerance):
    continuum = hubbard(*(Boson(w, dict.fromkeys(SPINS, 0.1 * w**0.5)) for w in np.linspace(0.5, 8, 40)))
    d_iw = continuum.retarded.d_iw(NU)[:, 0, 0]
    d_iw = d_iw + noise * d_iw[0] * np.random.default_rng(0).normal(size=len(NU))
    model = hubbard(BosonTable.from_matsubara(d_iw, BETA))
    assert_same_d(model, continuum, tolerance)
    assert any("fitted by" in note for note in screening_notes(model)) == bool(noise)


def test_a_table_between_orbitals_acts_on_both_spins():
    table = BosonTable(D_TAU[:, None, None] * np.outer([1, 2], [1, 2]), [FOUR[:2], FOUR[2:]])
    model = Model(BETA, FOUR, bosons=[table])
    assert_same_d(
        model, model.replace(bosons=[Boson(2.0, dict(zip(FOUR, [0.7, 0.7, 1.4, 1.4], strict=True)))])
    )


FERMIONIC = NU + np.pi / BETA
REFUSED = {
    "energy: must be positive": lambda: Boson(-1.0, {"up": 1}),
    "did you mean 'dn'": lambda: Boson(1.0, {"dnn": 1}),
    "must be real": lambda: Boson(1.0, {"up": 1j}),
    "got the pair.*retarded spin flip": lambda: Boson(1.0, {("up", "dn"): 1}),
    "expected a table.*retarded spin flip": lambda: Boson(1.0, c_dag("up") * c("dn")),
    "four flavor indices.*retarded spin flip": lambda: BosonTable(np.ones((9, 2, 2, 2, 2))),
    r"wrong sign: screening makes D\(tau\)": lambda: BosonTable(-D_TAU),
    r"wrong sign: screening makes D\(i nu\)": lambda: BosonTable.from_matsubara(-D_IW, BETA),
    "wrong sign: U.* must rise": lambda: BosonTable.from_crpa(3 - D_IW, NU),
    "tends to a constant, 3.*from_crpa": lambda: BosonTable.from_matsubara(3 + D_IW, BETA),
    "tends to a constant, 0.49": lambda: BosonTable.from_matsubara(D_IW - D_IW[0], BETA),
    "tends to a constant, -1,": lambda: BosonTable.from_matsubara(-np.ones(50), BETA),
    "Is `bare` the limit": lambda: BosonTable.from_crpa(3 + D_IW, NU, bare=3.1),
    "d_tau is a constant": lambda: BosonTable(-np.ones(50)),
    "A spike at tau = 0": lambda: BosonTable(D_TAU - 20 * np.isin(TAU, [0, BETA])),
    "tau: the grid does not match beta": lambda: BosonTable(D_TAU, tau=2 * TAU),
    "nu: the grid does not match beta = 10": lambda: BosonTable.from_matsubara(D_IW, 2 * BETA),
    "These frequencies are fermionic": lambda: BosonTable.from_matsubara(D_IW, BETA, nu=FERMIONIC),
    "on a fermionic mesh": lambda: green("MeshImTime", D_TAU, statistic="Fermion"),
    "must include the frequency 0": lambda: BosonTable.from_crpa(3 + D_IW, FERMIONIC),
    "negative frequencies": lambda: BosonTable.from_matsubara(np.r_[D_IW[:0:-1], D_IW], BETA),
    "not bosonic": lambda: BosonTable(D_TAU[:251]),
    "not symmetric": lambda: BosonTable(D_TAU[:, None, None] * np.triu(np.ones((2, 2)))),
    "U is still rising": lambda: BosonTable.from_crpa(3 - 40 / (400 + NU[:12] ** 2), NU[:12]),
    "no sum of bosons fits": lambda: BosonTable.from_matsubara(D_IW * np.cos(3 * NU) ** 2, BETA),
    "3 x 3 entries, but there are 2 flavors": lambda: BosonTable(D_TAU[:, None, None] * np.eye(3)),
    "tends to the bare 15, but the largest U of the interaction is 3": (
        lambda: BosonTable.from_crpa(15 + 24 * D_IW, NU)
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_bosons_are_refused_by_name(message):
    with pytest.raises(InputError, match=message):
        hubbard(REFUSED[message]())


def test_a_charge_that_does_not_commute_is_refused_with_its_term():
    by_orbital, by_spin = (Boson(1.0, dict.fromkeys(names, 0.5)) for names in (FOUR[:2], FOUR[::2]))
    with pytest.raises(
        InputError, match=r"commute.*c_dag\('a_dn'\)\*c_dag\('a_up'\)\*c\('b_up'\)\*c\('b_dn'\)"
    ):
        Model(BETA, FOUR, interaction=kanamori(FOUR, 4, 0.5), bosons=[by_orbital])
    with pytest.raises(InputError, match=r"commute.*0.1\*c_dag\('up'\)\*c\('dn'\)"):
        lopsided().replace(h=[[0, 0.1], [0.1, 0]])
    assert Model(BETA, FOUR, interaction=kanamori(FOUR, 4, 0.5), bosons=[by_spin]).retarded


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        ('tau_file = "d.dat"', [TAU, D_TAU]),
        ('tau_file = "d.dat"', [TAU, *[D_TAU] * 4]),
        ('iw_file = "d.dat"', [NU, D_IW, 0 * NU]),
        ('u_file = "d.dat"\ncolumns = [2, 4]\nflavors = [["up", "dn"]]', [0 * NU, NU, NU, 3 + D_IW]),
    ],
)
def test_a_model_file_reads_text_columns(keys, columns, tmp_path):
    np.savetxt(tmp_path / "d.dat", np.transpose(columns), fmt="%.8e", header="from another program")
    (tmp_path / "m.toml").write_text(f"{format_model(hubbard())}\n[[boson]]\n{keys}\n")
    assert_same_d(load_model(tmp_path / "m.toml"), hubbard(MODE), 1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("energy = 1.0", r"boson\[0\].coupling: this key is required"),
        ("energy = 1.0\nd_tau = [1.0]", "energy: this key does not go with d_tau"),
        ("energy = 1.0\nspin_flip = 0.3", "retarded spin flip"),
        ("d_iw = [-1.0]\nbare = 3.0", "bare: this key does not go with d_iw"),
    ],
)
def test_a_bad_section_is_refused_by_its_key(keys, message, tmp_path):
    (tmp_path / "m.toml").write_text(f"{format_model(hubbard())}\n[[boson]]\n{keys}\n")
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "m.toml")


def test_only_a_file_with_bosons_has_version_3():
    assert "format_version = 2" in format_model(hubbard()) and "format_version = 3" in format_model(
        lopsided()
    )
    stored = load_model(DATA / "models" / "v3.toml")
    assert np.allclose(stored.retarded.static, [[-0.99, -0.49], [-0.49, -0.49]], atol=1e-5)


def test_the_note_gives_the_screened_u_and_the_shift():
    (note,) = screening_notes(load_model("holstein"))
    assert "U_ab from 2 to 1.02" in note and "levels by -0.49" in note


def test_no_copy_of_a_model_loses_its_bosons():
    model = lopsided(mixing=1e-9)
    clean, note = without_small_entries(model, 1e-6)
    assert note and not clean.bath.links[0, 1]
    for other in clean, model.replace(mu=1.0), copy.copy(model), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(other.retarded.static, model.retarded.static)
    assert not model.replace(bosons=[]).retarded


def test_the_spins_are_equal_only_if_the_bosons_treat_them_so():
    assert spin_flip(hubbard(Boson(1.0, {"up": 0.5, "dn": -0.5}))) is not None
    assert spin_flip(hubbard(Boson(1.0, {"up": 0.5, "dn": 0.4}))) is None


def test_a_basis_must_keep_the_coupled_charges():
    model, mixing = lopsided(mixing=0.3), np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    with pytest.raises(InputError, match="basis: it mixes flavors that couple differently"):
        rotated(model, mixing)
    assert list(candidates(model, 1e-6)) == [] and list(candidates(model.replace(bosons=[MODE]), 1e-6))
    tabulated = model.replace(bosons=[*model.bosons, BosonTable(D_TAU[:, None, None] * np.diag([1, 2]))])
    swapped = rotated(tabulated, np.eye(2)[::-1])
    assert np.allclose(swapped.retarded.static, tabulated.retarded.static[::-1, ::-1])
