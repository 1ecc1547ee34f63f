"""Verdicts, witnesses and biases of the bundled models, and the report."""

import json
from functools import cache
from importlib.resources import files

import numpy as np
import pytest
from agreement import assert_agrees
from expected import NAMES, as_array, expected

from hyblens import Band, InputError, Model, Site, Table, check, exact, load_model, n, save_model
from hyblens.analysis import aberration, classify, exact_criterion, paper_criterion
from hyblens.cli import main

BUNDLED = sorted(path.name[:-5] for path in files("hyblens.models").iterdir() if path.name.endswith(".toml"))
FRAGILE = ["split-0.003", "offdiagonal-0.001", "satellites", "minimal"]
STURDY = ["split-0.05", "offdiagonal-0.03", "satellites-hot", "triqs-siam", "speed-hubbard"]


@cache
def report(name):
    return check(name, sampling=False)


@pytest.mark.parametrize("name", BUNDLED)
def test_every_component_is_decided_and_every_witness_is_critical(name):
    for component in report(name).components:
        assert component.verdict == ("incomplete" if component.witness else "complete")
        if component.witness:
            assert (component.a, component.b) in classify(report(name).model, component.witness.word).costs


@pytest.mark.parametrize("name", [name for name in NAMES if "census" in expected(name)])
def test_first_critical_orders(name):
    known = expected(name)
    found = {
        (x.a, x.b, x.first_critical_order)
        for x in report(name).components
        if x.witness and x.witness.order <= known["census"][-1]["order"]
    }
    assert found == set(map(tuple, known["first_critical_order"]))


@pytest.mark.parametrize("name", [name for name in NAMES if "resampled_g_iw" in expected(name)])
def test_what_resampling_converges_to(name):
    known, content = expected(name), report(name).as_dict()
    for key, points in (("resampled_g_iw", slice(16)), ("resampled_g_tau", slice(None, None, 20))):
        scale = np.abs(known[key.removeprefix("resampled_")]).max()
        assert np.abs(as_array(content[key])[points] - known[key]).max() < 1e-8 * scale


@pytest.mark.parametrize(
    ("names", "verdict"),
    [
        (["density2", "triqs-siam", "triqs-dimer", "offdiagonal-0.03", "speed-kanamori3"], "complete"),
        (["degenerate-offdiagonal", "shared-site", "kanamori2", "unhybridized"], "incomplete"),
    ],
)
def test_verdicts(names, verdict):
    assert [report(name).verdict for name in names] == [verdict] * len(names)


def test_completeness_differs_by_component():
    assert [report("lopsided")[a, a].verdict for a in ("up", "dn")] == ["complete", "incomplete"]
    assert (report("satellites").verdict, report("satellites").diagonal_verdict) == ("incomplete", "complete")


def test_a_bias_that_matters_and_one_that_does_not():
    large, small = report("minimal").worst(diagonal=True), report("split-0.05").worst(diagonal=True)
    assert (round(large.max_bias, 3), large.bias.size) == (0.072, "matters")
    assert (small.verdict, small.bias.size) == ("incomplete", "negligible")
    assert small.first_critical_order > expected("split-0.05")["census"][-1]["order"]


def test_a_bias_without_a_closed_form_is_sampled():
    model = load_model("minimal")
    # A faint band puts the model out of the reach of diagonalization, and changes little else.
    faint = model.replace(bath=[*model.bath, Band("flat", (3, 4), {"dn": 1e-3})])
    sampled = check(faint, steps=4e6, seed=1)
    assert sampled["up", "up"].bias.size == "matters"
    assert sampled["up", "up"].bias.error > 0
    assert_agrees(
        sampled.in_frequency.missed[:16, 0, 0], aberration(model).missed_g_iw[:16, 0, 0], precision=0.06
    )


@pytest.mark.parametrize("name", FRAGILE + STURDY)
def test_fragile(name):
    found = check(name, steps=4e6, seed=1)
    assert found.fragile == (name in FRAGILE)
    assert abs(found.starved_share.value - 0.01) > 4 * found.starved_share.error


def test_the_papers_criterion_and_where_it_differs():
    assert paper_criterion(load_model("minimal")).flavors == ("up", "dn")
    assert report("minimal").paper.differences(report("minimal").components) == []
    for name, words in {
        "density2": "move no electrons",
        "shared-site": "overlooks",
        "lopsided": "weigh",
    }.items():
        assert words in " ".join(report(name).paper.differences(report(name).components))


