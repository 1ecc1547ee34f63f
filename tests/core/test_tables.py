import numpy as np
import pytest
from agreement import assert_agrees, warns
from hypothesis import given, settings
from hypothesis import strategies as st
from model_checks import assert_same_physics, damaged, save, savings

from hyblens import (
    Band,
    InputError,
    Model,
    Site,
    Table,
    exact,
    import_problem,
    n,
    recover_levels,
    save_model,
    solve,
)
from hyblens.core.baths.level_search import find_levels
from hyblens.core.baths.pole_fit import Axis
from hyblens.formats.common.columns import read_columns

FLAVORS = ["a", "b"]
BATHS = {
    "metal": [Band("semicircle", (-1, 1), {f: 0.5}) for f in FLAVORS],
    "insulator": [Band("semicircle", e, {f: 0.35}) for f in FLAVORS for e in [(-2.7, -0.8), (0.8, 2.7)]],
    "complex": [Site(0.3, {"a": 0.5, "b": 0.2j}), Band("flat", (-1, 3), {"a": 0.1, "b": 0.3})],
}
TAU, OMEGA = Axis.times(50, 201).points, Axis.frequencies(50, 128).points


def model_with(bath, beta=50, flavors=FLAVORS):
    return Model(beta, flavors, bath=bath)


def printed(values, form):
    rounded = np.vectorize(lambda x: float(form % x))
    return rounded(values.real) + 1j * rounded(values.imag)


def finding_for(model, matsubara, form):
    axis = Axis.frequencies(model.beta, 200) if matsubara else Axis.times(model.beta, 301)
    values = (model.bath.delta_iw if matsubara else model.bath.delta_tau)(axis.points)
    [(_, finding)] = find_levels(axis, printed(values, form))
    return finding


@pytest.mark.parametrize("name", BATHS)
def test_exact_matsubara_data_give_delta_tau_and_its_tail(name):
    exact = model_with(BATHS[name])
    model = model_with([Table.from_matsubara(exact.bath.delta_iw(OMEGA), 50)])
    assert_same_physics(model, exact, 1e-8)
    far = Axis.frequencies(50, 20_000).points[::97]
    np.testing.assert_allclose(model.bath.delta_iw(far), exact.bath.delta_iw(far), rtol=1e-6, atol=1e-12)
    assert model.is_real == exact.is_real


@pytest.mark.parametrize("name", BATHS)
@pytest.mark.parametrize("matsubara", [True, False])
def test_noisy_data_give_a_smooth_causal_table(name, matsubara):
    exact, random, noise = model_with(BATHS[name]), np.random.default_rng(1), 1e-3
    if matsubara:
        scatter = random.normal(size=(128, 2, 2, 2)) @ [1, 1j] / np.sqrt(2)
        table = Table.from_matsubara(exact.bath.delta_iw(OMEGA) + noise * scatter, 50)
    else:
        table = Table(exact.bath.delta_tau(TAU) + noise * random.normal(size=(201, 2, 2)))
    model = model_with([table])
    assert_same_physics(model, exact, 4 * noise)
    diagonal = np.einsum("taa->ta", model.bath.tables[0].given).real
    assert diagonal.max() <= 0 and np.diff(diagonal, 2, axis=0).max() < 1e-14
    assert len(diagonal) <= 401 and model.is_real == exact.is_real


def test_a_table_keeps_its_own_copy_and_exact_data_unchanged():
    data = model_with(BATHS["metal"]).bath.delta_tau(TAU).real
    model, original = model_with([Table(data)]), data.copy()
    data *= 2
    assert (model.replace().bath.tables[0].given == original).all()


