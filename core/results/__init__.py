"""From the batches of a run to numbers with error bars.

Reading order: `convergence`, `metadata`, `run`, `declaration`, the folder `measurements`, and `result`.
The measurements call on `components`, `density`, `self_energy` with `pole_filter`, and `two_particle`.
`error_floors` has the error that no jackknife sees, and `propagation` that of any derived quantity.
"""
