"""What the picture of a diagram holds."""

import base64
import io
import re

import pytest
from matplotlib.image import imread

from hyblens import InputError, Model, Site, draw, load_model
from hyblens.analysis import classify
from hyblens.reference import Configuration, Vertex

MODEL, CRITICAL = load_model("minimal"), "up+ up+ up- up-"
VERTICES = [Vertex(1.5, True, 0), Vertex(3.0, True, 0), Vertex(9.0, False, 0), Vertex(12.0, False, 0)]


def row(figure, label):
    """The entries of a row of occupations."""
    texts = figure.axes[0].texts
    height = next(text for text in texts if text.get_text().startswith(label)).get_position()[1]
    return [text.get_text() for text in texts if text.get_position()[1] == height][1:]


def arches(figure):
    lines = [line.get_xdata() for line in figure.axes[0].lines if line.get_linestyle() == "--"]
    return sorted((round(min(x), 9), round(max(x), 9)) for x in lines)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_a_cut_lifts_the_violation_of_the_pauli_principle():
    whole, cut = draw(classify(MODEL, CRITICAL)), draw(CRITICAL, MODEL, cut=(1, 2))
    assert row(whole, "impurity") == row(cut, "impurity") == ["0", "1", "2", "1", "0"]
    assert row(whole, "bath of up") == ["1", "0", "-1", "0", "1"]
    assert row(cut, "bath of up") == ["1", "0", "0", "0", "1"]
    assert "impossible occupation" in legend(whole) and "operator of G" not in legend(whole)
    assert "operator of G" in legend(cut) and "impossible occupation" not in legend(cut)


def test_lines_end_at_the_times_of_the_operators():
    x = Configuration(VERTICES)
    assert arches(draw(x, MODEL)) == [(0.1, 0.8), (0.2, 0.6)]
    assert arches(draw(x, MODEL, lines=[(0, 2), (1, 3)])) == [(0.1, 0.6), (0.2, 0.8)]
    worm = Configuration(vertex._replace(worm=i in (0, 2)) for i, vertex in enumerate(VERTICES))
    assert arches(draw(worm, MODEL)) == [(0.2, 0.8)]


def test_a_line_joins_two_flavors_only_through_a_shared_bath():
    assert arches(draw("up+ dn-", MODEL)) == []
    assert len(arches(draw("up+ dn-", load_model("offdiagonal-0.03")))) == 1


def test_names_and_captions_stay_text():
    names = [r"$\broken{$", '_"><script>']
    model = Model(5.0, names, bath=[Site(0.1, {name: 0.3}) for name in names])
    diagram = classify(model, [name + sign for name in names for sign in "+-"])
    figure = draw({names[0]: diagram, "empty": Configuration()}, model)
    figure.savefig(io.BytesIO())
    assert set(names) < set(legend(figure))
    assert "<script>" not in diagram._repr_html_()


def test_a_notebook_gets_pictures():
    embedded = re.search('base64,([^"]*)', classify(MODEL, CRITICAL)._repr_html_())[1]
    pictures = [
        base64.b64decode(embedded),
        Configuration(VERTICES)._repr_png_(),
        Configuration()._repr_png_(),
    ]
    for picture in pictures:
        assert imread(io.BytesIO(picture)).std() > 0


@pytest.mark.parametrize(
    ("diagram", "options", "cause"),
    [
        (CRITICAL, {"model": None}, "model"),
        (3, {}, "expected a Diagram"),
        ({}, {}, "empty"),
        (CRITICAL, {"cut": (0, 1)}, "as many different creators"),
        (CRITICAL, {"cut": (0, 4)}, "cut"),
        (CRITICAL, {"lines": [0, 2]}, "positions"),
        (CRITICAL, {"lines": [(0, 1, 2, 3)]}, "two ends"),
        (Configuration([Vertex(1.0, True, 0), Vertex(16.0, False, 0)]), {}, "times"),
        (Configuration([Vertex(1.0, True, 2), Vertex(2.0, False, 2)]), {}, "flavors"),
        (Configuration(VERTICES[:3]), {}, "as many creators"),
    ],
)
def test_bad_input_is_named(diagram, options, cause):
    with pytest.raises(InputError, match=cause):
        draw(diagram, **{"model": MODEL} | options)
