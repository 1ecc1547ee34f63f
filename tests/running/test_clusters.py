"""What a batch system does to a run: it kills, limits memory, fills disks and starts copies."""

import errno
import fcntl
import pickle
import resource
import signal
import subprocess

import h5py
import numpy as np
import pytest
from commands import HYBLENS

import hyblens
from hyblens import InputError, files, load_model, solve, write_triqs
from hyblens.core.two_particle.request import requested
from hyblens.running import checkpoints, memory, pilots, sizes, supervisor, world

QUICK = {"steps": 1000, "seed": 1, "chains": 1}


@pytest.mark.parametrize("every", [0.5, 300.0, 1e9])
def test_a_kill_costs_at_most_a_fifth_or_ten_seconds(every):
    """If a save takes up to two seconds."""
    times = [0.0]
    while times[-1] < 1e4:
        times.append(checkpoints.next_checkpoint(times[-1], every))
    saved, killed = np.array(times[:-1]), np.array(times[1:]) + 2
    assert (killed - saved <= np.maximum(10, killed / 5)).all()
    assert np.diff(times).max() <= every and len(times) < 50 + 1e4 / every


def test_every_public_exception_can_be_pickled():
    result = solve("minimal", **QUICK)
    raised = [InputError("bad"), hyblens.Interrupted(result), hyblens.NotSaved("full", result)]
    public = [getattr(hyblens, name) for name in hyblens.__all__]
    assert {x for x in public if isinstance(x, type) and issubclass(x, BaseException)} == set(
        map(type, raised)
    )
    copies = pickle.loads(pickle.dumps(raised))
    assert [(type(x), str(x)) for x in copies] == [(type(x), str(x)) for x in raised]
    for copy in copies[1:]:
        np.testing.assert_array_equal(copy.result.g_iw.value, result.g_iw.value)


def test_no_file_needs_a_lock(tmp_path, monkeypatch):
    """A lock that is taken fails as one does that the file system lacks."""
    result, temporary = solve("minimal", **QUICK), tmp_path / "temporary.h5"
    monkeypatch.setattr("hyblens.formats.triqs_archives.export.check_writable", lambda *_: None)
    monkeypatch.setattr(files, "_temporary_beside", lambda _: temporary)
    with temporary.open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(temporary, "w")
        write_triqs(result, tmp_path / "g.h5")
        with h5py.File(tmp_path / "g.h5", locking=False) as file:
            assert "G_iw" in file


def test_a_full_quota_for_the_compilation_cache_ends_no_run(monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    from hyblens.fast.lowlevel.compiler import entry_point

    refusals = []

    def full(*_):
        refusals.append(OSError(errno.EDQUOT, "Disk quota exceeded"))
        raise refusals[-1]

    def double(x):
        return 2 * x

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert entry_point(double)(21) == 42 and refusals


def test_the_memory_guard_reads_ulimit_d():
    done = subprocess.run(
        [*HYBLENS, "exact", "triqs-siam", "--g2", "up,up,dn,dn", "--n-g2", "100", "100"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "memory: the run would need about 4." in done.stderr


def test_a_rank_is_charged_for_the_batches_that_it_holds():
    """At cthyb's default box, on 128 ranks."""
    components = [(a, a, b, b) for a in ("up", "dn") for b in ("up", "dn")]
    request = requested(load_model("triqs-siam"), None, components, (30, 30))
    first, other = (sizes.g2_bytes(request, 4, 1, 128, is_first) for is_first in (True, False))
    batch = 4 * 30 * 60 * 60 * 8
    assert first > 2 * 128 * 8 * batch and (8 + 128) * batch < other < 300 * batch


def test_only_the_ranks_in_a_cgroup_share_its_limit(tmp_path, monkeypatch):
    """A job with 8 GB on each of two machines, and a task with 3 GB of its own."""
    (tmp_path / "job/task").mkdir(parents=True)
    (tmp_path / "cgroup").write_text("0::/job/task\n")
    for folder, size in (("", "max"), ("job", 8 * 10**9), ("job/task", 3 * 10**9)):
        (tmp_path / folder / "memory.max").write_text(f"{size}\n")
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    job = (tmp_path / "job/memory.max").stat().st_ino
    ranks = world.World()
    ranks.allgather = lambda mine: [mine, {(0, job)}, {(2, job)}]
    assert {(8e9, (0, 1)), (3e9, (0,))} <= {(size, tuple(who)) for size, who in memory.memory_limits(ranks)}


@pytest.mark.parametrize("variable", world.LAUNCHER_SIZES)
def test_a_launcher_without_mpi_warns_unless_that_is_meant(variable, monkeypatch, caplog):
    monkeypatch.setenv(variable, "128")
    world._warn_of_copies.cache_clear()
    solve("minimal", mpi=False, **QUICK)
    assert not caplog.text
    solve("minimal", **QUICK)
    assert "128 processes" in caplog.text and "--mpi" in caplog.text


@pytest.mark.extended
def test_pilots_obey_their_steps_and_their_share_of_the_warm_up(monkeypatch):
    pilot_steps, sample = [], pilots.Pilots._sample

    def counted(*arguments):
        record, cost = sample(*arguments)
        pilot_steps.append(record.steps)
        return record, cost

    monkeypatch.setattr(pilots.Pilots, "_sample", counted)
    short = solve("shared-pair", basis="auto", max_pilot_steps=1000, **QUICK)
    assert short.basis is None and "too short for pilots" in short.notes[0] and not pilot_steps
    hurried = solve("shared-pair", basis="auto", max_warmup=1e-9, **QUICK)
    assert "no pilot came to an end" in hurried.notes[0] and not any(pilot_steps)
    assert solve("shared-pair", basis="auto", max_pilot_steps=400_000, **QUICK).basis is not None
    assert 300_000 < sum(pilot_steps) <= 400_000


def test_a_run_follows_the_schedule_of_checkpoints(tmp_path, monkeypatch):
    """The run is ended by its third checkpoint, and not by a clock."""
    asked = []

    def soon(sampled, every):
        asked.append(sampled)
        if len(asked) == 4:
            signal.raise_signal(signal.SIGTERM)
        return sampled + 0.01

    monkeypatch.setattr(supervisor, "next_checkpoint", soon)
    with pytest.raises(hyblens.Interrupted):
        solve("minimal", time=1e3, seed=1, chains=1, output=tmp_path / "run.h5")
    assert asked[0] == 0 and (np.diff(asked) >= 0.01).all()
