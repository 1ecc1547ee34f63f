"""Real MPI ranks. CI installs mpi4py and Open MPI, and does not let these tests skip."""

import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from agreement import assert_agrees
from commands import launch
from expected import as_array, expected

from hyblens import load_result, solve

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
TWO_RANKS = [MPIEXEC, "-n", "2"]
pytestmark = pytest.mark.skipif(
    not (os.environ.get("CI") or (MPIEXEC and find_spec("mpi4py"))), reason="needs MPI"
)


@pytest.fixture(autouse=True)
def open_mpi_in_a_container(monkeypatch):
    """Open MPI refuses root, and counts two threads of one core as one slot."""
    for name in ("ALLOW_RUN_AS_ROOT", "ALLOW_RUN_AS_ROOT_CONFIRM", "MCA_rmaps_base_oversubscribe"):
        monkeypatch.setenv(f"OMPI_{name}", "1")


def on_two_ranks(*words):
    process = launch(*words, "--mpi", prefix=TWO_RANKS)
    output, errors = process.communicate(timeout=400)
    return process.returncode, output, errors


def test_two_ranks_are_two_chains_and_resume(tmp_path):
    path = tmp_path / "run.h5"
    assert on_two_ranks("solve", "minimal", "--steps", 1e6, "--seed", 4, "--output", path)[0] == 0
    code, output, _ = on_two_ranks("resume", path, "--steps", 3e6, "--json")
    one, two = (solve("minimal", steps=4e6, seed=4, chains=chains) for chains in (1, 2))
    assert code == 0
    assert np.allclose(as_array(json.loads(output)["g_iw"]), two.g_iw.value)
    merged = load_result(path)
    assert_agrees(merged.g_iw[:16], expected("minimal")["g_iw"], precision=0.01)
    assert np.mean(merged.g_iw.error / one.g_iw.error) == pytest.approx(2**-0.5, rel=0.08)


@pytest.mark.extended
def test_every_rank_gets_the_same_numbers_from_few_batches(tmp_path):
    """With 40 chains, as if there were 40 ranks. Rank 1 gets a summary, which serves as a start."""
    script = """
import sys
import numpy as np
import hyblens
from mpi4py import MPI
options = dict(basis=np.kron([[0.6, 0.8], [0.8, -0.6]], np.eye(2)), chains=20, seed=1, mpi=True)
result = hyblens.solve(hyblens.load_model("triqs-dimer").replace(beta=1.0), steps=2**15, **options)
assert len(result.run.batches) == 128
names = "g_iw", "sigma_iw", "density_matrix", "order"
numbers = [vars(getattr(result, name)) for name in names], result.warnings, result.steps, result.chains
first, second = MPI.COMM_WORLD.allgather(numbers)
np.testing.assert_equal(first, second)
if MPI.COMM_WORLD.rank == 1:
    assert sum(len(chain.batches) for chain in [*result.run.chains, *result.run.binning[0]]) == 128
    assert result.run.chains[1].snapshot and not result.run.chains[0].snapshot
    try:
        hyblens.save_result(result, sys.argv[1])
    except hyblens.InputError as error:
        print(error)
hyblens.solve(result.model, steps=10, start=result, **options | {"chains": 1, "basis": "auto"})
"""
    command = [*TWO_RANKS, sys.executable, "-m", "mpi4py", "-c", script, tmp_path / "run.h5"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    assert "only rank 0" in done.stdout and list(tmp_path.iterdir()) == []


def test_json_stays_plain_when_numba_compiles(monkeypatch):
    """Open MPI gives its ranks a terminal, to which numba writes escape codes if colorama is installed."""
    monkeypatch.delenv("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", raising=False)
    script = """
from hyblens.cli import main
main(["exact", "minimal", "--json"])
import numba
numba.njit(lambda x: x + 1)(1)
"""
    done = subprocess.run(
        [MPIEXEC, "-n", "1", sys.executable, "-c", script], capture_output=True, text=True, timeout=400
    )
    assert json.loads(done.stdout)["flavors"] == ["up", "dn"]


def test_bad_input_is_one_message(tmp_path):
    code, output, errors = on_two_ranks("solve", "minimal", "--output", tmp_path / "missing" / "run.h5")
    assert (code, output, errors.count("cannot be written")) == (2, "", 1)


def test_a_failing_rank_ends_all():
    script = """
import hyblens
from hyblens.fast import Chain
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 1:
    Chain.take_sums = lambda self: 1 / 0
hyblens.solve("minimal", time=1e5, mpi=True)
"""
    done = subprocess.run(
        [*TWO_RANKS, sys.executable, "-c", script], capture_output=True, text=True, timeout=400
    )
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr
