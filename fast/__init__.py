"""The numba solver. It follows `hyblens.reference`, with three changes of representation.

- Times are in units of beta and Delta in units of 1 / beta^2, so no model's units can overflow anything.
- The trace is not summed: the occupation state at tau = 0 is part of the configuration and is sampled.
- The chain walks through Z- and G-diagrams, so that it always has a regular bath matrix to update.
  Reconnection happens when it measures.

Reading order: `walker`, `weights`, `updates`, `measures`, and then the modules that join them: `sweep`,
`tuning` and `chain`. `two_particle` adds the excursions.
`lowlevel` holds tools, with no physics in them.
"""

from hyblens.fast.chain import Chain as Chain
from hyblens.fast.chain import Setup as Setup
from hyblens.fast.tuning.forecast import preparation_seconds as preparation_seconds

__all__: list[str] = []  # users run it through `hyblens.solve`
