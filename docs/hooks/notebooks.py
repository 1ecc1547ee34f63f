"""Turn each tutorial into a Jupyter notebook, and link to it under the page's title.

It must come before `execute.py` in mkdocs.yml, since that adds the outputs to the pages.
"""

import re
import textwrap
from collections.abc import Iterator
from pathlib import PurePosixPath

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from snippets import with_snippets

BOX = re.compile(r'^(?P<mark>\?\?\?|!!!) \w+ "(?P<title>[^"]*)"\n(?P<body>(?:(?: {4}.*)?\n)*)', re.M)
CODE = re.compile(r"^```python\n(.*?)^```$", re.M | re.S)
PAGE_LINK = re.compile(r"(\]\([\w./-]+)\.md(?=[#)])")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def _cells(markdown: str, folded_as: str | None = None) -> Iterator[nbformat.NotebookNode]:
    """Text and code take turns. Jupyter folds text by HTML, and code by its metadata."""
    for index, part in enumerate(CODE.split(markdown)):
        if not (source := with_snippets(part).strip()):
            continue
        if index % 2:
            yield new_code_cell(source, metadata={"jupyter": {"source_hidden": True}} if folded_as else {})
        elif folded_as:
            yield new_markdown_cell(f"<details><summary>{folded_as}</summary>\n\n{source}\n\n</details>")
        else:
            yield new_markdown_cell(source)


def notebook_of(markdown: str) -> nbformat.NotebookNode:
    markdown = PAGE_LINK.sub(r"\1.html", markdown)
    cells, position = [new_code_cell("%matplotlib inline")], 0
    for box in BOX.finditer(markdown):
        cells += _cells(markdown[position : box.start()])
        body = textwrap.dedent(box["body"])
        cells += _cells(body, box["title"]) if box["mark"] == "???" else _cells(f"**{box['title']}**\n{body}")
        position = box.end()
    cells += _cells(markdown[position:])
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # in place of a random one
    notebook = new_notebook(cells=cells, metadata={"kernelspec": KERNEL})
    nbformat.validate(notebook)
    return notebook


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for page in files.documentation_pages():
        path = PurePosixPath(page.src_uri).with_suffix(".ipynb")
        if path.parent.name == "tutorials":
            content = nbformat.writes(notebook_of(page.content_string))
            files.append(File.generated(config, str(path), content=content))
            title, rest = page.content_string.split("\n", 1)
            link = f'[Download this page as a notebook]({path.name}){{ .notebook download="{path.name}" }}'
            page.content_string = f"{title}\n\n{link}\n{rest}"
    return files
