"""Refuse a run that cannot fit, in its expansion order or in memory, from estimates that take no time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import cache

import numpy as np

from hyblens.core.hilbert.local import LARGEST_EXACT_TABLE, NO_BLOCK, LocalSpace
from hyblens.core.models.model import Model, density_repulsion
from hyblens.core.results.run import MOST_BATCHES
from hyblens.core.sampling.grid import MOMENTS, Grid
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import MAX_ORDER
from hyblens.core.two_particle.plan import STORED, MeasurementPlan
from hyblens.core.two_particle.request import Request
from hyblens.core.validation import InputError
from hyblens.running.memory import MemoryLimit, memory_limits
from hyblens.running.world import World

GB = 1e9
BATCHES, FEWEST_BATCHES_A_CHAIN = 128, 8
LARGE_BATCH_BYTES = 1 << 20  # of G2; a run then keeps half as many
COPIES_OF_BATCHES = 3  # while they are merged, evaluated and saved
MARGIN, PROGRAM_BYTES = 1.15, 0.25 * GB  # for padding and temporaries; for numba and the other libraries
SPARE_LINES = 1.25  # the fast solver grows its bath matrices by this factor

Needs = dict[str, float]  # bytes, by what they are for


def _frozen_levels(model: Model) -> np.ndarray:
    """Return the energy of an electron in each flavor, among the others of the lowest occupation state."""
    size, shifts = len(model.flavors), model.retarded.static.diagonal()
    repulsion = density_repulsion(model) + model.retarded.static - np.diag(shifts)
    occupations = np.arange(1 << size)[:, None] >> np.arange(size) & 1
    levels = model.h.diagonal().real + shifts / 2
    energies = occupations @ levels + ((occupations @ repulsion) * occupations).sum(axis=1) / 2
    return levels + repulsion @ occupations[energies.argmin()]


def estimated_order(model: Model) -> float:
    """Estimate <k> = -sum_n Tr Delta(iw_n) G(iw_n), with the G of `_frozen_levels` for the true one."""
    n = np.unique(np.geomspace(1, 1e9, 200).round()) - 1
    omega = (2 * n + 1) * np.pi / model.beta
    h = model.h + np.diag(_frozen_levels(model) - model.h.diagonal())
    delta = model.bath.delta_iw(omega)
    green = np.linalg.inv(1j * omega[:, None, None] * np.eye(len(h)) - h - delta)
    terms = -2 * np.einsum("nab,nba->n", delta, green).real
    return float(np.trapezoid(terms, n) + terms[0] / 2)


def _g2_batch_bytes(request: Request) -> int:
    return request.n_boxes * request.box_size * np.dtype(STORED).itemsize


def batches_a_chain(request: Request, chains: int) -> int:
    """Return how many batches each of a run's chains keeps at most."""
    batches = BATCHES // 2 if _g2_batch_bytes(request) > LARGE_BATCH_BYTES else BATCHES
    return max(FEWEST_BATCHES_A_CHAIN, batches // chains)


def _check_memory(needs: Callable[[int], Needs], limits: list[MemoryLimit]) -> None:
    """Refuse if the ranks that share a limit need more than it allows. `needs` takes a rank."""
    for available, ranks in sorted(limits):
        together: Counter[str] = Counter()
        for rank in ranks:
            together.update(needs(rank))
        if (total := MARGIN * sum(together.values()) + PROGRAM_BYTES * len(ranks)) > available:
            ((largest, size),) = together.most_common(1)
            who = f"the {len(ranks)} ranks on this machine" if len(ranks) > 1 else "the run"
            raise InputError(
                f"memory: {who} would need about {total / GB:.1f} GB, and {available / GB:.1f} GB are "
                f"available. {size / GB:.1f} GB are for {largest}"
            )


def g2_bytes(request: Request, sampled: int, chains: int, all_chains: int, is_first: bool) -> float:
    """Estimate what a rank with so many `chains` holds of G2, if each tallies `sampled` components.

    The first rank collects the batches of all chains, and makes the jackknife of one component at a time.
    Another holds its own batches, and at the end those that the estimates are made from.
    """
    each = batches_a_chain(request, all_chains)
    pooled = min(all_chains * each, MOST_BATCHES)
    batches = COPIES_OF_BATCHES * all_chains * each if is_first else 2 * chains * each + pooled
    tallied = request.in_particle_hole()
    numbers = chains * (sampled + tallied.n_boxes) * tallied.box_size
    numbers += 3 * pooled * request.box_size * (is_first and request.n_boxes > 0)
    return batches * _g2_batch_bytes(request) + numbers * np.dtype(complex).itemsize


def _g2_label(request: Request) -> str:
    return f"{request.g2_size} (ask for fewer with n_g2)"


def check_exact_memory(request: Request) -> None:
    """Refuse an exact G2 that cannot fit, with its connected part and the indices of its 24 orderings."""
    needed = request.box_size * (32 * request.n_boxes + 800) * bool(request.n_boxes)
    _check_memory(lambda _: {_g2_label(request): needed}, memory_limits(World()))


class Sizes:
    """The estimates for a run of so many `chains`, which are dealt out to its `ranks` in turn."""

    def __init__(self, model: Model, settings: Settings, chains: int, ranks: int) -> None:
        self.model, self.settings, self.chains, self.ranks = model, settings, chains, ranks
        self.order, self.number_bytes = estimated_order(model), 8 if model.is_real else 16

    def check_order(self) -> None:
        """Refuse a run whose expansion order would pass the limit."""
        if self.order > MAX_ORDER:
            raise InputError(
                f"beta: the expansion order would be about {self.order:.0f}, and the solvers' limit is "
                f"{MAX_ORDER}. The order grows with beta and with the strength of the bath"
            )

    def _local_bytes(self, local: LocalSpace, chains: int) -> float:
        """Count H_loc and its eigenvectors, and for the fast solver all c and c+ and density matrices."""
        dimensions = local.dimensions.astype(float)
        squares = (dimensions**2).sum()
        numbers = 2 * squares + 2 * dimensions.max() ** 2
        if self.settings.solver == "fast":
            operators = np.where(local.target == NO_BLOCK, 0, dimensions * dimensions[local.target]).sum()
            is_rounded = operators > LARGEST_EXACT_TABLE  # then only c+ is kept, in single precision
            numbers += operators / (4 if is_rounded else 1) + (1 + chains) * squares
        return float(numbers * self.number_bytes)

    def _bath_bytes(self) -> float:
        """Count one chain's inverse, its copy and the cofactors of each block, at the largest size."""
        blocks = self.model.bath.blocks
        lines = SPARE_LINES * self.order * max(map(len, blocks)) / len(self.model.flavors)
        return (3 * len(blocks) + 4) * lines**2 * self.number_bytes

    def _result_bytes(self, grid: Grid, chains: int) -> float:
        """Count four functions for each component: two parts of G, and two of the improved estimator."""
        histograms = chains * grid.n_bins * MOMENTS * self.number_bytes
        batches = COPIES_OF_BATCHES * BATCHES * grid.n_iw * np.dtype(complex).itemsize
        return 4 * len(grid.pairs) * (histograms + batches)

    def check_memory(
        self,
        limits: list[MemoryLimit],
        local: LocalSpace,
        grid: Grid | None = None,
        plan: MeasurementPlan | None = None,
    ) -> None:
        """Refuse a run that cannot fit, from the parts of its set-up that are known so far."""

        @cache
        def needs_with(chains: int, is_first: bool) -> Needs:
            hamiltonian = (
                f"H_loc, whose largest block has {local.dimensions.max()} states (restrict the impurity with "
                "--particles or --max-energy)"
            )
            bath = f"the bath matrices at an order of about {self.order:.0f} (use fewer chains)"
            needs = {hamiltonian: self._local_bytes(local, chains), bath: chains * self._bath_bytes()}
            if grid:
                green = (
                    f"{len(grid.pairs)} components of G at {grid.n_iw} frequencies (use --n-iw or --diagonal)"
                )
                needs[green] = self._result_bytes(grid, chains)
            if plan:
                size = g2_bytes(plan.wanted, len(plan.components), chains, self.chains, is_first)
                needs[_g2_label(plan.wanted)] = size
            return needs

        _check_memory(lambda rank: needs_with(len(range(rank, self.chains, self.ranks)), rank == 0), limits)
