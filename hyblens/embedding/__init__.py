"""From a molecule to an impurity model: a few orbitals, embedded in the Hartree-Fock field of the rest.

Reading order: `hartree_fock`, `impurity`, and `from_pyscf`. The reader of FCIDUMP files uses the first two.
"""
