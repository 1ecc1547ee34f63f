"""Susceptibilities and G2. This package is imported and compiled only for a run that asks for them.

The chain of G is left as it is. Now and then it is visited, and if it holds a Z-diagram, that is measured.
A copy then sets out on excursions through the diagrams with loose operators, which have no line: one or two
worms, and the two operators of a susceptibility. docs/theory/two-particle.md has the reasons.

Reading order: `data`, `excursions`, the measurements `chi` and `g2`, `visits` (the loop), `tuning`, `chain`.
"""

from hyblens.fast.two_particle.chain import Chain as Chain
from hyblens.fast.two_particle.chain import Setup as Setup
