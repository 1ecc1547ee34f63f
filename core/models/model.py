"""The Anderson impurity model."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.baths.bath import Band, Bath, Site
from hyblens.core.baths.kernels import matsubara_frequencies as matsubara_frequencies
from hyblens.core.baths.table import Table
from hyblens.core.bosons.modes import Boson
from hyblens.core.bosons.retarded import EQUAL_CHARGES, Retarded
from hyblens.core.bosons.table import BosonTable
from hyblens.core.models.operators import Operator, as_operator, two_body_operator
from hyblens.core.triqs_objects import (
    TriqsLayout,
    checked_blocks,
    is_gf_struct,
    is_green,
    is_operator,
    joined_layout,
    with_public_layout,
)
from hyblens.core.validation import (
    HERMITICITY,
    MAX_FLAVORS,
    TOLERANCE,
    InputError,
    choice,
    complex_number,
    finite_array,
    positive_number,
    real_number,
    without_noise,
)

BARE_SLACK = 0.2  # share by which U may fall short of a table's bare limit, as Hund's coupling can make it


class TwoBodyTerm(NamedTuple):
    """value * c+_a c+_b c_c c_d, with flavors as indices."""

    value: complex
    a: int
    b: int
    c: int
    d: int


def checked_flavors(flavors: object) -> tuple[str, ...]:
    if not isinstance(flavors, list | tuple) or not all(isinstance(name, str) and name for name in flavors):
        raise InputError(f"flavors: expected a list of names, got {flavors!r}")
    if not 1 <= len(flavors) <= MAX_FLAVORS:
        raise InputError(f"flavors: got {len(flavors)}, but a model has 1 to {MAX_FLAVORS}")
    for name in flavors:
        if flavors.count(name) > 1:
            raise InputError(f"flavors: {name!r} occurs twice")
        if not name.isprintable():
            raise InputError(f"flavors: {name!r} holds a control character")
    return tuple(flavors)


def _hermitian(key: str, h: np.ndarray) -> np.ndarray:
    mismatch = np.abs(h - h.conj().T)
    if mismatch.max() > HERMITICITY * np.abs(h).max():
        a, b = np.unravel_index(mismatch.argmax(), h.shape)
        raise InputError(
            f"{key}: not Hermitian: [{a}][{b}] = {h[a, b]:g} is not the conjugate of [{b}][{a}] = {h[b, a]:g}"
        )
    return (h + h.conj().T) / 2


def split_operator(key: str, given: object, flavors: tuple[str, ...]) -> tuple[np.ndarray, list[TwoBodyTerm]]:
    """Split an operator into its one-body matrix and its two-body terms. A constant has no effect."""
    operator = as_operator(key, given)
    scale = max((abs(complex_number(key, value)) for value in operator.terms.values()), default=0.0)
    adjoint = operator.dagger()
    for monomial, value in operator.terms.items():
        term = Operator([(monomial, value)])
        for _, name in monomial:
            choice(key, name, flavors, "flavor")
        if 2 * sum(creates for creates, _ in monomial) != len(monomial):
            raise InputError(f"{key}: {term} does not conserve the number of particles")
        if len(monomial) > 4:
            raise InputError(f"{key}: {term} acts on more than two particles")
        if abs(value - adjoint.terms.get(monomial, 0)) > HERMITICITY * scale:
            raise InputError(f"{key}: not Hermitian: {term} lacks its conjugate {term.dagger()}")
    one_body, two_body = np.zeros((len(flavors), len(flavors)), complex), []
    for monomial, value in sorted(((operator + adjoint) / 2).terms.items()):
        index = [flavors.index(name) for _, name in monomial]
        if len(index) == 2:
            one_body[index[0], index[1]] += value
        elif len(index) == 4 and abs(value) > TOLERANCE * scale:
            two_body.append(TwoBodyTerm(value if abs(value.imag) > TOLERANCE * scale else value.real, *index))
    return one_body, two_body


def _one_body_matrix(h: object, flavors: tuple[str, ...]) -> np.ndarray:
    size = len(flavors)
    if isinstance(h, Operator) or is_operator(h):
        matrix, two_body = split_operator("h", h, flavors)
        if two_body:
            raise InputError("h: the operator has two-body terms, which belong in `interaction`")
        return matrix
    matrix = np.zeros((size, size)) if h is None else finite_array("h", h)
    if matrix.shape != (size, size):
        raise InputError(f"h: expected {size} rows of {size} numbers, got the shape {matrix.shape}")
    return _hermitian("h", matrix)


def _bath_parts(bath: Any) -> list[Any]:
    """List the parts of a bath.

    One part may stand alone, and a Green's function of TRIQS stands for its Table.
    """
    parts = [bath] if isinstance(bath, Site | Band | Table) or is_green(bath) else bath
    return [Table(part) if is_green(part) else part for part in parts]


def _boson_parts(bosons: Any) -> list[Any]:
    """List the bosons. One may stand alone, and a Green's function of TRIQS stands for its BosonTable."""
    parts = [bosons] if isinstance(bosons, Boson | BosonTable) or is_green(bosons) else bosons
    if not isinstance(parts, Iterable) or isinstance(parts, str | Mapping | np.ndarray):
        raise InputError(f"bosons: expected a list of Boson and BosonTable, got a {type(bosons).__name__}")
    return [BosonTable(part) if is_green(part) else part for part in parts]


