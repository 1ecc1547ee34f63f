"""What the enumeration and the criterion need to know of a model, each part built on first use."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hyblens.analysis.algebra.rank import BathRank
from hyblens.analysis.algebra.symmetry import Symmetries
from hyblens.analysis.algebra.traces import MAX_BLOCK_DIMENSION, LocalTraces
from hyblens.analysis.automata.reservoirs import MAX_LEVEL_RANK, BathWalks, bath_blocks
from hyblens.analysis.automata.walks import ClosedWalks, OpenWalks
from hyblens.core.hilbert.local import LocalSpace
from hyblens.core.models.charges import conserved_sets, possible_components
from hyblens.core.models.model import Model, require_model
from hyblens.core.validation import InputError


class LimitError(InputError):
    """The model or the request is too large. The message names the limit."""


class Structure:
    def __init__(self, model: Model) -> None:
        require_model(model)
        self.model, self.n_flavors = model, len(model.flavors)
        self.letters = range(2 * self.n_flavors)
        self.bath = BathRank(model.bath)
        self.blocks = bath_blocks(self.bath)
        self.block_of = {flavor: i for i, block in enumerate(self.blocks) for flavor in block.flavors}

    @cached_property
    def possible(self) -> np.ndarray:
        return possible_components(self.model)

    @cached_property
    def symmetries(self) -> Symmetries:
        return Symmetries(self.model)

    @cached_property
    def conserved_sets(self) -> list[tuple[int, ...]]:
        return conserved_sets(self.model)

    @cached_property
    def local(self) -> LocalSpace:
        return LocalSpace(self.model)

    @cached_property
    def traces(self) -> LocalTraces:
        if (largest := np.bincount(self.local.component_of).max()) > MAX_BLOCK_DIMENSION:
            raise LimitError(
                f"H_loc has an invariant block of {largest} states, and the limit is {MAX_BLOCK_DIMENSION}"
            )
        return LocalTraces(self.model)

    @cached_property
    def closed_walks(self) -> ClosedWalks:
        return ClosedWalks(self.local)

    @cached_property
    def open_walks(self) -> OpenWalks:
        return OpenWalks(self.local)

    def _bath_walks(self, closing: bool) -> list[BathWalks]:
        rank = max((r.capacity for block in self.blocks for r in block.reservoirs if r.pole), default=0)
        if rank > MAX_LEVEL_RANK:
            raise LimitError(f"a degenerate bath level has rank {rank}, and the limit is {MAX_LEVEL_RANK}")
        return [BathWalks(block, closing) for block in self.blocks]

    @cached_property
    def closed_baths(self) -> list[BathWalks]:
        return self._bath_walks(closing=True)

    @cached_property
    def open_baths(self) -> list[BathWalks]:
        return self._bath_walks(closing=False)
