"""The keys of a model file that describe a shell, and the file's version."""

from pathlib import Path

import numpy as np
import pytest
from model_checks import assert_same_physics

from hyblens import InputError, Model, four_index, load_model, n, save_model, slater, spin_orbit
from hyblens.formats.native.given_interaction import given_interaction

FLAVORS = list("abcdef")
ARRAY = np.zeros((3,) * 4, complex)
ARRAY[0, 0, 1, 1], ARRAY[0, 1, 2, 2], ARRAY[1, 0, 2, 2] = 2, 0.5j, -0.5j
CHEMIST = four_index(FLAVORS, ARRAY, order="chemist")
SWAP = [[0, 1j, 0], [1, 0, 0], [0, 0, 1]]


@pytest.fixture
def load(tmp_path):
    np.save(tmp_path / "u.npy", ARRAY)
    np.save(tmp_path / "pickled.npy", np.array([None]))
    (tmp_path / "u.dat").write_text("i j k l Re Im\n1 1 2 2 2 0\n1 2 3 3 0 0.5\n2 1 3 3 0 -0.5\n")
    (tmp_path / "zero.dat").write_text("0 0 1 1 2\n")
    (tmp_path / "twice.dat").write_text("1 1 2 2 2\n1 1 2 2 3\n")

    def load(local, top=""):
        (tmp_path / "model.toml").write_text(f"{top}\nbeta = 1\nflavors = {FLAVORS}\n[local]\n{local}")
        return load_model(tmp_path / "model.toml")

    return load


@pytest.mark.parametrize(
    ("local", "operator"),
    [
        (
            "slater = { F = [4, 6] }\nspin_orbit = 0.3",
            slater(FLAVORS, [4, 6]) + spin_orbit(FLAVORS, 0.3, basis="cubic"),
        ),
        (
            'slater = { U = 4, J = 1, ratios = [0.7], basis = "t2g" }',
            slater(FLAVORS, U=4, J=1, ratios=[0.7], basis="t2g"),
        ),
        (
            'spin_orbit = { strength = 2, basis = [[0, "1j", 0], [1, 0, 0], [0, 0, 1]] }',
            spin_orbit(FLAVORS, 2, basis=SWAP),
        ),
        ('four_index = { order = "chemist", file = "u.npy" }', CHEMIST),
        ('four_index = { order = "chemist", file = "u.dat", indices = "orbitals" }', CHEMIST),
        (f'four_index = {{ order = "chemist", U = {ARRAY.astype(str).tolist()} }}', CHEMIST),
    ],
    ids=range(6),
)
def test_the_keys_mean_what_the_functions_do(load, local, operator):
    assert_same_physics(load(local), Model(1, FLAVORS, interaction=operator))


@pytest.mark.parametrize(
    ("local", "message"),
    [
        ("spin_orbit = 0.3", "say which states the flavors are"),
        (
            'slater = { F = [4, 6] }\nspin_orbit = { strength = 1, basis = "j" }',
            "differs from that of slater",
        ),
        ("slater = { F = [4, 6], basis = 1 }", "basis: expected a name or a matrix"),
        ('four_index = { file = "u.npy" }', "four_index.order: this key is required"),
        ('four_index = { order = "chemist" }', "exactly one of the keys U and file"),
        ('four_index = { order = "physicist", file = "u.npy" }', "not Hermitian in this index order"),
        ('four_index = { order = "chemist", U = [[1]] }', r"got the shape \(1, 1\)"),
        ('four_index = { order = "chemist", file = "u.npy", indices = "flavors" }', "there are 6 flavors"),
        ('four_index = { order = "chemist", file = "u.dat" }', "say whether the file's indices"),
        ('four_index = { order = "chemist", file = "zero.dat", indices = "orbitals" }', "at least 1"),
        ('four_index = { order = "chemist", file = "twice.dat", indices = "orbitals" }', "has two values"),
        ('four_index = { order = "chemist", file = "pickled.npy" }', "not an array of numbers"),
        ('four_index = { order = "chemist", file = "none.npy" }', "none.npy: cannot be read"),
    ],
)
def test_bad_keys_are_refused_by_name(load, local, message):
    with pytest.raises(InputError, match=message):
        load(local)


def test_a_file_of_a_later_version_asks_for_an_upgrade(load):
    with pytest.raises(InputError, match="version 4.*upgrade hyblens"):
        load("", top="format_version = 4\nnew_key = 1")


def test_a_model_file_of_version_2_opens():
    model = load_model(Path(__file__).parent.parent / "data" / "models" / "v2.toml")
    flavors = model.flavors
    terms = slater(flavors, [3, 2], basis="j", density_only=True) + 0.25 * n(flavors[0]) * n(flavors[1])
    known = Model(4, flavors, h=np.diag([-0.2] * 2 + [0.1] * 4), mu=1, interaction=terms)
    assert_same_physics(model, known)
    assert model.mu == 1.5


def test_a_saved_model_remembers_its_chemical_potential(tmp_path):
    model = Model(1, ["a"], mu=19.0).replace(h=[[1e-3]])
    save_model(model, tmp_path / "model.toml")
    loaded = load_model(tmp_path / "model.toml")
    assert (loaded.h, loaded.replace(mu=2).h) == (model.h, model.replace(mu=2).h)


def test_a_supplied_interaction_lists_its_flavors_unless_they_are_orbitals_with_spin():
    flavors = [f"{spin}_{m}" for spin in ("up", "dn") for m in range(3)]
    table = {"slater": {"U": 4, "J": 1, "basis": "j"}}
    with pytest.raises(InputError, match="interaction.flavors: expected a list"):
        given_interaction(table, flavors)
    assert given_interaction(table | {"flavors": flavors}, flavors)[0] == slater(flavors, U=4, J=1, basis="j")
