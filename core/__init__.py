"""What the solvers and the analysis share. It needs neither numba nor sympy.

Reading order: `baths`, `bosons`, `models`, `hilbert`, `sampling`, `two_particle`, `results`. Each imports
only from those before it, and from the tools that lie beside them: `validation`, `estimate`, `statistics`,
`warning`, `graphs`, `modular`, `timeline` and `triqs_objects`.
`derived` has the formulas, such as that of Z, which a run and the exact answer share.
"""

__all__: list[str] = []
