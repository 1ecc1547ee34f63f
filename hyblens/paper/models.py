"""The paper's models, all derived from the bundled `minimal` and `satellites`."""

from collections.abc import Sequence

import numpy as np

from hyblens.core.baths.bath import Site
from hyblens.core.models.model import Model
from hyblens.formats.loading import load_model


def minimal() -> Model:
    return load_model("minimal")


def _sites(model: Model) -> list[Site]:
    return [part for part in model.bath if isinstance(part, Site)]


def with_split_sites(shifts: Sequence[float]) -> Model:
    """Split each site of `minimal` into N sites, shifted in energy, with the couplings V / sqrt(N)."""
    model = minimal()
    return model.replace(
        bath=[
            Site(site.energy + shift, {a: v / np.sqrt(len(shifts)) for a, v in site.coupling.items()})
            for site in _sites(model)
            for shift in shifts
        ]
    )


def split(delta: float) -> Model:
    return with_split_sites([-delta, 0.0, delta])


def off_diagonal(v_prime: float) -> Model:
    """Build a model in which each site of `minimal` couples to the other flavor too."""
    model = minimal()
    return model.replace(
        bath=[Site(s.energy, {a: s.coupling.get(a, v_prime) for a in model.flavors}) for s in _sites(model)]
    )


def continuous(beta: float) -> Model:
    """Build the model with continua.

    It has one level a flavor, at +-0.1 as in the paper's text (its formula has 0), and two distant bands.
    """
    return load_model("satellites").replace(beta=beta)
