"""The options, attributes and archive of the Solver, under the real TRIQS."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from agreement import assert_agrees

import hyblens
from hyblens import Estimate, InputError
from hyblens.running import runs
from hyblens.running.world import World

pytest.importorskip("triqs_cthyb")
import triqs_cthyb as cthyb
from h5 import HDFArchive
from triqs.gf import BlockGf, Fourier, LegendreToMatsubara, MeshImFreq, SemiCircular, inverse, iOmega_n
from triqs.operators import c, c_dag, n

from hyblens.triqs import Solver, SolverCore, inputs, options, two_particle

BLOCKS = [("up", 1), ("dn", 1)]
HUBBARD = 2.5 * n("up", 0) * n("dn", 0)
QUICK = {"h_int": HUBBARD, "n_cycles": 4000, "verbosity": 0}


def impurity(kind=Solver, bath=None, **sizes):
    solver = kind(beta=10.0, gf_struct=BLOCKS, **sizes)
    solver.G0_iw << inverse(iOmega_n + 1.0 - 0.25 * (SemiCircular(1.0) if bath is None else bath))
    return solver


def positive(green):
    return green.data[len(green.data) // 2 :]


@pytest.fixture(scope="module")
def solved():
    solver = impurity()
    solver.solve(h_int=HUBBARD, n_cycles=40_000, measure_G_l=True, measure_density_matrix=True)
    return solver


def test_the_attributes_are_those_of_cthyb(solved):
    theirs = impurity(cthyb.Solver)
    theirs.solve(**QUICK, measure_G_l=True, measure_density_matrix=True, use_norm_as_weight=True)
    for name in ("G0_iw", "G_iw", "Sigma_iw", "Delta_tau", "G_tau", "G_l"):
        ours, reference = getattr(solved, name), getattr(theirs, name)
        assert type(ours) is BlockGf
        assert (list(ours.indices), ours.mesh) == (list(reference.indices), reference.mesh)
    for name in ("G_moments", "Sigma_moments", "Sigma_Hartree", "orbital_occupations"):
        np.testing.assert_allclose(getattr(solved, name)["up"], getattr(theirs, name)["up"], atol=0.1)
    np.testing.assert_allclose(solved.Delta_infty, theirs.Delta_infty, atol=1e-8)
    assert solved.last_constr_parameters == theirs.last_constr_parameters
    assert {name for name in dir(theirs) if name[0] != "_"} <= set(dir(solved))
    for name in theirs.last_solve_parameters.keys() - {*QUICK, "random_seed", "use_norm_as_weight"}:
        assert solved.last_solve_parameters[name] == theirs.last_solve_parameters[name], name


def test_density_and_tail_fit_work_on_the_whole_mesh(solved):
    result = solved.result
    density = solved.G_iw["up"].density()[0, 0]
    assert abs(density - result.occupation.value[0]) < 1e-3 + 4 * result.occupation.error[0] < 0.02
    tail = solved.Sigma_iw["up"].fit_tail()[0]
    np.testing.assert_allclose(tail[:2], solved.Sigma_moments["up"], rtol=0.02)
    dyson = inverse(solved.G0_iw) - inverse(solved.G_iw)
    np.testing.assert_allclose(dyson["up"].data, solved.Sigma_iw["up"].data, atol=1e-9)


@pytest.mark.parametrize("n_l", [14, 30])
def test_g_l_g_tau_and_g_iw_are_one_function(n_l):
    """Away from half filling, and so noisy that the measured series misses the jump."""
    solver = Solver(5.0, BLOCKS, n_l=n_l)
    solver.G0_iw << inverse(iOmega_n + 1.2 - SemiCircular(2.0))
    solver.solve(**QUICK | {"h_int": 1.6 * HUBBARD}, measure_G_l=True)
    assert abs(solver.result.sum_rule.value[0, 0]) > 1e-6
    green, filling = solver.G_iw["up"], solver.G_iw["up"].density()[0, 0]
    assert -solver.G_tau["up"].data[-1, 0, 0] == pytest.approx(filling, abs=1e-6)
    assert solver.G_l["up"].density()[0, 0] == pytest.approx(filling, abs=1e-6)
    for transform in (LegendreToMatsubara(solver.G_l["up"]), Fourier(solver.G_tau["up"])):
        other = green.copy()
        other << transform
        np.testing.assert_allclose(other.data, green.data, atol=5e-4)
        sigma = inverse(solver.G0_iw["up"]) - inverse(other)
        assert abs(sigma.data[-1] - solver.Sigma_iw["up"].data[-1]) < 0.01


def test_too_few_legendre_coefficients_get_a_warning(caplog):
    impurity(n_l=4).solve(**QUICK, measure_G_l=True)
    assert "raise n_l" in caplog.text


@pytest.mark.parametrize("kind", [Solver, SolverCore])
@pytest.mark.parametrize("cycles", [0, 1])
def test_a_run_of_no_or_one_cycle_gives_the_problem(kind, cycles, tmp_path):
    solver, archive = impurity(kind, n_iw=100), HDFArchive(str(tmp_path / "solver.h5"), "w")
    solver.solve(**QUICK | {"n_cycles": cycles}, length_cycle=2, measure_G_l=True, measure_pert_order=True)
    archive["S"] = solver
    for each in (solver, archive["S"]):
        assert sorted(np.concatenate(each.h_loc_diagonalization.energies)) == pytest.approx([0, 0, 1, 1.5])
        assert each.Delta_tau["up"].data[0, 0, 0] == pytest.approx(-0.125)
        assert each.check(sampling=False).verdict == "complete"
    assert solver.G_tau is None if cycles == 0 else np.isnan(solver.G_tau["up"].data).all()


def test_the_orders_of_the_blocks_are_those_of_cthyb():
    def shares(kind):
        solver = impurity(kind, n_iw=200)
        solver.G0_iw["dn"] << inverse(iOmega_n + 1.0 - 0.8 * SemiCircular(1.0))
        solver.solve(**QUICK | {"n_cycles": 40_000}, measure_pert_order=True)
        histograms = [solver.perturbation_order_total, *(solver.perturbation_order[x] for x, _ in BLOCKS)]
        assert all(x.limits == (0, 1000) and abs(x.n_data_pts - 40_000) < 20 for x in histograms)
        return np.array([x.data / x.n_data_pts for x in histograms])

    ours, theirs = shares(Solver), shares(cthyb.Solver)
    assert abs(theirs[1] - theirs[2]).max() > 0.2
    np.testing.assert_allclose(ours, theirs, atol=0.05)  # 4.5 times the error of 2000 samples


def test_a_script_sets_our_own_options(tmp_path):
    solver = impurity(n_iw=100)
    solver.solve(**QUICK)
    solver.solve(**QUICK, hyblens={"basis": "given", "estimator": "worm", "output": tmp_path / "run.h5"})
    settings = hyblens.load_result(tmp_path / "run.h5").settings
    assert (settings.basis, settings.estimator) == ("given", "worm")


def test_all_parameters_survive_an_archive_and_can_be_passed_again():
    solver, archive = impurity(n_iw=100), HDFArchive()
    flip = {"flip": {("up", 0): ("dn", 0), ("dn", 0): ("up", 0)}}
    more = {"quantum_numbers": [n("up", 0)], "measure_G2_blocks": [["up", "dn"]], "fit_max_n": None}
    solver.solve(**QUICK, **more, move_global=flip, measure_pert_order=True, hyblens={"dust": 0.0})
    archive["S"] = solver
    copy = archive["S"]
    assert copy.last_solve_parameters == solver.last_solve_parameters
    assert copy.perturbation_order == solver.perturbation_order
    copy.solve(**copy.last_solve_parameters)


def test_sigma_holds_the_one_body_terms_of_h_int_even_between_blocks():
    """The exact G, cut down to the blocks, is what cthyb is meant to give."""
    solver = impurity(bath=inverse(iOmega_n - 0.2) + inverse(iOmega_n + 0.5), n_iw=200)
    flip = c_dag("up", 0) * c("dn", 0) + c_dag("dn", 0) * c("up", 0)
    h_int = 2.5 * (n("up", 0) - 0.2) * (n("dn", 0) - 0.1) + 0.3 * flip
    solver.solve(h_int=h_int, n_cycles=40_000, verbosity=0)
    sites = [hyblens.Site(energy, {name: 0.5}) for energy in (0.2, -0.5) for name in ("up_0", "dn_0")]
    exact = hyblens.exact(hyblens.Model(10.0, BLOCKS, mu=1.0, interaction=h_int, bath=sites))
    assert solver.result.model.bath.is_discrete
    error = solver.result.g_iw_from_sigma.error[:8, 0, 0]
    assert_agrees(Estimate(positive(solver.G_iw["up"])[:8, 0, 0], error), exact.g_iw[:8, 0, 0], 0.03)
    dyson = inverse(solver.G0_iw) - inverse(solver.G_iw)
    np.testing.assert_allclose(dyson["up"].data, solver.Sigma_iw["up"].data, atol=1e-9)
    np.testing.assert_allclose(solver.Sigma_iw["up"].fit_tail()[0][:2], solver.Sigma_moments["up"], rtol=0.02)


def test_a_loop_through_delta_tau_agrees_with_one_through_g0(solved):
    by_time, by_frequency = Solver(10.0, BLOCKS, delta_interface=True), Solver(10.0, BLOCKS)
    by_time.Delta_tau << 0.25 * solved.G_tau
    by_frequency.G0_iw << solved.G_iw
    for name, g0 in by_frequency.G0_iw:
        g0 << inverse(iOmega_n + 1.0 - 0.25 * solved.G_iw[name])
    by_time.solve(**QUICK | {"n_cycles": 20_000}, h_loc0=-n("up", 0) - n("dn", 0))
    by_frequency.solve(**QUICK | {"n_cycles": 20_000})
    errors = [each.result.g_iw_from_sigma.error[:4, 0, 0] for each in (by_time, by_frequency)]
    errors.append(solved.result.g_iw.error[:4, 0, 0] / 2)  # the loop passes on less than half of it
    first, second = (positive(solver.G_iw["up"])[:4, 0, 0] for solver in (by_time, by_frequency))
    assert_agrees(Estimate(first, np.linalg.norm(errors, axis=0)), second, 0.03)


def test_a_level_shift_that_was_left_in_delta_tau_joins_the_one_body_terms(caplog):
    """solid_dmft may transform Delta + constant as if that fell off."""
    solver, delta = Solver(10.0, BLOCKS, n_iw=301, delta_interface=True), impurity(n_iw=301).G0_iw["up"]
    delta << 0.25 * SemiCircular(1.0) + 0.2
    tail = delta.fit_hermitian_tail(np.zeros((1, 1, 1), complex))[0]
    for _, block in solver.Delta_tau:
        block.set_from_fourier(delta, tail)
    solver.solve(**QUICK, h_loc0=-n("up", 0) - n("dn", 0))
    model = solver.result.model
    assert "added to h_loc0" in caplog.text
    np.testing.assert_allclose(model.h, -0.8 * np.eye(2), atol=1e-4)
    np.testing.assert_allclose(
        model.bath.delta_iw(solver.result.omega)[:, 0, 0], positive(delta)[:128, 0, 0] - 0.2, atol=1e-3
    )


def test_a_loop_may_start_from_the_atom():
    """Scripts often begin with a G_iw of zeros, which is no bath at all."""
    solver = impurity(bath=0 * SemiCircular(1.0), n_iw=200)
    solver.solve(**QUICK | {"n_cycles": 20_000})
    exact = hyblens.exact(hyblens.Model(10.0, BLOCKS, mu=1.0, interaction=HUBBARD)).g_iw[:8, 0, 0]
    error = solver.result.g_iw_from_sigma.error[:8, 0, 0]
    assert_agrees(Estimate(positive(solver.G_iw["up"])[:8, 0, 0], error), exact, 0.1)
    for name, g0 in solver.G0_iw:
        g0 << inverse(iOmega_n + 1.0 - 0.25 * solver.G_iw[name])
    solver.solve(**QUICK)
    assert solver.average_order > 1


def test_an_interrupted_call_keeps_what_it_sampled(monkeypatch):
    def interrupted(*arguments, solve=runs.solve, **keywords):
        raise hyblens.Interrupted(solve(*arguments, **keywords))

    monkeypatch.setattr(runs, "solve", interrupted)
    solver = impurity(n_iw=100)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(**QUICK)
    assert solver.solve_status == 2 and solver.G_iw["up"].data.any()


def test_a_weiss_field_with_the_noise_of_cthyb_is_taken():
    theirs, ours = impurity(cthyb.Solver), impurity()
    theirs.solve(**QUICK)
    for name, g0 in ours.G0_iw:
        g0 << inverse(iOmega_n + 1.0 - 0.25 * theirs.G_iw[name])
    ours.solve(**QUICK)
    np.testing.assert_allclose(ours.result.model.h, -np.eye(2), atol=2e-3)


def test_the_seed_is_honoured_and_each_call_starts_from_the_last():
    first, same, other = (impurity(n_iw=100) for _ in range(3))
    for solver, seed in ((first, 7), (same, 7), (other, 8)):
        solver.solve(**QUICK, length_cycle=30, random_seed=seed)
    assert (first.result.steps, first.solve_status) == (4000 * 30, 0)
    np.testing.assert_array_equal(first.G_iw["up"].data, same.G_iw["up"].data)
    assert (first.G_iw["up"].data != other.G_iw["up"].data).all()

    green, sigma, earlier = first.G_iw, first.Sigma_iw, first.result
    first.solve(**QUICK, length_cycle=30, random_seed=7)
    assert first.result is not earlier
    assert (first.G_iw["up"].data != same.G_iw["up"].data).all()  # only the start can differ
    assert first.G_iw is green
    np.testing.assert_array_equal(sigma["up"].data, same.Sigma_iw["up"].data)


@pytest.mark.parametrize("cycles", [10**12, -1])
def test_max_time_ends_the_run(cycles):
    solver = impurity(n_iw=100)
    solver.solve(**QUICK | {"n_cycles": cycles}, max_time=1)
    assert solver.solve_status == 1
    assert np.isfinite(solver.Sigma_iw["up"].data).all()


def test_what_was_not_asked_for_is_not_left_over():
    solver = impurity(n_iw=100)
    solver.solve(**QUICK, measure_g_l=True, perform_post_proc=False)
    assert solver.G_l["up"].data.any() and solver.G_tau["up"].data.any()
    assert not solver.G_iw["up"].data.any()
    solver.solve(**QUICK, measure_G_tau=False)
    assert solver.G_l is solver.G_tau is solver.density_matrix is None


def test_tuning_options_get_one_note(caplog):
    solver = impurity(n_iw=100)
    for _ in range(2):
        solver.solve(**QUICK, n_warmup_cycles=10, move_double=False, fit_max_n=50, measure_G2_tau=False)
    (note,) = (record.message for record in caplog.records if "no effect" in record.message)
    assert all(name in note for name in ("n_warmup_cycles", "move_double", "fit_max_n"))


def test_the_number_of_electrons_can_be_restricted():
    """That is an infinite U, whose G has no jump of 1."""
    solver = impurity(bath=inverse(iOmega_n - 0.2) + inverse(iOmega_n + 0.5), n_iw=100)
    solver.solve(**QUICK | {"n_cycles": 20_000}, loc_n_max=1)
    result = solver.result
    assert result.expectation(HUBBARD).value == 0
    exact = hyblens.exact(result.model.replace(interaction=1e4 * HUBBARD))
    assert_agrees(
        Estimate(positive(solver.G_iw["up"])[:8, 0, 0], result.g_iw.error[:8, 0, 0]),
        exact.g_iw[:8, 0, 0],
        0.05,
    )
    filling = Estimate(-solver.G_tau["up"].data[-1, 0, 0], result.g_tau.error[-1, 0, 0])
    assert_agrees(filling, exact.occupation[0], 0.1)


def test_the_thresholds_drop_small_terms():
    solver = Solver(5.0, [("f", 2)], n_iw=100)
    solver.G0_iw << inverse(
        iOmega_n - np.array([[0.1, 1e-3 + 1e-5j], [1e-3 - 1e-5j, -0.2]]) - SemiCircular(2.0)
    )
    arguments = QUICK | {"h_int": n("f", 0) * n("f", 1), "imag_threshold": 1e-4}
    solver.solve(**arguments)
    assert solver.result.model.is_real
    assert solver.result.model.h[0, 1] == pytest.approx(1e-3)
    solver.solve(**arguments, off_diag_threshold=1e-2)
    assert solver.result.model.h[0, 1] == 0
    assert abs(solver.G_iw["f"].data[:, 0, 1]).max() < 1e-12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({name: True}, f"{name}: not available") for name in options.REFUSED),
        ({"n_cycle": 5}, "did you mean 'n_cycles'"),
        ({"hyblens": {"bases": "given"}}, "did you mean 'basis'"),
        ({"hyblens": {"steps": 5}}, "hyblens: unknown option 'steps'"),
        ({"hyblens": {"basis": np.ones((2, 2))}, "measure_pert_order": True}, "mixes the blocks"),
        ({"n_cycles": -1}, "together with max_time"),
        ({"length_cycle": 0.5}, "length_cycle: expected a whole number"),
        ({"random_seed": "a"}, "random_seed: expected a whole number"),
        ({"h_int": 2.0}, "h_int: expected an Operator of TRIQS"),
        ({"h_int": n("down", 0)}, "h_int: unknown flavor 'down_0'"),
        ({"h_int": c("up", 0) * c("dn", 0)}, "does not conserve"),
        ({"loc_n_min": 2}, "two numbers of electrons"),
        ({"measure_O_tau": HUBBARD}, "measure_O_tau: expected a pair"),
        ({"measure_G2_iw_ph": True, "measure_G2_blocks": {("up", "do")}}, "unknown block 'do'"),
        ({"measure_G2_iw_ph": True, "measure_G2_block_order": "ABAB"}, "measure_G2_block_order"),
    ],
)
def test_bad_options_are_refused_by_name(arguments, message):
    solver = impurity(n_iw=100)
    with pytest.raises(InputError, match=message):
        solver.solve(**QUICK | arguments)
    assert solver.result is None


def test_missing_or_wrong_input_is_named():
    with pytest.raises(InputError, match="G0_iw: is zero"):
        Solver(10.0, BLOCKS).solve(**QUICK)
    with pytest.raises(InputError, match="h_loc0 is required"):
        Solver(10.0, BLOCKS, delta_interface=True).solve(**QUICK)
    with pytest.raises(InputError, match="n_cycles is required"):
        impurity().solve(h_int=HUBBARD)
    with pytest.raises(InputError, match="G0_iw: .* wrong sign"):
        impurity(bath=-1 * SemiCircular(1.0)).solve(**QUICK)
    with pytest.raises(InputError, match="call solve"):
        impurity().check()
    solver = impurity()
    solver.G0_iw = BlockGf(mesh=MeshImFreq(5.0, "Fermion", 1025), gf_struct=BLOCKS)
    with pytest.raises(InputError, match="G0_iw: its mesh differs"):
        solver.solve(**QUICK)


@pytest.mark.parametrize("beta", [5.0, 20.0, 100.0])
def test_the_quick_test_tells_a_few_levels_from_a_band(beta):
    def table(*parts):
        return hyblens.Table(
            hyblens.Model(beta, ["a"], bath=parts).bath.delta_tau(np.linspace(0, beta, 2001))
        )

    assert not inputs._may_hold_levels(table(hyblens.Band("semicircle", (-2, 2), {"a": 1})))
    for energies in ([0.3], [-1, 1], [-2, -0.1, 0.4, 1.5]):
        assert inputs._may_hold_levels(table(*(hyblens.Site(energy, {"a": 0.5}) for energy in energies)))


def test_g2_at_negative_bosonic_frequencies_has_the_crossing_symmetry():
    """G2_abcd(-w, v' + w, v + w) = G2_cdab(w, v, v') is not what fills them in, so it can check them."""
    sites = [hyblens.Site(0.3, {"f_0": 0.5, "f_1": 0.3j})]
    h = [[-0.5, 0.2 + 0.3j], [0.2 - 0.3j, 0.1]]
    model = hyblens.Model(3.0, [("f", 2)], h=h, interaction=n("f", 0) * n("f", 1), bath=sites)
    wanted = options.DEFAULTS | {
        "measure_G2_iw_ph": True,
        "measure_G2_n_bosonic": 2,
        "measure_G2_n_fermionic": 2,
    }
    exact = hyblens.exact(model, **two_particle.request(wanted, model.triqs_layout))
    result = SimpleNamespace(model=model, g2_iw={key: Estimate(g2, 0) for key, g2 in exact.g2_iw.items()})
    below, _, above = two_particle.g2_iw("G2_iw_ph", result, wanted, model.triqs_layout, World())[
        "f", "f"
    ].data
    assert abs(above.imag).max() > 0.1
    np.testing.assert_allclose(below[1:, 1:], above[:-1, :-1].transpose(1, 0, 4, 5, 2, 3), atol=1e-8)


def assert_same_solver(copy, solver):
    for name in ("G0_iw", "G_iw", "Sigma_iw", "Delta_tau", "G_tau", "G_l"):
        np.testing.assert_array_equal(getattr(copy, name)["dn"].data, getattr(solver, name)["dn"].data)
    assert (copy.gf_struct, copy.h_loc, copy.average_order) == (
        solver.gf_struct,
        solver.h_loc,
        solver.average_order,
    )
    assert copy.last_solve_parameters["n_cycles"] == solver.last_solve_parameters["n_cycles"]
    np.testing.assert_array_equal(copy.result.g_iw.error, solver.result.g_iw.error)
    np.testing.assert_array_equal(copy.density_matrix, solver.density_matrix)
    np.testing.assert_array_equal(
        copy.h_loc_diagonalization.fock_states, solver.h_loc_diagonalization.fock_states
    )


def test_it_survives_an_archive_and_a_broadcast(solved, tmp_path):
    path = str(tmp_path / "solver.h5")
    with HDFArchive(path, "w") as archive:
        archive["S"] = solved
    copies = HDFArchive(path, "r")["S"], pickle.loads(pickle.dumps(solved))
    for copy in copies:
        assert_same_solver(copy, solved)
        copy.solve(**QUICK)
    np.testing.assert_allclose(copies[0].G_iw["up"].data, copies[1].G_iw["up"].data, atol=1e-9)

    for source in (path, solved):
        report = hyblens.check(source, sampling=False)
        assert (report.verdict, report.stored.stored.program) == ("complete", "hyblens")
        assert (report.model.interaction, report.model.flavors) == (
            solved.result.model.interaction,
            ("up_0", "dn_0"),
        )
        np.testing.assert_allclose(report.model.h, -np.eye(2), atol=1e-8)


def test_a_solver_that_has_not_run_can_be_stored():
    archive = HDFArchive()
    archive["S"] = Solver(10.0, BLOCKS, delta_interface=True)
    assert archive["S"].delta_interface and archive["S"].result is None


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_archive_of_each_format_opens_and_goes_on(version):
    solver = HDFArchive(str(Path(__file__).parent / "data" / f"solver-v{version}.h5"), "r")["S"]
    assert solver.result.steps == 100_000
    before = Estimate(positive(solver.G_iw["up"])[:4, 0, 0].copy(), 2 * solver.result.g_iw.error[:4, 0, 0])
    solver.solve(h_int=solver.last_solve_parameters["h_int"], n_cycles=10_000, verbosity=0)
    assert_agrees(before, positive(solver.G_iw["up"])[:4, 0, 0], 0.1)
