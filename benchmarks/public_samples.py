"""Read files that other projects have published, and compare with what is known of them.

    python benchmarks/public_samples.py FOLDER

Their licences keep them out of this project. FOLDER holds them under the names below, in `triqs/` (from
TRIQS/benchmarks, cthyb, ctseg and solid_dmft), `w2dynamics/` (from lcrippa/w2dynamics-patched and
FAIRmat-NFDI/nomad-parser-w2dynamics) and `fcidump/` (from molpro/fcidump, hande-qmc/hande and pjknowles/gci).
"""

import sys
from pathlib import Path

import h5py
import numpy as np
from numpy.testing import assert_allclose

from hyblens import InputError, exact, import_problem, n, solve
from hyblens.core.hilbert.local import LocalSpace
from hyblens.formats.fcidump import parse_integrals
from hyblens.formats.triqs_archives.objects import from_legendre, from_time_bins, read_green


def solvers_of_triqs_3_0(folder: Path) -> None:
    siam = import_problem(folder / "triqs/siam_solver_v3.0.h5")
    known = exact("triqs-siam").g_iw[:16]
    assert_allclose(exact(siam.model).g_iw[:16], known, atol=1e-12)
    assert_allclose(np.nan_to_num(siam.stored.g_iw[:16]), known, atol=1e-3)
    levels = import_problem(folder / "triqs/dimer_offdiag_solver_v3.0.h5").model.bath.levels
    assert [level.energy for level in levels] == [-0.4, 0.27]
    assert all(level.couplings.tolist() == [[1, 1, 0, 0], [0, 0, 1, 1]] for level in levels)


def archives_that_lack_something(folder: Path) -> None:
    for name, words in {
        "aim_solution_v1.h5": "but no bath",
        "dlr_and_delta_tau.h5": "but no interaction",
        "solid_dmft_svo_example.h5": "holds no G0_freq_0",
    }.items():
        try:
            import_problem(folder / "triqs" / name)
        except InputError as error:
            assert words in str(error), error
        else:
            raise AssertionError(f"{name} was read")


def transforms_in_the_oldest_layout(folder: Path) -> None:
    structure = {"up": ["0"]}
    with h5py.File(folder / "triqs/aim_solution_v1.h5") as file:
        g_iw = read_green(file, "G_iw", structure, "ImFreq").values[:8]
        assert_allclose(from_time_bins(read_green(file, "G_tau", structure, "ImTime"))[:8], g_iw, atol=1e-3)
        assert_allclose(from_legendre(read_green(file, "G_l", structure, "Legendre"))[:8], g_iw, atol=1e-3)


def inputs_of_w2dynamics(folder: Path) -> None:
    single = exact(folder / "w2dynamics/edcheck_1orb/Parameters.in")
    assert_allclose(single.expectation(n("orb1_up") * n("orb1_dn")), 0.16672365210061, rtol=0, atol=1e-12)
    table = np.loadtxt(folder / "w2dynamics/edcheck_2orb_kanamori/gtau_imag00.dat")[::60]
    g_tau = exact(folder / "w2dynamics/edcheck_2orb_kanamori/Parameters.in").g_tau
    assert_allclose(g_tau[:-1, 0, 0], table[:, 1], rtol=0, atol=2e-8)


def dmft_output_of_w2dynamics_1_1(folder: Path) -> None:
    problem = import_problem(folder / "w2dynamics/prnio2_output_excerpt.hdf5")
    assert problem.stored.estimator == "worm" and not problem.doubtful_flavors
    ours = solve(problem.model, steps=3e7, seed=1, chains=1).g_iw[0, 0, 0]
    assert ours.error < 5e-3
    assert abs(ours.value - (0.055 - 0.459j)) < 4.5 * np.hypot(ours.error, 1e-3)  # theirs has three decimals


def ground_states_of_fcidumps(folder: Path) -> None:
    def energy(name: str, orbitals: int, electrons: int) -> float:
        path = folder / "fcidump" / f"{name}.fcidump"
        local = LocalSpace(import_problem(path, orbitals=range(1, orbitals + 1), beta=1, mu=0).model)
        blocks = zip(local.states, local.energies, strict=True)
        lowest = min(energies[0] for states, energies in blocks if np.bitwise_count(states[0]) == electrons)
        return lowest + local.ground_energy + parse_integrals(path.read_text()).constant

    assert abs(energy("h2_sto3g", 2, 2) + 1.0884963081) < 1e-10
    assert abs(energy("he_2orb", 2, 2) + 2.8701574215) < 1e-10
    assert abs(energy("molpro_uhf", 4, 3) - energy("molpro_rhf", 4, 3)) < 1e-9  # one molecule


if __name__ == "__main__":
    for comparison in (
        solvers_of_triqs_3_0,
        archives_that_lack_something,
        transforms_in_the_oldest_layout,
        inputs_of_w2dynamics,
        ground_states_of_fcidumps,
        dmft_output_of_w2dynamics_1_1,
    ):
        comparison(Path(sys.argv[1]))
        print("agrees:", comparison.__name__.replace("_", " "), flush=True)
