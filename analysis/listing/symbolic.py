"""Bath matrices, their determinants and their cofactors in closed form."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from hyblens.analysis.algebra.words import Spelling, flavor_of, parse, spell
from hyblens.analysis.automata.structure import LimitError
from hyblens.core.models.model import Model, require_model
from hyblens.core.modular import fraction
from hyblens.core.validation import whole_number

MAX_ORDER = 5
MAX_ASSIGNMENTS = 256  # ways to give each operator one of its flavor's bath sites
MAX_DEGENERATE_SITES = 5


def _number(value: complex) -> sympy.Expr:
    return sympy.Rational(fraction(float(value.real))) + sympy.I * sympy.Rational(fraction(float(value.imag)))


class BathDeterminant:
    """The bath matrix of a word: F_ij = Delta(tau'_j - tau_i) for annihilator i and creator j.

    A level adds V conj(V) exp(-e (tau'_j - tau_i)) (f - [j later than i]), with the Fermi factor f of e.
    A continuum adds an unspecified function. Times are numbered along the word, and levels, sites and
    flavors from 1. With `symbols=False` the energies, couplings and beta are the model's, as fractions.
    """

    def __init__(self, model: Model, word: Spelling, *, symbols: bool = True) -> None:
        require_model(model)
        self._model, self._letters, self._symbols = model, parse(word, model.flavors), symbols
        self.word, self._continuum = spell(self._letters, model.flavors), model.bath.continuum_links
        self._refuse_if_large()
        self.times = [sympy.Symbol(f"tau_{i + 1}", real=True) for i in range(len(self._letters))]
        # The algebra is done on polynomials, whose variables stand for these expressions.
        self._variables: dict[sympy.Expr, sympy.Symbol] = {}
        rows, columns = ([i for i, x in enumerate(self._letters) if x & 1 == kind] for kind in (0, 1))
        self._matrix = sympy.Matrix([[self._entry(i, j) for j in columns] for i in rows])

    def _refuse_if_large(self) -> None:
        choices = self._model.bath.site_couplings.astype(bool).sum(axis=0) + self._continuum.any(axis=0)
        ways = math.prod(max(1, int(choices[flavor_of(letter)])) for letter in self._letters)
        if len(self._letters) > 2 * MAX_ORDER or ways > MAX_ASSIGNMENTS:
            raise LimitError(
                f"word: the limit for a closed form is order {MAX_ORDER} and {MAX_ASSIGNMENTS} ways to "
                f"give each operator a bath site, got order {len(self._letters) // 2} and {ways:,} ways; "
                "the exact rank test has no such limit"
            )

    def _variable(self, meaning: sympy.Expr) -> sympy.Symbol:
        return self._variables.setdefault(meaning, sympy.Symbol(f"x{len(self._variables)}"))

    def _coupling(self, site: int, flavor: int, value: complex, conjugate: bool) -> sympy.Expr:
        if not (self._symbols and value):
            return _number(value.conjugate() if conjugate else value)
        symbol = sympy.Symbol(f"V_{site + 1}_{flavor + 1}", real=True if not value.imag else None)
        return self._variable(symbol.conjugate() if conjugate else symbol)

    def _entry(self, i: int, j: int) -> sympy.Expr:
        a, b = flavor_of(self._letters[j]), flavor_of(self._letters[i])
        entry, first_site = sympy.S.Zero, 0
        for p, level in enumerate(self._model.bath.levels):
            residue = sum(
                self._coupling(site, a, row[a], False) * self._coupling(site, b, row[b], True)
                for site, row in enumerate(level.couplings, first_site)
            )
            first_site += len(level.couplings)
            energy = sympy.Symbol(f"epsilon_{p + 1}", real=True) if self._symbols else _number(level.energy)
            fermi = self._variable(sympy.Symbol(f"f_{p + 1}", positive=True))
            evolution = self._variable(sympy.exp(energy * self.times[i])) * self._variable(
                sympy.exp(-energy * self.times[j])
            )
            entry += residue * evolution * (fermi - int(j > i))
        if self._continuum[a, b]:
            entry += self._variable(sympy.Function(f"Delta_{a + 1}_{b + 1}")(self.times[j] - self.times[i]))
        return entry

    @cached_property
    def fermi_factors(self) -> dict[sympy.Symbol, sympy.Expr]:
        """What each f_p stands for."""
        beta = sympy.Symbol("beta", positive=True) if self._symbols else _number(self._model.beta)
        factors = {}
        for p, level in enumerate(self._model.bath.levels, 1):
            energy = sympy.Symbol(f"epsilon_{p}", real=True) if self._symbols else _number(level.energy)
            factors[sympy.Symbol(f"f_{p}", positive=True)] = 1 / (sympy.exp(beta * energy) + 1)
        return factors

    def _readable(self, polynomial: sympy.Expr) -> sympy.Expr:
        meanings = {variable: meaning for meaning, variable in self._variables.items()}
        return sympy.powsimp(polynomial.xreplace(meanings), combine="exp")

    def _factored_determinant(self, matrix: sympy.Matrix) -> sympy.Expr:
        if not matrix.rows:
            return sympy.S.One
        polynomials = DomainMatrix.from_Matrix(matrix)
        determinant = polynomials.domain.to_sympy((-1) ** matrix.rows * polynomials.charpoly()[-1])
        # Factoring over the Gaussian rationals takes minutes.
        factor = sympy.factor_terms if determinant.has(sympy.I) else sympy.factor
        return self._readable(factor(determinant))

    @cached_property
    def matrix(self) -> sympy.Matrix:
        return self._matrix.applyfunc(self._readable)

    @cached_property
    def rank(self) -> int:
        """The rank at generic times.

        It is taken over the rationals, with random integers for the variables.
        """
        values = np.random.default_rng(0).integers(2, 2**62, len(self._variables)).tolist()
        numbers = self._matrix.xreplace(
            dict(zip(self._variables.values(), map(sympy.S, values), strict=True))
        )
        return int(DomainMatrix.from_Matrix(numbers.expand()).to_field().rank())

    @cached_property
    def determinant(self) -> sympy.Expr:
        return self._factored_determinant(self._matrix)

    @cached_property
    def cofactors(self) -> sympy.Matrix:
        """The cofactors [i, j]: (-1)^(i + j) times the determinant without annihilator i and creator j."""

        def cofactor(i: int, j: int) -> sympy.Expr:
            return (-1) ** (i + j) * self._factored_determinant(self._matrix.minor_submatrix(i, j))

        return sympy.Matrix(*self._matrix.shape, cofactor)

    def _definitions(self) -> list[tuple[sympy.Symbol, sympy.Expr]]:
        return [(f, value) for f, value in self.fermi_factors.items() if self.matrix.has(f)]

    def __str__(self) -> str:
        pairs = list(np.ndindex(*self.matrix.shape))
        lines = [f"F[{i + 1},{j + 1}] = {self.matrix[i, j]}" for i, j in pairs]
        lines += [f"rank F = {self.rank}", f"det F = {self.determinant}"]
        lines += [f"C[{i + 1},{j + 1}] = {self.cofactors[i, j]}" for i, j in pairs]
        return "\n".join(lines + [f"{f} = {value}" for f, value in self._definitions()])

    def latex(self) -> str:
        equations = [("F", self.matrix), (r"\operatorname{rank} F", self.rank), (r"\det F", self.determinant)]
        equations += [("C", self.cofactors), *((sympy.latex(f), value) for f, value in self._definitions())]
        lines = " \\\\\n".join(f"{name} &= {sympy.latex(value)}" for name, value in equations)
        return f"\\begin{{aligned}}\n{lines}\n\\end{{aligned}}"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


def decoupling(n_sites: int, *, equal: bool = False) -> tuple[sympy.Matrix, sympy.Matrix]:
    """Find the rotation A that decouples all but one of `n_sites` bath sites of one energy.

    Returns A and A^T H A, for one flavor.
    The first new site is the direction of the couplings. Site k is orthogonal to it within the first k.
    """
    n_sites = whole_number("n_sites", n_sites, 1, MAX_DEGENERATE_SITES)
    level, energy = sympy.symbols("E epsilon", real=True)
    v = [sympy.Symbol("v" if equal else f"v_{p + 1}", positive=True) for p in range(n_sites)]
    hamiltonian = sympy.diag(level, *[energy] * n_sites)
    hamiltonian[0, 1:], hamiltonian[1:, 0] = sympy.Matrix([v]), sympy.Matrix(v)
    sites = [sympy.Matrix(v)] + [
        sympy.Matrix([x * v[k] for x in v[:k]] + [-sum(x**2 for x in v[:k])] + [0] * (n_sites - k - 1))
        for k in range(1, n_sites)
    ]
    rotation = sympy.diag(1, sympy.Matrix.hstack(*(x / sympy.sqrt(x.dot(x).factor()) for x in sites)))
    return rotation, (rotation.T * hamiltonian * rotation).applyfunc(sympy.factor)
