"""The solver of hyblens under the names of cthyb: `solver`, `solver_core` and `version`.

Its other modules, such as `tail_fit`, come from the real package if that is installed.
"""

from pkgutil import extend_path

from hyblens.triqs import ConstrParametersT, SolveParametersT, Solver, SolverCore

__path__ = extend_path(__path__, __name__)
__all__ = ["ConstrParametersT", "SolveParametersT", "Solver", "SolverCore"]
