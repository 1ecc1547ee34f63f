"""Run our DMFT loop and w2dynamics' own on one H(k), and compare their results and their times to one error.

    python benchmarks/dmft_peer.py JOB.toml --w2dynamics /a/built/checkout --python /its/python

The job needs a paramagnetic lattice with a fixed filling, a diagonal local G and a Kanamori interaction. Each
loop gets one core, and is charged all its CPU time. The error is that of the mean quasiparticle weight. For
w2dynamics it is the scatter of the later iterations, which leaves out the feedback and so favours it.
"""

import argparse
import os
import resource
import subprocess
import tempfile
import time
import tomllib
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import h5py
import numpy as np

import hyblens
from hyblens import Estimate

PARAMETERS = """[General]
DOS = ReadIn
HkFile = hk.dat
beta = {beta}
totdens = {electrons}
EPSN = 0.0001
DMFTsteps = {iterations}
mixing = {mixing}
FileNamePrefix = loop
[Atoms]
[[1]]
Nd = {orbitals}
Hamiltonian = Kanamori
Udd = {U}
Jdd = {J}
Vdd = {V}
[QMC]
Nwarmups = 200000
Nwarmups2Plus = 20000
ReuseMCConfig = 1
Nmeas = {measurements}
NCorr = 200
Niw = {frequencies}
Ntau = 1000
NLegMax = {legendre}
NLegOrder = {legendre}
statesampling = 1
"""


def write_hamiltonian(path, h_k):
    """Write H[a, b, k] as w2dynamics reads it. It makes no use of the coordinates."""
    size, _, points = h_k.shape
    with path.open("w") as file:
        print(points, size, size, file=file)
        for matrix in h_k.transpose(2, 0, 1):
            print("0 0 0", file=file)
            np.savetxt(file, np.ascontiguousarray(matrix).view(float), fmt="%.10f")


def their_loop(arguments, ours, folder):
    """Give the rows (Z, Im Sigma(iw_0), double occupancy, electrons) of the iterations, and CPU seconds."""
    job = ours.equations.job
    write_hamiltonian(folder / "hk.dat", ours.equations.lattice.h_k)
    kanamori = tomllib.loads(Path(arguments.job).read_text())["local"]["kanamori"]
    settings = vars(arguments) | kanamori | {"V": kanamori["U"] - 2 * kanamori["J"]}
    settings |= {"beta": job.atom.beta, "electrons": job.electrons, "orbitals": len(job.lattice.h_k)}
    settings |= {"frequencies": len(ours.omega), "measurements": int(arguments.steps) // 200}
    (folder / "Parameters.in").write_text(PARAMETERS.format(**settings))
    command = [arguments.python, str(Path(arguments.w2dynamics).resolve() / "DMFT.py")]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stdout[-1500:] + done.stderr[-1500:])
    rows = []
    with h5py.File(next(folder.glob("loop*.hdf5"))) as file:
        for number in range(1, arguments.iterations + 1):
            impurity = file[f"dmft-{number:03}/ineq-001"]
            sigma, pairs = impurity["siw/value"][..., len(ours.omega)].imag, impurity["occ/value"][()].real
            weight = 1 / (1 - sigma.mean(axis=1) / ours.omega[0])
            doubles, electrons = pairs[:, 0, :, 1].diagonal(), np.einsum("asas", pairs)
            rows.append([weight.mean(), sigma.mean(), doubles.mean(), electrons])
    return np.array(rows), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def compared(solution):
    sigma = solution.sigma_iw[0].diagonal().imag
    means = [x.mean() for x in (solution.quasiparticle_weight, sigma, solution.double_occupancy)]
    return np.array([*means, solution.occupation.sum()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job")
    parser.add_argument("--w2dynamics", required=True, help="a built checkout")
    parser.add_argument("--python", default="python3", help="the one that it was built for")
    parser.add_argument("--iterations", type=int, default=24, help="of w2dynamics; the later half counts")
    parser.add_argument("--steps", type=float, default=3e6, help="of w2dynamics in each")
    parser.add_argument("--mixing", type=float, default=0.0, help="its share of the old self-energy")
    parser.add_argument("--legendre", type=int, default=30, help="its number of Legendre coefficients")
    parser.add_argument("--target-error", type=float, default=0.01, help="of our Z, in each orbital")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    hyblens.solve("minimal", steps=1, chains=1, progress=False)  # neither side is charged for compiling
    started = time.process_time()
    ours = hyblens.dmft(arguments.job, chains=1, seed=arguments.seed, target_error=arguments.target_error)
    our_seconds, our_values = time.process_time() - started, ours.estimate(compared)
    with tempfile.TemporaryDirectory() as folder:
        rows, their_seconds = their_loop(arguments, ours, Path(folder))
    print("w2dynamics, by iteration:", np.array2string(rows, precision=4, suppress_small=True), sep="\n")
    kept = rows[len(rows) // 2 :]
    theirs = Estimate(kept.mean(axis=0), kept.std(axis=0, ddof=1) / np.sqrt(len(kept)))
    print(f"{'':20}{'hyblens':26}w2dynamics")
    for index, name in enumerate(("Z", "Im Sigma(iw_0)", "double occupancy", "electrons")):
        print(f"{name:20}{our_values[index]!s:26}{theirs[index]}")
    print(f"{'CPU seconds':20}{our_seconds:<26.0f}{their_seconds:.0f}")
    # Its first half is spent on converging. The second is made as long as our error takes.
    needed = their_seconds / 2 * (1 + (theirs.error[0] / our_values.error[0]) ** 2)
    print(f"To our error of Z, w2dynamics needs {needed:.0f} s: {needed / our_seconds:.1f} times our time.")


if __name__ == "__main__":
    main()
