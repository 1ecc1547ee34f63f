"""Walks of a word on the invariant subspaces of H_loc, which see the symmetries that its blocks hide.

An operator and the time after it take a subspace S to the smallest invariant one that holds the image of S.
A word with a trace can be repeated for ever, so from some S it comes back to that same S.
"""

from __future__ import annotations

import numpy as np

from hyblens.analysis.algebra.words import Letter
from hyblens.analysis.automata.structure import Structure
from hyblens.core.hilbert.local import NO_BLOCK
from hyblens.core.modular import echelon

MAX_FLAVORS, MAX_SUBSPACES = 5, 150


def _image(structure: Structure, rows: np.ndarray, letter: Letter) -> np.ndarray:
    """Find the smallest invariant subspace that holds an operator's image of a subspace.

    Subspaces are given by their rows in reduced echelon form. Each random time may add to the span.
    """
    image, interval = rows[:0], 0
    while True:
        evolved = structure.traces.advance(rows.T, letter, interval).T
        larger = echelon(np.vstack([image, evolved]))[0]
        if len(larger) == len(image):
            return image
        image, interval = larger, interval + 1


def subspace_targets(structure: Structure) -> np.ndarray | None:
    """Find for each [letter, subspace] where the operator leads, or NO_BLOCK.

    Returns None if there are too many subspaces.
    """
    if structure.n_flavors > MAX_FLAVORS:
        return None
    found = [structure.traces.identity[states] for states in structure.local.states]
    numbers, targets = {rows.tobytes(): k for k, rows in enumerate(found)} | {b"": NO_BLOCK}, []
    for rows in found:
        for letter in structure.letters:
            image = _image(structure, rows, letter)
            if image.tobytes() not in numbers:
                numbers[image.tobytes()] = len(found)
                found.append(image)
            targets.append(numbers[image.tobytes()])
        if len(found) > MAX_SUBSPACES:
            return None
    return np.reshape(targets, (len(found), -1)).T
