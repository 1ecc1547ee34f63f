"""G2 in the particle-particle channel: the exact sums, the shift of a measured box, and a run."""

import numpy as np
import pytest
from agreement import assert_agrees
from commands import json_of

from hyblens import Model, Site, exact, load_result, n, resume, solve
from hyblens.cli import main
from hyblens.core.two_particle.channels import particle_particle

BATH = [Site(0.3, {"a": 0.5, "b": 0.3j})]
COMPLEX = Model(
    3.0, ["a", "b"], h=[[-0.5, 0.2 + 0.3j], [0.2 - 0.3j, 0.1]], interaction=n("a") * n("b"), bath=BATH
)
SINGLET = "up", "up", "dn", "dn"


def test_the_shifted_particle_hole_box_is_the_direct_sum():
    component = "a", "a", "a", "b"
    direct = exact(COMPLEX, g2_pp=[component], n_g2=(3, 2)).g2_iw_pp[component]
    boxes = exact(COMPLEX, g2=[component, component[::-1]], n_g2=(6, 2)).g2_iw
    assert abs(direct.imag).max() > 0.1
    np.testing.assert_allclose(particle_particle(*boxes.values(), 3), direct, atol=1e-10)


def test_the_connected_part_vanishes_with_the_interaction():
    component = "a", "b", "a", "a"
    weak = exact(COMPLEX.replace(interaction=1e-6 * n("a") * n("b")), g2_pp=[component], n_g2=(3, 2))
    assert abs(weak.g2_iw_pp_connected[component]).max() < 1e-5 < 0.1 < abs(weak.g2_iw_pp[component]).max()


@pytest.mark.extended
def test_a_run_gives_both_channels_and_resumes(tmp_path):
    request = {"g2": [SINGLET], "g2_pp": [SINGLET, ("up", "dn", "dn", "up")], "n_g2": (2, 2)}
    bath = [Site(energy, {spin: 0.6}) for energy in (-0.5, 0.7) for spin in ("up", "dn")]
    model = Model(4.0, ["up", "dn"], mu=1.0, interaction=3 * n("up") * n("dn"), bath=bath)
    path, known = tmp_path / "run.h5", exact(model, **request)
    solve(model, steps=2e5, seed=1, chains=1, output=path, **request)
    resume(path, steps=8e5)
    result = load_result(path)
    assert_agrees(result.g2_iw[SINGLET], known.g2_iw[SINGLET], 0.1)
    for component in request["g2_pp"]:
        assert_agrees(result.g2_iw_pp[component], known.g2_iw_pp[component], 0.1)
        assert_agrees(result.g2_iw_pp_connected[component], known.g2_iw_pp_connected[component], 0.2)


def test_the_command_line(capsys):
    words = "triqs-siam", "--g2-pp", ",".join(SINGLET), "--n-g2", 1, 2
    sampled = json_of(capsys, "solve", *words, "--solver", "reference", "--steps", 20, "--max-warmup", 0.1)
    for content in (sampled, json_of(capsys, "exact", *words)):
        assert content["g2_iw"] == {}
        assert np.shape(content["g2_iw_pp_connected"]["up,up,dn,dn"]["re"]) == (1, 4, 4)
    assert main(["exact", "triqs-siam", "--g2", "d,up,d,up,dn,dn"]) == 2
    assert "comma in its name" in capsys.readouterr().err
