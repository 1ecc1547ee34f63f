"""Independent runs of ComCTQMC on one model file, as JSON: CPU seconds and G_aa(i w_n) of each.

    COMCTQMC=/built/bin/CTQMC python comctqmc_runs.py MODEL.toml

`seconds` are those of sampling, and `overhead` those of set-up and warm-up. CTQMC prints a line at regular
steps while it samples, and its CPU clock is read from /proc at each, so this needs Linux.
"""

import argparse
import json
import os
import subprocess
import tempfile
from math import factorial
from pathlib import Path
from string import ascii_lowercase, ascii_uppercase, digits

import numpy as np
from model_file import Arrays, read

N_IW, MARKS = 16, 100
ALPHABET = ascii_uppercase + ascii_lowercase + digits + "+/"


def problem(m: Arrays, highest: float) -> tuple[dict, dict]:
    """The model's part of params.json, and the table of Delta up to the frequency `highest`."""
    size = len(m.flavors)
    tensor = np.zeros((size,) * 4)  # H = 1/2 sum V c+_a c+_b c_c c_d
    for value, a, b, c, d in m.two_body:
        tensor[a, b, c, d] += np.real(value)
        tensor[b, a, d, c] += np.real(value)
    delta = np.einsum("waa->aw", m.delta_iw(1j * np.arange(np.pi / m.beta, highest, 2 * np.pi / m.beta)))
    table = {
        name: {"real": row.real.tolist(), "imag": row.imag.tolist()}
        for name, row in zip(m.flavors, delta, strict=True)
    }
    names = [[a * (a == b) for b in m.flavors] for a in m.flavors]
    return {
        "beta": m.beta,
        "mu": 0.0,
        "complex": False,
        "hloc": {"one body": m.h.real.tolist(), "two body": tensor.ravel().tolist()},
        "hybridisation": {"functions": "hyb.json", "matrix": names},
    }, table


def sampling(args: argparse.Namespace, beta: float, seed: int) -> dict:
    """The rest of params.json. It asks for nothing but G, and what cannot be switched off."""
    partition = {
        "green basis": "matsubara",
        "green matsubara cutoff": 2 * np.pi * (2 * N_IW + 0.5) / beta,
        "green bulla": False,
        "density matrix precise": args.precise,
        "sweepA": args.ncorr,
        "storeA": max(1, args.steps // (args.ncorr * MARKS)),
        "sweepB": args.steps // 2 if args.precise else 250,  # one such density matrix can take a second
        "storeB": 1000,
    }
    steps = {"thermalisation steps": args.warmup, "measurement steps": args.steps}
    return {"seed": seed, "print": True, "partition": partition} | steps


def numbers(tagged: dict) -> np.ndarray:
    """Decode a vector. ComCTQMC's base 64 puts the lowest bit first."""
    six = np.array([ALPHABET.index(letter) for letter in tagged["io::rvec"]], np.uint8)
    bits = np.unpackbits(six[:, None], axis=1, count=6, bitorder="little").ravel()
    return np.packbits(bits[: len(bits) // 64 * 64], bitorder="little").view("<f8")


def to_matsubara(moments: np.ndarray, beta: float) -> np.ndarray:
    """G(i w_n) from [time bin, power of the distance to its middle]."""
    omega, width = (2 * np.arange(N_IW) + 1) * np.pi / beta, beta / len(moments)
    phases = np.exp(1j * np.outer(omega, (np.arange(len(moments)) + 0.5) * width))
    series = sum((1j * omega) ** k / factorial(k) * (phases @ moments[:, k]) for k in range(4))
    return -series * np.sinc(omega * width / (2 * np.pi)) / (1 - (omega * width) ** 2 / 24) / beta


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def one_run(m: Arrays, params: dict, table: dict) -> tuple[float, float, np.ndarray]:
    """The CPU seconds of sampling and before it, and G_aa as [flavor, n]."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "params.json").write_text(json.dumps(params))
        Path(folder, "hyb.json").write_text(json.dumps(table))
        command = [os.environ["COMCTQMC"], "params"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
            marks = [cpu_seconds(process.pid) for line in process.stdout if line.startswith(" k: ")]
        if process.returncode:
            raise SystemExit(f"{command[0]} failed")
        green = json.loads(Path(folder, "params.meas.json").read_text())["partition"]["green"]
    steps, between = (
        params["measurement steps"],
        params["partition"]["storeA"] * params["partition"]["sweepA"],
    )
    marks = marks[: (steps - 1) // between]  # one more may be printed at the end
    per_step, start = np.polyfit(between * np.arange(1, len(marks) + 1), marks, 1)
    g_iw = [to_matsubara(numbers(green[name]).reshape(-1, 4), m.beta) for name in m.flavors]
    return per_step * steps, start, np.array(g_iw)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("model")
    add("--steps", type=int, default=200_000, help="per run")
    add("--ncorr", type=int, default=50, help="steps between measurements")
    add("--warmup", type=int, default=20_000)
    add("--runs", type=int, default=8)
    add("--first-run", type=int, default=0, help="each number has its own seed")
    add("--highest", type=float, default=120.0, help="frequency in the table of Delta")
    add("--precise", action="store_true", help="take the density matrix seldom, and not with each G")
    args = parser.parse_args()
    m = read(args.model)
    if (
        m.h.imag.any()
        or not m.has_diagonal_bath
        or m.bosons
        or set(m.local) - {"mu", "mu_in_h", "h", "kanamori", "two_body"}
    ):
        raise SystemExit(
            "only real models with a diagonal bath, and kanamori or two_body terms, are translated"
        )
    params, table = problem(m, args.highest)
    seeds = [1000 + 77 * (args.first_run + run) for run in range(args.runs)]
    runs = [one_run(m, params | sampling(args, m.beta, seed), table) for seed in seeds]
    seconds, overhead, g_iw = map(np.array, zip(*runs, strict=True))
    columns = {"seconds": seconds, "overhead": overhead, "re": g_iw.real, "im": g_iw.imag}
    print(json.dumps({key: column.tolist() for key, column in columns.items()}))


if __name__ == "__main__":
    main()
