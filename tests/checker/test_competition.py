"""`check` names competing multiplets, and tells which one a stored result sits in."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from hyblens import Band, Model, check, exact, import_problem, kanamori, load_model, load_result, n, slater
from hyblens.checker.competition import competing_multiplets, find_competition, occupation_of
from hyblens.formats.common.problem import Problem, StoredGreen
from hyblens.formats.native.toml_export import format_model

PAIR, TWO = ["up", "dn"], ["a_up", "a_dn", "b_up", "b_dn"]


def in_a_metal(beta, flavors, levels, mu, interaction, coupling=0.45):
    bath = [Band("semicircle", (-2, 2), {name: coupling}) for name in flavors]
    return Model(beta, flavors, h=np.diag(levels), mu=mu, interaction=interaction, bath=bath)


def two_orbitals(splitting, beta=50, density_only=False):
    interaction = kanamori(TWO, 4, 0.7, density_only=density_only)
    return in_a_metal(beta, TWO, np.repeat([-0.5, 0.5], 2) * splitting, 4.25, interaction)


def kinds(model):
    return [(m.electrons, m.degeneracy, m.spin) for m in competing_multiplets(model)]


def test_high_and_low_spin_of_a_d_shell():
    flavors = [f"{orbital}_{spin}" for orbital in ("xy", "yz", "z2", "xz", "x2") for spin in PAIR]
    e_g = np.repeat([0, 0, 1, 0, 1], 2)
    model = in_a_metal(60, flavors, 1.545 * e_g, 25.9, slater(flavors, F=[5.0, 7.0, 4.4]))
    assert kinds(model) == [(6, 1, 0), (6, 15, 2)]
    assert [m.occupation @ e_g for m in competing_multiplets(model)] == pytest.approx([0, 2], abs=0.15)


def test_two_orbitals_also_right_at_the_crossing():
    assert kinds(two_orbitals(1.9)) == [(2, 3, 1), (2, 1, 0)]
    assert kinds(two_orbitals(np.sqrt(8) * 0.7)) == [(2, 1, 0), (2, 3, 1)]
    assert kinds(two_orbitals(3 * 0.7, density_only=True)) == [(2, 1, 0), (2, 2, 1)]


def test_charge_states_with_and_without_names_of_spins():
    assert kinds(load_model("attractive")) == [(0, 1, 0), (2, 1, 0)]
    model = in_a_metal(30, ["x", "y"], [0, 0], -0.98, -2 * n("x") * n("y"))
    assert kinds(model) == [(2, 1, None), (0, 1, None)]


@pytest.mark.parametrize("name", ["minimal", "kanamori2", "speed-hubbard", "speed-hund", "speed-slater5"])
def test_ordinary_models_have_none(name):
    assert competing_multiplets(load_model(name)) == []


def test_none_if_hot_or_far_apart_or_only_a_spin_in_a_field():
    in_a_field = in_a_metal(50, PAIR, [0.02, -0.02], 2, 4 * n("up") * n("dn"))
    assert kinds(two_orbitals(2.0, beta=2)) == kinds(two_orbitals(4.0)) == kinds(in_a_field) == []


def stored_with(levels):
    """The G of free electrons at these levels, and their occupations."""
    known = exact(in_a_metal(50, TWO, levels, 0, None), n_iw=64, n_tau=2)
    noise = 1e-3 * np.random.default_rng(0).normal(size=known.g_iw.shape)
    return StoredGreen("a test", known.omega, known.g_iw + noise), known.occupation


@pytest.mark.parametrize(
    ("levels", "sits_in"),
    [([0, 0, 0, 0], 0), ([-3, 3, -3, 3], 0), ([-3, -3, 3, 3], 1), ([-0.15, -0.15, 0.15, 0.15], None)],
)
def test_where_a_stored_green_function_sits(levels, sits_in):
    stored, occupation = stored_with(levels)
    assert occupation_of(stored) == pytest.approx(occupation, abs=0.02)
    assert find_competition(Problem(two_orbitals(1.9), stored=stored)).sits_in == sits_in


def test_flavors_that_were_not_measured_are_left_out():
    stored, _ = stored_with([-3, -3, 3, 3])
    stored.g_iw[:, 3, 3] = np.nan
    found = find_competition(Problem(two_orbitals(1.9), stored=stored))
    assert found.sits_in == 1 and found.as_dict()["stored_occupation"][3] is None


def test_a_result_file_brings_its_occupations():
    path = Path(__file__).parents[1] / "data" / "results" / "v2-basis.h5"
    assert import_problem(path).occupation == pytest.approx(load_result(path).occupation.value, abs=0.02)


def test_the_report_says_so_and_keeps_its_verdict(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.attrs["format"], file["model"] = "hyblens-result", format_model(two_orbitals(1.9))
        file["occupation/value"] = [0.95, 0.95, 0.05, 0.05]
    report = check(tmp_path / "run.h5", sampling=False)
    text, content = " ".join(str(report).split()), json.loads(json.dumps(report.as_dict()))["competition"]
    assert report.verdict == "complete" and "nothing to do" not in text
    assert "2 multiplets of the atom compete" in text and "seems to sit in multiplet 1" in text
    assert content["sits_in"] == 1 and [m["spin"] for m in content["multiplets"]] == [1, 0]
    assert check("minimal", sampling=False).as_dict()["competition"] is None
