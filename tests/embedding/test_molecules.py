import re
from pathlib import Path

import numpy as np
import pytest
from agreement import assert_agrees
from model_checks import assert_same_physics

from hyblens import InputError, Operator, c, c_dag, exact, import_problem, n, solve
from hyblens.cli import main
from hyblens.embedding import hartree_fock

ROOT = Path(__file__).parents[2]
RING, DATA = ROOT / "examples" / "h6_ring.fcidump", ROOT / "tests" / "data" / "fcidump"
NITROGEN = "N 0 0 0; N 0 0 1.1"


def mean_field(atoms, kind="RHF", **options):
    pyscf = pytest.importorskip("pyscf")
    molecule = pyscf.gto.M(atom=atoms, **{"basis": "sto-3g", "verbose": 0} | options)
    return getattr(molecule, kind)().run(conv_tol=1e-13)


def dump(field, path):
    from pyscf import lo, tools

    tools.fcidump.from_mo(field.mol, str(path), lo.orth_ao(field.mol, "meta_lowdin"))
    return path


def test_a_ring_of_hydrogen_has_the_values_of_full_ci():
    problem = import_problem(RING, orbitals=[1, 2], beta=50)
    answer, notes = exact(problem), " ".join(problem.notes)
    assert "-2.905087" in notes and "mu = -0.0479694" in notes
    assert answer.occupation == pytest.approx(0.499900, abs=1e-6)
    assert answer.expectation(n("orb1_up") * n("orb1_dn")) == pytest.approx(0.176446, abs=2e-6)


def test_the_command_needs_only_orbitals_and_beta(capsys):
    assert main(["check", str(RING), "--orbitals", "1-2", "--beta", "50", "--no-sampling"]) in (0, 1)
    assert "Hartree-Fock field of 6 electrons" in " ".join(capsys.readouterr().out.split())


def test_a_given_mu_shifts_impurity_and_bath_alike():
    first, second = (import_problem(RING, orbitals=[3], beta=50, mu=mu) for mu in (0, 1))
    np.testing.assert_allclose(first.model.h - second.model.h, np.eye(2), atol=1e-12)
    np.testing.assert_allclose(first.model.bath.site_energies - second.model.bath.site_energies, 1)
    assert "outside the gap" in second.notes[-1] and "gap" not in first.notes[-1]


def test_a_whole_molecule_as_the_impurity_has_its_ground_state_energy():
    problem = import_problem(DATA / "h2.fcidump", orbitals=[1, 2], beta=200)
    model, bare = problem.model, import_problem(DATA / "h2.fcidump", orbitals=[1, 2], beta=200, mu=0).model
    names = model.flavors
    one_body = sum((bare.h[a, b] * c_dag(names[a]) * c(names[b]) for a, b in np.ndindex(4, 4)), Operator())
    constant = float(problem.notes[1].split()[-1].rstrip("."))
    energy = exact(model).expectation(one_body + model.interaction) + constant
    assert energy == pytest.approx(-1.1205602813, abs=1e-9)  # the full CI of PySCF


def test_complex_orbitals_give_the_mean_field_of_the_atom():
    notes = import_problem(DATA / "beryllium_lz.fcidump", orbitals=[2, 3], beta=50).notes
    assert "energy is -14.35188" in " ".join(notes)  # Be in STO-3G, by PySCF


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("NELEC= 6", "NELEC= 5", "NELEC = 5 with MS2 = 0 is an open shell"),
        ("MS2=0", "MS2=2", "open shell"),
        ("NELEC= 6", "NELEC=14", "NELEC: the limit is 12"),
        ("NELEC= 6", "NELEC=12", "no gap"),
        ("NELEC= 6,", "", "NELEC is missing"),
    ],
)
def test_what_has_no_closed_shell_is_refused(tmp_path, old, new, message):
    (tmp_path / "dump").write_text(RING.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        import_problem(tmp_path / "dump", orbitals=[1], beta=50)


def test_a_field_that_does_not_converge_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(hartree_fock, "ITERATIONS", 3)
    (tmp_path / "dump").write_text(re.sub(r"\S+ 1 1 0 0", "-1.0 1 1 0 0", RING.read_text()))
    with pytest.raises(InputError, match="did not converge"):
        import_problem(tmp_path / "dump", orbitals=[2], beta=50)


@pytest.mark.extended
@pytest.mark.parametrize(
    "atoms, basis, chosen",
    [(NITROGEN, "sto-3g", [1, 2, 3, 4]), ("O 0 0 0; H 0.96 0 0; H -0.2 0.9 0.3", "6-31g", [1, 3, 9])],
)
def test_pyscf_and_its_fcidump_give_one_model(tmp_path, atoms, basis, chosen):
    field = mean_field(atoms, basis=basis)
    direct = import_problem(field, orbitals=chosen, beta=50).model
    read = import_problem(dump(field, tmp_path / "dump"), orbitals=np.add(chosen, 1), beta=50).model
    omega = np.array([0.1, 1.0])
    np.testing.assert_allclose(read.h, direct.h, atol=1e-6)
    np.testing.assert_allclose(read.bath.delta_iw(omega), direct.bath.delta_iw(omega), atol=1e-5)
    first, second = (sorted(abs(term.value) for term in model.two_body) for model in (read, direct))
    assert first == pytest.approx(second)


@pytest.mark.extended
def test_atoms_and_labels_choose_the_valence_shell():
    field = mean_field(NITROGEN)
    choices = {"atoms": [1]}, {"orbitals": ["1 N 2s", "1 N 2p"]}, {"orbitals": range(6, 10)}
    first, *others = (import_problem(field, beta=50, **choice).model for choice in choices)
    for other in others:
        assert_same_physics(other, first)
    for choice, message in [
        ({"atoms": [0, 1]}, "8 orbitals"),
        ({"atoms": [2]}, "limit is 1"),
        ({"orbitals": "N 3d"}, "none of"),
        ({}, "either atoms"),
    ]:
        with pytest.raises(InputError, match=message):
            import_problem(field, beta=50, **choice)


@pytest.mark.extended
def test_other_fields_of_pyscf_are_refused_by_name():
    closed = mean_field("H 0 0 0; H 0 0 1")
    for field, message in [
        (mean_field("Li 0 0 0", "ROHF", spin=1), "ROHF: an open shell"),
        (closed.mol.UHF().run(), "UHF: an open shell or an unrestricted"),
        (closed.mol.RKS(), "Kohn-Sham"),
        (closed.mol.RHF(), "has not converged"),
        (closed.mol, "expected the mean field"),
    ]:
        with pytest.raises(InputError, match=message):
            import_problem(field, atoms=[0], beta=50)


@pytest.mark.extended
def test_nitrogen_has_the_occupations_of_full_ci():
    model = import_problem(mean_field(NITROGEN), atoms=[0], beta=50).model
    width = -model.bath.delta_iw([np.pi / 50])[0].imag
    basis = np.eye(8)
    basis[np.ix_([0, 6], [0, 6])] = basis[np.ix_([1, 7], [1, 7])] = np.linalg.eigh(width[::6, ::6])[1]
    result = solve(model, steps=2e6, seed=1, chains=1, basis=basis)
    assert_agrees(result.occupation, np.repeat([0.8238, 0.4996, 0.4996, 0.6744], 2), precision=0.05)
