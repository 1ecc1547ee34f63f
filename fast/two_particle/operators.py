"""The operators of the susceptibilities, prepared for the trace.

One that is a mere number on each block of H_loc, as a conserved Sz is, needs no place in the trace. Any other
is split into parts that map each block into a single block, and these join the tables as further flavors.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.hilbert.observables import Entries, operator_entries
from hyblens.core.hilbert.truncation import UNREACHABLE
from hyblens.core.models.charges import conserved_charges
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator
from hyblens.core.two_particle.plan import MeasurementPlan
from hyblens.core.two_particle.request import transfer
from hyblens.core.validation import TOLERANCE
from hyblens.fast.lowlevel.memory import aligned_zeros, padded
from hyblens.fast.walker.model_arrays import ACTION, MATRIX_MARGIN, LocalTables, put_creator

# chi is the sum of factor * <part_a+(tau) part_b(0)> over its terms, for the parts of A+ and of B.
TERM = np.dtype([("factor", complex), ("chi", int), ("a", int), ("b", int)], align=True)
STEP_PAIR = np.dtype([("chi", int), ("a", int), ("b", int)], align=True)

Route = dict[int, int]  # from block to block


class Part(NamedTuple):
    """factor * operator is a part of an operator. The norm of the latter is 1, as the trace presumes."""

    factor: complex
    transfer: np.ndarray  # [flavor]: the electrons that one of its monomials adds
    matrices: dict[tuple[int, int], np.ndarray]  # [source, target]: between eigenstates
    hops: list[tuple[int, int]]  # (q, p) for each of its monomials c+_p c_q


class ChiTables(NamedTuple):
    terms: np.ndarray  # TERM; `a` and `b` are flavors of the extended tables
    step_pairs: np.ndarray  # STEP_PAIR; `a` and `b` are rows of `step_values`
    step_values: np.ndarray  # [operator, block]
    hops: np.ndarray  # [flavor of the extended tables, hop, creates]; see `fusion`
    hop_counts: np.ndarray


def _is_kept(model: Model, local: LocalSpace) -> np.ndarray:
    """Tell for each occupation state whether the truncation of the Hilbert space has kept it."""
    lowest = np.array([energies[0] for energies in local.energies])
    return model.beta * lowest[local.block_of] < UNREACHABLE / 2


def _entries(operator: Operator, model: Model, local: LocalSpace) -> Entries:
    rows, columns, values = operator_entries(operator, model.flavors)
    kept = _is_kept(model, local)[[rows, columns]].all(axis=0)
    return rows[kept], columns[kept], values[kept]


def _block_values(operator: Operator, model: Model, local: LocalSpace) -> np.ndarray | None:
    """Return the number that the operator is on each block, or None if it is more than that."""
    rows, columns, values = _entries(operator, model, local)
    diagonal = np.zeros(len(local.block_of), complex)
    diagonal[rows] = values
    by_block = diagonal[[states[0] for states in local.states]]
    spread = np.abs(diagonal - by_block[local.block_of]).max()
    return by_block if (rows == columns).all() and spread <= TOLERANCE * np.abs(diagonal).max() else None


def _route(operator: Operator, model: Model, local: LocalSpace) -> Route:
    rows, columns, _ = _entries(operator, model, local)
    return dict(zip(local.block_of[columns].tolist(), local.block_of[rows].tolist(), strict=True))


def _transfer(operator: Operator, model: Model) -> np.ndarray:
    return transfer(next(iter(operator.terms)), model.flavors)


def _fit_together(first: Route, second: Route) -> bool:
    """Tell whether both are parts of a single one-to-one map."""
    both = first | second
    return first.items() <= both.items() and len(set(both.values())) == len(both)


def _split(operator: Operator, model: Model, local: LocalSpace) -> list[Operator]:
    """Split an operator into sums that map blocks one to one, as each of its monomials does."""
    sums: list[tuple[Operator, Route]] = []
    for term in operator.terms.items():
        monomial = Operator([term])
        route, added = _route(monomial, model, local), _transfer(monomial, model)
        for index, (known, known_route) in enumerate(sums):
            same_charges = not conserved_charges(model, added - _transfer(known, model)).any()
            if same_charges and _fit_together(route, known_route):
                sums[index] = known + monomial, known_route | route
                break
        else:
            sums.append((monomial, route))
    return [part for part, route in sums if route]


def _part(unit: complex, operator: Operator, model: Model, local: LocalSpace) -> Part:
    rows, columns, values = _entries(operator, model, local)
    matrices = {}
    for source, target in _route(operator, model, local).items():
        inside = local.block_of[columns] == source
        bras = local.eigenvectors[target][local.index_of[rows[inside]]].conj()
        kets = local.eigenvectors[source][local.index_of[columns[inside]]]
        matrices[source, target] = (bras.T * values[inside]) @ kets
    norm = max(float(np.linalg.norm(matrix, 2)) for matrix in matrices.values())
    index = model.flavors.index
    hops = [
        (index(x[1][1]), index(x[0][1])) for x in operator.terms if [kind for kind, _ in x] == [True, False]
    ]
    return Part(unit * norm, _transfer(operator, model), {key: m / norm for key, m in matrices.items()}, hops)


def _parts(operator: Operator, model: Model, local: LocalSpace) -> list[Part]:
    """Return the parts of an operator. In a real model they are real, with any i in the factor."""
    pieces: list[tuple[complex, Operator]] = [(1, operator)]
    if model.is_real:
        real = Operator((monomial, value.real) for monomial, value in operator.terms.items())
        pieces = [(1, real), (1j, (operator - real) * -1j)]
    return [_part(unit, x, model, local) for unit, piece in pieces for x in _split(piece, model, local)]


def _extended(tables: LocalTables, parts: list[Part]) -> LocalTables:
    """Add each part as the creator of a further flavor, and its adjoint as the annihilator."""
    if not parts:
        return tables
    added = np.zeros((len(tables.blocks), 2, len(parts)), ACTION)
    added["target"], first = NO_BLOCK, tables.actions.shape[2]
    actions = np.ascontiguousarray(np.concatenate([tables.actions, added], axis=2), ACTION)
    name = "rounded" if len(tables.rounded) else "matrices"
    earlier, margin = getattr(tables, name), MATRIX_MARGIN + tables.excitations.shape[1]
    room = sum(
        2 * padded(np.array(matrix.shape)).prod() for part in parts for matrix in part.matrices.values()
    )
    table, start = aligned_zeros(len(earlier) + room + margin, earlier.dtype), len(earlier)
    table[:start] = earlier
    tables = tables._replace(actions=actions, **{name: table})  # type: ignore[arg-type]
    for flavor, part in enumerate(parts, first):
        for (source, target), matrix in part.matrices.items():
            start = put_creator(tables, start, source, target, flavor, matrix)
    return tables


def _hop_tables(parts: list[Part], n_flavors: int) -> tuple[np.ndarray, np.ndarray]:
    """List the hops of each part; none if all keep their blocks, for those can jump to any time."""
    if all(source == target for part in parts for source, target in part.matrices):
        parts = [part._replace(hops=[]) for part in parts]
    counts = np.array([0] * n_flavors + [len(part.hops) for part in parts])
    hops = np.zeros((len(counts), max(1, counts.max()), 2), int)
    for row, part in zip(hops[n_flavors:], parts, strict=True):
        row[: len(part.hops)] = np.reshape(part.hops, (-1, 2))
    return hops, counts


def chi_tables(
    plan: MeasurementPlan, local: LocalSpace, tables: LocalTables
) -> tuple[ChiTables, LocalTables]:
    """Return the tables of the susceptibilities, and the local ones with a flavor for each part."""
    model = plan.model
    parts: list[Part] = []
    parts_of: dict[str, range] = {}
    step_values: dict[str, np.ndarray] = {}
    terms, step_pairs = [], []
    for chi, pair in enumerate(plan.operators):
        names, values = [repr(x) for x in pair], [_block_values(x, model, local) for x in pair]
        if values[0] is not None and values[1] is not None:
            step_values |= {names[0]: values[0], names[1]: values[1]}
            step_pairs.append((chi, *(list(step_values).index(name) for name in names)))
            continue
        operators = pair[0].dagger(), pair[1]
        names = [repr(x) for x in operators]
        for name, operator in zip(names, operators, strict=True):
            if name not in parts_of:
                new = _parts(operator, model, local)
                parts_of[name] = range(len(parts), len(parts) + len(new))
                parts += new
        factors = {
            (a, b): parts[a].factor.conjugate() * parts[b].factor
            for a, b in product(*(parts_of[name] for name in names))
            if not conserved_charges(model, parts[b].transfer - parts[a].transfer).any()
        }
        first = len(model.flavors)
        terms += [(factor, chi, first + a, first + b) for (a, b), factor in factors.items()]
    by_block = np.array(list(step_values.values()), complex).reshape(-1, len(local.states))
    chi_parts = np.array(terms, TERM), np.array(step_pairs, STEP_PAIR), by_block
    return ChiTables(*chi_parts, *_hop_tables(parts, len(model.flavors))), _extended(tables, parts)
