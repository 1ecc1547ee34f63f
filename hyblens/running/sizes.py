"""Refuse a run that cannot fit, in its expansion order or in memory, from estimates that take no time."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from hyblens.core.hilbert.local import NO_BLOCK, LocalSpace
from hyblens.core.models.model import Model
from hyblens.core.sampling.grid import MOMENTS, Grid
from hyblens.core.sampling.settings import Settings
from hyblens.core.sampling.tally import MAX_ORDER
from hyblens.core.two_particle.plan import STORED
from hyblens.core.two_particle.request import Request
from hyblens.core.validation import InputError

GB = 1e9
BATCHES, FEWEST_BATCHES_A_CHAIN = 128, 8
LARGE_BATCH_BYTES = 1 << 20  # of G2; a run then keeps half as many
COPIES_OF_BATCHES = 3  # while they are merged, evaluated and saved
MARGIN, PROGRAM_BYTES = 1.15, 0.25 * GB  # for padding and temporaries; for numba and the other libraries
SPARE_LINES = 1.25  # the fast solver grows its bath matrices by this factor
CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller, for versions 2 and 1


def _frozen_levels(model: Model) -> np.ndarray:
    """[a]: the energy of an electron in flavor a, among the others of the lowest occupation state."""
    size = len(model.flavors)
    repulsion = np.zeros((size, size))
    for value, a, b, c, d in model.two_body:
        if {a, b} == {c, d}:
            repulsion[a, b] += value.real if a == d else -value.real
    occupations = np.arange(1 << size)[:, None] >> np.arange(size) & 1
    levels = model.h.diagonal().real
    energies = occupations @ levels + ((occupations @ repulsion) * occupations).sum(axis=1)
    return levels + (repulsion + repulsion.T) @ occupations[energies.argmin()]


def estimated_order(model: Model) -> float:
    """<k> = -sum over all frequencies of Tr Delta G, with the G of `_frozen_levels` for the true one."""
    n = np.unique(np.geomspace(1, 1e9, 200).round()) - 1
    omega = (2 * n + 1) * np.pi / model.beta
    h = model.h + np.diag(_frozen_levels(model) - model.h.diagonal())
    delta = model.bath.delta_iw(omega)
    green = np.linalg.inv(1j * omega[:, None, None] * np.eye(len(h)) - h - delta)
    terms = -2 * np.einsum("nab,nba->n", delta, green).real
    return float(np.trapezoid(terms, n) + terms[0] / 2)


def _cgroup_limits() -> Iterator[int]:
    """What a container or a batch system allows, on Linux."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controller, group = line.split(":", 2)
        for folder in (Path(group), *Path(group).parents) if controller in CGROUP_LIMITS else ():
            with suppress(OSError, ValueError):
                yield int(Path(f"/sys/fs/cgroup/{controller}{folder}", CGROUP_LIMITS[controller]).read_text())


def available_memory(processes: int) -> float:
    """Bytes for one of so many processes on this machine. A limit that cannot be read counts as none."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / processes)
    with suppress(OSError, ValueError):
        limits += _cgroup_limits()
    with suppress(ImportError, OSError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pages_in_use = int(Path("/proc/self/statm").read_text().split()[0])
            limits.append(cap - pages_in_use * resource.getpagesize())
    return min(limits)


def _g2_batch_bytes(request: Request) -> int:
    return len(request.g2) * request.box_size * np.dtype(STORED).itemsize


def batches_a_chain(request: Request, chains: int) -> int:
    """The most that each of a run's chains keeps."""
    batches = BATCHES // 2 if _g2_batch_bytes(request) > LARGE_BATCH_BYTES else BATCHES
    return max(FEWEST_BATCHES_A_CHAIN, batches // chains)


def _check_memory(needs: dict[str, float], available: float) -> None:
    if (total := MARGIN * sum(needs.values()) + PROGRAM_BYTES) > available:
        largest = max(needs, key=needs.__getitem__)
        raise InputError(
            f"memory: the run would need about {total / GB:.1f} GB, and {available / GB:.1f} GB are "
            f"available. {needs[largest] / GB:.1f} GB are for {largest}"
        )


def g2_memory(request: Request, sampled: int, chains: int, all_chains: int) -> dict[str, float]:
    """The batches, the jackknife of one component, and the sums of the `sampled` ones in `chains` chains."""
    batches = all_chains * batches_a_chain(request, all_chains)
    numbers = (3 * batches * bool(request.g2) + chains * (sampled + len(request.g2))) * request.box_size
    needed = COPIES_OF_BATCHES * batches * _g2_batch_bytes(request) + numbers * np.dtype(complex).itemsize
    return {f"{request.g2_size} (ask for fewer with n_g2)": needed}


def check_exact_memory(request: Request) -> None:
    """G2 and its connected part, and the indices of the 24 orderings."""
    needed = request.box_size * (32 * len(request.g2) + 800) * bool(request.g2)
    _check_memory({f"{request.g2_size} (ask for fewer with n_g2)": needed}, available_memory(1))


class Sizes:
    """For `chains` chains in each of the `processes` on this machine."""

    def __init__(self, model: Model, settings: Settings, chains: int, processes: int) -> None:
        self.model, self.settings, self.chains = model, settings, chains
        self.order, self.available = estimated_order(model), available_memory(processes)
        self.number_bytes = 8 if model.is_real else 16

    def check_order(self) -> None:
        if self.order > MAX_ORDER:
            raise InputError(
                f"beta: the expansion order would be about {self.order:.0f}, and the solvers' limit is "
                f"{MAX_ORDER}. The order grows with beta and with the strength of the bath"
            )

    def _local_bytes(self, local: LocalSpace) -> float:
        """Each block's H_loc and eigenvectors. The fast solver adds all c and c+, and density matrices."""
        dimensions = local.dimensions.astype(float)
        squares = (dimensions**2).sum()
        numbers = 2 * squares + 2 * dimensions.max() ** 2
        if self.settings.solver == "fast":
            operators = np.where(local.target == NO_BLOCK, 0, dimensions * dimensions[local.target]).sum()
            numbers += operators + (1 + self.chains) * squares
        return float(numbers * self.number_bytes)

    def _bath_bytes(self) -> float:
        """For each block of Delta an inverse and its cofactors, all of the largest block's size."""
        blocks = self.model.bath.blocks
        lines = SPARE_LINES * self.order * max(map(len, blocks)) / len(self.model.flavors)
        return self.chains * (2 * len(blocks) + 2) * lines**2 * self.number_bytes

    def _result_bytes(self, grid: Grid) -> float:
        """Four functions for each component: two parts of G, and two sides of the equation of motion."""
        histograms = self.chains * grid.n_bins * MOMENTS * self.number_bytes
        batches = COPIES_OF_BATCHES * BATCHES * grid.n_iw * np.dtype(complex).itemsize
        return 4 * len(grid.pairs) * (histograms + batches)

    def check_memory(self, local: LocalSpace, grid: Grid | None, others: dict[str, float]) -> None:
        needs = others | {
            f"H_loc, whose largest block has {local.dimensions.max()} states (restrict the impurity with "
            "--particles or --max-energy)": self._local_bytes(local),
            f"the bath matrices at an order of about {self.order:.0f} (use fewer chains)": self._bath_bytes(),
        }
        if grid:
            results = (
                f"{len(grid.pairs)} components of G at {grid.n_iw} frequencies (use --n-iw or --diagonal)"
            )
            needs[results] = self._result_bytes(grid)
        _check_memory(needs, self.available)