def test_bad_arrays_are_named():
    bath = model_with(BATHS["metal"]).bath
    in_time, in_frequency, corner = bath.delta_tau(TAU), bath.delta_iw(OMEGA), np.array([[0, 1], [0, 0]])
    for make, message in [
        (lambda: Table(-in_time), "wrong sign"),
        (lambda: Table(in_time * [1, -0.001]), "wrong sign: Delta.tau. of 'b'"),
        (lambda: Table(in_time + 0.1 * corner), "not Hermitian"),
        (lambda: Table(in_time[:, :1, :1] * [[1, 2], [2, 1]]), "not causal"),
        (lambda: Table(in_time, tau=TAU * 0.8), "does not match beta"),
        (lambda: Table(in_time[:-1], tau=TAU[:-1]), "does not match beta"),
        (lambda: Table(in_time, tau=TAU**2 / 50), "not uniform"),
        (lambda: Table(in_time, ["a", "a"]), "twice"),
        (lambda: Table(in_time[:, 0, 0]), "for 2 flavors"),
        (lambda: Table(in_time[:, 0].T), "points must come first"),
        (lambda: Table(in_time * np.nan), "must be finite"),
        (lambda: Table.from_matsubara(in_frequency.conj(), 50), "wrong sign"),
        (lambda: Table.from_matsubara(in_frequency + 0.2 * np.eye(2), 50), "constant"),
        (
            lambda: Table.from_matsubara(in_frequency + in_frequency[:, :1, :1] * corner / 2, 50),
            "not Hermitian",
        ),
        (
            lambda: Table.from_matsubara(np.vstack([in_frequency[::-1].conj(), in_frequency]), 50),
            "negative freq",
        ),
        (lambda: Table.from_matsubara(in_frequency, 40), "does not match beta"),
        (lambda: Table.from_matsubara(in_frequency, 50, omega=1.01 * OMEGA), "does not match beta"),
    ]:
        with pytest.raises(InputError, match=message):
            model_with([make()])
            pytest.fail(f"accepted, not: {message}")


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("form", ["%.7e", "%.8f", "%.11e", "%.15e"])
@pytest.mark.parametrize("matsubara", [True, False])
def test_separated_levels_are_recovered(count, form, matsubara):
    random = np.random.default_rng([count, len(form), matsubara])
    energies = np.sort(random.permutation([-1.5, -0.5, 0.5, 1.5])[:count] + random.uniform(-0.2, 0.2, count))
    couplings = random.uniform(0.3, 1, count)
    sites = [Site(e, {"a": v}) for e, v in zip(energies, couplings, strict=True)]
    finding = finding_for(model_with(sites, random.choice([5.0, 20.0, 100.0]), ["a"]), matsubara, form)
    assert finding.kind == "discrete"
    np.testing.assert_allclose([level.energy for level in finding.levels], energies, atol=1e-4)
    np.testing.assert_allclose([level.couplings.item() for level in finding.levels], couplings, atol=1e-4)


@pytest.mark.parametrize("beta", [0.1, 1, 5, 40])
@pytest.mark.parametrize("form", ["%.4f", "%.7e", "%.15e"])
@pytest.mark.parametrize("matsubara", [True, False])
def test_a_semicircle_is_never_discrete(beta, form, matsubara):
    finding = finding_for(
        model_with([Band("semicircle", (-1.7, 2.3), {"a": 1})], beta, ["a"]), matsubara, form
    )
    assert finding.kind != "discrete"
    if beta == 40 and form != "%.4f":
        assert finding.kind == "continuous"
    if beta == 0.1 and form != "%.15e":
        assert finding.kind == "ambiguous"


@pytest.mark.parametrize("matsubara", [True, False])
def test_complex_coupling_matrices_keep_their_ranks(matsubara):
    sites = [Site(-0.7, {"a": 0.5, "b": 0.3j}), Site(0.4, {"a": 0.6, "b": 0.1}), Site(0.4, {"b": 0.7j})]
    model = model_with([*sites, Site(1.3, {"b": np.pi / 5})], 10)
    finding = finding_for(model, matsubara, "%.10e")
    assert [len(level.couplings) for level in finding.levels] == [1, 2, 1]
    assert finding.levels[2].couplings[0, 0] == 0
    found = [Site(e, dict(zip(FLAVORS, row, strict=True))) for e, rows in finding.levels for row in rows]
    assert_same_physics(model_with(found, 10), model, 1e-9)


def test_only_the_discrete_flavors_become_sites():
    exact = model_with([Site(0.3, {"a": 0.6}), BATHS["metal"][1]])
    model = recover_levels(model_with([Table.from_matsubara(exact.bath.delta_iw(OMEGA), 50)]))
    assert [model.bath.capacity(a) for a in (0, 1)] == [1, np.inf]
    assert_same_physics(model, exact, 1e-8)


