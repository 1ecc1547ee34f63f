"""Text as people save it. Every text file is decoded here, and every number in one is read here."""

import codecs
import re
from pathlib import Path

from hyblens.core.validation import InputError

MAX_TEXT_BYTES = 256 << 20
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz", b"\x93NUMPY": "NumPy"}
UNDECODED = "\ufffd"
# Word processors and web pages put these in for blanks, minus signs and line ends.
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None}
)


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:400]
    if head.count(0) > len(head) // 4:  # unmarked UTF-16: ASCII letters have a zero byte
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """Return the text with plain line ends.

    Bytes of an unknown code page become UNDECODED, harmless in comments.
    """
    if not path.exists():
        raise InputError(f"there is no file {str(path)!r}")
    if path.is_dir():
        raise InputError(f"{str(path)!r} is a folder, not a file")
    too_large = InputError(f"{path.name} is larger than the limit of {MAX_TEXT_BYTES >> 20} MB for text")
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise too_large
    with path.open("rb") as stream:
        raw = stream.read(MAX_TEXT_BYTES + 1)  # a pipe does not tell its size
    if len(raw) > MAX_TEXT_BYTES:
        raise too_large
    for mark, kind in _PACKED.items():
        if raw.startswith(mark):
            raise InputError(f"{path.name} is a {kind} file; unpack it, or save it as plain text")
    text = raw.decode(_encoding(raw), errors="replace").rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path.name} holds binary data, not text")
    return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff")


def plain(text: str) -> str:
    """Return the text with ASCII in place of its typographic lookalikes."""
    return text if text.isascii() else text.translate(_LOOKALIKES)
