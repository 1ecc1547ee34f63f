"""`check` for G2, and the least numbers of levels that docs/theory/two-particle.md states."""

import json

import pytest

from hyblens import InputError, Model, Site, check, load_model, n
from hyblens.cli import main

AAAA, AABB = tuple("aaaa"), tuple("aabb")


def judged(model, g2=True):
    return check(model, g2=g2, sampling=False)


def own_levels(counts, hopping):
    sites = [
        Site(0.3 * p + 0.1, {name: 0.5})
        for name, count in zip("ab", counts, strict=True)
        for p in range(count)
    ]
    return Model(2.0, ["a", "b"], h=[[0, hopping], [hopping, 0]], interaction=n("a") * n("b"), bath=sites)


def test_minimal():
    report = judged("minimal")
    assert len(report.g2) == 16 and report.g2_verdict == "incomplete"
    assert (
        not report.g2["up", "up", "up", "up"].missed_entirely
        and report.g2["up", "up", "up", "dn"].missed_entirely
    )
    assert "G2[up, up, up, up]" in str(report)
    assert check("minimal", sampling=False).g2 == {}
    with pytest.raises(InputError, match="unknown flavor"):
        judged("minimal", [("up", "up", "dn", "x")])


def test_a_complete_g_with_an_incomplete_g2(capsys):
    report = judged("speed-kanamori3")
    spin_flip = report.g2["a_up", "a_dn", "b_dn", "b_up"]
    assert (report.verdict, spin_flip.verdict, spin_flip.witness.order) == ("complete", "incomplete", 2)
    assert report.g2["a_up", "a_up", "b_dn", "b_dn"].verdict == "complete"
    assert main(["check", "speed-kanamori3", "--no-sampling", "--g2", "--json"]) == 1
    content = json.loads(capsys.readouterr().out)
    assert (content["verdict"], content["g2_verdict"], len(content["g2"])) == ("complete", "incomplete", 6**4)
    assert main(["check", "speed-hubbard", "--no-sampling", "--g2"]) == 0


@pytest.mark.parametrize(("levels", "verdict"), [(0, "incomplete"), (1, "complete")])
def test_one_level_cures_a_flavor_that_keeps_to_itself(levels, verdict):
    report = judged(own_levels((levels, 1), hopping=0))
    assert report.verdict == report.g2_verdict == verdict


@pytest.mark.parametrize(("levels", "verdict"), [(2, "incomplete"), (3, "complete")])
def test_shared_levels_must_be_as_many_as_the_flavors(levels, verdict):
    sites = [Site(0.3 * p, {"a": 0.5, "b": 0.3 + 0.2 * p, "c": 0.9 - 0.3 * p**2}) for p in range(levels)]
    report = judged(Model(2.0, ["a", "b", "c"], h=[[0, 1, 0], [1, 0, 1], [0, 1, 0]], bath=sites))
    assert report.verdict == report.g2_verdict == verdict


@pytest.mark.parametrize(
    ("counts", "verdict"),
    [((2, 1), "incomplete"), ((3, 1), "complete"), ((6, 5), "incomplete"), ((7, 5), "complete")],
)
def test_a_flavor_with_a_hopping_needs_two_levels_more_than_the_other(counts, verdict):
    report = judged(own_levels(counts, hopping=0.4), [AAAA, AABB])
    assert report["a", "a"].verdict == report.g2[AAAA].verdict == verdict
    assert report.g2[AABB].verdict == "incomplete"


def test_no_finite_bath_cures_kanamoris_interaction():
    model = load_model("kanamori2")
    sites = [Site(0.3 * p, {name: 0.5}) for name in model.flavors for p in range(3)]
    component = "a_up", "a_up", "b_dn", "b_dn"
    report = judged(model.replace(bath=sites), [component])
    assert report.verdict == report.g2[component].verdict == "incomplete"
