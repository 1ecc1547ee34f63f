"""Which two-particle functions are asked for. docs/conventions.md defines them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hyblens.core.models.charges import conserved_charges
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Monomial, Operator, as_operator
from hyblens.core.two_particle.named import OperatorPair, named_susceptibilities
from hyblens.core.validation import InputError, choice, complex_number, whole_number

Component = tuple[str, ...]  # the flavors (a, b, c, d) of c+_a c_b c+_c c_d
Susceptibilities = Mapping[str, OperatorPair] | Iterable[str] | str | None
Components = Iterable[Sequence[str]] | None

N_G2 = (4, 10)
# G2 in the particle-hole and in the particle-particle channel, as a batch and a result name them.
PARTICLE_HOLE, PARTICLE_PARTICLE = "g2_iw", "g2_iw_pp"
LABELS = {PARTICLE_HOLE: "G2", PARTICLE_PARTICLE: "G2_pp"}


@dataclass(frozen=True, eq=False)
class Request:
    """G2 has the bosonic frequencies m = 0 .. n_bosonic - 1, and n, n' = -n_fermionic .. n_fermionic - 1."""

    susceptibilities: dict[str, OperatorPair] = field(default_factory=dict)
    g2: tuple[Component, ...] = ()
    n_bosonic: int = N_G2[0]
    n_fermionic: int = N_G2[1]
    g2_pp: tuple[Component, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.susceptibilities or self.channels)

    @property
    def channels(self) -> dict[str, tuple[Component, ...]]:
        """The components of G2 in each channel that has any."""
        both = {PARTICLE_HOLE: self.g2, PARTICLE_PARTICLE: self.g2_pp}
        return {channel: components for channel, components in both.items() if components}

    @property
    def n_boxes(self) -> int:
        """The number of components of G2 in both channels together."""
        return len(self.g2) + len(self.g2_pp)

    def in_particle_hole(self) -> Request:
        """Return the request for all that has to be sampled, in the particle-hole channel alone.

        See `channels.particle_particle` for what the other channel needs.
        """
        if not self.g2_pp:
            return self
        components = dict.fromkeys([*self.g2, *self.g2_pp, *(names[::-1] for names in self.g2_pp)])
        n_bosonic = self.n_bosonic + 2 * self.n_fermionic - 1
        return Request(self.susceptibilities, tuple(components), n_bosonic, self.n_fermionic)

    @property
    def box(self) -> tuple[int, int, int]:
        return self.n_bosonic, 2 * self.n_fermionic, 2 * self.n_fermionic

    @property
    def box_size(self) -> int:
        return self.n_bosonic * 4 * self.n_fermionic**2

    def indices(self, flavors: Sequence[str], channel: str = PARTICLE_HOLE) -> np.ndarray:
        """Number the flavors of a channel's components, as [component, (a, b, c, d)]."""
        numbers = [[flavors.index(name) for name in names] for names in self.channels.get(channel, ())]
        return np.array(numbers, int).reshape(-1, 4)

    @property
    def g2_size(self) -> str:
        return f"{self.n_boxes} component(s) of G2 at {' x '.join(map(str, self.box))} frequencies"

    def to_json(self) -> str:
        operators = {
            name: [[(monomial, v.real, v.imag) for monomial, v in x.terms.items()] for x in pair]
            for name, pair in self.susceptibilities.items()
        }
        n_g2 = self.n_bosonic, self.n_fermionic
        return json.dumps({"susceptibilities": operators, "g2": self.g2, "n_g2": n_g2, "g2_pp": self.g2_pp})

    @staticmethod
    def from_json(text: str | bytes, model: Model) -> Request:
        def operator(terms: list) -> Operator:
            return Operator((tuple(map(tuple, monomial)), complex(*parts)) for monomial, *parts in terms)

        stored = json.loads(text)
        pairs = {name: (operator(a), operator(b)) for name, (a, b) in stored["susceptibilities"].items()}
        return requested(model, pairs, stored["g2"], stored["n_g2"], stored.get("g2_pp"))


NOTHING = Request()


def bosonic_frequencies(beta: float, count: int) -> np.ndarray:
    """w_m = 2 m pi / beta for m = 0 .. count - 1."""
    return 2 * np.arange(count) * np.pi / beta


