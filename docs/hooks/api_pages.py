"""Write a page of docstrings for each public package. mkdocstrings fills in what is listed here.

The names are those in `__all__`. Of a class, only the members that the manual names are shown.
"""

import inspect
import json
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

PACKAGES = ("hyblens", "hyblens.analysis", "hyblens.reference")
DOCS = Path(__file__).parents[1]
OVERVIEW = (DOCS / "api.md").read_text("utf-8")


def _documented_words(name: str) -> set[str]:
    """The code words in the rows of api.md on this name; for a result, those of its own pages too."""
    rows = [row for row in OVERVIEW.splitlines() if row.startswith("|")]
    text = "\n".join(row for row in rows if re.search(rf"`{name}\b", row.split("|")[1]))
    if name in ("Result", "Estimate"):
        text += "".join((DOCS / page).read_text("utf-8") for page in ("results.md", "two-particle.md"))
    return set(re.findall(r"`(?:\w+\.)?([a-z]\w*)", text))


def _has_docstring(member: object) -> bool:
    return (callable(member) or isinstance(member, property | cached_property)) and bool(member.__doc__)


def _entry(name: str, thing: object) -> str:
    options: dict[str, object] = {"heading": name, "toc_label": name}
    if inspect.isclass(thing):
        defined = dict.fromkeys(member for base in thing.__mro__ for member in vars(base))
        documented = _documented_words(name)
        members = [member for member in defined if member in documented]
        options["members"] = [x for x in members if _has_docstring(getattr(thing, x))] or False
        options["merge_init_into_class"] = f"`{name}(" in OVERVIEW  # users make no Result by hand
    return f"::: {thing.__module__}.{thing.__qualname__}\n    options: {json.dumps(options)}\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name in PACKAGES:
        package = import_module(name)
        entries = [_entry(x, getattr(package, x)) for x in sorted(package.__all__, key=str.lower)]
        head = f"# {name}\n\nSignatures and docstrings. The [overview](../api.md) sorts them by task.\n"
        files.append(File.generated(config, f"api/{name}.md", content="\n".join([head, *entries])))
    return files
