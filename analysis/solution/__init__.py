"""Exact answers for small or non-interacting models.

Reading order: `diagonalization`, `transforms`, `two_particle`, `exact`.
"""
