"""What a run tells of the sampling itself: the sign, the order, and whether the chains have converged."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hyblens.core.results import convergence
from hyblens.core.results.declaration import Measurement
from hyblens.core.results.run import Run
from hyblens.core.sampling.tally import (
    MONITORS,
    STARVATION_BINS,
    STARVATION_BINS_PER_OCTAVE,
    STARVATION_LOWEST_OCTAVE,
)
from hyblens.core.statistics import FEWEST_BATCHES, Estimate, jackknife
from hyblens.core.warning import RunWarning

POOR_SIGN, SMALL_SIGN = 0.5, 0.1
FEWEST_VISITS = 0.01  # the share of either Z- or G-diagrams; the warm-up aims at about a half
STARVED_RATIO = 1000
FEWEST_ROUND_TRIPS = 50  # with fewer, a multiplet of a few percent may have been missed

SIGN = Measurement(sums=("z",), normalization="absolute_z")
ORDER = Measurement(sums=("order",), normalization="z")
TEMPERING = Measurement(sums=("round_trips",), normalization="z")
STARVATION = Measurement(sums=("starvation",), normalization="observed_absolute_z")


class SamplingEstimates:
    """The part of a `Result` that does not depend on what was measured."""

    def __init__(self, run: Run) -> None:
        self.run, self.model, self.settings = run, run.model, run.settings
        self.tau, self.omega = run.grid.tau, run.grid.omega
        self.chains = len(run.chains)
        self.steps = sum(chain.steps for chain in run.chains)
        self.sampling_seconds = sum(chain.seconds for chain in run.chains)

    @property
    def basis(self) -> np.ndarray | None:
        """[a, k]: the chains sampled the flavors d+_k = sum_a c+_a basis[a, k]. None for the given ones."""
        return self.run.metadata.basis

    @property
    def notes(self) -> list[str]:
        """What the run chose or left out before it sampled, and what might make the next one cheaper."""
        links = (self.model.h != 0) | self.model.bath.links
        may_gain = self.settings.basis == "given" and np.triu(links, 1).any()
        notes = list(self.run.metadata.notes)
        if self.round_trips and self.settings.tempering is None and not self.settings.free_energy:
            notes.append(
                "the atom has competing multiplets that the usual moves do not connect, so the run was "
                f"tempered down to the atom and back, {self.round_trips.value:.0f} times"
            )
        if may_gain and self.sign.value + 2 * self.sign.error < POOR_SIGN:
            notes.append(
                f'the average sign is {self.sign}; basis="auto" (--basis auto) looks for a better basis'
            )
        return notes

    @SIGN.estimate(json="number")
    def sign(self) -> Estimate:
        """The average sign of the Z-diagrams as they were sampled."""
        return jackknife(np.divide, self.run.series("z"), SIGN.weights(self.run))

    @ORDER.estimate(json="number", stored=False)
    def order_histogram(self) -> Estimate:
        """[k]: the share of Z that comes from diagrams of order k."""
        return jackknife(np.divide, self.run.series("order"), ORDER.weights(self.run))

    @ORDER.estimate(json="number")
    def order(self) -> Estimate:
        """The mean expansion order."""
        series = self.run.series("order")
        return jackknife(np.divide, series @ np.arange(series.shape[1]), ORDER.weights(self.run))

    @ORDER.estimate(json="number")
    def free_energy(self) -> Estimate | None:
        """-ln(Z / Z_bath) / beta, from the share Z_atom Z_bath / Z of order 0. None unless asked for."""
        if not self.settings.free_energy:
            return None

        def free_energy(at_order_zero: np.ndarray, z: np.ndarray) -> float:
            return self.run.metadata.atom_free_energy + np.log(at_order_zero / z) / self.model.beta

        return jackknife(free_energy, self.run.series("order")[:, 0], ORDER.weights(self.run))

    @TEMPERING.estimate(json="number", stored=False)
    def round_trips(self) -> Estimate | None:
        """How often tempered chains went from the atom to the full order. None without tempering."""
        return jackknife(np.asarray, self.run.series("round_trips")) if TEMPERING.is_in(self.run) else None

    @STARVATION.estimate(json="number", stored=False)
    def starved_share(self) -> Estimate | None:
        """The part of G's absolute weight that resampling visits over 1000 times too seldom.

        Only the fast solver's reconnection measures it.
        """
        if not STARVATION.is_in(self.run) or self.settings.estimator != "reconnection":
            return None

        def share(histogram: np.ndarray, absolute_z: np.ndarray) -> float:
            octave = np.log2(STARVED_RATIO * histogram.sum() / absolute_z) - STARVATION_LOWEST_OCTAVE
            above = np.clip(np.arange(1, STARVATION_BINS + 1) - STARVATION_BINS_PER_OCTAVE * octave, 0, 1)
            return above @ histogram / histogram.sum()

        return jackknife(share, self.run.series("starvation"), STARVATION.weights(self.run))

    @cached_property
    def autocorrelation(self) -> dict[str, Estimate]:
        """Integrated autocorrelation times in steps; 0 for what never varied. See docs/results.md."""
        times = convergence.autocorrelation_times(self.run.binning[0])
        return {name: times[index] for index, name in enumerate(MONITORS)}

    @cached_property
    def acceptance(self) -> dict[str, float]:
        """For each kind of move that was tried, the share that was accepted."""
        chains = self.run.chains
        names = dict.fromkeys(name for chain in chains for name in chain.acceptance)
        counts = {name: np.sum([c.acceptance.get(name, (0, 0)) for c in chains], axis=0) for name in names}
        return {name: float(accepted / proposed) for name, (accepted, proposed) in counts.items() if proposed}

    @property
    def is_long_enough(self) -> bool:
        """Whether the run spans enough autocorrelation times for its error bars to hold."""
        return self.run.binning[1]


@SIGN.diagnostic
def _short_warm_up(result: SamplingEstimates) -> Iterator[RunWarning]:
    if cut := sum(chain.warm_up_was_cut for chain in result.run.binning[0]):
        yield RunWarning(
            f"the warm-up of {cut} of {result.chains} chains was cut short, so the result may be biased "
            "beyond its error bars",
            "warm_up_cut",
        )


@SIGN.diagnostic
def _small_sign(result: SamplingEstimates) -> Iterator[RunWarning]:
    sign = result.sign
    if np.isfinite(sign.error) and not sign.value > max(SMALL_SIGN, 5 * sign.error):
        advice = '; basis="auto" (--basis auto) may raise it' if result.settings.basis == "given" else ""
        yield RunWarning(f"the average sign is too small: {sign}{advice}", "small_sign")


@SIGN.diagnostic
def _unconverged(result: SamplingEstimates) -> Iterator[RunWarning]:
    if not result.is_long_enough:
        text = "the run was too short for its autocorrelation time, so the error bars are unreliable"
        yield RunWarning(text, "too_short", curable=True)
    if convergence.chains_disagree(result.run.binning[0], result.run.diagonal):
        text = "the chains disagree beyond their errors: the sampling may not be ergodic"
        yield RunWarning(text, "chains_disagree", curable=True)


@SIGN.diagnostic
def _imbalance_of_z_and_g_space(result: SamplingEstimates) -> Iterator[RunWarning]:
    """Warn if one kind of diagram is lacking. A visit gives Z-diagrams the share |z|, G-diagrams the rest."""
    z, visits = (result.run.series(key).sum() for key in ("absolute_z", "measurements"))
    if result.settings.estimator != "resampling" and min(z, visits - z) < FEWEST_VISITS * visits:
        text = "Z- or G-diagrams were hardly visited: the chain had not settled in its warm-up"
        yield RunWarning(text, "imbalance")


@SIGN.diagnostic
def _drift(result: SamplingEstimates) -> Iterator[RunWarning]:
    run = result.run
    if run.has("drifted") and run.series("drifted").sum() > 1 + 0.01 * run.series("refreshes").sum():
        text = "the inverse bath matrix drifted between refreshes: determinants are ill-conditioned"
        yield RunWarning(text, "drift")


@TEMPERING.diagnostic
def _few_round_trips(result: SamplingEstimates) -> Iterator[RunWarning]:
    if (trips := result.run.series("round_trips").sum()) < FEWEST_ROUND_TRIPS:
        yield RunWarning(
            f"tempering made only {trips:.0f} round trips to the atom, too few for the error bars to cover "
            "the balance of the multiplets: run longer",
            "few_round_trips",
            curable=True,
        )


@ORDER.diagnostic
def _rare_atom(result: SamplingEstimates) -> Iterator[RunWarning]:
    if (
        result.settings.free_energy
        and np.count_nonzero(result.run.series("order")[:, 0]) < FEWEST_BATCHES / 2
    ):
        yield RunWarning(
            "order 0 was hardly met, so the free energy is unreliable", "rare_atom", curable=True
        )
