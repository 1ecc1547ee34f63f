import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_checks import assert_same_physics, damaged, save, savings

from hyblens import (
    Band,
    InputError,
    Model,
    Site,
    Table,
    c,
    c_dag,
    import_problem,
    kanamori,
    load_model,
    n,
    save_model,
)
from hyblens.cli import main
from hyblens.formats.common import text as text_files
from hyblens.formats.loading import bundled_models
from hyblens.formats.native.toml_export import format_model
from hyblens.formats.native.toml_model import parse_model

HEAD = 'beta = 10\nflavors = ["up", "dn"]\n'
TEXT = """# Ein Modell für zwei Spins
beta = 10
flavors = ["↑", "é 1d0"]

[local]
h = [[0, "0.1 - 0.2j"], ["0.1+0.2j", 5D-1]]
mu = 1.5e0
two_body = [[3, "↑", "é 1d0", "é 1d0", "↑"]]

[[bath.site]]
energy = −0.25
coupling = { "↑" = 0.5 }

[[bath.band]]
shape = "flat"
edges = [-1, 2]
coupling = { "é 1d0" = 1 }
"""
MODEL = Model(
    10,
    ["↑", "é 1d0"],
    h=[[0, 0.1 - 0.2j], [0.1 + 0.2j, 0.5]],
    mu=1.5,
    interaction=3 * n("↑") * n("é 1d0"),
    bath=[Site(-0.25, {"↑": 0.5}), Band("flat", (-1, 2), {"é 1d0": 1})],
)


def assert_identical(model, reference):
    assert (model.flavors, model.two_body) == (reference.flavors, reference.two_body)
    assert_same_physics(model, reference, tolerance=0)


@pytest.mark.parametrize("name", bundled_models())
def test_bundled_models_survive_a_round_trip(name):
    model = load_model(name)
    assert_identical(parse_model(format_model(model)), model)


@settings(max_examples=25)
@given(
    st.lists(st.text(min_size=1, max_size=4).filter(str.isprintable), min_size=3, max_size=3, unique=True),
    st.integers(0, 10**6),
    st.sampled_from([1e-7, 1.0, 1e17]),
)
def test_any_model_survives_a_round_trip(names, seed, unit):
    random = np.random.default_rng(seed)
    z = unit * (random.normal(size=(4, 3)) + 1j * random.normal(size=(4, 3)))
    a, b, d = names
    hop = z[3, 0] * c_dag(a) * n(d) * c(b)
    sites = [Site(z[3, 1].real, dict(zip(names, z[0], strict=True)))]
    model = Model(2 / unit, names, h=z[:3] + z[:3].conj().T, interaction=hop + hop.dagger(), bath=sites)
    table = model.bath.delta_tau(np.linspace(0, model.beta, 40))[:, :2, :2]
    table *= 1 + 1e-3 * (seed % 2) * random.normal(size=table.shape)
    model = model.replace(
        bath=[*sites, Band("semicircle", (-unit, unit), {b: z[1, 1]}), Table(table, [d, a])]
    )
    assert_identical(parse_model(format_model(model)), model)


@given(savings)
def test_every_way_of_saving_gives_the_same_model(tmp_path_factory, saving):
    assert_identical(load_model(save(tmp_path_factory.getbasetemp() / "saved", TEXT, saving)), MODEL)


@settings(max_examples=300)
@given(damaged(TEXT))
def test_a_damaged_file_gives_a_model_or_one_line(tmp_path_factory, text):
    try:
        assert isinstance(load_model(save(tmp_path_factory.getbasetemp() / "damaged", text)), Model)
    except InputError as error:
        assert "\n" not in str(error)


def test_a_code_page_is_harmless_in_comments_and_named_in_flavors(tmp_path):
    assert load_model(save(tmp_path / "a", "# für\n" + HEAD, ("cp1252", "\n", True))).beta == 10
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load_model(save(tmp_path / "b", HEAD.replace("up", "é"), ("cp1252", "\n", True)))