def test_too_little_effort_is_undecided_and_no_guess():
    verdict = exact_criterion(load_model("split-0.05"), diagonal=True, effort=1)[0]
    assert (verdict.verdict, verdict.witness) == ("undecided", None)
    assert verdict.searched_order < report("split-0.05")["up", "up"].first_critical_order


def test_the_basis_that_is_offered_is_complete():
    basis = report("minimal").basis
    assert check(basis.model, sampling=False).verdict == "complete"
    green = basis.matrix @ exact(basis.model).g_iw[:16] @ basis.matrix.conj().T
    assert np.allclose(green, expected("minimal")["g_iw"])


def test_a_table_of_a_few_levels_does_not_pass_for_a_continuum():
    model = load_model("minimal")
    table = Table(model.bath.delta_tau(np.linspace(0, model.beta, 501)))
    assert check(model.replace(bath=[table]), sampling=False).diagonal_verdict == "incomplete"


@pytest.mark.parametrize(
    ("words", "code", "verdict"),
    [
        (["density2"], 0, "complete"),
        (["minimal"], 1, "incomplete"),
        (["split-0.05", "--diagonal", "--effort", "1"], 3, "undecided"),
    ],
)
def test_the_command(words, code, verdict, capsys):
    assert main(["check", *words, "--no-sampling", "--json"]) == code
    content = json.loads(capsys.readouterr().out)
    assert (content["verdict"], content["fragile"]) == (verdict, None)
    assert all({"a", "b", "verdict", "reason"} <= set(entry) for entry in content["components"])


def test_names_stay_text_in_the_page_and_the_picture(tmp_path, capsys):
    names = ["<b>x", r"$\oops{$"]
    model = Model(5.0, names, h=[[0, 0.2], [0.2, 0]], bath=[Site(0.1, {name: 0.3}) for name in names])
    page = check(model, sampling=False)._repr_html_()
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page
    save_model(model, tmp_path / "model.toml")
    assert (
        main(["check", str(tmp_path / "model.toml"), "--no-sampling", "--plot", str(tmp_path / "a.png")]) == 1
    )
    assert (tmp_path / "a.png").stat().st_size > 20_000
    assert "bath of <b>x" in capsys.readouterr().out


def test_a_component_that_is_missed_entirely_is_sampled_in_any_basis():
    model = load_model("minimal")
    faint = model.replace(
        interaction=1e-4 * n("up") * n("dn"), bath=[*model.bath, Band("flat", (3, 4), {"dn": 1e-3})]
    )
    found = check(faint, steps=3e6, seed=1)
    assert_agrees(found.in_frequency.missed[:16, 0, 1], expected("minimal")["g_iw"][:, 0, 1], precision=0.03)
    assert not found.in_frequency.resampled.value[:, 0, 1].any()


@pytest.mark.extended
def test_the_biases_of_a_shell_with_spin_orbit_coupling():
    biases = [x.bias for x in check("soc-check", steps=8e6, seed=1).components if x.witness]
    assert len(biases) == 12 and {bias.size for bias in biases} == {"matters"}
    assert max(abs(bias.value - 0.17) for bias in biases) < 0.04


def test_one_delta_is_as_fragile_however_it_is_written():
    bands = [Band("semicircle", (-1, 1), {"a": 0.5, "b": sign * 0.5}) for sign in (1, -1)]
    found = check(Model(15, ["a", "b"], h=[[0, 0.2], [0.2, 0]], bath=bands), steps=1e6, seed=1)
    assert found.starved_share.value + 4 * found.starved_share.error < 0.01


def test_the_verdict_is_printed_before_any_run_starts(capsys, monkeypatch):
    def solve(*_, **__):
        printed.append(capsys.readouterr().out)
        raise InputError("no run today")

    printed = []
    monkeypatch.setattr("hyblens.running.runs.solve", solve)
    assert main(["check", "minimal"]) == 1
    opening = " ".join(printed[0].split("\n\n")[0].split())
    assert opening.startswith("incomplete: ") and "wrong G" in opening
    assert "0.072" in opening and "worm sampling" in opening
    assert "no run today" in capsys.readouterr().out


def test_a_list_of_diagrams_says_how_many_it_leaves_out(capsys):
    main(["diagrams", "minimal", "--list", "all", "--limit", "1000", "--json"])
    total = len(json.loads(capsys.readouterr().out)["diagrams"])
    main(["diagrams", "minimal", "--list", "all"])
    assert f"the first 10 of {total};" in capsys.readouterr().out
