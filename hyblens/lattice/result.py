"""What `dmft` returns: its estimates, which can show themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hyblens.display.plain_data import plain, plain_function
from hyblens.display.text_table import aligned
from hyblens.lattice.solution import LoopEstimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FUNCTIONS = ("sigma_iw", "g_iw")
NUMBERS = (
    "mu",
    "occupation",
    "double_occupancy",
    "quasiparticle_weight",
    "energy",
    "kinetic_energy",
    "interaction_energy",
)


class DmftResult(LoopEstimates):
    """The self-consistent solution, as Estimates whose errors include the feedback of the loop.

    `impurity` is the Result of the last iteration, whose errors do not. `omega` holds the Matsubara
    frequencies, and `notes` what was assumed. `print(result)` gives a table.
    """

    def __repr__(self) -> str:
        return f"<DmftResult of {self.iterations} iterations, {'' if self.converged else 'not '}converged>"

    def __str__(self) -> str:
        totals = {
            "mu": self.mu,
            "energy": self.energy,
            "electrons": self.estimate(lambda r: r.occupation.sum()),
            "mean Z": self.estimate(lambda r: r.quasiparticle_weight.mean()),
        }
        sigma, doubles = self.estimate(lambda r: r.sigma_iw[0].diagonal()).imag, self.double_occupancy
        columns = self.occupation, self.quasiparticle_weight, sigma
        rows = [["flavor", "occupation", "Z", "Im Sigma(iw_0)", "double occupancy"]]
        for a, name in enumerate(self.flavors):
            rows.append(
                [name, *(str(column[a]) for column in columns), "" if a % 2 else str(doubles[a // 2])]
            )
        state = "converged" if self.converged else "not converged"
        heading = f"{state} after {self.iterations} iterations, {self.steps} steps, seed {self.seed}"
        tables = "\n\n".join(
            [heading, aligned([[name, str(x)] for name, x in totals.items()]), aligned(rows)]
        )
        return "\n".join([tables, *(f"warning: {warning}" for warning in self.warnings)])

    def as_dict(self) -> dict[str, Any]:
        """What `hyblens dmft --json` prints."""
        facts = ("converged", "flavors", "omega", "iterations", "steps", "seed", "notes", "warnings")
        content = {name: plain(getattr(self, name)) for name in facts} | {"beta": self.equations.atom.beta}
        for name in NUMBERS:
            estimate = getattr(self, name)
            content |= {name: plain(estimate.value), f"{name}_error": plain(estimate.error)}
        for name in FUNCTIONS:
            estimate = getattr(self, name)
            content[name] = plain_function(estimate.value, estimate.error)
        return content

    def plot(self) -> Figure:
        """The convergence, the self-energy, the local spectrum and, for a Wannier Hamiltonian, the bands."""
        from hyblens.lattice.plots import plot_loop  # it loads matplotlib

        return plot_loop(self)
