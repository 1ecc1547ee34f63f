from importlib.metadata import version

import numpy as np
import pytest
from commands import json_of
from expected import as_array, expected

from hyblens import Model, Site, load_result, plot_results, solve
from hyblens.cli import main

QUICK = ("--steps", "6e5", "--seed", "1", "--chains", "1")


def test_json_has_the_documented_keys_and_values(capsys):
    content = json_of(capsys, "solve", "minimal", *QUICK, "--steps", "3e6")  # enough to reach the tail
    assert content["flavors"] == ["up", "dn"]
    assert (content["steps"], content["warnings"]) == (3_000_000, [])
    assert content["sampling_seconds"] > 0 and 0.9 < content["sign"] <= 1 and 1.5 < content["order"] < 2.5
    assert np.allclose(content["occupation"], -expected("minimal")["g_tau"][-1].diagonal(), atol=0.03)
    assert np.shape(content["g_tau"]["re"]) == (len(content["tau"]), 2, 2)
    assert np.shape(content["sigma_iw"]["error"]) == np.shape(content["g_iw"]["im"]) == (128, 2, 2)
    error = np.array(content["g_iw"]["error"])[:16]
    assert error.max() < 0.1
    assert (np.abs(as_array(content["g_iw"])[:16] - expected("minimal")["g_iw"]) < 4.5 * error).all()


def test_diagonal_json_says_what_was_measured(capsys):
    content = json_of(capsys, "solve", "minimal", "--diagonal", *QUICK)
    assert content["measured"] == [[True, False], [False, True]]
    assert content["sigma_iw"] is content["sigma_iw_plain"] is content["g_iw_from_sigma"] is None


@pytest.mark.parametrize("solver", ["fast", "reference"])
def test_a_run_of_one_step_still_gives_valid_json(capsys, solver):
    content = json_of(capsys, "solve", "triqs-hubbard-atom", "--steps", 1, "--chains", 1, "--solver", solver)
    assert "too_short" in content["warning_codes"]
    assert content["sign_error"] is None


def test_resampling_warns_before_it_samples(capsys):
    wrong, right = (
        json_of(capsys, "solve", name, "--estimator", "resampling", *QUICK)
        for name in ("kanamori2", "density2")
    )
    assert "incomplete" in wrong["warning_codes"]
    assert right["warnings"] == []


def test_report_and_files(capsys, tmp_path):
    output, plot, triqs = (tmp_path / name for name in ("run.h5", "g.png", "triqs.h5"))
    assert (
        main(
            ["solve", "minimal", *QUICK, "--output", str(output), "--plot", str(plot), "--triqs", str(triqs)]
        )
        == 0
    )
    assert str(load_result(output).occupation[0]) in capsys.readouterr().out
    assert plot.read_bytes().startswith(b"\x89PNG") and triqs.read_bytes().startswith(b"\x89HDF")
    assert json_of(capsys, "resume", output, "--steps", 1000)["steps"] == 601_000


def test_compare_has_a_row_for_each_estimator(capsys):
    assert main(["compare", "minimal", "--steps", "1e5", "--seed", "1"]) == 0
    rows = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line.endswith("bars off")]
    assert sorted(rows) == ["reconnection", "resampling", "worm"]


@pytest.mark.extended
def test_compare_shows_the_aberration(capsys):
    assert main(["compare", "minimal", "--steps", "4e6", "--seed", "1"]) == 0
    output, errors = capsys.readouterr()
    assert (output + errors).count("resampling is incomplete") == 1
    rows = [line.split() for line in output.splitlines() if line.endswith("error bars off")]
    off = {row[0]: float(row[-4]) for row in rows}
    assert off["resampling"] > 8 and off["worm"] < 4.5 and off["reconnection"] < 4.5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "minimal", "--time", "-1"], "time: must be positive"),
        (["solve", "minimal", "--time", "nan"], "time: must be finite"),
        (["solve", "minimal", "--steps", "0"], "steps: must be at least 1"),
        (["solve", "minimal", "--chains", "0"], "chains: must be at least 1"),
        (["solve", "minimal", "--seed", "-3"], "seed: must be at least 0"),
        (["solve", "minimal", "--plot", "g.xyz"], "kind of picture"),
        (["solve", "minimal", "--output", "a.h5", "--triqs", "a.h5"], "named twice"),
        (["solve", "minimal", "--dust", "-1"], "dust: expected a share"),
        (["solve", "minimal", "--max-warmup", "0"], "max_warmup: must be positive"),
        (["solve", "minimal", "--particles", "2", "1"], "rising order"),
        (["solve", "minimal", "--particles", "2", "5"], "no electron can enter or leave"),
        (["solve", "minimal", "--max-energy", "1", "--solver", "reference"], "only the fast solver"),
        (["solve", "minimall"], "minimal"),
        (["resume", "nothing.h5"], "no such file"),
    ],
)
def test_bad_input_exits_with_one_message(capsys, monkeypatch, tmp_path, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    output, errors = capsys.readouterr()
    assert output == "" and message in errors and errors.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


def test_version(capsys):
    with pytest.raises(SystemExit) as ending:
        main(["--version"])
    assert ending.value.code == 0
    assert capsys.readouterr().out == f"hyblens {version('hyblens')}\n"


def test_flavor_names_stay_text_in_a_plot(tmp_path):
    name = r"$\nonsense{$"
    figure = plot_results([solve(Model(2.0, [name], bath=[Site(0.1, {name: 0.5})]), steps=10_000, chains=1)])
    figure.savefig(tmp_path / "g.png")
    assert figure.axes[0].get_title() == name
