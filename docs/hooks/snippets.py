"""A block can include a file of the project, with --8<--."""

from pathlib import Path

from markdown import Markdown

ROOT = Path(__file__).parents[2]


def with_snippets(text: str) -> str:
    options = {"pymdownx.snippets": {"base_path": str(ROOT), "check_paths": True}}
    snippets = Markdown(extensions=list(options), extension_configs=options).preprocessors["snippet"]
    return "\n".join(snippets.run(text.splitlines()))
