"""The graph of `bottleneck` for a word whose bath matrix lacks two ranks.

Its sets I and J then have the sum 2, and hold all four cut operators. So it is a cycle through all four cuts.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hyblens.analysis.automata.critical_words import cut_letters
from hyblens.analysis.completeness.bottleneck import Bottlenecks

LAYERS = 8  # one for each subset of the three cuts that follow the first


class TwoBottlenecks(Bottlenecks):
    def _has_cycle_through_all(self, component: Sequence[int]) -> bool:
        if self.steps is None:
            return True
        (_, cuts, lines), (first, *others) = self.steps, cut_letters(component)
        layers = [[lines if row == column else None for column in range(LAYERS)] for row in range(LAYERS)]
        layers[-1][0] = cuts[first]
        for layer in range(LAYERS):
            for bit, letter in enumerate(others):
                if not layer >> bit & 1:
                    layers[layer][layer | 1 << bit] = cuts[letter]
        labels = connected_components(sparse.block_array(layers, format="csr"), connection="strong")[1]
        before, *_, after = np.split(labels, LAYERS)
        return bool(np.isin(before, after).any())

    def rules_out_two_cuts(self, component: Sequence[int]) -> bool:
        """Tell whether G2 is proven complete for four flavors of this block.

        A word that lacks one rank only would be critical for G.
        """
        a, b, c, d = component
        if not all(self.rules_out(x, y) for x in {b, d} for y in {a, c}):
            return False
        directions = [component, (b, a, d, c)] if self.n_continua else [component]
        return not any(map(self._has_cycle_through_all, directions))
