"""No endless waits, and nothing lost: the warm-up, refusals, truncations, and other people's files."""

import os
import resource
import shutil
import signal
import stat
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from agreement import assert_agrees, warns
from commands import HYBLENS

from hyblens import (
    Band,
    InputError,
    Model,
    NotSaved,
    Site,
    exact,
    kanamori,
    load_model,
    load_result,
    resume,
    save_model,
    save_result,
    slater,
    solve,
)
from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.hilbert.truncation import TruncatedSpace
from hyblens.core.warning import RunWarning
from hyblens.fast import Chain
from hyblens.files import atomic_write
from hyblens.running import supervisor
from hyblens.running.checkpoints import Checkpoints
from hyblens.running.sizes import estimated_order
from hyblens.running.worker import Worker

QUICK = {"steps": 1000, "seed": 1, "chains": 1}


def test_a_warm_up_that_was_cut_short_stays_in_the_warnings(tmp_path):
    path = tmp_path / "run.h5"
    cut = solve("speed-hubbard", max_warmup=1e-9, output=path, **QUICK)
    for result in (cut, resume(path, steps=1000)):
        assert warns(result, "warm_up_cut")
    assert not warns(solve("minimal", max_warmup=1e4, **QUICK), "warm_up_cut")


def test_a_chain_of_an_earlier_release_warms_up_again_but_only_once(tmp_path, monkeypatch):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "results" / "v2-equal-spins.h5", tmp_path)
    old, warm_ups, warm_up = load_result(path), [], Chain.warm_up
    monkeypatch.setattr(Chain, "warm_up", lambda *given: warm_ups.append(warm_up(*given)) or warm_ups[-1])
    resume(path, steps=10)
    result = resume(path, steps=3e5)
    assert len(warm_ups) == old.chains and min(warm_ups) > 0
    assert result.steps == old.steps + 300_010 * old.chains
    assert_agrees(result.g_iw[:16], exact(result.model).g_iw[:16], precision=0.1)


def test_a_signal_ends_a_warm_up_that_shows_its_progress(monkeypatch):
    def endless(chain, interrupted):
        while not interrupted():
            threading.Event().wait(0.01)
        return 0

    def update(progress, text):
        if text == "warming up: about 25%":
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Chain, "warm_up", endless)
    monkeypatch.setattr(Chain, "warm_up_progress", 0.25)
    monkeypatch.setattr(supervisor.Progress, "update", update)
    with pytest.raises(KeyboardInterrupt):
        solve("minimal", max_warmup=60, **QUICK)


def test_the_first_of_time_and_steps_ends_a_run():
    assert solve("minimal", time=1e6, **QUICK).steps == 1000
    assert 0 < solve("minimal", time=0.2, steps=1e15, seed=1, chains=1).steps < 1e9


def test_a_target_waits_for_curable_warnings_to_pass_but_not_for_ever(monkeypatch):
    rare = [RunWarning("rare states", "rare", curable=True)]
    answers = [[], rare, rare]
    monkeypatch.setattr(supervisor.Result, "warnings", property(lambda _: answers.pop()))
    solve("minimal", target_error=10.0, seed=1, chains=1)
    assert answers == []
    monkeypatch.setattr(supervisor.Result, "warnings", rare)
    monkeypatch.setattr(supervisor, "PATIENCE", 1)
    monkeypatch.setattr(supervisor, "SHORTEST_PATIENCE_SECONDS", 0.0)
    assert solve("minimal", target_error=10.0, seed=1, chains=1).steps > 0


def test_a_target_does_not_wait_for_resampling_to_become_complete():
    result = solve("kanamori2", estimator="resampling", target_error=0.1, time=100, seed=1, chains=1)
    assert warns(result, "incomplete")
    assert result.steps < 3e7


@pytest.mark.parametrize(
    ("name", "factor"), [("minimal", 1.01), ("mott-sigma", 1.1), ("kanamori2", 2), ("triqs-dimer", 1.2)]
)
def test_the_estimate_of_the_order(name, factor):
    known = exact(name, n_iw=8000)
    order = -2 * np.einsum("nab,nba->", known.model.bath.delta_iw(known.omega), known.g_iw).real
    assert 1 / factor < estimated_order(known.model) / order < factor


def test_an_order_past_the_limit_is_refused():
    bands = [Band("flat", (-1, 1), {spin: 8.0}) for spin in ("up", "dn")]
    with pytest.raises(InputError, match="expansion order would be about 1[56]"):
        solve(Model(2000.0, ["up", "dn"], bath=bands), max_warmup=1)