def density_repulsion(model: Model) -> np.ndarray:
    """Return the symmetric U[a, b] of the interaction's part 1/2 sum U_ab n_a n_b."""
    repulsion = np.zeros(model.h.shape)
    for value, a, b, c, d in model.two_body:
        if {a, b} == {c, d}:
            repulsion[a, b] += value.real if a == d else -value.real
    return repulsion + repulsion.T


def _check_interaction_is_bare(model: Model) -> None:
    """Refuse an interaction far below the limit of a table of U(i nu): it would be screened twice."""
    for i, (energies, weights, _, limit, _) in enumerate(model.retarded.part_modes):
        if limit is None or np.isfinite(limit).sum() < 2:
            continue
        bare, found = np.nanmax(limit), density_repulsion(model)[np.isfinite(limit)].max()
        screening = np.abs(np.tensordot(2 / energies, weights, 1)).max()
        if bare - found > max(screening / 2, BARE_SLACK * abs(bare)):
            raise InputError(
                f"boson[{i}]: U(i nu) tends to the bare {bare:.4g}, but the largest U of the interaction is "
                f"{found:.4g}. The interaction must be the bare one: the table adds only the screening to it"
            )


def _check_charges_commute(model: Model) -> None:
    """Refuse bosons that couple to a charge which a term of H_loc changes: they would not integrate out."""
    charges, names = model.retarded.charges.T, model.flavors
    terms: list[tuple[complex, tuple[int, ...], tuple[int, ...]]]
    terms = [(model.h[a, b], (a,), (b,)) for a, b in np.argwhere(model.h).tolist()]
    terms += [(value, (a, b), (c, d)) for value, a, b, c, d in model.two_body]
    for value, created, removed in terms:
        change = charges[list(created)].sum(axis=0) - charges[list(removed)].sum(axis=0)
        if np.abs(change).max() > 4 * EQUAL_CHARGES:
            product = tuple((i < len(created), names[a]) for i, a in enumerate(created + removed))
            moved = ", ".join(dict.fromkeys(name for _, name in product))
            raise InputError(
                f"bosons: every charge that a boson couples to must commute with H_loc, but the term "
                f"{Operator([(product, value)])} changes one. Couple {moved} alike, or drop the term"
            )


