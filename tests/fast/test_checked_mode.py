"""The kernels check no index, so every move is run once in the mode that does."""

import os
import subprocess
import sys

from commands import HYBLENS

EVERY_MOVE = """
import numpy as np
from hyblens import Model, Site, fast, load_model
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.sampling.grid import Grid
from hyblens.core.sampling.settings import Settings
from hyblens.fast.sweep import run
from hyblens.fast.tuning.schedule import fill_menus

accepted = set()
names = "minimal", "kanamori2", "triqs-dimer", "unhybridized", "speed-hubbard"
opens = Model(4.0, ["a", "b"], bath=[Site(0.3, {"a": 0.8, "b": 0.3}), Site(-0.4, {"a": -0.3, "b": 0.7})])
for model in (opens, *map(load_model, names)):
    for estimator in ("reconnection", "worm", "resampling"):
        settings = Settings(estimator=estimator)
        local = LocalSpace(model)
        setup = fast.Setup(model, local, Grid.for_model(model, local, settings), settings)
        chain = fast.Chain(setup, np.random.default_rng(1))
        pieces = iter(range(12))
        chain.warm_up(lambda: next(pieces, None) is None)
        chain.walker.tuning["pursuits_per_window"], chain.walker.worms.double_eta[:] = 1.0, 1.0
        fill_menus(chain.walker)
        chain.advance(20_000)
        accepted |= {move for move, (count, _) in chain.acceptance().items() if count}
print("never accepted:", sorted(set(chain.acceptance()) - accepted))
print("cache:", run.py_func.__qualname__.rpartition("_")[2])

chain.walker.bath.function_of[:] = len(chain.walker.bath.polynomials)
try:
    chain.advance(1000)
except IndexError:
    print("a bad index is caught")
"""


def test_every_move_stays_within_its_arrays():
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1"}  # which compiles sooner
    done = subprocess.run(
        [sys.executable, "-c", EVERY_MOVE], env=environment, capture_output=True, text=True, timeout=900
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