def is_real(pair: OperatorPair) -> bool:
    return not any(value.imag for operator in pair for value in operator.terms.values())


def allowed_components(model: Model, components: np.ndarray) -> np.ndarray:
    """For [..., (a, b, c, d)]: False where a conservation law makes G2 vanish, diagram by diagram."""
    a, b, c, d = np.moveaxis(np.eye(len(model.flavors), dtype=np.int64)[components], -2, 0)
    return np.logical_not(conserved_charges(model, a - b + c - d).any(axis=-1))


def transfer(monomial: Monomial, flavors: Sequence[str]) -> np.ndarray:
    """[flavor]: the electrons that a monomial adds."""
    added = np.zeros(len(flavors), np.int64)
    for creates, name in monomial:
        added[flavors.index(name)] += 1 if creates else -1
    return added


def can_be_nonzero(model: Model, pair: OperatorPair) -> bool:
    """False if a conservation law makes the susceptibility vanish."""
    a, b = (np.array([transfer(monomial, model.flavors) for monomial in x.terms]) for x in pair)
    return bool(len(a) and len(b) and not conserved_charges(model, a[:, None] + b).any(axis=-1).all())


def _even_operator(key: str, given: object, flavors: Sequence[str]) -> Operator:
    operator = as_operator(key, given)
    for monomial, value in operator.terms.items():
        complex_number(key, value)
        for _, name in monomial:
            choice(key, name, flavors, "flavor")
        if len(monomial) % 2:
            raise InputError(f"{key}: {Operator([(monomial, value)])} has an odd number of fermion operators")
    return operator


def _susceptibilities(given: Susceptibilities, flavors: Sequence[str]) -> dict[str, OperatorPair]:
    pairs: dict[str, OperatorPair] = {}
    if isinstance(given, Mapping):
        for name, pair in given.items():
            if not isinstance(name, str) or not name or not name.isprintable():
                raise InputError(f"susceptibilities: expected a printable text as a name, got {name!r}")
            key = f"susceptibilities[{name!r}]"
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"{key}: expected two operators (A, B), got {pair!r}")
            pairs[name] = _even_operator(key, pair[0], flavors), _even_operator(key, pair[1], flavors)
    elif isinstance(given, Iterable):
        for name in [given] if isinstance(given, str) else given:
            pairs |= named_susceptibilities(name, flavors)
    elif given is not None:
        raise InputError(f"susceptibilities: expected names, or a dict of operator pairs, got {given!r}")
    return pairs


def checked_components(given: Components, flavors: Sequence[str], key: str = "g2") -> tuple[Component, ...]:
    expected = (
        f"{key}: expected a list of components of four flavors each, such as [('up', 'up', 'dn', 'dn')]"
    )
    if given is not None and not isinstance(given, Iterable):
        raise InputError(f"{expected}, got {given!r}")
    components = []
    for names in () if given is None else given:
        if not isinstance(names, list | tuple | np.ndarray) or len(names) != 4:
            raise InputError(f"{expected}, but it holds {names!r}")
        components.append(tuple(flavors[choice(key, name, flavors, "flavor")] for name in names))
    return tuple(dict.fromkeys(components))


def requested(
    model: Model,
    susceptibilities: Susceptibilities,
    g2: Components,
    n_g2: Sequence[int] = N_G2,
    g2_pp: Components = None,
) -> Request:
    """Check the arguments of `solve` or `exact`."""
    n_g2 = n_g2.tolist() if isinstance(n_g2, np.ndarray) else n_g2
    if not isinstance(n_g2, list | tuple) or len(n_g2) != 2:
        raise InputError(f"n_g2: expected the numbers of (bosonic, fermionic) frequencies, got {n_g2!r}")
    n_bosonic, n_fermionic = (whole_number("n_g2", size, 1, 10**6) for size in n_g2)
    pairs = _susceptibilities(susceptibilities, model.flavors)
    in_ph, in_pp = checked_components(g2, model.flavors), checked_components(g2_pp, model.flavors, "g2_pp")
    return Request(pairs, in_ph, n_bosonic, n_fermionic, in_pp)
