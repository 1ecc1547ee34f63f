"""Starting, stopping, saving and resuming."""

import json
import resource
import shutil
import signal
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from agreement import assert_agrees, distances, warns
from commands import HYBLENS, launch, wait_for
from model_checks import assert_same_physics
from scipy.ndimage import median_filter

from hyblens import (
    Band,
    Estimate,
    InputError,
    Model,
    Result,
    Site,
    Table,
    exact,
    load_model,
    load_result,
    n,
    resume,
    save_result,
    solve,
)
from hyblens.core.results import convergence
from hyblens.core.results.declaration import quantities
from hyblens.core.sampling.record import ChainRecord
from hyblens.fast import Chain
from hyblens.fast.sweep import run

QUANTITIES = ("g_iw", "g_tau", "g_iw_critical", "sigma_iw", "sigma_iw_plain", "occupation", "sign", "order")
STORED = Path(__file__).parents[1] / "data" / "results"


def assert_same(first, second):
    assert (first.steps, first.acceptance, first.settings) == (
        second.steps,
        second.acceptance,
        second.settings,
    )
    for name in QUANTITIES:
        if (one := getattr(first, name)) is not None:
            other = getattr(second, name)
            assert np.allclose(one.value, other.value, rtol=1e-8, atol=1e-10), name
            assert np.allclose(one.error, other.error, rtol=1e-6, atol=1e-10), name


def test_seed_chains_and_steps_fix_the_result():
    first, again, other = (solve("kanamori2", steps=300_000, seed=seed, chains=2) for seed in (7, 7, 8))
    assert_same(first, again)
    assert not np.allclose(first.g_iw.value, other.g_iw.value, atol=1e-4)
    assert first.steps == 600_000
    assert first.run.chains[0].acceptance != first.run.chains[1].acceptance


@pytest.mark.parametrize(
    ("model", "options", "steps"),
    [
        ("kanamori2", {"chains": 2}, (123_457, 400_001)),
        ("imaginary-hopping", {"chains": 1, "estimator": "worm"}, (250_000, 999)),
        (load_model("speed-hubbard").replace(beta=150.0), {"chains": 1}, (50_001, 170_000)),
        pytest.param(
            load_model("kanamori2").replace(beta=40.0),
            {"chains": 1},
            (50_001, 170_000),
            marks=pytest.mark.extended,
        ),
        pytest.param("minimal", {"solver": "reference"}, (701, 1500), marks=pytest.mark.extended),
    ],
)
def test_resuming_equals_one_run(tmp_path, model, options, steps):
    path = tmp_path / "run.h5"
    first = solve(model, steps=steps[0], seed=3, output=path, **options)
    assert_same(load_result(path), first)
    resumed = resume(path, steps=steps[1])
    assert_same(resumed, solve(model, steps=sum(steps), seed=3, **options))
    assert_same(load_result(path), resumed)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.h5")), ids=lambda path: path.stem)
def test_files_of_every_released_format_open_and_resume(tmp_path, path):
    result = load_result(path)
    with h5py.File(path) as file:
        for name in ("g_iw", "g_tau", "g_legendre", "sign", "order"):
            found, error = getattr(result, name), file[name]["error"][()]
            assert np.allclose(found.value, file[name]["value"])
            if name == "g_tau":  # its errors were stored before they were pooled
                error = np.maximum(error, median_filter(error, 21, mode="nearest", axes=0))
            assert np.allclose(found.error, error)
        for name in set(quantities(Result)) & set(file):  # today's estimators may be better
            stored = Estimate(file[name]["value"][()], file[name]["error"][()])
            assert distances(stored, getattr(result, name).value).max() < 4.5, name
    save_result(result, tmp_path / "saved again.h5")
    assert_same(load_result(tmp_path / "saved again.h5"), result)
    resumed = resume(shutil.copy(path, tmp_path), steps=2 * result.steps)
    assert resumed.steps == (1 + 2 * result.chains) * result.steps
    assert_same(load_result(tmp_path / path.name), resumed)
    assert_agrees(resumed.g_iw[:16], exact(result.model).g_iw[:16], precision=0.1)


