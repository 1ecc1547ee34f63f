"""Susceptibilities and G2. This package is imported and compiled only for a run that asks for them.

The chain of G is left as it is. Now and then it is visited, and if it holds a Z-diagram, that is measured.
A copy of the walker then sets out on an excursion through the worm sectors, with the same moves and the
few that are added here. docs/theory/two-particle.md has the reasons.

Reading order: `operators` and `state` (the data), `joint_moves` and `fusion` (the further moves), `chi`,
`second_cofactors` and `g2` (the measurements), `excursions` (the loop), `tuning`, `chain`.
"""

from hyblens.fast.two_particle.chain import Chain as Chain
from hyblens.fast.two_particle.chain import Setup as Setup
