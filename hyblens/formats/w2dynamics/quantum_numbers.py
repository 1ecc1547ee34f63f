"""The terms of H_loc that w2dynamics drops without a word.

It builds H_loc only between states of equal quantum numbers. Its segment solver uses only the diagonal.
"""

from __future__ import annotations

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.models.operators import two_body_operator
from hyblens.formats.w2dynamics.settings import Settings


def _broken_by(name: str, gain: np.ndarray) -> bool:
    """Whether a term that adds gain[orbital, (up, down)] electrons changes this quantum number."""
    twice_spin = int((gain @ [1, -1]).sum())
    angular = int(np.arange(len(gain)) @ gain.sum(axis=1))  # it counts the orbitals as m = -l .. l
    changes = {
        "Azt": gain.any(),  # every occupation
        "Qzt": (gain.sum(axis=1) % 2).any(),  # which orbitals hold one electron
        "Szt": twice_spin,
        "Lzt": angular,
        "Jzt": 2 * angular + twice_spin,
    }
    return bool(changes[name])


def _imposed(settings: Settings, atom: str) -> tuple[list[str], str]:
    """The quantum numbers that a run imposes, and the setting that does. The automatic ones drop nothing."""
    given, is_segment = settings.text(atom, "QuantumNumbers", "auto"), settings.number("qmc", "segment", 0)
    if settings.is_edipack:
        return [], ""
    if is_segment:
        return ["Azt"], "segment = 1"
    names = [] if "auto" in given.split() else [x for x in ("Azt", "Qzt", "Szt", "Lzt", "Jzt") if x in given]
    return names, f"QuantumNumbers = {given}"


def as_solved(model: Model, settings: Settings, atom: str) -> tuple[Model, list[str]]:
    """The model with the terms that the run keeps, and a note if it drops any."""
    names, cause = _imposed(settings, atom)
    flavors, unit = model.flavors, np.eye(len(model.flavors), dtype=int)

    def is_kept(gain: np.ndarray) -> bool:
        return not any(_broken_by(name, gain.reshape(-1, 2)) for name in names)

    h = model.h * [[is_kept(created - removed) for removed in unit] for created in unit]
    kept = [t for t in model.two_body if is_kept(unit[t.a] + unit[t.b] - unit[t.c] - unit[t.d])]
    if len(kept) == len(model.two_body) and (h == model.h).all():
        return model, []
    interaction = two_body_operator(
        (v, flavors[a], flavors[b], flavors[c], flavors[d]) for v, a, b, c, d in kept
    )
    which = "are density-density terms" if "Azt" in names else "conserve these numbers"
    note = f"With {cause}, w2dynamics keeps only the terms of H_loc that {which}. So does this model."
    return model.replace(h=h, interaction=interaction), [note]
