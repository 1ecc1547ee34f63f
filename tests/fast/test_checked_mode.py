"""The kernels check no index, so every move is run once in the mode that does."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from commands import HYBLENS

EVERY_MOVE = """
from dataclasses import replace
from hyblens import Model, Site, load_model
from hyblens.fast import Setup
from hyblens.fast.walker import model_arrays
from hyblens.fast.sweep import run
from hyblens.fast.walker.state import CUT_OR_JOIN_SECOND
from chains import fast_chain
from small_models import chain_of_orbitals

accepted = set()
names = "minimal", "kanamori2", "triqs-dimer", "unhybridized", "speed-hubbard"
opens = Model(4.0, ["a", "b"], bath=[Site(0.3, {"a": 0.8, "b": 0.3}), Site(-0.4, {"a": -0.3, "b": 0.7})])
for model in (opens, *map(load_model, names)):
    for estimator in ("reconnection", "worm", "resampling"):
        chain, pieces = fast_chain(model, estimator=estimator), iter(range(12))
        chain.warm_up(lambda: next(pieces, None) is None)
        chain.walker.schedule["centred_updates_per_window"], chain.walker.sectors.eta[-1] = 2.0, 1.0
        chain.walker.move_table[-4:] = CUT_OR_JOIN_SECOND
        chain.advance(20_000)
        accepted |= {move for move, (count, _) in chain.acceptance().items() if count}
Setup.parameters = replace(Setup.parameters, fewest_compressed_lines=0, least_compression_gain=0)
model_arrays.LARGEST_EXACT_TABLE = 0
for model in (load_model("speed-hubbard"), load_model("holstein"), opens, chain_of_orbitals(0.2)):
    chain, pieces = fast_chain(model), iter(range(12))
    chain.warm_up(lambda: next(pieces, None) is None)
    chain.advance(20_000)
    assert chain.walker.proxies.sizes.all()
print("never accepted:", sorted(set(chain.acceptance()) - accepted))
print("cache:", run.py_func.__qualname__.rpartition("_")[2])

chain.walker.bath.function_of[:] = len(chain.walker.bath.polynomials)
try:
    chain.advance(1000)
except IndexError:
    print("a bad index is caught")
"""


@pytest.mark.extended
def test_every_move_stays_within_its_arrays():
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1"}  # which compiles sooner
    support = Path(__file__).parents[1] / "support"
    done = subprocess.run(
        [sys.executable, "-c", EVERY_MOVE],
        cwd=support,
        env=environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.stdout.splitlines() == ["never accepted: []", "cache: checked", "a bad index is caught"], (
        done.stderr
    )
    assert "Cannot cache" not in done.stderr


def test_without_its_compiler_the_fast_solver_says_so():
    command = [*HYBLENS, "solve", "minimal", "--steps", "100"]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT" in done.stderr and "Traceback" not in done.stderr