def test_a_systematic_error_is_pointed_out_and_can_be_stated(tmp_path):
    tau = np.linspace(0, 10, 301)
    values = model_with([Site(0.3, {"a": 0.6})], 10, ["a"]).bath.delta_tau(tau)[:, 0, 0]
    save_model(model_with([Table(values * (1 + 1e-6 * np.sin(3 * tau)))], 10, ["a"]), tmp_path / "m")
    problem = import_problem(tmp_path / "m")
    assert problem.doubtful_flavors == ("a",) and "could be discrete" in problem.notes[0]
    assert import_problem(tmp_path / "m", precision=3e-6).model.bath.parts == (Site(0.3, {"a": 0.6}),)
    assert import_problem(tmp_path / "m", precision=3e-6, keep_table=True).model.bath.capacity(0) == np.inf


def test_the_fit_of_a_noisy_band_does_not_come_back_as_levels(tmp_path):
    noise = np.random.default_rng(0).normal(size=(128, 2, 2)) @ [1e-3, 1e-3j]
    data = np.einsum("naa->na", model_with(BATHS["insulator"]).bath.delta_iw(OMEGA)) + noise
    save_model(model_with([Table.from_matsubara(data, 50)]), tmp_path / "m")
    problem = import_problem(tmp_path / "m")
    assert not problem.model.bath.levels and problem.doubtful_flavors == ("a", "b")


def test_a_coarse_table_is_pointed_out(tmp_path):
    save_model(model_with([Table(model_with(BATHS["insulator"]).bath.delta_tau(TAU[::20]))]), tmp_path / "m")
    assert "11 points of the table" in import_problem(tmp_path / "m", keep_table=True).notes[-1]


@pytest.mark.parametrize("form", ["%.17g", "%.5g"])
@pytest.mark.parametrize("points", [4, 11, 21, 51, 201])
@pytest.mark.parametrize("name", [*BATHS, "far"])
def test_a_table_is_right_between_its_points_or_warns(name, points, form):
    far = [*BATHS["metal"], Site(9.0, {"b": 0.8})]
    bath = model_with(BATHS.get(name, far)).bath
    (table,) = model_with([Table(printed(bath.delta_tau(np.linspace(0, 50, points)), form))]).bath.tables
    tau = np.linspace(0, 50, 4001)
    known = bath.delta_tau(tau)
    missed = np.abs(table.delta_tau(tau) - known).sum(axis=0).max() / np.abs(known).sum(axis=0).max()
    assert table.warning or missed < 2e-3
    if bath.largest_energy * 50 / (points - 1) < 2.5:
        assert not table.warning


@pytest.mark.parametrize("points", [41, 51, 81, 101])
def test_smoothing_does_not_hide_that_a_table_is_coarse(points):
    bath = model_with([Band("semicircle", e, {a: 0.35}) for a in FLAVORS for e in [(-4, -1), (1, 4)]]).bath
    noise = 1e-6 * np.random.default_rng(1).normal(size=(points, 1, 1)) * np.eye(2)
    data = bath.delta_tau(np.linspace(0, 50, points))
    (table,) = model_with([Table(data + noise)]).bath.tables
    known = bath.delta_tau(TAU)
    assert table.smoothed_by > 0
    assert table.warning or np.abs(table.delta_tau(TAU) - known).sum() < 2e-3 * np.abs(known).sum()


def test_a_coarse_table_keeps_its_symmetry_and_its_saved_points(tmp_path):
    bath = [Band("flat", (-1, 2), {"a": 0.6, "b": 0.8}), Band("semicircle", (-1, 1), {"a": 0.8, "b": -0.6})]
    model = model_with([Table(model_with(bath).bath.delta_tau(TAU[::4]))])
    between = model.bath.delta_tau(TAU)
    assert np.abs([0.6, 0.8] @ between @ [0.8, -0.6]).max() < 1e-11
    save_model(model, tmp_path / "m")
    (table,) = import_problem(tmp_path / "m", keep_table=True).model.bath.tables
    assert len(table.given) == 51 and table.delta_tau(TAU) == pytest.approx(between, abs=1e-9)


