"""Survey the aberration in small molecules, and print the table of docs/molecule-survey.md.

    python benchmarks/molecules.py [--steps N] [NAME ...]

It needs PySCF. Each molecule is also written as an FCIDUMP, to compare our Hartree-Fock energy with PySCF's.
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np
from pyscf import gto, lo
from pyscf.tools import fcidump

import hyblens
from hyblens import Estimate

BETA = 50.0


def line(symbols, *bonds):
    """Put atoms on the z axis. Lengths are in angstrom."""
    return [(symbol, (0, 0, z)) for symbol, z in zip(symbols.split(), np.cumsum([0, *bonds]), strict=True)]


def ring(symbol, count, radius, z=0.0):
    angles = 2 * np.pi * np.arange(count) / count
    return [(symbol, (radius * np.cos(angle), radius * np.sin(angle), z)) for angle in angles]


def cone(centre, count, bond, degrees):
    """Put hydrogen atoms around the z axis, at this angle to it."""
    angle = np.radians(degrees)
    return [(centre, (0, 0, 0)), *ring("H", count, bond * np.sin(angle), bond * np.cos(angle))]


def ethene(bond):
    return line("C C", bond) + ring("H", 2, 0.93, -0.56) + ring("H", 2, 0.93, bond + 0.56)


METHANE = [("C", (0, 0, 0))] + [("H", 0.629 * np.array([x, y, x * y])) for x in (1, -1) for y in (1, -1)]
BENZENE = ring("C", 6, 1.39) + ring("H", 6, 2.48)
# The atoms, the impurity as atoms or as labels of orbitals, and any basis other than STO-3G.
MOLECULES = {
    "H2": (line("H H", 0.74), [0]),
    "H2, 6-31G": (line("H H", 0.74), ["0 H"], "6-31g"),
    "H2 at 2 Å, 6-31G": (line("H H", 2.0), ["0 H"], "6-31g"),
    "H4 chain, one end": (line("H H H H", 1.0, 1.0, 1.0), [0, 1]),
    "H4 chain, the middle": (line("H H H H", 1.0, 1.0, 1.0), [1, 2]),
    "H4 chain at 2 Å, one end": (line("H H H H", 2.0, 2.0, 2.0), [0, 1]),
    "H4 chain at 2 Å, the middle": (line("H H H H", 2.0, 2.0, 2.0), [1, 2]),
    "H6 ring": (ring("H", 6, 1.4), [0, 1]),
    "H6 ring at 2.2 Å": (ring("H", 6, 2.2), [0, 1]),
    "H10 ring": (ring("H", 10, 1.62), [0, 1]),
    "H2O, hydrogen": (cone("O", 2, 0.96, 52.25), [1, 2]),
    "C2H4, pi bond": (ethene(1.34), ["C 2py"]),
    "C2H2, pi": (line("C C H H", 1.2, 1.06, -3.32), ["0 C 2px", "0 C 2py"]),
    "C6H6, pi": (BENZENE, ["0 C 2pz", "1 C 2pz"]),
    "N2, pi": (line("N N", 1.1), ["0 N 2px", "0 N 2py"]),
    "N2 at 1.4 Å, pi": (line("N N", 1.4), ["0 N 2px", "0 N 2py"]),
    "CO, pi": (line("C O", 1.13), ["0 C 2px", "0 C 2py"]),
    "N2": (line("N N", 1.1), [0]),
    "LiH": (line("Li H", 1.6), [0]),
    "BH": (line("B H", 1.23), [0]),
    "HF": (line("F H", 0.92), [0]),
    "HF at 1.8 Å": (line("F H", 1.8), [0]),
    "HCl": (line("Cl H", 1.27), [0]),
    "H2O": (cone("O", 2, 0.96, 52.25), [0]),
    "H2O at 1.5 Å": (cone("O", 2, 1.5, 52.25), [0]),
    "BeH2": (line("Be H H", 1.33, -2.66), [0]),
    "NH3": (cone("N", 3, 1.01, 68.0), [0]),
    "CH4": (METHANE, [0]),
    "CO": (line("C O", 1.13), [0]),
    "F2": (line("F F", 1.41), [0]),
    "Li2": (line("Li Li", 2.67), [0]),
    "LiF": (line("F Li", 1.56), [0]),
    "HCN": (line("N C H", 1.16, 1.07), [0]),
    "CO2": (line("C O O", 1.16, -2.32), [0]),
    "C2H4": (ethene(1.34), [0]),
    "N2, 6-31G": (line("N N", 1.1), [0], "6-31g"),
}


def our_energy(field):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "FCIDUMP")
        fcidump.from_mo(field.mol, str(path), lo.orth_ao(field.mol, "meta_lowdin"))
        notes = hyblens.import_problem(path, orbitals=[1], beta=BETA).notes
    return float(re.search(r"energy is (\S+)\.", " ".join(notes))[1])


def largest_bias(components):
    """Describe the largest bias of G(tau), or bound it where the run resolves none."""
    if not all(x.bias for x in components):
        return "not known"
    best, bound = (
        max((x.bias for x in components), key=lambda x: x.value),
        max(x.bias.at_most for x in components),
    )
    if best.error is None and best.value >= bound:
        return f"{best.value:.1e}"
    if best.size == "matters" and best.error:
        return str(Estimate(best.value, best.error))
    return f"below {bound:.1g}" if bound else "none seen"


def relative_bias(report, pairs):
    """Describe the largest bias of G(iw), over the largest value of G on the diagonal."""
    curves, (a, b) = report.in_frequency, np.transpose(pairs)
    height = np.abs(curves.true.value).max(axis=0).diagonal()
    size, error = (
        x[:, a, b] / np.sqrt(height[a] * height[b]) for x in (abs(curves.missed.value), curves.missed.error)
    )
    peak = np.unravel_index((size - 3 * error).argmax(), size.shape)
    if size[peak] > 3 * error[peak] and (error[peak] or size[peak] >= (size + 3 * error).max()):
        return f"{size[peak]:.1e}" + f" +- {error[peak]:.0e}" * bool(error[peak])
    return f"below {(size + 3 * error).max():.0e}" if error.any() else "none seen"


def summary(report):
    """Give the cells of a row. Flavors without a bath are counted, and left out of the sizes."""
    flavors, has_bath = report.model.flavors, report.model.bath.links.diagonal()
    pairs = {
        x: (flavors.index(x.a), flavors.index(x.b)) for x in report.components if x.verdict != "complete"
    }
    pairs = {x: pair for x, pair in pairs.items() if has_bath[list(pair)].all()}
    sizes = [largest_bias(pairs), relative_bias(report, list(pairs.values()))] if pairs else ["", ""]
    doubted = any(note.startswith(("In the reconnection", "In the run in")) for note in report.notes)
    starved = f"{report.starved_share.value:.0%}" if report.fragile is not None else "not known"
    return len(flavors) // 2, sum(~has_bath) // 2 or "", report.verdict, *sizes, starved + "*" * doubted


def row(name, steps):
    atoms, impurity, *basis = MOLECULES[name]
    field = gto.M(atom=atoms, basis=basis[0] if basis else "sto-3g", verbose=0).RHF().run(conv_tol=1e-12)
    if abs(difference := our_energy(field) - field.e_tot) > 1e-6:
        print(f"{name}: our Hartree-Fock energy differs from PySCF's by {difference:.3g}")
    key = "orbitals" if isinstance(impurity[0], str) else "atoms"
    problem = hyblens.import_problem(field, beta=BETA, **{key: impurity})
    report = hyblens.check(problem, steps=steps, seed=1, progress=False)
    return f"| {name} | {' | '.join(map(str, summary(report)))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(MOLECULES), metavar="NAME")
    parser.add_argument("--steps", type=float, default=2e6, help="of each check")
    arguments = parser.parse_args()
    print(
        "| molecule | orbitals | without a bath | verdict | bias of G(tau) | of G(iw), relative | starved |"
    )
    print("|---" * 7 + "|")
    for name in arguments.names:
        print(row(name, arguments.steps), flush=True)


if __name__ == "__main__":
    main()
