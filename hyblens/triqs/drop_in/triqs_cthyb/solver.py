"""Stands in for `triqs_cthyb.solver`."""

from hyblens.triqs import Solver

__all__ = ["Solver"]
