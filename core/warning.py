"""A reason not to trust the numbers of a run."""

from __future__ import annotations


class RunWarning(str):
    """The text of a warning. Programs go by its `code`, since the wording may change.

    `curable` tells whether more steps can make it go away.
    """

    code: str
    curable: bool

    def __new__(cls, text: str, code: str = "", curable: bool = False) -> RunWarning:
        warning = super().__new__(cls, text)
        warning.code, warning.curable = code, curable
        return warning
