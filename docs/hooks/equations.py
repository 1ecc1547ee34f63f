"""Turn equations into MathML while the site is built, so that it needs no script and no network."""

import html
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import distribution
from xml.etree import ElementTree

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
TIGHT_SIGN = r'<mo(?: stretchy="false")?>(&#x0007C;|&#x0002F;|&#x02191;|&#x02193;)'  # bar, slash and spins
UNARY_MINUS = r"(&#x000(?:28|3D);</mo>)<mo>&#x02212;"  # after ( or =
LONG_INLINE = 50  # characters of LaTeX
FONT = "STIXTwoMath-Regular.ttf"
log = logging.getLogger("mkdocs.hooks.equations")


def to_mathml(latex: str, is_block: bool) -> str:
    latex = latex.replace("{aligned}", "{align*}")  # the converter knows only the latter
    mathml = convert(latex, display="block" if is_block else "inline")
    # Browsers leave no space around a function's name, and stretch bare bars to the height of the line.
    name = r"<m(?:o[^>]*|i)>([A-Za-z]{2,})</m[oi]>"
    mathml = re.sub(name, r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
    mathml = re.sub(TIGHT_SIGN, r'<mo stretchy="false" lspace="0" rspace="0">\1', mathml)
    mathml = re.sub(UNARY_MINUS, r'\1<mo form="prefix">&#x02212;', mathml)
    return re.sub(r"<m[io]>(&#x02032;)</m[io]>", r'<mi class="prime">\1</mi>', mathml)


def _is_gap(element: ElementTree.Element, least: float) -> bool:
    return element.tag == "mspace" and float(element.get("width", "0").removesuffix("em")) >= least


def _is_sign(element: ElementTree.Element, signs: str) -> bool:
    return element.tag == "mo" and (element.text or " ") in signs


# Where a line may break, best first: after a wide gap, before a relation, before a term or a word.
BREAKS: list[Callable[[ElementTree.Element, ElementTree.Element], bool]] = [
    lambda before, after: _is_gap(before, 1),
    lambda before, after: _is_sign(after, "=≈"),
    lambda before, after: _is_gap(before, 0.25) or (_is_sign(after, "+−×") and not _is_sign(before, "=≈([")),
    lambda before, after: _is_gap(before, 0.1) or before.get("class") == after.get("class") == "word",
]


def _in_pieces(elements: Sequence[ElementTree.Element], is_block: bool, level: int = 0) -> str:
    """Browsers do not break MathML into lines. Nested inline blocks break only where they must."""
    if level == len(BREAKS):
        content = "".join(ElementTree.tostring(element, encoding="unicode") for element in elements)
        return f'<math displaystyle="{str(is_block).lower()}"><mrow>{content}</mrow></math>'
    groups = [[elements[0]]]
    for before, after in zip(elements, elements[1:], strict=False):
        if BREAKS[level](before, after) and len(groups[-1]) > 1:  # one symbol gets no line of its own
            groups.append([])
            if _is_sign(after, "+−") and not _is_gap(before, 1):
                after.set("form", "infix")
        groups[-1].append(after)
    if len(groups) == 1:
        return _in_pieces(elements, is_block, level + 1)
    return "".join(f"<span>{_in_pieces(group, is_block, level + 1)}</span>" for group in groups)


def _words(element: ElementTree.Element) -> Iterator[ElementTree.Element]:
    """As identifiers, since a sign that stands beside nothing but text loses its spaces."""
    if element.tag != "mtext":
        yield element
        return
    for text in re.findall(r"\s*\S*", element.text or "")[:-1]:
        word = ElementTree.Element("mi", {"class": "word", "mathvariant": "normal"})
        word.text = text
        yield word


def breakable(mathml: str, is_block: bool) -> str:
    (row,) = ElementTree.fromstring(re.sub(r' xmlns="[^"]*"', "", mathml))
    for element in row:
        if _is_sign(element, "=≈×"):
            element.set("form", "infix")  # it keeps its spaces at the edge of a piece
    return _in_pieces([word for element in row for word in _words(element)], is_block)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """MathML needs a math font, which not every system has. The package ziamath carries one."""
    source = str(distribution("ziamath").locate_file(f"ziamath/fonts/{FONT}"))
    files.append(File.generated(config, f"stylesheets/{FONT}", abs_src_path=source))
    return files


def on_page_content(content: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def replace(equation: re.Match[str]) -> str:
        tag, latex = equation[1], html.unescape(equation[2])
        mathml = to_mathml(latex, tag == "div")
        if unknown := re.findall(r">(\\[A-Za-z]+|&)<", mathml):
            log.warning("%s: cannot render %s in %s", page.file.src_uri, unknown[0], latex)
        if tag == "div" or len(latex) > LONG_INLINE:
            mathml = breakable(mathml, tag == "div")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return EQUATION.sub(replace, content)
