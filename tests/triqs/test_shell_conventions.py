"""Our shells are those of TRIQS' own functions."""

import numpy as np
import pytest

from hyblens import four_index, slater, spin_orbit

pytest.importorskip("triqs")
from triqs.operators import util

SPINS = ["up", "dn"]


def shell(ell):
    return [f"{spin}_{m}" for m in range(2 * ell + 1) for spin in SPINS]


def assert_equal(ours, theirs):
    assert ours.terms and max(map(abs, (ours - theirs).terms.values()), default=0) < 1e-10


def bases(ell):
    """Yield our argument, and TRIQS' matrix T, whose rows are the new orbitals."""
    size, random = 2 * ell + 1, np.random.default_rng(ell)
    yield "spherical", np.eye(size)
    yield "cubic", util.spherical_to_cubic(ell)[{1: [1, 2, 0], 2: slice(None), 3: slice(None, None, -1)}[ell]]
    if ell < 3:
        unitary = np.linalg.qr(random.normal(size=(size, size)) + 1j * random.normal(size=(size, size)))[0]
        yield unitary.T, unitary


@pytest.mark.parametrize("ell", [1, 2, 3])
def test_the_interaction_and_the_spin_orbit_coupling(ell):
    flavors, size = shell(ell), 2 * ell + 1
    for basis, matrix in bases(ell):
        array = util.U_matrix_slater(ell, U_int=4.0, J_hund=0.7, basis="other", T=matrix)
        theirs = util.h_int_slater(SPINS, size, array, off_diag=True, complex=True)
        assert_equal(slater(flavors, U=4, J=0.7, basis=basis), theirs)
        assert_equal(four_index(flavors, array, order="physicist"), theirs)
        densities = util.h_int_density(SPINS, size, *util.reduce_4index_to_2index(array.real), off_diag=True)
        assert_equal(slater(flavors, U=4, J=0.7, basis=basis, density_only=True), densities)
        coupling = util.LS_op(SPINS, size, off_diag=True, basis="other", T=matrix)
        # TRIQS multiplies the total L and S. For a single electron, that is l.s.
        ours = spin_orbit(flavors, 1.0, basis=basis)
        assert all(len(monomial) == 4 or abs(x) < 1e-10 for monomial, x in (ours - coupling).terms.items())
