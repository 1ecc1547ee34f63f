"""What the solvers and the analysis share.

- The model: `operators`, `interactions`, `bath`, `model`.
- Tabulated baths: `table`, `table_grids`, `spectral`, `matsubara`, and `levels` to tell a discrete one.
- What follows from a model: `fock`, `local`, `charges`, `pauli`, `density`, `observables`.
- A run, from its chains to its numbers: `settings`, `sampler`, `grid`, `tally`, `record`, `statistics`,
  `convergence`, `result`.
- Tools: `validation`, `graphs`, `lazy`.
"""

__all__: list[str] = []
