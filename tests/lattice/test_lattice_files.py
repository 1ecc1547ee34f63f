from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from model_checks import damaged, save, savings

from hyblens import InputError
from hyblens.lattice.job import read_job

RANDOM = np.random.default_rng(0)
VECTORS = list(product((-2, -1, 0, 1, 2), (-1, 0, 1), (-1, 0, 1)))[5:-5]
DEGENERACIES = [1 + abs(x) // 2 + 2 * abs(y * z) for x, y, z in VECTORS]
_RAW = RANDOM.normal(size=(len(VECTORS), 2, 2, 2)).round(3) @ [1, 1j]
H_R = _RAW + _RAW[::-1].conj().swapaxes(1, 2)
MESH = [4, 3, 2]
K = np.array(list(np.ndindex(*MESH))) / MESH
H_K = np.einsum("kr,rab->abk", np.exp(2j * np.pi * K @ np.transpose(VECTORS)) / DEGENERACIES, H_R)
LOCAL = {"kanamori": {"U": 1, "J": 0}}


def hr_text():
    """With the formats and the order of loops of Wannier90's hamiltonian_write_hr."""
    lines = [" written on  1Jan2020 at 10:00:00 ", f"{2:12}", f"{len(VECTORS):12}"]
    lines += ["".join(f"{d:5}" for d in DEGENERACIES[i : i + 15]) for i in range(0, len(VECTORS), 15)]
    for (vector, h), i, j in product(zip(VECTORS, H_R, strict=True), (1, 2), (1, 2)):
        value = h[j - 1, i - 1]
        lines.append("".join(f"{x:5}" for x in (*vector, j, i)) + f"{value.real:12.6f}{value.imag:12.6f}")
    return "\n".join(lines) + "\n"


def job(local=LOCAL, **lattice):
    return read_job({"beta": 5, "lattice": {"electrons": 1} | lattice, "local": local}, {})


def wannier(path, /, **keys):
    return job(**{"wannier90": str(path), "k_points": MESH} | keys)


@settings(max_examples=20)
@given(savings)
def test_wannier90_with_degeneracies_and_complex_entries(tmp_path_factory, saving):
    read = wannier(save(tmp_path_factory.getbasetemp() / "x_hr.dat", hr_text(), saving))
    np.testing.assert_allclose(read.lattice.h_k, H_K, atol=1e-12)
    np.testing.assert_allclose(read.path.h_k[::2, ::2, 60], H_K[..., 12], atol=1e-12)  # k = (1/2, 0, 0)


@settings(max_examples=50)
@given(damaged(hr_text()))
def test_a_damaged_file_gives_a_lattice_or_one_line(tmp_path_factory, text):
    try:
        assert wannier(save(tmp_path_factory.getbasetemp() / "damaged", text)).lattice.h_k.shape == H_K.shape
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("kept", [0, 40, 70, 200, 1000, -51, -20, -6])
def test_a_file_that_is_cut_off_is_refused(tmp_path, kept):
    with pytest.raises(InputError, match="x_hr.dat"):
        wannier(save(tmp_path / "x_hr.dat", hr_text()[:kept]))


def test_the_shifts_of_a_wsvec_file_are_applied(tmp_path):
    lines, expected = ["## written on 1Jan2020 at 10:00:00 with use_ws_distance=.true."], 0 * H_K
    for (r, vector), a, b in product(enumerate(VECTORS), (0, 1), (0, 1)):
        shifts = [(0, 0, 0), (b - a, 0, 0)] if a != b else [(0, 0, 0)]
        lines += [" ".join(map(str, row)) for row in ((*vector, a + 1, b + 1), [len(shifts)], *shifts)]
        phases = np.exp(2j * np.pi * K @ np.add(shifts, vector).T).mean(axis=1)
        expected[a, b] += phases * H_R[r, a, b] / DEGENERACIES[r]
    path = save(tmp_path / "x_hr.dat", hr_text())
    save(tmp_path / "x_wsvec.dat", "\n".join(lines))
    np.testing.assert_allclose(wannier(path).lattice.h_k, expected, atol=1e-12)
    save(tmp_path / "x_wsvec.dat", "\n".join(lines[:-2]))
    with pytest.raises(InputError, match="x_wsvec.dat is cut short"):
        wannier(path)


def test_spin_is_added_unless_the_file_has_it(tmp_path):
    path = save(tmp_path / "x_hr.dat", hr_text())
    assert len(wannier(path).atom.flavors) == 4
    save(tmp_path / "x.win", "num_wann = 2\nSpinors : .TRUE.\n")
    with pytest.raises(InputError, match="has spinors"):
        wannier(path)
    assert len(wannier(path, spin="interleaved").atom.flavors) == 2
    blocks = np.kron(np.diag([1, 2]), H_K.transpose(2, 0, 1))
    read = job(h_k=blocks, spin="blocks").lattice.h_k
    np.testing.assert_allclose([read[::2, ::2], read[1::2, 1::2]], [H_K, 2 * H_K], atol=1e-12)


def test_the_h_of_k_of_w2dynamics(tmp_path):
    lines = [f"{len(K)} 2 2  # k-points, orbitals, bands"]
    for k, matrix in zip(K, H_K.transpose(2, 0, 1), strict=True):
        lines += [" ".join(map(str, k)), *(" ".join(f"{x.real} {x.imag}" for x in row) for row in matrix)]
    read = job(w2dynamics=str(save(tmp_path / "hk", "\n".join(lines))))
    np.testing.assert_allclose(read.lattice.h_k, H_K, atol=1e-12)
    with pytest.raises(InputError, match="cut short"):
        job(w2dynamics=str(save(tmp_path / "hk", "\n".join(lines[:-1]))))


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"k_points": [10**5] * 3}, "k_points: 1e.15 points would need"),
        ({"k_points": [4, 4]}, "three numbers"),
        ({"k_points": [1, 1, 1]}, "this is an atom"),
        ({"mu": 0}, "exactly one of the keys electrons and mu"),
        ({"electrons": 4}, "between 0 and 4"),
        ({"dos": "x"}, "exactly one of the keys wannier90"),
        ({"orbitals": 2}, "does not apply to wannier90"),
        ({"path": [["X", 1, 0]]}, "corners"),
        ({"ligands": 3}, "solid_dmft"),
        ({"local": {"double_counting": "fll"}}, "solid_dmft"),
        ({"local": {"mu": 1}}, r"under \[lattice\]"),
        ({"kpoints": 1}, "did you mean 'k_points'"),
    ],
)
def test_bad_jobs_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        wannier(save(tmp_path / "x_hr.dat", hr_text()), **keys)


def test_bad_arrays_are_named():
    for h_k, message in [
        (np.ones((3, 8, 8)), "up to 7 orbitals.*solid_dmft"),
        (np.arange(12).reshape(3, 2, 2), "not Hermitian"),
        (np.ones((3, 2)), "shape"),
    ]:
        with pytest.raises(InputError, match=message):
            job(h_k=h_k)
