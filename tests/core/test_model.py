import numpy as np
import pytest
from scipy.integrate import quad

from hyblens import Band, InputError, Model, Site, Table, c, c_dag, kanamori, load_model, n, slater
from hyblens.core.baths.pauli import PauliRule
from hyblens.core.hilbert.fock import hamiltonian_products, sparse_matrix
from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.models.charges import possible_components
from hyblens.core.sampling.grid import MOMENTS, Grid

SPINS = ["up", "dn"]


def shell(orbitals):
    return [f"{m}_{spin}" for m in range(orbitals) for spin in SPINS]


def levels(model, particles):
    local = LocalSpace(model)
    chosen = [
        e for e, s in zip(local.energies, local.states, strict=True) if int(s[0]).bit_count() == particles
    ]
    return np.unique(np.round(np.concatenate(chosen) + local.ground_energy, 9), return_counts=True)


def test_operators_anticommute():
    assert c("a") * c_dag("a") + c_dag("a") * c("a") == 1
    assert c("a") * c_dag("b") + c_dag("b") * c("a") == 0
    assert c("a") * c("a") == 0
    assert n("a") * n("a") == n("a")
    assert (2j * c_dag("a") * c("b")).dagger() == -2j * c_dag("b") * c("a")
    assert np.float64(2) * n("up", 0) == n("up_0") / 0.5


def test_python_and_toml_give_the_same_model():
    built = Model(
        5.0,
        SPINS,
        mu=2.0,
        interaction=5 * n("up") * n("dn") + 0.2 * (n("dn") - n("up")),
        bath=[Site(e, {spin: v}) for e, v in ((0, 2), (4, 5)) for spin in SPINS],
    )
    stored, omega = load_model("triqs-siam"), np.array([0.5, 3.0])
    assert np.allclose(built.h, stored.h)
    assert built.two_body == stored.two_body
    assert np.allclose(built.bath.delta_iw(omega), stored.bath.delta_iw(omega))


def test_kanamori_has_the_known_multiplets():
    energies, counts = levels(Model(1, shell(3), interaction=kanamori(shell(3), U=4, J=0.5)), 2)
    assert energies == pytest.approx([4 - 1.5, 4 - 0.5, 4 + 1])
    assert list(counts) == [9, 5, 1]


def test_slater_has_the_terms_of_d2():
    f2, f4 = 6 / 49, 3.75 / 441
    energies, counts = levels(Model(1, shell(5), interaction=slater(shell(5), [4, 6, 3.75])), 2)
    terms = {21: -8 * f2 - 9 * f4, 5: -3 * f2 + 36 * f4, 1: 14 * f2 + 126 * f4}
    assert sorted(counts) == [1, 5, 9, 9, 21]
    for count, energy in terms.items():
        assert energies[counts == count] == pytest.approx(4 + energy)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"beta": 0}, "beta: must be positive"),
        ({"beta": float("nan")}, "beta: must be finite"),
        ({"flavors": [f"f{i}" for i in range(15)]}, "flavors: got 15"),
        ({"flavors": ["a", "a"]}, "occurs twice"),
        ({"h": [[0, 1], [0.5, 0]]}, "h: not Hermitian"),
        ({"h": [[0, np.nan], [0, 0]]}, r"h\[0\]\[1\]: must be finite"),
        ({"h": [1, 2]}, "h: expected 2 rows"),
        ({"interaction": n("up") * n("down")}, "unknown flavor 'down'; did you mean 'dn'"),
        ({"interaction": c("up") * c("dn") + c_dag("dn") * c_dag("up")}, "does not conserve"),
        ({"interaction": 1j * n("up") * n("dn")}, "not Hermitian"),
        ({"bath": [Site(0, {"x": 1})]}, r"bath.site\[0\].coupling: unknown flavor"),
        ({"bath": [Band("flat", (1, -1), {"up": 1})]}, "lower edge"),
        ({"bath": [Band("box", (-1, 1), {"up": 1})]}, "unknown shape"),
    ],
)
def test_bad_models_name_key_and_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Model(**{"beta": 1.0, "flavors": SPINS} | arguments)


@pytest.mark.parametrize("beta", [2.0, 800.0])
@pytest.mark.parametrize(
    ("shape", "density"),
    [("flat", lambda e: 1 / 4), ("semicircle", lambda e: np.sqrt(4 - (e - 1) ** 2) / (2 * np.pi))],
)
def test_bands_against_direct_integration(beta, shape, density):
    bath = Model(beta, ["a"], bath=[Band(shape, (-1, 3), {"a": 1})]).bath

    def integral(kernel):
        points = [-0.1, -0.01, 0, 0.01, 0.1]
        return quad(
            lambda e: density(e) * kernel(e), -1, 3, points=points, epsabs=1e-13, limit=300, complex_func=True
        )[0]

    for tau in (0.0, 0.3, beta / 2):
        exact = integral(lambda e, tau=tau: -np.exp(-tau * e - np.logaddexp(0, -beta * e)))
        assert bath.delta_tau(np.array(tau))[0, 0] == pytest.approx(exact, abs=1e-9)
    assert bath.delta_iw(np.array([0.7]))[0, 0, 0] == pytest.approx(
        integral(lambda e: 1 / (0.7j - e)), abs=1e-9
    )


