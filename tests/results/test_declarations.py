"""What follows from the declaration of a measurement, and what a warning is."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from hyblens import Result, load_result, save_result
from hyblens.cli.common.result_report import result_json
from hyblens.core.results.declaration import Measurement
from hyblens.core.warning import RunWarning

STORED = Path(__file__).parents[1] / "data" / "results"


def test_a_new_measurement_reaches_the_result_the_file_and_the_json(tmp_path, monkeypatch):
    """It begins in the middle of an old run, whose batches lack it, and always gives 3."""
    new = Measurement(sums=("three",), normalization="z")
    quantity = new.estimate(json="number")(lambda result: new.mean(result.run))
    quantity.__set_name__(Result, "three")
    monkeypatch.setattr(Result, "three", quantity, raising=False)
    new.diagnostic(lambda result: [RunWarning("it is three", "three")])
    old = load_result(STORED / "v1-fast.h5")
    assert old.three is None and "it is three" not in old.warnings
    chain = replace(old.run.chains[0])
    for batch in chain.batches[:40]:
        chain.make_room(chain.steps + chain.batch_steps, 32)
        chain.add(batch | {"three": 3 * batch["z"]}, 1 + (-chain.steps - 1) % chain.batch_steps)
    save_result(Result(replace(old.run, chains=[chain])), tmp_path / "run.h5")
    result = load_result(tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        found = result.three.value, file["three/value"][()], result_json(result)["three"]
    assert found == pytest.approx([3, 3, 3])
    assert result.estimate(lambda r: r.three**2).value == pytest.approx(9)
    assert "three" in result_json(result)["warning_codes"]


def test_a_warning_is_a_string_that_keeps_its_code():
    warning = pickle.loads(pickle.dumps(RunWarning("run longer", "too_short", curable=True)))
    assert (warning, warning.code, warning.curable) == ("run longer", "too_short", True)
    assert json.dumps([warning]) == '["run longer"]'


def test_the_errors_of_sigma_do_not_amplify_rounding():
    """This model spans so many energies that the filter's condition number is large."""
    result, random = load_result(STORED / "v2-restricted.h5"), np.random.default_rng(0)

    def rounded(batch):
        return {key: x * (1 + 1e-15 * random.normal(size=np.shape(x))) for key, x in batch.items()}

    chains = [replace(chain, batches=[*map(rounded, chain.batches)]) for chain in result.run.chains]
    other = Result(replace(result.run, chains=chains))
    assert np.allclose(other.sigma_iw.error, result.sigma_iw.error, rtol=1e-6, atol=0)


def test_a_result_pickled_by_an_earlier_release_gives_the_numbers_of_its_file():
    folder = STORED.parent / "two-particle"
    old, stored = (
        pickle.loads((folder / "v2-result.pickle").read_bytes()),
        load_result(folder / "v2-functions.h5"),
    )
    assert np.array_equal(old.g_iw.value, stored.g_iw.value)
    assert np.array_equal(old.chi_iw["spin"].error, stored.chi_iw["spin"].error)
