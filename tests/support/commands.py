"""Run the command line, in this process or as users do."""

import json
import subprocess
import sys
import time

from hyblens.cli import main

HYBLENS = [sys.executable, "-m", "hyblens"]


def json_of(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def launch(*words, prefix=()):
    command = [*prefix, *HYBLENS, *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(path, process):
    deadline = time.monotonic() + 300  # the first run compiles
    while not path.exists():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)
