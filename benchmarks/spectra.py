"""Do derived quantities and spectra keep their promises? Each part runs against exact answers.

    python benchmarks/spectra.py derived   # chi-squared of Z, a mean, an energy and a mix, over 40 seeds
    python benchmarks/spectra.py bounds    # how often the true spectrum leaves its bounds, and their distance
    python benchmarks/spectra.py maxent    # the best estimate beside that of ana_cont, if importable
    python benchmarks/spectra.py cost      # time and memory for six flavors, and the size of their file

With --runs FOLDER, each run is kept there, and read instead of sampled the next time.
"""

import argparse
import contextlib
import io
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from random_models import random_model
from scipy.ndimage import gaussian_filter1d

import hyblens
from hyblens import Band, Model

STEPS = 4_000_000
CHI_SQUARED, MOST_ESCAPES, LARGEST_DISTANCE = (0.7, 1.4), 0.05, 0.3
DERIVED = {
    "Z": lambda r: r.quasiparticle_weight[0],
    "mean of Im Sigma": lambda r: r.flavor_mean("sigma_iw")[0].imag,
    "interaction energy": lambda r: r.interaction_energy,
    "mix": lambda r: r.g_iw[1, 0, 0].imag * np.exp(r.occupation[0]) / r.occupation[1],
}
SMOOTHING = 0.1  # both spectra are smoothed by this before they are compared, since some have sharp poles


def sampled(folder: Path, name: str, model: Model, seed: int, **options) -> hyblens.Result:
    path = folder / f"{name}.h5"
    if not path.exists():
        hyblens.solve(model, **{"steps": STEPS} | options, seed=seed, chains=1, progress=False, output=path)
    return hyblens.load_result(path)


def derived(folder: Path, count: int = 40) -> bool:
    table = []
    for name in ("triqs-siam", "kanamori2", "triqs-dimer"):
        model, distances = hyblens.load_model(name), []
        answer = hyblens.exact(model)
        known = [function(answer) for function in DERIVED.values()]
        for seed in range(count):
            result = sampled(folder, f"{name}-{seed}", model, seed, steps=500_000)
            found = result.estimate(lambda r: [function(r) for function in DERIVED.values()])
            distances.append((found.value - known) / found.error)
        table.append(np.mean(np.square(distances), axis=0))
        print(name, *(f"{label} {x:.2f}," for label, x in zip(DERIVED, table[-1], strict=True)), flush=True)
    # One model's chi-squared scatters by sqrt(2 / 40), and leaves the range by chance one time in eight.
    pooled = np.mean(table, axis=0)
    print("all three", *(f"{label} {x:.2f}," for label, x in zip(DERIVED, pooled, strict=True)))
    return CHI_SQUARED[0] < pooled.min() and pooled.max() < CHI_SQUARED[1]


def bounds(folder: Path, count: int = 100) -> bool:
    print("seed  family         escape  median and largest distance, over the largest value")
    rows = []
    for seed in range(9100, 9100 + count):
        family, model = random_model(seed)
        result = sampled(folder, f"fresh-{seed}", model, seed)
        try:
            found = hyblens.spectrum(result, width=lambda w: 0.15 + 0.35 * abs(w), progress=False)
        except hyblens.InputError as error:
            print(seed, family, error)
            rows.append((np.inf, np.nan, np.nan))
            continue
        true = hyblens.spectrum(hyblens.exact(model), omega=found.omega, width=found.width).average
        escape = (np.maximum(found.lower - true, true - found.upper) / true.max(axis=0)).max()
        distance = (found.upper - found.lower) / true.max(axis=0)
        rows.append((escape, np.median(distance), distance.max()))
        codes = " ".join(warning.code for warning in found.warnings)
        print(f"{seed}  {family:14}", *(f"{x:7.3f}" for x in rows[-1]), codes, flush=True)
    escapes, medians, largest = np.transpose(rows)
    print(f"\n{(escapes > 0).sum()} of {count} left their bounds, with {np.isinf(escapes).sum()} refusals")
    print(f"median distance {np.nanmedian(medians):.3f}, at its largest {np.nanmedian(largest):.3f}")
    return (escapes > 0).mean() <= MOST_ESCAPES and np.nanmedian(medians) < LARGEST_DISTANCE


def _level(beta: float, energy: float, *bands: tuple[str, float, float, float]) -> Model:
    bath = [Band(shape, (low, high), {"a": coupling}) for shape, low, high, coupling in bands]
    return Model(beta, ["a"], h=[[energy]], bath=bath)