def test_a_released_file_with_two_worms_resumes_and_notes_its_new_tuning(tmp_path):
    path = shutil.copy(STORED.parent / "cold-bath" / "v2-second-worm.h5", tmp_path)
    stored = load_result(path)
    assert (stored.run.chains[0].snapshot["slot"] < 0).sum() == 4
    resume(path, steps=100, max_warmup=0.1)
    (chain,) = load_result(path).run.chains
    assert [steps for steps, *_ in chain.monitors_by_tuning()] == [stored.steps, 100]


def test_a_model_file_of_every_released_format_opens():
    """`save_model` wrote it, from this model."""
    sites = [Site(0.3, {"up": 0.5, "dn": 0.2j})]
    bands = [Band("flat", (-1, 2), {"up": 0.4}), Band("semicircle", (-1, 1), {"dn": 0.5})]
    table = Table(-0.1 * np.cosh(np.linspace(-1, 1, 9)), ["dn"], precision=1e-6)
    model = Model(
        4.0,
        ["up", "dn"],
        h=[[-1, 0.1j], [-0.1j, 0]],
        interaction=2 * n("up") * n("dn"),
        bath=[*sites, *bands, table],
    )
    assert_same_physics(load_model(STORED.parent / "models" / "v1.toml", keep_table=True), model)


def test_a_target_error_ends_the_run():
    result = solve("satellites-hot", target_error=0.006, seed=1, chains=1)
    assert result.g_iw.error.max() <= 0.006


def test_a_warm_start_takes_up_the_last_configuration_and_compiles_nothing(monkeypatch):
    model = load_model("triqs-siam")
    first = solve(model, steps=50_000, seed=1, chains=1)
    compiled, orders, warm_up = len(run.signatures), [], Chain.warm_up

    def noting_the_order(chain, interrupted):
        orders.append(len(chain.snapshot()["tau"]))
        return warm_up(chain, interrupted)

    monkeypatch.setattr(Chain, "warm_up", noting_the_order)
    changed = model.replace(bath=[*model.bath, Site(1.0, {"up": 0.5})])
    solve(changed, steps=1000, seed=2, chains=2, start=first)
    solve(model.replace(bath=[]), steps=1000, seed=2, chains=1, start=first)  # no weight there: starts afresh
    assert orders == [len(first.run.chains[0].snapshot["tau"])] * 2 + [0]
    assert orders[0] > 0
    assert len(run.signatures) == compiled


def test_a_short_run_says_so():
    assert warns(solve("speed-kanamori3", steps=20_000, seed=1, chains=1), "too_short")


def test_a_small_sign_is_reported():
    result = solve(load_model("shared-site").replace(beta=150.0), steps=300_000, seed=1, chains=1)
    assert warns(result, "small_sign")


def test_chains_that_disagree_are_reported():
    model = load_model("minimal")
    # Shifted up and down, the models differ but get the same grid.
    one, two = (
        solve(model.replace(h=model.h + shift * np.eye(2)), steps=10**6, seed=1, chains=2)
        for shift in (0.03, -0.03)
    )
    assert one.warnings == []
    mixed = Result(replace(one.run, model=model, chains=[one.run.chains[0], two.run.chains[1]]))
    assert warns(mixed, "chains_disagree")


@pytest.mark.parametrize("new_tunings", [(), (100,), (201, 333)])
def test_the_autocorrelation_time_of_a_known_process(new_tunings):
    """Each new tuning shifts the mean, also in the middle of a batch."""
    from scipy.signal import lfilter

    memory, length = 0.9, 1024
    x = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=1024 * length)).reshape(-1, length)
    record = ChainRecord(batch_steps=2 * 3 * length)
    for index, b in enumerate(x):
        if index in new_tunings:
            record.end_tuning()
            x[index:] += 2
        monitors = np.outer([b.sum(), b @ b], np.ones(5))
        record.add({"measurements": length, "monitors": monitors}, 3 * length)
    times = convergence.autocorrelation_times([record])
    assert_agrees(times[0], 3 * (1 + memory) / (1 - memory) / 2, precision=0.1)


