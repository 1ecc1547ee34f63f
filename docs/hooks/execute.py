"""Run the ```python blocks of every page and of the README, and put what they print and draw below them.

The blocks of one page share a fresh interpreter and an empty folder. An error stops the build.
"""

import json
import logging
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from snippets import ROOT, with_snippets

# Every fence is matched, so that a block shown inside another one is not run.
FENCE = re.compile(
    r"^(?P<indent> *)(?P<ticks>`{3,})(?P<language>\w*)[^`\n]*\n(?P<code>.*?)^(?P=indent)(?P=ticks) *$",
    re.M | re.S,
)
RUNNER = Path(__file__).with_name("run_blocks.py")
TIMEOUT_SECONDS = 900
PHONE_COLUMNS = 50
log = logging.getLogger("mkdocs.hooks.execute")


class Output(NamedTuple):
    text: str
    pictures: list[bytes]
    formula: str


def python_blocks(markdown: str) -> list[re.Match[str]]:
    return [block for block in FENCE.finditer(markdown) if block["language"] == "python"]


def _read_output(folder: Path) -> Output:
    pictures = [path.read_bytes() for path in sorted(folder.glob("*.png"))]
    formula = "".join(path.read_text("utf-8") for path in folder.glob("formula"))
    return Output((folder / "text").read_text("utf-8"), pictures, formula)


def run_page(name: str, markdown: str) -> list[Output]:
    """One Output for each block. The code is padded so that a traceback gives the page's line numbers."""
    sources = [
        "\n" * markdown.count("\n", 0, block.start("code")) + with_snippets(textwrap.dedent(block["code"]))
        for block in python_blocks(markdown)
    ]
    if not sources:
        return []
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryDirectory() as outputs:
        process = subprocess.run(
            [sys.executable, "-P", RUNNER, name, outputs],
            input=json.dumps(sources),
            cwd=empty,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "MPLBACKEND": "agg"},
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
        )
        if process.returncode:
            raise PluginError(f"the code of {name} failed:\n{process.stderr}")
        log.info("Ran %s in %.0f s", name, time.monotonic() - started)
        return [_read_output(Path(outputs, str(index))) for index in range(len(sources))]


def _text_block(text: str) -> str:
    """Wrapping would garble wide text that is set in columns, so the stylesheet shrinks that instead."""
    is_wide_table = any(len(line) > PHONE_COLUMNS and "   " in line.strip() for line in text.splitlines())
    return f"````{{.text .output{' .wide' * is_wide_table}}}\n{text}\n````"


def _with_outputs(page: File, files: Files, config: MkDocsConfig) -> str:
    markdown, path = page.content_string, PurePosixPath(page.src_uri)
    ran = zip(python_blocks(markdown), run_page(page.src_uri, markdown), strict=True)
    for index, (block, output) in reversed(list(enumerate(ran))):
        parts = [_text_block(output.text.rstrip())] if output.text.strip() else []
        parts += [f"$${output.formula}$$"] if output.formula else []
        for number, picture in enumerate(output.pictures):
            name = f"{path.stem}-{index}-{number}.png"
            files.append(File.generated(config, str(path.with_name(name)), content=picture))
            parts.append(f"[![The picture that the code above draws]({name})]({name})")
        addition = textwrap.indent("".join(f"\n\n{part}" for part in parts) + "\n", block["indent"])
        markdown = markdown[: block.end()] + addition + markdown[block.end() :]
    return markdown


def on_files(files: Files, config: MkDocsConfig) -> Files:
    run_page("README.md", (ROOT / "README.md").read_text("utf-8"))
    for page in files.documentation_pages():
        page.content_string = _with_outputs(page, files, config)
    return files
