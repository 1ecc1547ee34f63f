"""Columns of numbers, as programs, spreadsheets and people write them."""

import math
import re
from pathlib import Path

import numpy as np

from hyblens.core.validation import InputError
from hyblens.formats.common.text import plain, read_text

Line = tuple[int, str]  # its number in the file, and its text without comments

# Fortran writes D for the exponent, and no letter at all before one of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([-+]?\d+)|(?<=\d)([-+]\d{3}))?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?")
_COMMENT = re.compile(r"[#!]|//|(?<!\d)%")
_ROW = re.compile(r"[-+]?(\.?\d|(nan|inf|infinity)\b)|\*{3,}\s+[-\d]", re.I)
# "2 orbitals", "3d shell" or a date
_TITLE_WITH_DIGITS = re.compile(r"\d+[a-z]?[ -](?!nan|inf)[^\W\d_]{3}|\d+[-/.]\d+[-/.]\d+", re.I)


def number(where: str, field: str) -> float:
    found = _NUMBER.fullmatch(field)
    if not found:
        hint = "; use a decimal point" if _DECIMAL_COMMA.fullmatch(field) else ""
        hint = "; write Re and Im as two columns" if re.search(r"\dj\)?$", field) else hint
        raise InputError(f"{where}: expected a finite number, got {field[:40]!r}{hint}")
    value = float(f"{found[1]}e{found[2] or found[3] or 0}")
    if not math.isfinite(value):
        raise InputError(f"{where}: the number {field[:40]} is too large")
    return value


def content_lines(text: str, first: int = 1) -> list[Line]:
    """Return the lines that hold more than comments and separators."""
    lines = enumerate(text.split("\n"), first)
    if any(mark in text for mark in ("#", "!", "%", "//")):
        return [(i, s) for i, line in lines if (s := _COMMENT.split(line, 1)[0].strip()).strip(',;" \t')]
    return [(i, line.strip()) for i, line in lines if line.strip(',;" \t\f')]


def _is_title(line: str) -> bool:
    """Tell whether a line holds words, as opposed to a damaged row of numbers."""
    start = line.lstrip(',;"( \t')
    return not _ROW.match(start) or bool(_TITLE_WITH_DIGITS.match(start))


def _has_decimal_commas(name: str, lines: list[Line]) -> bool:
    """Tell whether commas are decimal: no number has a point, and something else separates the columns."""
    if any("." in line for _, line in lines) or not any("," in line for _, line in lines):
        return False
    rows = [re.split(r"[;\s]+", line.strip("; \t")) for _, line in lines]
    if not all(_DECIMAL_COMMA.fullmatch(field) for row in rows for field in row):
        return False
    if max(map(len, rows)) == 1:
        i, line = next((i, line) for i, line in lines if "," in line)
        raise InputError(f"{name}, line {i}: {line!r} could be one number or two; use a decimal point")
    return True


def _fields(where: str, line: str, decimal_commas: bool) -> list[str]:
    line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", "."), line)
    line = line.replace(",", ".") if decimal_commas else line
    line = re.sub(r"\(([^(),]+,[^(),]+)\)", r" \1 ", line).strip(",; \t")  # Fortran's (Re, Im)
    if ";" in line and "," in line:
        raise InputError(f"{where}: the line has both commas and semicolons; use decimal points throughout")
    fields = re.split(r"\s*[,;]\s*|\s+", line)
    if "" in fields:
        raise InputError(f"{where}: column {fields.index('') + 1} is empty")
    return fields


def parse_rows(name: str, lines: list[Line]) -> np.ndarray:
    """Read numbers [row, column] from lines that hold only numbers, equally many each."""
    if not lines:
        raise InputError(f"{name} holds no numbers")
    try:  # the common case, many times faster
        table = np.loadtxt([line.replace("D", "E") for _, line in lines], ndmin=2, comments=None)
        if np.isfinite(table).all():
            return table
    except ValueError:
        pass
    decimal_commas, rows = _has_decimal_commas(name, lines), []
    for i, line in lines:
        where = f"{name}, line {i}"
        rows.append([number(where, field) for field in _fields(where, line, decimal_commas)])
        if len(rows[-1]) != len(rows[0]):
            raise InputError(f"{where}: {len(rows[-1])} columns, but line {lines[0][0]} has {len(rows[0])}")
    return np.array(rows)


def without_title(lines: list[Line]) -> list[Line]:
    return lines[next((k for k, (_, line) in enumerate(lines) if not _is_title(line)), len(lines)) :]


def read_with_heading(path: Path) -> tuple[str, np.ndarray]:
    """Return the last line of text above the numbers of a file, and the numbers [row, column]."""
    text = plain(read_text(path))
    lines = without_title(content_lines(text))
    numbers, above = parse_rows(path.name, lines), text.split("\n", lines[0][0] - 1)[:-1]
    return next((line for line in reversed(above) if re.search(r"[^\s#!%/=,;-]", line)), ""), numbers


def read_columns(path: Path) -> np.ndarray:
    """Return the numbers [row, column] of a text file, below any title and column names."""
    return read_with_heading(path)[1]
