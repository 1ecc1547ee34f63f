"""The spectral functions that users get."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hyblens.core.estimate import flavor_index
from hyblens.core.validation import InputError
from hyblens.core.warning import RunWarning
from hyblens.display.progress import Progress
from hyblens.spectra.curves import Curve, Window, gaussian

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SYMBOLS = {
    "g": r"$A(\omega)$",
    "sigma": r"$-\mathrm{Im}\,\Sigma(\omega) / \pi$",
    "chi": r"$\chi''(\omega) / \pi\omega$",
}
PANELS_A_ROW, COLOR = 3, "#0072b2"


class Weight(NamedTuple):
    """The weight of the best estimate in a window, and the bounds on it."""

    value: Any
    lower: Any
    upper: Any


class Spectrum:
    """Spectral functions at the real frequencies `omega`. Arrays are [w, a], where a runs over `names`.

    `value` is the best estimate, and `average` its Gaussian average, whose standard deviation is `width[w]`.
    With 95% confidence, that average of the true spectrum lies between `lower` and `upper` at all
    frequencies at once. `warnings` are those of the run.
    """

    def __init__(
        self,
        kind: str,
        names: tuple[str, ...],
        omega: np.ndarray,
        width: np.ndarray,
        curves: Sequence[Curve],
        static: np.ndarray,
        warnings: Sequence[RunWarning],
        progress: Progress,
    ) -> None:
        self.kind, self.names, self.omega, self.width = kind, names, omega, width
        self.warnings, self._curves, self._static = list(warnings), curves, static
        windows = [gaussian(*pair) for pair in zip(omega, width, strict=True)]

        def bounds(curve: Curve) -> Iterator[tuple[float, float]]:
            for done, pair in enumerate(curve.bounds(windows)):
                progress.update(
                    f"bounding the spectrum of {names[curves.index(curve)]}: {done / len(omega):.0%}"
                )
                yield pair

        self.value = self._of_each(lambda curve: curve.density(omega))
        self.average = self._of_each(lambda curve: [*map(curve.average, windows)])
        self.lower, self.upper = self._of_each(lambda curve: [*bounds(curve)]).swapaxes(0, 1)

    def _of_each(self, function: Callable[[Curve], Any]) -> np.ndarray:
        """[..., a]. Functions that share a curve share the work."""
        found = {curve: function(curve) for curve in dict.fromkeys(self._curves)}
        return np.stack([found[curve] for curve in self._curves], axis=-1)

    @property
    def distinct(self) -> dict[int, str]:
        """For each group of equal functions, the index of the first and the names of all."""
        named = list(zip(self.names, self._curves, strict=True))
        return {
            self._curves.index(curve): ", ".join(name for name, x in named if x is curve)
            for curve in self._curves
        }

    def __repr__(self) -> str:
        frequencies = f"{len(self.omega)} frequencies from {self.omega.min():.3g} to {self.omega.max():.3g}"
        return f"<Spectrum of {self.kind} for {', '.join(self.names)}, at {frequencies}>"

    def weight(self, window: Window, flavor: str | int | None = None) -> Weight:
        """The integral of A(w) window(w), with bounds that hold together with `lower` and `upper`.

        `window` takes an array of frequencies. The smoother it is, the closer are the bounds.
        Without a `flavor`, the three numbers are arrays [a].
        """

        def checked(energies: np.ndarray) -> np.ndarray:
            try:
                values = np.broadcast_to(window(energies.copy()), energies.shape)
            except Exception as error:
                raise InputError(
                    f"window: expected a function of an array of frequencies: {error}"
                ) from error
            if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
                raise InputError("window: must be real and finite at all frequencies")
            return values.astype(float)

        def of(curve: Curve) -> tuple[float, float, float]:
            return curve.average(checked), *next(curve.bounds([checked]))

        if flavor is None:
            return Weight(*self._of_each(of))
        return Weight(*of(self._curves[flavor_index("flavor", flavor, self.names)]))

    @cached_property
    def retarded(self) -> np.ndarray:
        """[w, a]: the complex G, Sigma or chi at w + i0, from the best estimate. It has no bounds."""

        def of(curve: Curve) -> np.ndarray:
            """The Kramers-Kronig transform of a density that is linear between the energies."""
            slopes = np.diff(curve.weights / np.gradient(curve.energies)) / np.diff(curve.energies)
            kinks = np.diff(slopes, prepend=0, append=0)
            distances = (w - curve.energies for w in self.omega)
            real = [kinks @ (x * np.log(np.abs(x) + (x == 0))) for x in distances]
            function = np.array(real) - 1j * np.pi * curve.density(self.omega)
            return curve.weights.sum() - self.omega * function if self.kind == "chi" else function

        return self._static + self._of_each(of)

    def plot(self, exact: Spectrum | None = None) -> Figure:
        """Draw the best estimate, its average and the bounds. `exact` adds that of the true spectrum."""
        from matplotlib.figure import Figure

        if exact is not None and not (isinstance(exact, Spectrum) and len(exact.names) == len(self.names)):
            raise InputError("exact: expected a Spectrum of the same functions")
        columns, rows = min(len(self.distinct), PANELS_A_ROW), -(-len(self.distinct) // PANELS_A_ROW)
        figure = Figure(figsize=(max(7.0, 4.6 * columns), 0.8 + 3.2 * rows), layout="constrained")
        order = self.omega.argsort()
        omega, windows = self.omega[order], [*map(gaussian, self.omega[order], self.width[order])]
        for panel, (a, label) in enumerate(self.distinct.items(), 1):
            axes, bounds = (
                figure.add_subplot(rows, columns, panel),
                (self.lower[order, a], self.upper[order, a]),
            )
            axes.plot(omega, self.value[order, a], color="#d55e00", linewidth=1, label="best estimate")
            axes.plot(omega, self.average[order, a], color=COLOR, label="its average")
            axes.fill_between(
                omega, *bounds, color=COLOR, alpha=0.25, linewidth=0, label="95% bounds on that"
            )
            if exact is not None:
                axes.plot(
                    omega,
                    [*map(exact._curves[a].average, windows)],
                    "k--",
                    linewidth=1,
                    label="exact average",
                )
            highest = min(self.value[:, a].max(), 2.5 * bounds[1].max())  # a sharp peak is cut off
            axes.set(
                xlabel=r"$\omega$",
                ylabel=SYMBOLS[self.kind],
                ylim=(0, 1.05 * max(highest, bounds[1].max()) or 1),
            )
            axes.set_title(label, parse_math=False, fontsize="medium")
        handles = figure.axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False)
        if self.warnings:
            figure.supxlabel(f"The run warned: {', '.join(w.code for w in self.warnings)}", parse_math=False)
        return figure
