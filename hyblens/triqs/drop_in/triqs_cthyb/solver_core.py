"""Stands in for `triqs_cthyb.solver_core`."""

from hyblens.triqs import ConstrParametersT, SolveParametersT, SolverCore

__all__ = ["ConstrParametersT", "SolveParametersT", "SolverCore"]
