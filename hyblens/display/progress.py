"""Progress on standard error: one line that updates on a terminal, and ever rarer lines in a log."""

import sys
import time
from collections.abc import Iterable

QUIET_SECONDS = 1.0
FIRST_LOG_SECONDS, LONGEST_LOG_SECONDS = 3.0, 600.0


class Progress:
    def __init__(self, enabled: bool) -> None:
        self.enabled, self.live = enabled, sys.stderr.isatty()
        self.restart()

    def restart(self) -> None:
        self.started, self.shown = time.monotonic(), 0
        self.next_line = QUIET_SECONDS if self.live else FIRST_LOG_SECONDS

    def update(self, text: str) -> None:
        elapsed = time.monotonic() - self.started
        if not self.enabled or elapsed < self.next_line:
            return
        line = f"hyblens: {text} ({elapsed:.0f} s)"
        if self.live:
            print(f"\r{line:{self.shown}}", end="", file=sys.stderr, flush=True)
            self.shown = len(line)
        else:
            self.say(f"{text} ({elapsed:.0f} s)")
            self.next_line = elapsed + min(elapsed, LONGEST_LOG_SECONDS)

    def clear(self) -> None:
        if self.shown:
            print(f"\r{'':{self.shown}}\r", end="", file=sys.stderr, flush=True)
            self.shown = 0

    def tell(self, notes: Iterable[str]) -> None:
        for note in notes if self.enabled else ():
            self.say(f"note: {note}")

    def say(self, text: str) -> None:
        """A line that stays, whether progress is shown or not."""
        self.clear()
        print(f"hyblens: {text}", file=sys.stderr, flush=True)
