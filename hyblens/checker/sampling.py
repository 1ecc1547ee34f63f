"""The runs of `check`, in the cheapest basis that still shows what resampling misses in the user's."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hyblens.core.models.model import Model
from hyblens.core.sampling.settings import DUST
from hyblens.core.validation import TOLERANCE, InputError
from hyblens.display.progress import Progress
from hyblens.running.bases import candidates

if TYPE_CHECKING:
    from hyblens.core.results.result import Result

N_IW, JUDGED_FREQUENCIES = 128, 16
GIVEN_SHARE, TRIAL_SHARE, MAIN_SHARE = 0.3, 0.1, 0.6  # of the sampling, where there are several bases
CANCELLED = 1e-4  # a mixture whose coupling falls below this share hardly reaches a level, or is cut from it
GOOD_SIGN = 0.95  # no further basis is tried after one with this sign
_ADVICE = re.compile(r"; [^;]*--\w[^;]*| \([^()]*--\w[^()]*\)")


def without_advice(text: str) -> str:
    """Drop the clauses in which the solver recommends its own flags, since `check` does not take them."""
    return _ADVICE.sub("", text)


class Runs(NamedTuple):
    """The runs by what they are used for. One run may serve several purposes."""

    given: Result | None = None  # in the user's basis, which alone shows what resampling starves
    critical: Result | None = None  # for the part of G that resampling misses
    cheapest: Result | None = None  # for G itself

    def notes(self) -> Iterator[str]:
        for run in dict.fromkeys(filter(None, self)):
            if run.basis is not None:
                name = "run in a cheaper basis"
            else:
                name = "reconnection run" if run is self.critical else "run that judges the fragility"
            yield from (f"In the {name}, {without_advice(warning)}." for warning in run.warnings)


def keeps_critical_words(model: Model, basis: np.ndarray) -> bool:
    """Tell whether resampling misses the same part of G in this basis as in the given one.

    Whether the Pauli principle forbids a word depends only on the bath states that each of its flavors can
    reach. So the basis may mix flavors that reach the same states, as long as each mixture reaches them all.
    """
    for column in basis.T:
        mixed = np.flatnonzero(column)
        if len(mixed) == 1:
            continue
        if model.bath.continuum_links[mixed].any():
            return False
        for level in model.bath.levels:
            reached = [*level.couplings[:, mixed].T, level.couplings @ column.conj()]
            if np.linalg.norm(reached[-1]) < CANCELLED * np.linalg.norm(reached[:-1]):
                return False
            floor = TOLERANCE * np.abs(level.couplings).max()
            for pair in combinations(reached, 2):
                ranks = {np.linalg.matrix_rank(np.array(x, ndmin=2), tol=floor) for x in (*pair, pair)}
                if len(ranks) > 1:
                    return False
    return True


@dataclass
class Sampler:
    """Samples for `time` seconds on all cores, or for `steps` steps of one chain."""

    model: Model
    time: float | None
    steps: int | None
    seed: int
    diagonal: bool
    progress: Progress

    def run(self, share: float, basis: np.ndarray | None = None, start: Result | None = None) -> Result:
        from hyblens.running.runs import solve

        return solve(
            self.model,
            time=self.time and share * self.time,
            steps=self.steps and math.ceil(share * self.steps),
            chains=self.steps and 1,
            seed=self.seed,
            diagonal=self.diagonal,
            n_iw=N_IW,
            basis="given" if basis is None else basis,
            start=start,
            progress=False,
        )

    def _cost(self, run: Result) -> float:
        """Multiply the variance of G by the effort, which is in steps where those must fix the outcome."""
        variance = np.mean(run.g_iw.error[:JUDGED_FREQUENCIES, run.measured] ** 2)
        return float(np.nan_to_num(variance, nan=np.inf)) * (
            run.steps if self.steps else run.sampling_seconds
        )

    def _trials(self, bases: dict[str, np.ndarray]) -> Iterator[Result]:
        for name, basis in bases.items():
            self.progress.update(f"trying {name}")
            try:
                trial = self.run(TRIAL_SHARE, basis)
            except InputError:  # a rotation can make the blocks of H_loc too large
                continue
            yield trial
            if trial.sign.value > GOOD_SIGN:
                return

    def continued(self, runs: Runs, share: float) -> Runs:
        """Replace the cheapest of the runs by a longer one."""
        assert runs.cheapest
        self.progress.update("sampling" + " in a cheaper basis" * (runs.cheapest.basis is not None))
        longer = self.run(share, runs.cheapest.basis, runs.cheapest)
        return Runs(*(longer if run is runs.cheapest else run for run in runs))

    def runs(self, needs_critical_part: bool, needs_all_of_g: bool) -> Runs:
        """Sample in the given basis, and in another if that is cheaper and tells what is needed.

        A component that resampling misses entirely has G itself for its error, which any basis gives.
        """
        bases = {
            name: basis
            for name, basis, _ in (
                candidates(self.model, DUST) if needs_critical_part or needs_all_of_g else ()
            )
            if needs_all_of_g or keeps_critical_words(self.model, basis)
        }
        self.progress.update("sampling")
        given = self.run(GIVEN_SHARE if bases else 1)
        if not bases:
            return Runs(given, given, given)
        best = min([given, *self._trials(bases)], key=self._cost)
        is_alike = best.basis is None or keeps_critical_words(self.model, best.basis)
        return self.continued(Runs(given, best if is_alike else given, best), MAIN_SHARE)
