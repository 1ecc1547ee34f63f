"""Counting, listing and examining diagrams."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest
import sympy
from commands import json_of
from expected import NAMES, expected

from hyblens import InputError, Model, Site, load_model
from hyblens.analysis import BathDeterminant, census, classify, decoupling, diagrams, paper_construction
from hyblens.cli import main
from hyblens.reference import Configuration, Vertex, bath_matrix

WITH_CENSUS = [name for name in NAMES if "census" in expected(name)]


def with_sites(count):
    sites = [Site(0.3 * p + shift, {a: 0.2}) for p in range(count) for a, shift in (("A", 0.1), ("B", -0.1))]
    return Model(5.0, ["A", "B"], h=[[0, 0.2], [0.2, 0]], bath=sites)


@pytest.mark.parametrize("name", WITH_CENSUS)
def test_the_census(name, capsys):
    known = expected(name)["census"]
    assert json_of(capsys, "diagrams", name, "--order", known[-1]["order"])["census"] == known


@pytest.mark.parametrize("name", ["minimal", "shared-site", "kanamori2"])
def test_the_list_has_what_the_census_counts(name):
    model, known = load_model(name), expected(name)["census"][1]
    kinds = Counter(diagram.kind for diagram in diagrams(model, known["order"]))
    assert (kinds.total(), kinds["allowed"], kinds["critical"]) == tuple(
        known[key] for key in ("local", "allowed", "critical")
    )


def test_large_numbers_are_counted_and_listed_lazily():
    model = load_model("minimal")
    assert census(model, 12)[-1].allowed == 2**25 - 4  # 2^(2k + 1) - 4 at order k
    assert [x.kind for x in islice(diagrams(model, 12, "critical"), 3)] == ["critical"] * 3


@pytest.mark.parametrize("sites", range(1, 7))
def test_the_construction_of_the_paper(sites):
    word = paper_construction(sites, "A", "B")
    diagram = classify(with_sites(sites), word)
    assert (diagram.kind, diagram.rank) == ("critical", 2 * sites)
    assert ("A", "A") in diagram.costs
    assert classify(with_sites(sites + 1), word).kind == "allowed"


def test_the_rank_deficient_example():
    bath = BathDeterminant(load_model("minimal"), "up+ up+ up- up-")
    assert (bath.rank, bath.determinant) == (1, 0)
    assert all(cofactor != 0 for cofactor in bath.cofactors)
    assert r"\det F &= 0" in bath.latex()
    assert "det F = 0" in str(bath)


@pytest.mark.parametrize("name", ["offdiagonal-0.03", "split-0.05", "imaginary-hopping"])
@pytest.mark.parametrize("word", ["up+ up+ up- up-", "up+ dn- dn+ up-"])
def test_the_closed_form_is_the_solvers_determinant(name, word):
    model, times = load_model(name), [0.3, 0.9, 1.7, 2.2]
    bath = BathDeterminant(model, word, symbols=False)
    value = bath.determinant.subs(bath.fermi_factors).subs(dict(zip(bath.times, times, strict=True)))
    vertices = [
        Vertex(tau, token[-1] == "+", model.flavors.index(token[:-1]))
        for tau, token in zip(times, word.split(), strict=True)
    ]
    matrix = bath_matrix(model.bath, Configuration(vertices))
    # The closed form reads the couplings to 12 digits.
    assert complex(value) == pytest.approx(np.linalg.det(matrix), abs=1e-10 * np.abs(matrix).max() ** 2)


def test_degenerate_sites_decouple():
    (level, energy), v = sympy.symbols("E epsilon", real=True), sympy.Symbol("v", positive=True)
    bright = sympy.sqrt(2) * v
    assert decoupling(2, equal=True)[1] == sympy.Matrix(
        [[level, bright, 0], [bright, energy, 0], [0, 0, energy]]
    )
    rotation, rotated = decoupling(3)
    assert sympy.simplify(rotation.T * rotation) == sympy.eye(4)
    assert list(rotated[0, 2:]) == [0, 0]


def test_a_tiny_splitting_is_no_zero():
    sites = [Site(energy, {"A": 0.2}) for energy in (0.2, 0.2 + 1e-8)] + [Site(0.0, {"B": 0.2})]
    assert classify(with_sites(1).replace(bath=sites), "A+ A+ A- A-").kind == "allowed"


def test_the_drawing_marks_what_is_impossible(capsys):
    assert main(["diagrams", "minimal", "--word", "up+ up+ up- up-"]) == 0
    assert "-1!" in capsys.readouterr().out


@pytest.mark.parametrize(("word", "cause"), [("up+", "as many"), ("up+ x-", "'x'"), ("up dn", "followed by")])
def test_a_bad_word(word, cause):
    with pytest.raises(InputError, match=cause):
        classify(load_model("minimal"), word)


def test_a_request_past_a_limit_names_it(capsys):
    assert main(["diagrams", "minimal", "--order", "100000"]) == 2
    assert "order" in capsys.readouterr().err
    with pytest.raises(InputError, match="limit"):
        BathDeterminant(with_sites(6), paper_construction(6, "A", "B"))