def test_kanamori_takes_u_prime():
    text = 'beta = 1\nflavors = ["a", "b", "c", "d"]\nlocal.kanamori = { U = 4, J = 1, U_prime = 0.5 }'
    assert parse_model(text).interaction == kanamori(list("abcd"), 4, 1, U_prime=0.5)


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "empty"),
        ('flavors = ["a"]', "beta: this key is required"),
        (HEAD.replace("beta", "betta"), "unknown key 'betta'; did you mean 'beta'"),
        (HEAD.replace("10", "-1"), "beta: must be positive"),
        (HEAD.replace("10", "nan"), "beta: must be finite"),
        (HEAD.replace("10", "true"), "beta: expected a number"),
        (HEAD.replace("10", "10,5"), "decimal point, not a comma"),
        (HEAD.replace('"up"', "“up”"), "straight quotes"),
        (HEAD + "mu = 1", r"mu: this key belongs under \[local\]"),
        (HEAD + "[local]\nh = [[0, 1], [2, 0]]", "h: not Hermitian"),
        (HEAD + "[local]\nh = [[0, 1], [1]]", "h: expected a rectangular"),
        (HEAD + '[local]\nh = [[0, "x"], [1, 0]]', r"local.h\[0\]\[1\]: expected a number"),
        (HEAD + "[local]\nh = [[0, 1j], [1, 0]]", "complex number goes in quotes"),
        (HEAD + '[local]\ntwo_body = [[1, "up", "dwn", "dn", "up"]]', r"two_body\[0\]: unknown flavor 'dwn'"),
        (HEAD + '[local]\ntwo_body = [[1, "up", "up", "dn", "dn"]]', "vanishes"),
        (HEAD + "[local]\nkanamori = { U = 1 }", "local.kanamori.J: this key is required"),
        (HEAD + "[local]\nslater = { F = 4 }", "local.slater.F: expected a list"),
        (HEAD + "[bath.site]\nenergy = 1", r"\[\[bath.site\]\]"),
        (HEAD + "[[bath.site]]\nenergy = 1\ncoupling = 2", r"bath.site\[0\].coupling: expected a table"),
        (HEAD + "[[bath.site]]\nenergy = inf\ncoupling = {}", r"bath.site\[0\].energy: must be finite"),
        (HEAD + "[[bath.table]]", "exactly one of"),
        (HEAD + '[[bath.table]]\ntau_file = "absent"', "there is no file"),
        ("beta = " + "[" * 5000, "nested too deeply"),
        (f"beta = 1\nflavors = {[str(i) for i in range(15)]}", "1 to 14"),
        ("0.0 -0.5\n0.1 -0.4", "no impurity problem"),
    ],
)
def test_bad_files_name_key_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_model(save(tmp_path / "bad", text))


def test_bad_sources_are_named(tmp_path, monkeypatch):
    (tmp_path / "cut.h5").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(50))
    (tmp_path / "packed").write_bytes(b"\x1f\x8b\x08")
    h5py.File(tmp_path / "other.h5", "w").close()
    for name, message in [
        ("", "folder"),
        ("cut.h5", "damaged"),
        ("packed", "gzip"),
        ("other.h5", "no impurity"),
    ]:
        with pytest.raises(InputError, match=message):
            load_model(tmp_path / name)
    with pytest.raises(InputError, match="did you mean 'minimal'"):
        load_model("minimall")
    with pytest.raises(InputError, match="--mu does not apply to a model file"):
        load_model("minimal", mu=0)
    monkeypatch.setattr(text_files, "MAX_TEXT_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        load_model("minimal")


def test_text_opens_no_other_file(tmp_path):
    np.savetxt(tmp_path / "delta", [[t, -1, -1] for t in range(11)])
    with pytest.raises(InputError, match="must hold its tables itself"):
        parse_model(HEAD + f"[[bath.table]]\ntau_file = '{tmp_path / 'delta'}'")


def test_a_result_file_is_a_model(tmp_path):
    with h5py.File(tmp_path / "result.h5", "w") as file:
        file.attrs["format"], file["model"] = "hyblens-result", format_model(MODEL)
    assert_identical(import_problem(tmp_path / "result.h5").model, MODEL)


def test_nothing_is_overwritten_without_force(tmp_path, capfd):
    path = tmp_path / "model.toml"
    save_model(MODEL, path)
    with pytest.raises(InputError, match="exists"):
        save_model(load_model("minimal"), path)
    assert main(["convert", "minimal", "-o", str(path)]) == 2
    assert_identical(load_model(path), MODEL)
    assert main(["convert", "minimal", "-o", str(path), "--force"]) == 0
    assert_identical(load_model(path), load_model("minimal"))
    capfd.readouterr()
    assert main(["convert", "minimal"]) == 0
    assert capfd.readouterr().out == path.read_text()


def test_loading_toml_imports_nothing_heavy():
    code = (
        "import sys; from hyblens import load_model; load_model('speed-slater5');"
        "sys.exit(bool({'scipy', 'h5py', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