def test_an_f_shell_that_cannot_fit_is_refused_before_it_is_diagonalized(tmp_path):
    flavors = [f"{spin}_{m}" for m in range(7) for spin in ("up", "dn")]
    h = 0.03j * (np.eye(14, k=1) - np.eye(14, k=-1))  # it leaves only the number of electrons
    bands = [Band("flat", (-3, 3), {flavor: 0.8}) for flavor in flavors]
    save_model(
        Model(50.0, flavors, h=h, mu=20.0, interaction=slater(flavors, [5, 6, 4, 3]), bath=bands),
        tmp_path / "f.toml",
    )
    done = subprocess.run(
        [*HYBLENS, "solve", str(tmp_path / "f.toml"), "--chains", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 2
    assert "3432 states" in done.stderr and "--particles" in done.stderr and done.stderr.count("\n") == 1


def one_electron():
    """Three or four electrons cost much, and are hardly ever there."""
    flavors = ["a_up", "a_dn", "b_up", "b_dn"]
    bath = [Site(energy, {flavor: 0.3}) for flavor in flavors for energy in (-0.4, 0.5)]
    return Model(5.0, flavors, mu=0.3, interaction=kanamori(flavors, 20.0, 1.0), bath=bath)


@pytest.mark.parametrize("truncation", [((0, 2), None), (None, 25.0), ((0, 3), 25.0)])
def test_a_truncated_space_keeps_its_blocks_as_they_were(truncation):
    whole, part = LocalSpace(model := one_electron()), TruncatedSpace(model, *truncation)
    numbers = np.bitwise_count(np.arange(16))
    assert np.array_equal(part.boundary_states, np.flatnonzero(numbers == 2))
    assert (part.block_of[numbers > 2] == len(part.states) - 1).all()
    assert (part.target[..., -1] == NO_BLOCK).all() and part.target.max() < len(part.states) - 1
    assert model.beta * part.energies[-1][0] > 1000
    for block, states in enumerate(part.states[:-1]):
        assert np.allclose(part.energies[block], whole.energies[whole.block_of[states[0]]])


def test_large_blocks_are_judged_without_diagonalizing_them(monkeypatch):
    model = load_model("speed-slater5")
    dense = TruncatedSpace(model, None, 6.0)
    monkeypatch.setattr("hyblens.core.hilbert.truncation.LARGEST_DENSE_BLOCK", 20)
    assert dense.dimensions.max() > 20
    assert np.array_equal(TruncatedSpace(model, None, 6.0).block_of, dense.block_of)


def test_a_truncation_reports_the_weight_at_its_boundary(tmp_path):
    model, path = one_electron(), tmp_path / "run.h5"
    known = exact(model)
    solve(model, particles=(0, 2), steps=1000, seed=1, chains=1, output=path)
    result = resume(path, steps=1e6)
    assert_agrees(result.g_iw[:16], known.g_iw[:16], precision=0.05)
    two_electrons = known.density_matrix.diagonal()[np.bitwise_count(np.arange(16)) == 2].sum()
    assert_agrees(load_result(path).edge_weight, two_electrons, precision=0.2)
    assert not result.density_matrix.value[15].any()
    narrow = solve(model, max_energy=1.0, steps=1e5, seed=1, chains=1)
    assert narrow.edge_weight.value > 0.5
    assert warns(narrow, "truncation")
    assert abs(narrow.sum_rule.value[0, 0]) > 0.2 and not warns(narrow, "sum_rule")


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "run.h5"
    solve("minimal", output=path, **QUICK)
    path.chmod(mode)
    resume(path, steps=10)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert load_result(path).steps == 1010


def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    path, synced = tmp_path / "file", []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((stat.S_ISDIR(os.fstat(fd).st_mode), path.exists()))
    )
    with atomic_write(path) as temporary:
        temporary.write_text("whole")
    assert synced == [(False, False), (True, True)]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_during_the_run_is_left_alone(tmp_path, monkeypatch, has_links):
    path, run = tmp_path / "run.h5", Worker.run

    def refuse(*_):
        raise PermissionError

    def intruding(*arguments):
        path.write_text("precious")
        run(*arguments)

    monkeypatch.setattr(Worker, "run", intruding)
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(NotSaved, match="the result is in .*run.1.h5"):
        solve("minimal", output=path, **QUICK)
    assert path.read_text() == "precious"
    assert load_result(tmp_path / "run.1.h5").steps == 1000
    assert len(list(tmp_path.iterdir())) == 2


def test_a_checkpoint_replaces_its_own_file_only(tmp_path):
    path, result = tmp_path / "run.h5", solve("minimal", **QUICK)
    checkpoints = Checkpoints(path)
    checkpoints.save(result)
    path.touch()
    checkpoints.save(result)
    assert list(tmp_path.iterdir()) == [path]
    path.write_text("precious")
    checkpoints.save(result)
    assert path.read_text() == "precious" and load_result(checkpoints.path).steps == 1000


def test_the_file_is_smaller_than_its_batches(tmp_path):
    result = solve("speed-hubbard", steps=2e5, seed=1, chains=1)
    save_result(result, tmp_path / "run.h5")
    raw = sum(array.nbytes for batch in result.run.chains[0].batches for array in batch.values())
    assert (tmp_path / "run.h5").stat().st_size < 0.85 * raw
