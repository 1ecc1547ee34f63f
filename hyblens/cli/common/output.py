"""What every command prints in the same way."""

import json
import sys
from collections.abc import Iterable
from typing import Any

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141  # exit codes


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"hyblens: note: {note}", file=sys.stderr, flush=True)
