"""The solver to learn from: NumPy only, and everything recomputed at each step.

Read it in this order:

1. `configuration`: a set of operators on the circle of imaginary time;
2. `trace`: what the impurity contributes to its weight;
3. `determinant`: what the bath contributes;
4. `moves`: how one configuration leads to the next;
5. `estimators`: three ways to weigh configurations and to measure G on them;
6. `chain`: the Metropolis walk that joins them.
"""

from hyblens.reference.chain import Chain as Chain
from hyblens.reference.configuration import Configuration, Vertex
from hyblens.reference.determinant import bath_matrix, determinant_and_cofactors
from hyblens.reference.trace import local_trace as local_trace

__all__ = ["Configuration", "Vertex", "bath_matrix", "determinant_and_cofactors"]