@pytest.mark.extended
def test_a_run_on_a_coarse_table_gives_the_right_value():
    """A spline through the 31 points would shift the double occupancy by 14 error bars."""
    double = n("a") * n("b")
    bath = [Site(energy, {a: v}) for a in FLAVORS for energy, v in ((-0.6, 0.35), (0.5, 0.3))]
    model = Model(100, FLAVORS, mu=1.7, h=np.diag([0.002, -0.002]), interaction=4 * double, bath=bath)
    table = Table(model.bath.delta_tau(np.linspace(0, 100, 31)))
    result = solve(model.replace(bath=[table]), steps=2e6, chains=1, seed=1)
    assert_agrees(result.expectation(double), exact(model).expectation(double), precision=0.02)
    assert not warns(result, "coarse_table")


def test_a_run_warns_of_a_table_that_leaves_delta_open():
    table = Table(model_with(BATHS["insulator"]).bath.delta_tau(TAU[::20]))
    assert warns(solve(model_with([table]), steps=1000, chains=1, seed=1), "coarse_table")


@pytest.mark.parametrize("key", ["tau_file", "iw_file"])
@pytest.mark.parametrize("matrix", [True, False])
def test_text_columns_are_named_from_a_model_file(tmp_path, key, matrix):
    exact = model_with([Site(0.3, {"a": 0.5, "b": 0.2j * matrix}), Site(-0.4, {"b": 0.7})], 10)
    grid = np.linspace(0, 10, 101) if key == "tau_file" else (2 * np.arange(-60, 60) + 1) * np.pi / 10
    values = (exact.bath.delta_tau if key == "tau_file" else exact.bath.delta_iw)(grid).astype(complex)
    values = np.ascontiguousarray(values.reshape(-1, 4) if matrix else np.einsum("taa->ta", values)).view(
        float
    )
    np.savetxt(tmp_path / "delta.csv", np.column_stack([0 * grid, grid, values]), "%.12e", ",")
    text = f'beta = 10\nflavors = ["a", "b"]\n[[bath.table]]\n{key} = "delta.csv"\n'
    text += f"matrix = {str(matrix).lower()}\n"
    with pytest.raises(InputError, match="columns"):
        import_problem(save(tmp_path / "m", text))
    text += f"columns = {list(range(2, 3 + values.shape[1]))}"
    model = import_problem(save(tmp_path / "m", text)).model
    assert model.bath.is_discrete
    assert_same_physics(model, exact)
    with pytest.raises(InputError, match="does not match beta"):
        import_problem(save(tmp_path / "m", text.replace("beta = 10", "beta = 10.1")))


STYLES = {
    "blanks": lambda row: "  " + "   ".join(row),
    "tabs": "\t".join,
    "commas": lambda row: ", ".join(row) + ",",
    "semicolons": ";".join,
    "decimal commas": lambda row: ";".join(row).replace(".", ","),
    "decimal commas and tabs": lambda row: "\t".join(row).replace(".", ","),
    "quoted": lambda row: ",".join(f'"{field.replace(".", ",")}"' for field in row),
    "Fortran": lambda row: " ".join(row).replace("e", "D") + " ! remark",
    "typeset": lambda row: "\u00a0".join(row).replace("-", "\u2212"),
}


@settings(max_examples=200)
@given(
    st.lists(st.tuples(*[st.floats(-1e20, 1e20)] * 3), min_size=1, max_size=4),
    st.sampled_from(sorted(STYLES)),
    st.sampled_from(["", "# τ Δ\n", "2 orbitals, beta = 10\n\ntau;up;dn\n", "% x\n;;\n"]),
    st.sampled_from(["{!r}", "{:.17g}", "{:+.16e}"]),
    savings,
)
def test_columns_come_back_however_they_are_saved(tmp_path_factory, rows, style, title, form, saving):
    text = title + "\n".join(STYLES[style]([form.format(x) for x in row]) for row in rows)
    assert read_columns(save(tmp_path_factory.getbasetemp() / "columns", text, saving)).tolist() == [
        *map(list, rows)
    ]


