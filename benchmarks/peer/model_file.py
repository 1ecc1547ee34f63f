"""Read a model file into plain arrays, independently of hyblens."""

import tomllib
from dataclasses import dataclass
from itertools import permutations, product
from pathlib import Path

import numpy as np

FEWEST_NODES = 400


@dataclass
class Arrays:
    beta: float
    flavors: list[str]
    h: np.ndarray  # h[a, b] c+_a c_b, with -mu on the diagonal
    two_body: list[tuple[complex, int, int, int, int]]  # value * c+_a c+_b c_c c_d
    energies: np.ndarray  # bath levels; a band enters as quadrature nodes
    couplings: np.ndarray  # V[p, a] c+_a b_p + h.c.
    local: dict  # the file's [local] table as written
    bosons: list[tuple[float, np.ndarray]]  # energy b+ b + sum_a g[a] n_a (b + b+)

    @property
    def has_diagonal_bath(self) -> bool:
        return bool((np.count_nonzero(self.couplings, axis=1) <= 1).all())

    def delta_iw(self, iw: np.ndarray) -> np.ndarray:
        v = self.couplings
        return np.einsum("pa,pb,wp->wab", v, v.conj(), 1 / (iw[:, None] - self.energies), optimize=True)

    def d_tau(self, tau: np.ndarray) -> np.ndarray:
        """D_ab(tau) in the action 1/2 int int n_a(tau) D_ab(tau - tau') n_b(tau')."""
        total = np.zeros((len(tau), *self.h.shape))
        for w, g in self.bosons:
            shape = (np.exp(-w * tau) + np.exp(-w * (self.beta - tau))) / np.expm1(-w * self.beta)
            total += shape[:, None, None] * np.outer(g, g)
        return total

    def delta_tau(self, tau: np.ndarray) -> np.ndarray:
        v, e = self.couplings, self.energies
        kernel = -np.exp(-tau[:, None] * e - np.logaddexp(0, -self.beta * e))
        return np.einsum("pa,pb,tp->tab", v, v.conj(), kernel, optimize=True)


def kanamori_terms(orbitals: int, u: float, j: float, density_only: bool) -> list[tuple]:
    terms = [(u, 2 * m, 2 * m + 1, 2 * m + 1, 2 * m) for m in range(orbitals)]
    for m, k in permutations(range(orbitals), 2):
        for s, t in product((0, 1), repeat=2):
            a, b = 2 * m + s, 2 * k + t
            terms.append(((u - 2 * j - j * (s == t)) / 2, a, b, b, a))
        if not density_only:
            terms.append((j, 2 * m, 2 * k + 1, 2 * m + 1, 2 * k))  # spin flip
            terms.append((j, 2 * m, 2 * m + 1, 2 * k + 1, 2 * k))  # pair hopping
    return terms


def band_nodes(band: dict, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes must lie much closer than the first Matsubara frequency, or the band acts as if it had a gap."""
    low, high = band["edges"]
    count = max(FEWEST_NODES, int(1.25 * beta * (high - low)))
    if band["shape"] == "flat":
        x, w = np.polynomial.legendre.leggauss(count)
    else:
        angle = np.arange(1, count + 1) * np.pi / (count + 1)
        x, w = np.cos(angle), np.sin(angle) ** 2
    return (low + high) / 2 + (high - low) / 2 * x, w / w.sum()


def read(path: str | Path) -> Arrays:
    """A [local] slater entry is left to the caller: it is not expanded into two_body."""
    spec = tomllib.loads(Path(path).read_text())
    flavors, local, bath = spec["flavors"], spec.get("local", {}), spec.get("bath", {})
    n = len(flavors)
    h = np.array([[complex(x) for x in row] for row in local.get("h", np.zeros((n, n)))])
    h -= local.get("mu", 0.0) * np.eye(n)
    two_body = [(complex(v), *map(flavors.index, ops)) for v, *ops in local.get("two_body", [])]
    if kanamori := local.get("kanamori"):
        density_only = kanamori.get("density_only", False)
        two_body += kanamori_terms(n // 2, kanamori["U"], kanamori["J"], density_only)

    def vector(entry: dict) -> np.ndarray:
        return np.array([complex(entry["coupling"].get(f, 0)) for f in flavors])

    levels = [(site["energy"], vector(site)) for site in bath.get("site", [])]
    for band in bath.get("band", []):
        levels += [
            (e, np.sqrt(w) * vector(band)) for e, w in zip(*band_nodes(band, spec["beta"]), strict=True)
        ]
    energies = np.array([e for e, _ in levels], float)
    couplings = np.array([v for _, v in levels], complex).reshape(-1, n)
    bosons = [(boson["energy"], vector(boson).real) for boson in spec.get("boson", [])]
    return Arrays(spec["beta"], flavors, h, two_body, energies, couplings, local, bosons)