def known_spectra() -> dict[str, Model]:
    """Only models without interaction have exact bands. Those with one have a discrete bath."""
    round_, flat = "semicircle", "flat"
    return {
        "semicircle": _level(20, 0.0, (round_, -2, 2, 1.0)),
        "shifted band": _level(40, 0.4, (round_, -1.5, 2.5, 0.9)),
        "resonance": _level(30, -0.3, (flat, -4, 4, 0.9)),
        "peak and side bands": _level(
            40, 0.0, (round_, -3, -1, 0.9), (round_, -1, 1, 0.5), (round_, 1, 3, 0.9)
        ),
        "level in a gap": _level(25, 0.1, (round_, -3, -0.8, 0.9), (round_, 0.8, 3, 0.9)),
        "gap": _level(30, 1.6, (round_, -3, -0.7, 0.6), (round_, 0.7, 3.5, 0.7)),
        "two bands": _level(15, -1.0, (flat, -3, 0.5, 0.8), (round_, 1.5, 4, 1.2)),
        **{f"{random_model(seed)[0]} {seed}": random_model(seed)[1] for seed in (9100, 9101, 9106)},
    }


def ana_cont_spectra(result: hyblens.Result, omega: np.ndarray) -> list[np.ndarray]:
    """From the exported files: with error bars, with error bars and a preblur, and with the covariance."""
    np.trapz = np.trapezoid  # ana_cont uses the name that NumPy has dropped
    from ana_cont.continuation import AnalyticContinuationProblem

    with tempfile.TemporaryDirectory() as folder:
        hyblens.export_green(result, folder)
        whole, selected = (np.loadtxt(f"{folder}/{name}_0.dat").T for name in ("g_iw", "g_iw_selected"))
        covariance = np.loadtxt(f"{folder}/g_iw_covariance_0.dat", dtype=complex)
    spectra = []
    for (w, re, im, _), options in (
        (whole, {"stdev": whole[3]}),
        (whole, {"stdev": whole[3], "preblur": True, "blur_width": 0.15}),
        (selected, {"cov": covariance}),
    ):
        problem = AnalyticContinuationProblem(w, omega, re + 1j * im, kernel_mode="freq_fermionic")
        flat = np.full(len(omega), 1 / np.ptp(omega))
        with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            method = {"method": "maxent_svd", "alpha_determination": "chi2kink", "optimizer": "newton"}
            spectra.append(problem.solve(**method, model=flat, alpha_start=1e12, **options)[0].A_opt)
    return spectra


def maxent(folder: Path) -> bool:
    print("integral of |A - true A|: hyblens, from all and from G alone; ana_cont plain, blurred, covariance")
    omega, rows = np.linspace(-8, 8, 641), []
    for name, model in known_spectra().items():
        result = sampled(folder, name, model, 1)
        true = hyblens.spectrum(hyblens.exact(model), omega=omega[::4], width=SMOOTHING).average[:, 0]
        spectra = [
            hyblens.spectrum(result, omega=omega[::4], width=SMOOTHING, of=of, progress=False)
            for of in ("g", lambda r: r.g_iw[:, 0, 0])
        ]
        found = [x.average[:, 0] for x in spectra]
        spacing = omega[1] - omega[0]
        found += [gaussian_filter1d(x, SMOOTHING / spacing)[::4] for x in ana_cont_spectra(result, omega)]
        rows.append(np.abs(np.array(found) - true).sum(axis=1) * 4 * spacing)
        print(f"{name:20}", *(f"{x:6.3f}" for x in rows[-1]), flush=True)
    medians = np.median(rows, axis=0)
    print(f"{'median':20}", *(f"{x:6.3f}" for x in medians))
    return medians[:2].max() <= medians[2:].min()


def cost(folder: Path) -> bool:
    model = hyblens.load_model("speed-kanamori3")
    model = model.replace(h=model.h + np.diag(np.linspace(-0.05, 0.05, 6)))  # no two flavors are equal
    result = sampled(folder, "six flavors", model, 1, n_iw=1000)
    started = time.perf_counter()
    hyblens.spectrum(result)
    seconds, gigabytes = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    )
    megabytes = (folder / "six flavors.h5").stat().st_size / 1e6
    print(f"{seconds:.1f} s; {gigabytes:.2f} GB at most in this process; a file of {megabytes:.1f} MB")
    return seconds < 10 and gigabytes < 1


def main() -> int:
    parts = {part.__name__: part for part in (derived, bounds, maxent, cost)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.runs or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        return 0 if parts[arguments.part](folder) else 1


if __name__ == "__main__":
    sys.exit(main())
