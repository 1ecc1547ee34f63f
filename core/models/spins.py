"""Which flavors are spin partners, and whether a model treats the two spins alike."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.models.operators import two_body_operator
from hyblens.core.validation import TOLERANCE

TIMES = 33  # at which Delta(tau) is compared
_UP = re.compile(r"up|↑|(?<![a-z])u(?![a-z])", re.IGNORECASE)
_DOWN = ("down", "dn", "do", "dw", "↓", "d")


def _possible_partners(flavors: Sequence[str]) -> Iterator[tuple[tuple[int, ...], int, int]]:
    """Yield (rank, up, down) for all names that differ only in a label of spin. A low rank is a clear case.

    In "u_up" the label is "up" rather than "u", and in "group_up" it is the "up" that stands alone.
    """
    for up, name in enumerate(flavors):
        for label in _UP.finditer(name):
            before, after = name[: label.start()], name[label.end() :]
            is_in_word = before[-1:].isalpha() or after[:1].isalpha()
            partners = [(before + word + after).lower() for word in _DOWN]
            for down, other in enumerate(flavors):
                if other.lower() in partners:
                    differs_in_case = not (other.startswith(before) and other.endswith(after))
                    yield (label[0] in "uU", is_in_word, differs_in_case, label.start()), up, down


def spin_pairs(flavors: Sequence[str]) -> list[tuple[str, str]] | None:
    """Pair the flavors as (up, down) by their names, such as "a_up" and "a_dn". None if some stay single."""
    partner: dict[int, int] = {}
    for _, up, down in sorted(_possible_partners(flavors)):
        if {up, down}.isdisjoint([*partner, *partner.values()]):
            partner[up] = down
    if 2 * len(partner) != len(flavors):
        return None
    return [(flavors[up], flavors[down]) for up, down in sorted(partner.items())]


def spin_layouts(flavors: Sequence[str]) -> list[np.ndarray]:
    """List the likely ways in which the flavors form orbitals, each as indices [orbital, spin].

    The first follows the names, if they tell. Then spin is the fast index, and then the slow one.
    """
    if len(flavors) % 2:
        return []
    positions = np.arange(len(flavors))
    layouts = [positions.reshape(-1, 2), positions.reshape(2, -1).T]
    if pairs := spin_pairs(flavors):
        layouts.insert(0, np.array([[flavors.index(name) for name in pair] for pair in pairs]))
    return layouts


def _keeps(flip: np.ndarray, matrices: np.ndarray) -> bool:
    change = matrices[..., flip[:, None], flip] - matrices
    return bool(np.abs(change).max() <= TOLERANCE * np.abs(matrices).max())


def _keeps_interaction(flip: np.ndarray, model: Model) -> bool:
    new = [model.flavors[a] for a in flip]
    flipped = two_body_operator(
        (value, new[a], new[b], new[c], new[d]) for value, a, b, c, d in model.two_body
    )
    scale = max((abs(term.value) for term in model.two_body), default=0.0)
    return all(abs(value) <= TOLERANCE * scale for value in (flipped - model.interaction).terms.values())


def spin_flip(model: Model) -> np.ndarray | None:
    """Find the permutation [flavor] that exchanges the spins and leaves the model exactly as it is."""
    delta = model.bath.delta_tau(np.linspace(0, model.beta, TIMES))
    matrices = [model.h, delta, *(table.values for table in model.bath.tables)]
    for layout in spin_layouts(model.flavors):
        flip = np.empty(layout.size, int)
        flip[layout] = layout[:, ::-1]
        keeps_one_body = all(_keeps(flip, x) for x in matrices)
        if keeps_one_body and model.retarded.is_kept_by(flip) and _keeps_interaction(flip, model):
            return flip
    return None
