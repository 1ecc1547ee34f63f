"""`python -m hyblens.triqs script.py ...`: run Python with hyblens under the name `triqs_cthyb`."""

import os
import sys
from pathlib import Path

USAGE = """usage: python -m hyblens.triqs SCRIPT [ARGUMENT ...]
       python -m hyblens.triqs -m MODULE [ARGUMENT ...]

Runs an unchanged script or framework, and the processes that it starts, with the solver of hyblens in place
of that of triqs_cthyb. Options of hyblens go into the environment: HYBLENS_OPTIONS='{"basis": "given"}'"""


def main(words: list[str]) -> int:
    """Replace this process by a Python that finds `drop_in` first. Child processes inherit that path."""
    if not words or words[0] in ("-h", "--help"):
        print(USAGE, file=sys.stdout if words else sys.stderr)
        return 0 if words else 2
    paths = str(Path(__file__).with_name("drop_in")), os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    os.execv(sys.executable, [sys.executable, *words])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
