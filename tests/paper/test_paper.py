"""`hyblens paper`. The CI run makes all of it with --quick; here the claims must be able to fail."""

import json
from dataclasses import replace

import pytest

from hyblens.cli import main
from hyblens.paper import appendices, diagrams, reproduce, scan_claims, scans


def test_the_claims_that_need_no_sampling_hold():
    for plate in (diagrams.critical_diagram, diagrams.off_diagonal_cure, appendices.degenerate_sites):
        assert plate()[1].held


@pytest.mark.extended
def test_every_figure_is_written_and_noise_proves_no_claim(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reproduce, "QUICK_STEPS", 2**14)
    monkeypatch.setattr(appendices, "ROUND_OFF_STEPS", 2**14)
    assert main(["paper", "--quick", "--output", str(tmp_path)]) == 1
    assert "FAILED" in capsys.readouterr().out
    summary = json.loads((tmp_path / "claims.json").read_text())
    held = {claim["name"]: claim["held"] for claim in summary["claims"]}
    assert all(held[name] for name in ("critical-diagram", "offdiagonal-cure", "two-sites", "determinant"))
    assert not any(held[name] for name in ("split-wrong", "sum-rule", "prediction", "worm-right"))
    for name in summary["figures"]:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert json.loads((tmp_path / f"{name}.json").read_text())
    assert main(["paper", "--quick", "--output", str(tmp_path)]) == 2
    assert "--force" in capsys.readouterr().err


@pytest.mark.extended
def test_the_claims_follow_the_data():
    point = scans.sample_point(scans.SPLIT, 0.0, steps=2**22, seed=0)
    swapped = replace(point, resampling=point.worm, worm=point.resampling)
    for data, holds in ((point, True), (swapped, False)):
        assert scan_claims.resampling_is_wrong(data).held == holds
        assert scan_claims.worm_is_right([data], aberration=0.02).held == holds
