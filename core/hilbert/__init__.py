"""The impurity's own Hilbert space.

Reading order: `fock` (operators on occupation states), `local` (the blocks of H_loc), `observables`.
"""