class Model:
    """H = sum_ab h[a,b] c+_a c_b - mu N + interaction + bath + hybridization, at inverse temperature beta.

    `interaction` may hold one-body terms too. They and -mu end up in the attribute `h`, and the rest in
    `two_body`. A model does not change: `replace` makes a new one.

    `bosons` make the interaction retarded. `h` and `interaction` are then the bare ones, and `retarded` holds
    the sum D of all bosons.

    From TRIQS, `flavors` may be a gf_struct, `h` and `interaction` Operators, and `bath` a BlockGf.
    """

    # Older pickles lack these two.
    mu: float = 0.0  # the chemical potential, which `h` includes
    triqs_layout: TriqsLayout | None = None  # for `write_triqs`

    def __init__(
        self,
        beta: float,
        flavors: Sequence[str] | Sequence[tuple[str, int]],
        *,
        h: ArrayLike | Operator | None = None,
        mu: float = 0.0,
        interaction: Operator | None = None,
        bath: Iterable[Site | Band | Table] = (),
        bosons: Iterable[Boson | BosonTable] = (),
    ) -> None:
        self.beta = positive_number("beta", beta)
        layout = TriqsLayout(checked_blocks("flavors", flavors)) if is_gf_struct(flavors) else None
        self.flavors = checked_flavors(layout.flavors if layout else flavors)
        matrix = _one_body_matrix(h, self.flavors)
        one_body, two_body = split_operator(
            "interaction (two_body)", Operator() if interaction is None else interaction, self.flavors
        )
        self.mu = real_number("mu", mu)
        self.h = without_noise(matrix + one_body - self.mu * np.eye(len(matrix)))
        self.h.flags.writeable = False
        self.two_body = tuple(two_body)
        self.bath = Bath(_bath_parts(bath), self.flavors, self.beta)
        of_tables = [getattr(part, "triqs_layout", None) for part in self.bath]
        self.triqs_layout = joined_layout(self.flavors, [layout, *of_tables])
        self.retarded = Retarded(_boson_parts(bosons), self.flavors, self.beta)
        if self.retarded:
            _check_charges_commute(self)
            _check_interaction_is_bare(self)

    @property
    def bosons(self) -> tuple[Boson | BosonTable, ...]:
        """The modes and tables that make up the retarded interaction."""
        return self.retarded.parts

    @property
    def interacts(self) -> bool:
        """Whether there is a self-energy, from two-body terms or from bosons."""
        return bool(self.two_body or self.retarded)

    @property
    def interaction(self) -> Operator:
        """The two-body part of H_loc."""
        name = self.flavors
        return two_body_operator((v, name[a], name[b], name[c], name[d]) for v, a, b, c, d in self.two_body)

    @property
    def is_real(self) -> bool:
        """Whether H_loc and Delta(tau) are real."""
        return np.isrealobj(self.h) and not any(t.value.imag for t in self.two_body) and self.bath.is_real

    def replace(
        self,
        *,
        beta: float | None = None,
        h: ArrayLike | Operator | None = None,
        mu: float | None = None,
        interaction: Operator | None = None,
        bath: Iterable[Site | Band | Table] | None = None,
        bosons: Iterable[Boson | BosonTable] | None = None,
    ) -> Model:
        """Make a copy with the named parts exchanged.

        `mu` takes the place of the model's chemical potential. An `h` that comes without `mu` includes -mu,
        as the attribute does. Together, the two mean what they mean for a new Model.
        """
        if h is None:
            h = self.h if mu is None else self.h + self.mu * np.eye(len(self.h))
        model = Model(
            self.beta if beta is None else beta,
            self.flavors,
            h=h,
            mu=0.0 if mu is None else mu,
            interaction=self.interaction if interaction is None else interaction,
            bath=self.bath if bath is None else bath,
            bosons=self.bosons if bosons is None else bosons,
        )
        if mu is None:
            model.mu = self.mu
        return with_triqs_layout(model, self.triqs_layout or model.triqs_layout)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_public_layout(state))
        if "retarded" not in state:  # an older pickle
            self.retarded = Retarded((), self.flavors, self.beta)

    def __repr__(self) -> str:
        sizes = f"{len(self.two_body)} two-body terms, {len(self.bath.parts)} bath parts"
        sizes += f", {len(self.bosons)} bosons" if self.bosons else ""
        return f"<Model beta={self.beta:g}, flavors={list(self.flavors)}, {sizes}>"


def with_triqs_layout(model: Model, layout: TriqsLayout | None) -> Model:
    """Copy the model with these blocks and meshes, unless they belong to another number of flavors."""
    model = copy.copy(model)
    model.triqs_layout = layout if layout and len(layout.flavors) == len(model.flavors) else None
    return model


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"model: expected a Model, got {model!r}")
