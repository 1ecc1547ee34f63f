"""Large series of batches in a quarter of their size, with their total unchanged.

What a batch tells beyond the total is its noise, which only enters the error bars. Kept to 14 bits, it
changes them by about 1e-4 of themselves.
"""

import numpy as np

LARGEST = 1 << 13


def packed(series: np.ndarray) -> dict[str, np.ndarray]:
    """Complex series[batch, ...] as mean + step * counts. The last batch may be unfinished, and is kept."""
    parts = np.stack([series[:-1].real, series[:-1].imag], axis=1)
    mean = parts.mean(axis=0)
    step = (np.abs(parts - mean).max(axis=0) / LARGEST).astype(np.float32)
    counts = np.divide(parts - mean, step, out=np.zeros_like(parts), where=step > 0)
    return {"mean": mean, "step": step, "counts": counts.round().astype(np.int16), "last": series[-1]}


def unpacked(mean: np.ndarray, step: np.ndarray, counts: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The series again. The counts are centred, so that their rounding leaves the total as it was."""
    parts = mean + step * (counts - counts.mean(axis=0))
    return np.concatenate([parts[:, 0] + 1j * parts[:, 1], [last]])
