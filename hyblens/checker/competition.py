"""Multiplets of the atom that compete: a chain with the usual moves can stay in one and never see another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from hyblens.core.baths.kernels import level_propagator
from hyblens.core.baths.pole_fit import Axis, nonnegative_weights
from hyblens.core.graphs import component_labels, groups
from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.hilbert.multiplets import find_multiplets
from hyblens.core.hilbert.observables import Entries, operator_entries
from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, c, c_dag, n
from hyblens.core.models.spins import spin_layouts, spin_pairs
from hyblens.formats.common.problem import Problem, StoredGreen
from hyblens.running.sizes import estimated_order

MOST_FLAVORS, LARGEST_BLOCK = 12, 400  # beyond these, H_loc takes seconds to diagonalize
THERMAL_REACH = 10  # in units of the temperature
SAME_ENERGY = 1e-6  # likewise
DISTINCT, CLEAR_SHARE = 0.3, 0.75  # a distance between occupations; a share of the way from one to another
SPIN_TOLERANCE = 0.1  # of 2 S
MOST_COLUMNS = 6


class Multiplet(NamedTuple):
    """Degenerate eigenstates of H_loc with equally many electrons and the same total spin."""

    energy: float  # above the ground state
    electrons: int
    degeneracy: int
    spin: float | None  # None if the flavors do not pair up as spins, or the states have no definite spin
    occupation: np.ndarray  # [flavor], as the mean over its states


def _orbitals(flavors: tuple[str, ...]) -> np.ndarray:
    """Index the flavors as [orbital, spin]. If they do not pair up, each is an orbital of its own."""
    return spin_layouts(flavors)[0] if spin_pairs(flavors) else np.arange(len(flavors))[:, None]


@dataclass(frozen=True, eq=False)
class Competition:
    """The competing multiplets by rising energy, and where a stored result lies among them."""

    flavors: tuple[str, ...]
    multiplets: list[Multiplet]
    stored_occupation: np.ndarray | None  # [flavor]; NaN for a flavor that was not measured

    @property
    def sits_in(self) -> int | None:
        """The index of the multiplet to which the stored occupations are clearly nearer than to any other."""
        if self.stored_occupation is None:
            return None
        known = np.isfinite(self.stored_occupation)
        stored = self.stored_occupation[known]
        points = np.array([multiplet.occupation[known] for multiplet in self.multiplets])
        nearest = int(np.linalg.norm(points - stored, axis=1).argmin())
        others = np.delete(points, nearest, axis=0)
        ways = points[nearest] - others
        squares, covered = (ways**2).sum(axis=1), ((stored - others) * ways).sum(axis=1)
        return nearest if ((squares > DISTINCT**2) & (covered > CLEAR_SHARE * squares)).all() else None

    def as_dict(self) -> dict[str, Any]:
        stored = self.stored_occupation
        return {
            "multiplets": [m._asdict() | {"occupation": m.occupation.tolist()} for m in self.multiplets],
            "stored_occupation": None
            if stored is None
            else [None if np.isnan(x) else float(x) for x in stored],
            "sits_in": self.sits_in,
        }

    def _table(self) -> list[list[str]]:
        orbitals = _orbitals(self.flavors)
        names = (" + ".join(self.flavors[a] for a in orbital) for orbital in orbitals)
        columns = [["multiplet", "energy", "electrons", "degeneracy", "spin", *names]]
        for index, m in enumerate(self.multiplets):
            if index < MOST_COLUMNS or index == self.sits_in:
                spin = "-" if m.spin is None else str(Fraction(m.spin))
                occupations = (f"{x:.2f}" for x in m.occupation[orbitals].sum(axis=1))
                columns.append(
                    [str(index), f"{m.energy:.3g}", str(m.electrons), str(m.degeneracy), spin, *occupations]
                )
        if (stored := self.stored_occupation) is not None:
            cells = [
                "-" if np.isnan(x) else f"{x:.2f}" for x in [stored.sum(), *stored[orbitals].sum(axis=1)]
            ]
            columns.append(["stored", "", cells[0], "", "", *cells[1:]])
        return [list(row) for row in zip(*columns, strict=True)]

    def paragraphs(self) -> list[str | list[list[str]]]:
        """Write the sentences and the table of the report."""
        parts: list[str | list[list[str]]] = [
            f"{len(self.multiplets)} multiplets of the atom compete: the bath can shift them past each "
            "other, and only states of high energy lie between them. A CT-HYB run can stay in one, with "
            "small error bars and any estimator. Their energies and occupations, without the bath:",
            self._table(),
        ]
        if self.sits_in is not None:
            parts.append(
                f"The result in the file seems to sit in multiplet {self.sits_in}. That can be right, or its "
                "run was stuck there."
            )
        elif self.stored_occupation is not None:
            parts.append("The occupations of the result in the file single out none of them.")
        return parts


def _spin_squared(flavors: tuple[str, ...]) -> Entries:
    """List the entries of S^2 = S- S+ + Sz (Sz + 1). There are none if the flavors do not pair up."""
    pairs = spin_pairs(flavors) or []
    raising = sum((c_dag(up) * c(down) for up, down in pairs), Operator())
    along_z = sum(((n(up) - n(down)) / 2 for up, down in pairs), Operator())
    return operator_entries(raising.dagger() * raising + along_z * along_z + along_z, flavors)


def _split_by_spin(
    model: Model, local: LocalSpace, minima: np.ndarray, spin_squared: Entries
) -> Iterator[tuple[Multiplet, np.ndarray]]:
    """Describe the states that are degenerate with these blocks' lowest, with the blocks that hold them.

    Right at a spin crossover they are several multiplets.
    """
    energy, electrons = local.energies[minima[0]][0], int(local.states[minima[0]][0]).bit_count()
    rows, columns, values = spin_squared
    blocks, squares, occupations = [], [], []
    for block, states in enumerate(local.states):
        if int(states[0]).bit_count() != electrons:
            continue
        if (same := model.beta * np.abs(local.energies[block] - energy) < SAME_ENERGY).any():
            vectors = local.eigenvectors[block][:, same]
            inside = (local.block_of[rows] == block) & (local.block_of[columns] == block)
            left, right = (vectors[local.index_of[index[inside]]] for index in (rows, columns))
            square, rotation = np.linalg.eigh((left.conj().T * values[inside]) @ right)
            blocks += [block] * len(square)
            squares += list(square)
            filled = states[:, None] >> np.arange(local.n_flavors) & 1
            occupations += list(np.abs(vectors @ rotation).T ** 2 @ filled)
    twice_spin = np.sqrt(1 + 4 * np.array(squares)) - 1
    whole = np.round(twice_spin).astype(int)
    is_definite = (
        (np.abs(twice_spin - whole) < SPIN_TOLERANCE) & (whole % 2 == electrons % 2) & bool(len(rows))
    )
    for members in groups(np.where(is_definite, whole + 1, 0)):
        spin = float(whole[members[0]] / 2) if is_definite[members[0]] else None
        occupation = np.array(occupations)[members].mean(axis=0)
        yield Multiplet(float(energy), electrons, len(members), spin, occupation), np.array(blocks)[members]


def _levels(model: Model, local: LocalSpace) -> list[tuple[float, np.ndarray]]:
    """List the local minima of H_loc by rising energy, each with its blocks.

    Degenerate ones with equally many electrons are joined, since `_split_by_spin` describes them all at once.
    """
    minima, levels = find_multiplets(local, model.h), list[tuple[float, int, list[int]]]()
    for energy, own in zip(minima.energies, minima.blocks, strict=True):
        electrons = int(local.states[own[0]][0]).bit_count()
        for other, count, blocks in levels:
            if count == electrons and model.beta * abs(energy - other) < SAME_ENERGY:
                blocks.extend(own)
                break
        else:
            levels.append((energy, electrons, list(own)))
    return [(energy, np.array(blocks)) for energy, _, blocks in levels]


def _valleys(local: LocalSpace, ceiling: float) -> np.ndarray:
    """Give the same label to blocks that single electrons connect without rising above this energy."""
    is_low = np.array([energies[0] < ceiling for energies in local.energies])
    _, sources = np.nonzero(local.target[1] != NO_BLOCK)
    targets = local.target[1][local.target[1] != NO_BLOCK]
    is_open = is_low[sources] & is_low[targets]
    return component_labels(len(is_low), sources[is_open], targets[is_open])


def _is_turned(first: Multiplet, second: Multiplet, orbitals: np.ndarray) -> bool:
    """Tell whether the two are one spin that points in different directions, as in a magnetic field."""
    moved = (first.occupation - second.occupation)[orbitals].sum(axis=1)
    return bool(first.spin and first.spin == second.spin and np.linalg.norm(moved) < DISTINCT)


def competing_multiplets(model: Model) -> list[Multiplet]:
    """Find the ground multiplet and its rivals; none if it has no rival, or if the shell is too large.

    The bath shifts energies by up to about order / beta. With the thermal energies that makes the reach.
    A rival lies within that reach of the ground state, and every way down from it first climbs by more.
    """
    if not model.interacts or not model.bath.links.any() or len(model.flavors) > MOST_FLAVORS:
        return []
    local = LocalSpace(model)
    if local.dimensions.max() > LARGEST_BLOCK:
        return []
    reach = (estimated_order(model) + THERMAL_REACH) / model.beta
    spin_squared = _spin_squared(model.flavors)
    found, lower, orbitals = list[Multiplet](), list[int](), _orbitals(model.flavors)
    for energy, own in _levels(model, local):
        if energy >= reach:
            break
        valley = _valleys(local, energy + reach)
        for multiplet, blocks in _split_by_spin(model, local, own, spin_squared):
            is_held = not np.isin(valley[np.intersect1d(blocks, own)], valley[lower]).all()
            if is_held and not any(_is_turned(multiplet, other, orbitals) for other in found):
                found.append(multiplet)
            lower += list(blocks)
    return found if len(found) > 1 else []


def occupation_of(stored: StoredGreen) -> np.ndarray:
    """Estimate <n_a> = -G_aa(beta-) from the first frequencies, by a positive spectrum of weight 1."""
    axis = Axis(np.pi / stored.omega[0], stored.omega, True)
    energies = axis.energies(10 * axis.resolution, 201)
    fermi = -level_propagator(np.array([axis.beta]), energies, axis.beta)[0]
    kernel = np.vstack([axis.kernel(energies), np.full(len(energies), axis.beta)])
    return np.array(
        [
            fermi @ nonnegative_weights(kernel, np.append(axis.rows(g), axis.beta))
            if np.isfinite(g).all() and g.any()
            else np.nan
            for g in stored.g_iw.diagonal(axis1=1, axis2=2).T
        ]
    )


def find_competition(problem: Problem) -> Competition | None:
    """Look for competing multiplets, and for the occupations of the result that the file holds."""
    if not (multiplets := competing_multiplets(problem.model)):
        return None
    occupation = occupation_of(problem.stored) if problem.stored else problem.occupation
    flavors = problem.model.flavors
    return Competition(
        flavors, multiplets, occupation if np.asarray(occupation).shape == (len(flavors),) else None
    )
