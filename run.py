"""Set up a virtual environment in .venv, and run the demonstration or the tests in it.

python3 run.py demo     three estimators on the smallest aberrant model, as a table and a picture
python3 run.py test     the test suite

Further arguments go to `hyblens compare` or to pytest.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTHON = ROOT / ".venv" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
JOBS = {  # what to install, what to run
    "demo": (".", ["hyblens", "compare", "minimal", "--seed", "1", "--plot", "aberration.png"]),
    "test": (".[test]", ["pytest", "--numprocesses", "2", "--dist", "worksteal"]),
}


def main(words: "list[str]") -> int:
    if not words or words[0] not in JOBS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("hyblens needs Python 3.11 or newer")
    requirement, command = JOBS[words[0]]
    if not PYTHON.exists():
        venv.create(ROOT / ".venv", with_pip=True, symlinks=os.name != "nt")
    print("installing hyblens into .venv", file=sys.stderr, flush=True)
    install = [
        str(PYTHON),
        "-m",
        "pip",
        "install",
        "--quiet",
        "--disable-pip-version-check",
        "--editable",
        requirement,
    ]
    return subprocess.call(install, cwd=ROOT) or subprocess.call(
        [str(PYTHON), "-m", *command, *words[1:]], cwd=ROOT
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
