from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_checks import assert_same_physics, damaged, save, savings

from hyblens import InputError, Model, Operator, c, c_dag, import_problem
from hyblens.cli import main
from hyblens.core.hilbert.local import LocalSpace
from hyblens.formats.fcidump import parse_integrals

DATA = Path(__file__).parents[1] / "data" / "fcidump"
# By the full CI of PySCF.
H2_ENERGY, CARBON_MULTIPLETS = -1.1205602813, [-13.3734391642, -13.3009018813, -13.2170392342]
OPTIONS = {"orbitals": [1, 2], "beta": 4, "mu": 0.25}
RANDOM = np.random.default_rng(0)
H = [(m + m.T).round(6) for m in RANDOM.normal(size=(2, 2, 2))]
DENSITIES = [m + m.transpose(0, 2, 1) for m in RANDOM.normal(size=(2, 3, 2, 2))]
ERI = {(s, t): np.einsum("xij,xkl->ijkl", DENSITIES[s], DENSITIES[t]).round(6) for s, t in np.ndindex(2, 2)}


def hamiltonian(spin_of):
    """The defining sum, term by term. `spin_of` maps a spin to the integrals that it uses."""
    names = [["orb1_up", "orb2_up"], ["orb1_dn", "orb2_dn"]]
    total = Operator()
    for s, i, j in np.ndindex(2, 2, 2):
        total += H[spin_of[s]][i, j] * c_dag(names[s][i]) * c(names[s][j])
        for t, k, m in np.ndindex(2, 2, 2):
            factors = c_dag(names[s][i]) * c_dag(names[t][k]) * c(names[t][m]) * c(names[s][j])
            total += ERI[spin_of[s], spin_of[t]][i, j, k, m] / 2 * factors
    return Model(4, ["orb1_up", "orb1_dn", "orb2_up", "orb2_dn"], mu=0.25, interaction=total)


RESTRICTED, UNRESTRICTED = hamiltonian([0, 0]), hamiltonian([0, 1])


def rows(array, keep=lambda *index: True, number=lambda position, i: i + 1):
    padding = [0] * (4 - array.ndim)
    return [
        [f"{value:.8e}", *map(str, [number(*pair) for pair in enumerate(index)] + padding)]
        for index, value in np.ndenumerate(array)
        if keep(*index)
    ]


def unique(i, j, k=0, m=0):
    return i >= j and k >= m and (i, j) >= (k, m)


def dump(header, lines, separator=" "):
    return header + "\n" + "\n".join(map(separator.join, lines))


ZERO = [["0.0", "0", "0", "0", "0"]]
HEADER = " &FCI NORB=2,NELEC=2,\n ORBSYM=1,1,\n &END"
BODY = rows(ERI[0, 0], unique) + rows(H[0], unique) + [["-7.0", "1", "0", "0", "0"]] + ZERO
TEXT = dump(HEADER, BODY)


@given(
    st.sampled_from(
        [HEADER, "Water\n$fci norb = 2 orbsym=2*1 uhf=.FALSE. $end", "&FCI NORB= 2.0 UHF=F\n/\n# x"]
    ),
    st.sampled_from([BODY, rows(ERI[0, 0]) + rows(H[0])]).flatmap(st.permutations),
    st.sampled_from([" ", "\t", ",", "; "]),
    st.sampled_from("eEdD"),
    savings,
)
def test_every_way_of_saving_gives_the_same_model(tmp_path_factory, header, lines, separator, letter, saving):
    text = dump(header, [[line[0].replace("e", letter), *line[1:]] for line in lines], separator)
    path = save(tmp_path_factory.getbasetemp() / "FCIDUMP", text, saving)
    assert_same_physics(import_problem(path, **OPTIONS).model, RESTRICTED)


@settings(max_examples=200)
@given(damaged(TEXT))
def test_a_damaged_file_gives_a_model_or_one_line(tmp_path_factory, text):
    try:
        assert (
            import_problem(save(tmp_path_factory.getbasetemp() / "damaged", text), **OPTIONS).model.beta == 4
        )
    except InputError as error:
        assert "\n" not in str(error)


