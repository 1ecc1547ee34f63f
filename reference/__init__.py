"""The solver to learn from: NumPy only, and everything recomputed at each step.

Read it in this order:

1. `configuration`: a set of operators on the circle of imaginary time;
2. `trace`: what the impurity, with any bosons, contributes to its weight;
3. `determinant`: what the bath contributes;
4. `moves`: how one configuration leads to the next;
5. `estimators`: three ways to weigh configurations and to measure G on them;
6. `metropolis`: the walk that joins them;
7. `solver`: `run`, from the empty configuration to G with error bars.

That is the whole solver. `advanced` adds the two-particle functions and the link to `hyblens.solve`.
These modules import each other by relative names, so that a copy of the folder runs its own code.
"""

from .advanced.chain import Chain as Chain
from .advanced.two_particle import TwoParticleChain as TwoParticleChain
from .configuration import Configuration, Vertex
from .determinant import bath_matrix, determinant_and_cofactors
from .solver import run
from .trace import local_trace as local_trace

__all__ = ["Configuration", "Vertex", "bath_matrix", "determinant_and_cofactors", "run"]
