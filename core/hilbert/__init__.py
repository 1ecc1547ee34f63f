"""The impurity's own Hilbert space.

Reading order: `fock` (operators on occupation states), `sectors`, `local` (the blocks of H_loc),
`observables`, `density_layout`. `truncation` drops blocks, and `rotation` changes the orbitals.
"""