@settings(max_examples=200)
@given(damaged("tau up\n0.0 -0.5\n0.5 -2.5e-1\n1.0 -0.5\n"))
def test_damaged_columns_give_finite_numbers_or_a_message(tmp_path_factory, text):
    try:
        assert np.isfinite(read_columns(save(tmp_path_factory.getbasetemp() / "damaged", text))).all()
    except InputError as error:
        assert "damaged" in str(error)


@pytest.mark.parametrize(
    "text, message",
    [
        ("0.0 1.0\n0.5", "line 2: 1 columns"),
        ("0.0,,1.0", "column 2 is empty"),
        ("nan 1.0\n0.0 1.0", "line 1: expected a finite number"),
        ("0.1x 1.0\n0.0 1.0", "line 1: expected a finite number"),
        ("0.0 1.0\ntotal 1.0", "line 2: expected a finite number"),
        ("0.0 error\n0.0 1.0", "line 1: expected a finite number"),
        ("0.0 (0.5)", "line 1: expected a finite number"),
        ("0,5\n1,5", "one number or two"),
        ("0.5 (1+2j)", "two columns"),
        ("only words", "no numbers"),
    ],
)
def test_ambiguous_columns_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_columns(save(tmp_path / "table", text))


def test_noise_at_the_lowest_frequencies_is_fitted_with_a_warning(caplog):
    """So it is in a DMFT loop near the Mott transition, which must not stop there."""
    delta = model_with(BATHS["metal"]).bath.delta_iw(OMEGA)
    noisy = delta.copy()
    noisy[1:3] *= np.array([0.75, 1.2])[:, None, None]
    fitted = model_with([Table.from_matsubara(noisy, np.pi / OMEGA[0])]).bath.delta_iw(OMEGA)
    assert "not causal" in caplog.text
    assert np.abs(fitted - delta).max() < np.abs(noisy - delta).max() / 2


def bethe(beta, count):
    omega = Axis.frequencies(beta, count).points
    return omega, -0.5j * (np.sqrt(omega**2 + 1) - omega)


def weight_of(table):
    return -table.delta_tau[[0, -1]].real.sum()


@pytest.mark.parametrize("seed", range(6))
def test_noise_that_is_alike_at_neighboring_frequencies_adds_no_weight(seed):
    white = np.random.default_rng(seed).normal(size=(1024 + 39, 2)) @ [1, 1j]
    noise = 8e-4 * np.convolve(white, np.ones(40) / np.sqrt(40), "valid")
    table = Table.from_matsubara(bethe(40, 1024)[1] + noise, 40)
    assert weight_of(table) == pytest.approx(0.25, rel=0.04)


def test_a_far_level_that_stands_out_of_the_noise_is_kept():
    omega, delta = bethe(40, 1024)
    noise = 1e-4 * np.random.default_rng(0).normal(size=(1024, 2)) @ [1, 1j]
    table = Table.from_matsubara(delta + 0.05 / (1j * omega - 30) + noise, 40)
    assert weight_of(table) == pytest.approx(0.3, rel=0.02)


@pytest.mark.parametrize("count, slope", [(1024, 3e-6), (1024, -3e-6), (4096, -3e-6), (256, -3e-6)])
def test_a_quadrature_error_is_taken_off_with_a_note(count, slope, caplog):
    omega, delta = bethe(100, count)
    assert weight_of(Table.from_matsubara(delta + 1j * slope * omega, 100)) == pytest.approx(0.25, rel=1e-4)
    assert "grows like iw is taken off" in caplog.text


def test_a_tail_that_is_no_bath_is_named():
    omega, delta = bethe(50, 512)
    for values, words in [
        (np.full(512, -0.3j), "wide-band limit"),
        (delta - 0.01j * omega, "grows.*fewer frequencies"),
        (delta + 0.01j * omega, "grows.*fewer frequencies"),
    ]:
        with pytest.raises(InputError, match=words):
            Table.from_matsubara(values, 50)


@pytest.mark.parametrize("count", [7, 11])
@pytest.mark.parametrize("matsubara", [True, False])
def test_many_levels_are_recovered(count, matsubara):
    energies = np.linspace(-2, 2.2, count)
    finding = finding_for(model_with([Site(e, {"a": 0.4}) for e in energies], 30, ["a"]), matsubara, "%.15e")
    np.testing.assert_allclose([level.energy for level in finding.levels], energies, atol=1e-5)
