"""Our docstrings are plain text, in which h[a,b], c+_a and <n> mean no link, emphasis or tag."""

import re
from typing import Any

import griffe

CODE_SPAN = re.compile(r"(`[^`]*`)")


def _escaped(line: str) -> str:
    if line.startswith("    "):  # an equation, which Markdown sets as code
        return line
    parts = CODE_SPAN.split(line)
    parts[::2] = [re.sub(r"[][_*\\<>|$]", lambda sign: f"&#{ord(sign[0])};", part) for part in parts[::2]]
    return "".join(parts)


class PlainDocstrings(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Show a method that a measurement declares as an estimate as the attribute that it becomes."""
        for name, method in list(cls.functions.items()):
            if any(".estimate(" in str(decorator.value) for decorator in method.decorators):
                cls.set_member(
                    name, griffe.Attribute(name, annotation=method.returns, docstring=method.docstring)
                )

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = "\n".join(map(_escaped, obj.docstring.value.splitlines()))
