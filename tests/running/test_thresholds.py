"""Entries of rounding size are dropped, and small physical ones are not."""

import numpy as np
import pytest

from hyblens import Band, Model, Site, Table, c, c_dag, load_model, load_result, n, slater, solve
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.sampling.settings import DUST
from hyblens.running.thresholds import without_small_entries

TAU = np.linspace(0, 10.0, 101)


def pair(hopping=0.0, coupling=0.0, unit=1.0):
    bath = [Site(-0.6 * unit, {"a": 0.5 * unit, "b": coupling * unit}), Site(0.7 * unit, {"b": 0.5 * unit})]
    h = unit * np.array([[-0.6, hopping], [np.conj(hopping), -0.4]])
    return Model(10.0 / unit, ["a", "b"], h=h, interaction=unit * n("a") * n("b"), bath=bath)


def nearly_cancelling(size):
    couplings = [{"a": 0.5, "b": 0.5}, {"a": 0.5, "b": -0.5 + size}]
    return pair().replace(bath=[Band("flat", (-1, 1), coupling) for coupling in couplings])


def tabulated(size):
    return pair().replace(bath=[Table(pair(coupling=size).bath.delta_tau(TAU))])


def correlated_hopping(size):
    model, hop = load_model("density2"), size * c_dag("a_up") * c("b_up") * n("a_dn")
    return model.replace(interaction=model.interaction + hop + hop.dagger())


KINDS = [pair, lambda size: pair(coupling=size), nearly_cancelling, tabulated, correlated_hopping]


@pytest.mark.parametrize("dusty", KINDS)
@pytest.mark.parametrize("size", [1e-10, 1e-10j])
def test_dust_goes(dusty, size):
    (model, note), clean = without_small_entries(dusty(size), DUST), dusty(0.0)
    assert "dropped" in note and model.is_real
    assert np.array_equal(model.bath.links, clean.bath.links)
    assert np.allclose(model.bath.delta_tau(TAU), clean.bath.delta_tau(TAU), atol=1e-9, rtol=0)
    assert np.array_equal(model.h, clean.h) and model.two_body == clean.two_body


@pytest.mark.parametrize(
    "weak", [*KINDS, lambda size: pair(size, size, unit=1e-6), lambda size: pair(size, unit=1e4)]
)
def test_a_weak_link_stays(weak):
    model = weak(1e-6)
    assert without_small_entries(model, DUST) == (model, None)


def test_a_weak_link_keeps_the_weaker_diagonal_that_it_needs():
    shared = pair().replace(bath=[Site(0.3, {"a": 0.5, "b": 5e-6})])
    model = shared.replace(bath=[Table(shared.bath.delta_tau(TAU))])
    assert without_small_entries(model, DUST) == (model, None)


def test_a_d_shell_gets_its_small_blocks_back():
    flavors = [f"{orbital}_{spin}" for orbital in "abcde" for spin in ("up", "dn")]
    upper = np.triu(np.full((5, 5), 1e-10j), 1)
    clean = Model(20.0, flavors, mu=19.0, interaction=slater(flavors, [4.5, 6.01, 3.79]))
    dusty = clean.replace(h=clean.h + np.kron(upper + upper.conj().T, np.eye(2)))
    before, after, wanted = (
        LocalSpace(m).dimensions.max() for m in (dusty, without_small_entries(dusty, DUST)[0], clean)
    )
    assert before > after == wanted


def test_a_run_notes_what_it_dropped_and_can_keep_it(tmp_path):
    options = {"steps": 20_000, "seed": 1, "chains": 1}
    dropped = solve(pair(1e-10), output=tmp_path / "run.h5", **options)
    assert np.array_equal(dropped.g_iw.value, solve(pair(), **options).g_iw.value)
    assert load_result(tmp_path / "run.h5").notes == dropped.notes != []
    kept = solve(pair(1e-10), dust=0, **options)
    assert kept.model.h[0, 1] == 1e-10 and kept.notes == []
