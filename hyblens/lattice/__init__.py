"""Dynamical mean-field theory for a lattice with one correlated shell.

A `job` is read with the help of `hamiltonian_files`. It holds the `k_sums`, which are taken at a few
`frequencies`. The `loop` repeats the `self_consistency`, and finds its `fixed_point` in spite of the noise.
Its `solution` is the `result`, which has `storage` and `plots`.
"""