def test_equal_levels_count_once_and_can_cancel():
    assert load_model("split-0.0").bath.capacity(0) == 1
    assert load_model("split-0.003").bath.capacity(0) == 3
    rotated = Model(1, SPINS, bath=[Site(0.1, {"up": 1, "dn": 1}), Site(0.1, {"up": 1, "dn": -1})])
    assert len(rotated.bath.blocks) == 2


@pytest.mark.parametrize("name", ["kanamori2", "imaginary-hopping", "triqs-dimer"])
def test_blocks_carry_the_whole_hamiltonian_and_every_operator(name):
    model = load_model(name)
    local, size = LocalSpace(model), len(model.flavors)
    rows, columns, values = sparse_matrix(hamiltonian_products(model.h, model.two_body), size)
    dense = np.zeros((1 << size, 1 << size), complex)
    dense[rows, columns] = values
    assert np.allclose(
        np.sort(np.concatenate(local.energies)) + local.ground_energy, np.linalg.eigvalsh(dense)
    )
    for block, flavor in np.ndindex(len(local.states), size):
        present = [
            creates for creates in (False, True) if local.target[int(creates), flavor, block] != NO_BLOCK
        ]
        matrices = [local.matrix(creates, flavor, block) for creates in present]
        assert np.allclose(sum(m.conj().T @ m for m in matrices), np.eye(local.dimensions[block]))


def test_selection_rules():
    assert (possible_components(load_model("kanamori2")) == np.eye(4)).all()
    assert (possible_components(load_model("triqs-dimer")) == np.tile(np.eye(2), (2, 2))).all()


def test_the_histogram_transforms_an_exponential():
    beta, energy = 40.0, 5.0
    grid = Grid(beta, np.array([[0, 0]]), n_bins=192, n_iw=128, n_legendre=60)
    x, weights = np.polynomial.legendre.leggauss(20)
    tau = (np.arange(grid.n_bins)[:, None] + (1 + x) / 2) * beta / grid.n_bins
    histogram = (-np.exp(-energy * tau) * weights * beta / (2 * grid.n_bins)) @ x[:, None] ** np.arange(
        MOMENTS
    )
    assert np.abs(grid.matsubara(histogram) * (1j * grid.omega - energy) - 1).max() < 1e-7
    assert np.abs(grid.legendre_to_tau(grid.legendre(histogram)) + np.exp(-energy * grid.tau)).max() < 1e-6


def test_equal_levels_with_parallel_irrational_couplings_hold_one_electron():
    sites = [Site(0.2, {"a": scale, "b": scale * np.pi}) for scale in (np.sqrt(2), np.e)]
    rule = PauliRule(Model(5.0, ["a", "b"], bath=sites).bath)
    assert rule.forbids(np.array([True, True, False, False]), np.array([0, 1, 0, 1]))
    assert not rule.forbids(np.array([True, False, True, False]), np.array([0, 1, 0, 1]))


def _ways_to_write_one_diagonal_delta():
    plus, minus, root = {"a": 0.5, "b": 0.5}, {"a": 0.5, "b": -0.5}, 0.5**0.5
    half = {name: root * value for name, value in minus.items()}
    yield [Band("flat", (-1, 1), {"a": root}), Band("flat", (-1, 1), {"b": root})]
    yield [Band("flat", (-1, 1), plus), Band("flat", (-1, 1), minus)]
    yield [Band("flat", (-1, 1), plus), Band("flat", (-1, 0), half), Band("flat", (0, 1), half)]
    baths = [Model(15, ["a", "b"], bath=[Band("flat", (-1, 1), v)]).bath for v in (plus, minus)]
    yield [Table(bath.delta_tau(np.linspace(0, 15, 301))) for bath in baths]


@pytest.mark.parametrize("parts", list(_ways_to_write_one_diagonal_delta()))
def test_continua_whose_off_diagonal_parts_cancel_link_nothing(parts):
    bath = Model(15, ["a", "b"], bath=parts).bath
    assert [block.tolist() for block in bath.blocks] == [[0], [1]]
    assert PauliRule(bath).forbids(np.array([1, 0]), np.array([0, 1]))


def test_bands_of_different_shape_do_not_cancel():
    bands = [Band("flat", (-1, 1), {"a": 1, "b": 1}), Band("semicircle", (-1, 1), {"a": 1, "b": -1})]
    assert Model(1e-4, ["a", "b"], bath=bands).bath.links.all()


def test_replace_exchanges_the_chemical_potential():
    levels = np.diag([0.1, -0.2])
    model = Model(1, SPINS, h=levels, mu=2.0)
    assert model.replace(mu=0.5).h == pytest.approx(levels - 0.5 * np.eye(2))
    assert model.replace(beta=2).replace(mu=3).replace(mu=0).h == pytest.approx(levels)
    assert model.replace(h=2 * levels, mu=0.5).h == pytest.approx(2 * levels - 0.5 * np.eye(2))
    assert model.replace(h=model.h + levels).replace(mu=0).h == pytest.approx(2 * levels)
    assert (model.mu, model.replace(mu=0.5).mu) == (2.0, 0.5)