def test_results_are_not_overwritten_and_bad_paths_are_found_first(tmp_path):
    path = tmp_path / "run.h5"
    path.write_text("precious")
    for target, message in (
        (path, "--force"),
        (tmp_path / "missing" / "run.h5", "cannot be written"),
        (tmp_path, "folder"),
    ):
        with pytest.raises(InputError, match=message):
            solve("minimal", time=1e6, output=target)
    result = solve("minimal", steps=1000, chains=1)
    with pytest.raises(InputError, match="--force"):
        save_result(result, path)
    assert path.read_text() == "precious"
    save_result(result, path, force=True)
    assert load_result(path).steps == 1000


def test_damaged_and_foreign_files_are_named(tmp_path):
    path, result = tmp_path / "run.h5", solve("minimal", steps=5000, seed=1, chains=1)
    save_result(result, path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="newer hyblens"):
        load_result(path)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(InputError, match="damaged"):
        load_result(path)
    chain = result.run.chains[0]
    spoilt = replace(chain, snapshot=chain.snapshot | {"ket": np.array(99)})
    save_result(Result(replace(result.run, chains=[spoilt])), path, force=True)
    with pytest.raises(InputError, match="does not belong"):
        resume(path, steps=10)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_valid_result(tmp_path, number):
    path = tmp_path / "run.h5"
    process = launch(
        "solve", "minimal", "--time", 1e5, "--seed", 1, "--output", path, "--checkpoint-every", 1, "--json"
    )
    wait_for(path, process)
    checkpoint = load_result(path)
    process.send_signal(number)
    printed = json.loads(process.communicate(timeout=120)[0])
    result = load_result(path)
    assert (process.returncode, printed["interrupted"]) == (0, True)
    assert printed["steps"] == result.steps >= checkpoint.steps


@pytest.mark.extended
def test_sigkill_at_any_moment_leaves_a_file_that_resumes(tmp_path):
    path, random = tmp_path / "run.h5", np.random.default_rng(0)
    steps = solve("minimal", steps=1000, seed=1, chains=1, output=path).steps
    for _ in range(20):
        before = path.stat().st_mtime_ns
        process = launch("resume", path, "--time", 1e5, "--checkpoint-every", 0.01)
        while path.stat().st_mtime_ns == before:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        time.sleep(0.3 * random.random())
        process.kill()
        process.communicate()
        assert steps < (steps := load_result(path).steps)
    assert resume(path, steps=1000).steps == steps + 1000


@pytest.mark.extended
def test_a_full_disk_leaves_the_previous_checkpoint(tmp_path):
    path = tmp_path / "run.h5"
    solve("minimal", steps=1000, seed=1, chains=1, output=path)
    before = path.read_bytes()
    done = subprocess.run(
        [*HYBLENS, "resume", str(path), "--time", "1", "--checkpoint-every", "0.2", "--json"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "was not saved" in done.stderr and "Traceback" not in done.stderr
    assert json.loads(done.stdout)["steps"] > 1000
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_large_batches_are_packed_without_changing_the_estimates(tmp_path):
    path = tmp_path / "run.h5"
    result = solve("speed-kanamori3", steps=3e5, seed=1, chains=1, n_iw=400, output=path)
    stored = load_result(path)
    filled = sum(
        batch["g_iw"][0].nbytes + batch["motion_iw"].nbytes for batch in result.run.chains[0].batches
    )
    assert path.stat().st_size < 0.36 * filled
    assert np.allclose(stored.g_iw.value, result.g_iw.value, rtol=1e-12, atol=1e-14)
    for name in ("g_iw", "sigma_iw"):
        assert np.allclose(getattr(stored, name).error, getattr(result, name).error, rtol=1e-3, atol=0)
        assert distances(getattr(stored, name), getattr(result, name).value).max() < 1e-2
