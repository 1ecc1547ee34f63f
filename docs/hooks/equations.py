"""Turn equations into MathML while the site is built, so that it needs no script and no network."""

import html
import logging
import re
from importlib.metadata import distribution

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
FONT = "STIXTwoMath-Regular.ttf"
log = logging.getLogger("mkdocs.hooks.equations")


def to_mathml(latex: str, is_block: bool) -> str:
    latex = latex.replace("{aligned}", "{align*}")  # the converter knows only the latter
    mathml = convert(latex, display="block" if is_block else "inline")
    # Browsers leave no space around a function's name, and stretch bare bars to the height of the line.
    mathml = re.sub(r"<mo[^>]*>([A-Za-z]{2,})</mo>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)
    return mathml.replace("<mo>&#x0007C;", '<mo stretchy="false" lspace="0" rspace="0">&#x0007C;')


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
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return EQUATION.sub(replace, content)
