"""From the batches of a run to numbers with error bars.

Reading order: `convergence`, `preparation`, `batches`, `rare_worms` and `doubts` (the warnings),
`density`, `two_particle`, `result`.
`self_energy` makes Sigma, with the help of `pole_filter`.
"""
