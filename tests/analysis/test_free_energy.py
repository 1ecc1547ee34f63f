"""The free energy -ln(Z / Z_bath) / beta of `exact`, and of the reference solver."""

from functools import reduce

import numpy as np
import pytest
from agreement import assert_agrees
from commands import json_of

from hyblens import Band, Estimate, Model, Site, Table, exact, load_model, n, reference
from hyblens.cli import main

H = np.array([[-0.3, 0.2j], [-0.2j, 0.1]])
SITES = [
    Site(0.4, {"a": 0.3, "b": 0.2j}),
    Site(0.4, {"a": -0.6, "b": -0.4j}),  # merges with the first
    Site(-0.7, {"b": 0.5}),
    Site(-0.2, {}),  # is dropped
]
BANDS = [Band("semicircle", (-2, 3), {"a": 0.7, "b": 0.3}), Band("flat", (-1, 1), {"b": 0.5j})]


def model_with(bath, beta=6.0, u=0.0):
    return Model(beta, ["a", "b"], h=H, interaction=u * n("a") * n("b"), bath=bath)


def brute_force(beta, u):
    """Both partition functions from Jordan-Wigner matrices, with every site kept."""
    modes = 2 + len(SITES)
    a, b, *sites = (
        reduce(np.kron, [np.diag([1, -1])] * i + [np.eye(2, k=1)] + [np.eye(2)] * (modes - i - 1))
        for i in range(modes)
    )
    bath = sum(site.energy * p.T @ p for site, p in zip(SITES, sites, strict=True))
    local = sum(H[i, j] * x.T @ y for i, x in enumerate((a, b)) for j, y in enumerate((a, b)))
    hops = sum(
        v * {"a": a, "b": b}[name].T @ p
        for site, p in zip(SITES, sites, strict=True)
        for name, v in site.coupling.items()
    )
    whole = local + u * a.T @ a @ b.T @ b + bath + hops + hops.conj().T
    ln_z, ln_z_bath = (np.logaddexp.reduce(-beta * np.linalg.eigvalsh(x)) for x in (whole, bath))
    return -(ln_z - ln_z_bath + np.log(4)) / beta  # the trace for the bath also ran over a and b


@pytest.mark.parametrize("u", [0.0, 1.3])
@pytest.mark.parametrize("beta", [0.05, 6.0, 2000.0])
def test_levels_agree_with_brute_force(beta, u):
    found = exact(model_with(SITES, beta, u), n_iw=1, n_tau=2).free_energy
    assert type(found) is float
    assert found == pytest.approx(brute_force(beta, u), abs=1e-8)


def test_bands_and_their_table_agree_with_many_levels():
    beta, size = 6.0, 60
    angles = np.pi * np.arange(1, size + 1) / (size + 1)
    nodes, weights = np.polynomial.legendre.leggauss(size)
    energies = np.concatenate([0.5 + 2.5 * np.cos(angles), nodes])
    couplings = np.vstack(
        [
            np.outer(np.sqrt(2 / (size + 1)) * np.sin(angles), [0.7, 0.3]),
            np.outer(np.sqrt(weights / 2), [0, 0.5j]),
        ]
    )
    levels = np.linalg.eigvalsh(np.block([[H, couplings.T], [couplings.conj(), np.diag(energies)]]))
    right = (np.logaddexp(0, -beta * energies).sum() - np.logaddexp(0, -beta * levels).sum()) / beta
    model = model_with(BANDS, beta)
    table = Table(model.bath.delta_tau(np.linspace(0, beta, 401)))
    for bath in (BANDS, [table]):
        assert exact(model_with(bath, beta)).free_energy == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize(("bath", "u"), [(SITES, 1.3), (BANDS, 0.0), ([], 1.3), ([], 0.0)])
def test_the_derivative_by_mu_is_minus_the_filling(bath, u):
    model, step = model_with(bath, u=u), 1e-4
    below, above = (exact(model.replace(mu=mu), n_iw=1, n_tau=2).free_energy for mu in (-step, step))
    assert (below - above) / (2 * step) == pytest.approx(exact(model).occupation.sum(), abs=1e-6)


def test_the_command_prints_it(capsys):
    right = exact("minimal").free_energy
    assert json_of(capsys, "exact", "minimal")["free_energy"] == right
    assert main(["exact", "minimal"]) == 0
    assert float(capsys.readouterr().out.split("free energy:")[1]) == pytest.approx(right, abs=1e-8)


@pytest.fixture
def short_warm_up(monkeypatch):
    monkeypatch.setattr(reference.metropolis, "STEPS_PER_ROUND", 30)


def test_the_reference_solver_finds_it_from_the_share_of_order_zero(short_warm_up):
    model = Model(6.0, ["a"], h=[[-0.2]], bath=[Site(0.1, {"a": 0.45})])
    atom, run = exact(model.replace(bath=[])).free_energy, reference.run(model, 3000, seed=1)
    shift = Estimate(run.free_energy.value - atom, run.free_energy.error)
    assert_agrees(shift, exact(model).free_energy - atom, precision=0.2)
    *_, order, acceptance = run
    assert len(run) == 7 and order.value == run.order.value and acceptance == run.acceptance


def test_it_is_unknown_if_order_zero_was_not_met(short_warm_up):
    found = reference.run(load_model("speed-hubbard"), 32).free_energy
    assert np.isnan(found.value) and found.error == np.inf