def test_unrestricted_and_general_layouts(tmp_path):
    sections = [
        rows(ERI[0, 0], unique),
        rows(ERI[1, 1], unique),
        rows(ERI[0, 1], lambda i, j, k, m: i >= j and k >= m),
    ]
    molpro = [
        line for part in [*sections, rows(H[0], unique), rows(H[1], unique), []] for line in part + ZERO
    ]
    hande = []
    for s, t in product((0, 1), repeat=2):
        if s >= t:
            hande += rows(
                ERI[s, t], number=lambda position, i, spins=(s, t): 2 * i + 1 + spins[position // 2]
            )
        if s == t:
            hande += rows(H[s], number=lambda _, i, spin=s: 2 * i + 1 + spin)
    for text, expected in [
        (dump("&FCI NORB=2, IUHF=1 /", molpro), UNRESTRICTED),
        (dump("&FCI NORB=4, UHF=.TRUE. /", hande), UNRESTRICTED),
        (dump("&FCI NORB=2, IGENERAL=1, ITGENERAL=1 /", rows(ERI[0, 0]) + rows(H[0])), RESTRICTED),
    ]:
        assert_same_physics(import_problem(save(tmp_path / "dump", text), **OPTIONS).model, expected)
    with pytest.raises(InputError, match="two values.*IUHF"):
        import_problem(save(tmp_path / "dump", dump(HEADER, molpro)), **OPTIONS)


def test_the_other_orbitals_become_the_bath(tmp_path, capfd):
    h = np.random.default_rng(1).normal(size=(5, 5)).round(5)
    h += h.T
    lines = [["3.0", *"2222"], ["0.125", *"2231"], *rows(h, unique), *ZERO]
    path, options = save(tmp_path / "dump", dump("&FCI NORB=5 /", lines)), OPTIONS | {"orbitals": [4, 2]}
    with pytest.raises(InputError, match=r"NELEC is missing.*\(2 2\|3 1\) = 0.125.*--drop-bath-interaction"):
        import_problem(path, **options)
    problem = import_problem(path, **options, drop_bath_interaction=True)
    model, omega = problem.model, np.pi / 4
    green = np.linalg.inv(1j * omega * np.eye(4) - model.h - model.bath.delta_iw([omega])[0])
    expected = np.linalg.inv((1j * omega + 0.25) * np.eye(5) - h)[np.ix_([3, 1], [3, 1])]
    np.testing.assert_allclose(green, np.kron(expected, np.eye(2)), atol=1e-12)
    assert [term.value for term in model.two_body] == [3] and "0.125" in problem.notes[-1]
    assert (
        main(
            [
                "convert",
                str(path),
                *["--orbitals", "4,2", "--beta", "4", "--mu", ".25", "--drop-bath-interaction"],
            ]
        )
        == 0
    )
    assert_same_physics(import_problem(save(tmp_path / "converted", capfd.readouterr().out)).model, model)


@pytest.mark.parametrize(
    "text, options, message",
    [
        (TEXT, {"mu": None, "beta": None}, "give --beta"),
        (TEXT, {"U": 2}, "belongs in interaction="),
        (TEXT, {"betta": 2}, "did you mean 'beta'"),
        (TEXT, {"atoms": [0]}, "does not apply"),
        (TEXT, {"orbitals": [0]}, "at least 1"),
        (TEXT, {"orbitals": [3]}, "limit is 2"),
        (TEXT, {"orbitals": [1, 1]}, "twice"),
        (TEXT.replace("&END", ""), {}, "does not end"),
        (TEXT.replace("NORB=2", "NORB=1"), {}, "line 5.*NORB = 1"),
        (TEXT.replace("NORB=2", "NORB=99999"), {}, "NORB: the limit"),
        (TEXT.replace("NELEC=2", "IUHF=1"), {}, "five sections"),
        (TEXT.replace("NELEC=2", "SYMLZ=1"), {}, "SYMLZ: expected one number for each"),
        (TEXT.replace("NELEC=2", "NPROP=2,1,1"), {}, "k-points"),
        (dump(HEADER, BODY[:5]), {}, "cut short"),
        (dump(HEADER, [["(1.0,0.5)", *"1100"]]), {}, "complex"),
    ],
)
def test_bad_input_is_named(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        import_problem(save(tmp_path / "dump", text), **OPTIONS | options)


def levels(path, orbitals, electrons):
    local = LocalSpace(import_problem(path, orbitals=range(1, orbitals + 1), beta=1, mu=0).model)
    blocks = zip(local.states, local.energies, strict=True)
    found = [energies for states, energies in blocks if np.bitwise_count(states[0]) == electrons]
    return np.sort(np.concatenate(found)) + local.ground_energy + parse_integrals(path.read_text()).constant


def test_files_of_pyscf():
    assert levels(DATA / "h2.fcidump", 2, 2)[0] == pytest.approx(H2_ENERGY, abs=1e-10)
    assert levels(DATA / "no_hopping.fcidump", 2, 2).tolist() == [1.5] * 4 + [4] * 2


def test_complex_orbitals_as_hande_writes_them():
    """Its transformation is good to single precision. The levels are from the full CI of PySCF."""
    found = levels(DATA / "beryllium_lz.fcidump", 5, 4)
    assert found[[0, -1]] == pytest.approx([-14.4036551081, -3.9595759141], abs=1e-7)
    assert found[1:10] == pytest.approx(-14.2866222271, abs=1e-7)  # the triplet P
    assert found[10:13] == pytest.approx(-14.1136504026, abs=1e-7)  # the singlet P


def test_complex_orbitals_gain_no_pair_hopping():
    found = levels(DATA / "lz.fcidump", 2, 2)
    np.testing.assert_allclose(found - found[0], [0, 0, 0, 1, 1, 2], atol=1e-12)
    model = import_problem(DATA / "lz.fcidump", **OPTIONS).model
    assert all(term.a // 2 + term.b // 2 == term.c // 2 + term.d // 2 for term in model.two_body)


@pytest.mark.parametrize(
    "name, old, new",
    [
        ("carbon_real", "ISYM=1,", "ISYM=1, SYMLZ=0,1,-1,0,"),  # mere labels of real orbitals
        ("carbon_real", "ISYM=1,", "ISYM=1, SYMLZ=4*0,"),
        ("carbon_lz", "", ""),
        ("carbon_lz", "SYMLZ=0,-1,", "symlz = 1*0 -1\n "),
        ("carbon_lz", " 4 2 2 4", " 4 2 4 2"),  # a program that stores one of all eight forms
    ],
)
def test_an_atom_has_the_same_multiplets_in_real_and_in_complex_orbitals(tmp_path, name, old, new):
    text = (DATA / f"{name}.fcidump").read_text()
    assert old in text
    found = levels(save(tmp_path / "dump", text.replace(old, new)), 4, 4)
    np.testing.assert_allclose(found, levels(DATA / "carbon_real.fcidump", 4, 4), atol=1e-10)
    assert found[[0, 9, 14]] == pytest.approx(CARBON_MULTIPLETS, abs=1e-8)
