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
from commands import launch, wait_for
from expected import as_array, expected

from hyblens import load_result, resume, solve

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


@pytest.mark.extended
def test_two_ranks_are_two_chains_and_resume(tmp_path):
    path = tmp_path / "run.h5"
    assert on_two_ranks("solve", "minimal", "--steps", 1e5, "--seed", 4, "--output", path)[0] == 0
    code, output, _ = on_two_ranks("resume", path, "--steps", 4e5, "--json")
    two = solve("minimal", steps=5e5, seed=4, chains=2)
    assert code == 0
    assert np.allclose(as_array(json.loads(output)["g_iw"]), two.g_iw.value)
    merged = load_result(path)
    assert_agrees(merged.g_iw[:16], expected("minimal")["g_iw"], precision=0.03)
    first, second = (chain.batches[0]["g_iw"] for chain in merged.run.chains)
    assert merged.steps == 10**6 and (first != second).any()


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


@pytest.mark.extended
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


def script_on_two_ranks(script, *arguments):
    command = [*TWO_RANKS, sys.executable, "-m", "mpi4py", "-c", script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.extended
def test_a_run_that_mpiexec_kills_has_saved_and_resumes(tmp_path):
    """The ranks ignore the signal here, as if they could not save in time, so mpiexec has to kill them."""
    path = tmp_path / "run.h5"
    script = """
import signal, sys, hyblens
signal.signal(signal.SIGTERM, signal.SIG_IGN)
signal.signal = lambda *_: None
hyblens.solve("minimal", time=100, seed=1, mpi=True, output=sys.argv[1], progress=False)
"""
    process = subprocess.Popen([*TWO_RANKS, sys.executable, "-c", script, path], stderr=subprocess.PIPE)
    wait_for(path, process)
    process.terminate()
    process.communicate(timeout=60)
    saved = load_result(path)
    assert process.returncode != 0 and saved.chains == 2 and 0 < saved.sampling_seconds < 2 * 10
    assert resume(path, steps=100).steps == saved.steps + 200


@pytest.mark.extended
def test_a_message_above_2_gib_passes_between_ranks():
    """Pages of zeros take no memory until they are written, so only the receiver needs that much."""
    script = """
import numpy as np
from hyblens.running.world import MpiWorld
world = MpiWorld()
def large():
    array = np.zeros(2**31 + 4096, np.uint8)
    array[-1] = 7
    return {"g2_iw": array}
print(world.first(None if world.rank else large())["g2_iw"][2**31 + 4095])
print(*(item["g2_iw"][2**31 + 4095] for item in world.gather(large())))
print(world.scatter(None if world.rank else [large(), large()])["g2_iw"][2**31 + 4095])
"""
    assert script_on_two_ranks(script).count("7") == 6


@pytest.mark.extended
def test_ranks_share_the_limit_of_their_machine():
    script = """
import hyblens
from hyblens.running import memory
memory._machine_limits = lambda: [(0, 4e8)]
hyblens.solve("minimal", steps=10, chains=1, mpi=False)
try:
    hyblens.solve("minimal", steps=10, mpi=True)
except hyblens.InputError as error:
    print(error)
"""
    assert script_on_two_ranks(script).count("the 2 ranks on this machine would need") == 2


@pytest.mark.extended
def test_two_ranks_go_on_without_locks_and_with_a_full_quota_and_can_send_an_exception(tmp_path):
    script = """
import errno, io, sys, h5py, hyblens
from mpi4py import MPI
from numba.core.caching import IndexDataCacheFile
from hyblens.cli import main
from hyblens.fast.lowlevel.compiler import entry_point
def fail(*_):
    raise OSError(errno.EDQUOT, "Disk quota exceeded")
def lockless(file, mode="r", locking=True, opened=h5py.File, **more):
    if locking and not isinstance(file, io.BytesIO):
        fail()
    return opened(file, mode, locking=locking, **more)
IndexDataCacheFile._open_for_write, h5py.File = fail, lockless
def double(x):
    return 2 * x
assert entry_point(double)(21) == 42
run, export = (f"{sys.argv[1]}/{name}.h5" for name in ("run", "export"))
assert main(["solve", "minimal", "--steps", "1000", "--mpi", "--output", run]) == 0
assert main(["resume", run, "--steps", "1000", "--mpi", "--triqs", export]) == 0
MPI.COMM_WORLD.barrier()
assert MPI.COMM_WORLD.bcast(hyblens.NotSaved("full", hyblens.load_result(run))).result.steps == 4000
"""
    (tmp_path / "script.py").write_text(script)  # numba caches only what comes from a file
    script_on_two_ranks(f"import runpy; runpy.run_path({str(tmp_path / 'script.py')!r})", tmp_path)
    assert (tmp_path / "export.h5").exists()


@pytest.mark.extended
def test_mpiexec_without_the_flag_warns_once():
    process = launch("solve", "minimal", "--steps", 10, "--chains", 1, prefix=TWO_RANKS)
    assert process.communicate(timeout=400)[1].count("add --mpi") == 1


def test_the_launcher_of_another_mpi_is_refused(monkeypatch):
    """MPICH's mpiexec tells its processes no more than this, which means nothing to Open MPI."""
    monkeypatch.setenv("PMI_SIZE", "2")
    process = launch("solve", "minimal", "--mpi")
    errors = process.communicate(timeout=400)[1]
    assert process.returncode == 2 and "each is alone in its world" in errors
