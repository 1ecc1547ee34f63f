"""`dmft`: iterate until the solution is known well enough, or the time is up."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from hyblens.core.models.model import Model
from hyblens.core.models.operators import Operator, n
from hyblens.core.results.result import Result
from hyblens.core.statistics import Estimate
from hyblens.core.validation import InputError, positive_number, whole_number
from hyblens.display.progress import Progress
from hyblens.exact_answer import exact
from hyblens.files import PathLike, check_writable
from hyblens.formats.native.result_file import save_result
from hyblens.lattice.job import Job, read_job
from hyblens.lattice.result import DmftResult
from hyblens.lattice.self_consistency import SelfConsistency, WeissField
from hyblens.lattice.solution import Iteration
from hyblens.lattice.storage import impurity_path, is_loop_file, load_dmft, save_loop, seed_of
from hyblens.running.runs import Interrupted, NotSaved, solve
from hyblens.running.world import world_for

T = TypeVar("T")
FIRST_STEPS = 200_000  # of each chain
# Slow growth leaves some twenty iterations of like weight, whose scatter gives the errors.
GROWTH = 1.1
LARGEST_NOISE = 0.02  # of the Weiss field; beyond it the loop's response is not linear, and the steps double
PILOT_RUNS = 10  # the choice of the basis may take as many steps as so many first iterations
TARGET_ERROR, MOST_ITERATIONS = 0.003, 60


class Task(NamedTuple):
    """The impurity run of one iteration."""

    model: Model
    options: dict[str, Any]


@dataclass
class Limits:
    time: float | None
    iterations: int | None
    target_error: float
    steps: int | None
    started: float = field(default_factory=monotonic)

    def __post_init__(self) -> None:
        self.time = None if self.time is None else positive_number("time", self.time)
        self.target_error = positive_number("target_error", self.target_error)
        for name in ("iterations", "steps"):
            if getattr(self, name) is not None:
                setattr(self, name, whole_number(name, getattr(self, name), 1, 10**18))

    @property
    def seconds_left(self) -> float:
        return (self.time or np.inf) - (monotonic() - self.started)


def _as_estimate(quantity: Any) -> Estimate:
    return quantity if isinstance(quantity, Estimate) else Estimate(quantity, np.zeros(np.shape(quantity)))


class Loop:
    """The state of a loop, which only the first rank has."""

    def __init__(
        self,
        result: DmftResult,
        field: WeissField,
        limits: Limits,
        output: PathLike | None,
        progress: Progress,
    ) -> None:
        self.result, self.equations, self.field = result, result.equations, field
        self.limits, self.output, self.progress = limits, output, progress
        self.steps = limits.steps or (int(result.history[-1].next_steps) if result.history else FIRST_STEPS)
        self.clocks: list[float] = []  # at the start of each iteration of this call
        self.save_error: str | None = None

    def _is_over(self) -> bool:
        result, limits = self.result, self.limits
        if not self.equations.atom.two_body:
            return bool(result.history)
        durations = np.diff(self.clocks)[1:]  # the first may have compiled the solver
        if result.impurity and self.clocks[1:] and limits.seconds_left < GROWTH * sum(durations[-1:]):
            return True
        if limits.iterations:
            return len(self.clocks) > limits.iterations
        error = result.quasiparticle_weight.error.max() if result.history and result.converged else np.inf
        if error <= limits.target_error:
            return True
        return not limits.time and len(self.clocks) > MOST_ITERATIONS

    def next_task(self) -> Task | None:
        self.clocks.append(monotonic())
        if self._is_over():
            return None
        options: dict[str, Any] = {"steps": self.steps, "max_pilot_steps": PILOT_RUNS * self.steps}
        options |= {"n_iw": len(self.result.omega), "seed": seed_of(self.result.seed, self.result.iterations)}
        if (
            self.limits.time
        ):  # until an iteration has been timed, its warm-up may take as long as its sampling
            half = max(self.limits.seconds_left, 0.1) / 2
            options |= {"time": half if len(self.clocks) < 3 else 2 * half, "max_warmup": half}
        return Task(self.equations.impurity(self.field), options)

    def _iteration(self, run: Any) -> Iteration:
        """Evaluate a Result, or the exact answer of an impurity without interaction."""
        equations, names, is_sampled = self.equations, self.equations.atom.flavors, isinstance(run, Result)
        sigma = _as_estimate(run.sigma_iw)[equations.frequencies.chosen]
        local = equations.local_solution(self.field.mu, sigma.value, sigma.error)
        pairs = [n(up) * n(down) for up, down in zip(names[::2], names[1::2], strict=True)]
        *doubles, interaction = (
            _as_estimate(run.expectation(x)).value.real for x in (*pairs, equations.atom.interaction)
        )
        is_rough = is_sampled and not run.is_long_enough or local.noise > LARGEST_NOISE
        return Iteration(
            *self.field,
            *local.field,
            sigma_iw=equations.paramagnetic(sigma.value),
            g_iw=local.green,
            occupation=_as_estimate(run.occupation).value,
            double_occupancy=np.array(doubles),
            kinetic_energy=local.kinetic_energy,
            interaction_energy=interaction,
            noise=local.noise,
            steps=run.steps if is_sampled else 0,
            next_steps=self.limits.steps or int(self.steps * (2 if is_rough else GROWTH)),
            warnings={text.code: str(text) for text in run.warnings} if is_sampled else {},
        )

    def add(self, run: Any) -> None:
        impurity = run if isinstance(run, Result) else None
        sigma = _as_estimate(np.nan if run.sigma_iw is None else run.sigma_iw)
        if not np.isfinite(sigma.value + sigma.error).all():
            if self.limits.steps or self.limits.seconds_left <= 0 or self.steps > 1000 * FIRST_STEPS:
                raise InputError(f"a run of {run.steps} steps was too short to give a self-energy")
            self.steps *= 4
            return
        history = [*self.result.history, self._iteration(run)]
        self.result = DmftResult(self.equations, history, self.result.seed, impurity)
        self.field, self.steps = self.result.next_field(), history[-1].next_steps
        self._save(partial(save_loop, self.result))
        if self.progress.enabled:
            self.progress.say(f"{self.result.status()} ({monotonic() - self.limits.started:.0f} s)")

    def _save(self, write: Callable[[PathLike], None]) -> None:
        """A failure leaves the earlier file as it was, and the loop goes on."""
        try:
            if self.output is not None:
                write(self.output)
            self.save_error = None
        except OSError as error:
            self.save_error = f"{self.output}: the loop was not saved: {error}"
            self.progress.say(f"warning: {self.save_error}")

    def finish(self) -> tuple[DmftResult, str | None]:
        """Save the last impurity run. The result leaves without it, since every rank has its own."""
        result, error = self.result, self.save_error
        if impurity := result.impurity:
            self._save(lambda path: save_result(impurity, impurity_path(path), force=True))
        return DmftResult(self.equations, result.history, result.seed, None), error or self.save_error


def _is_same(first: Job, second: Job) -> bool:
    def content(job: Job) -> list[Any]:
        scalars = [job.atom.beta, job.electrons or 0.0, job.mu or 0.0, job.magnetic]
        return [scalars, job.atom.two_body, job.lattice.h_k, job.lattice.weights]

    pairs = zip(content(first), content(second), strict=True)
    return all(np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-10, atol=1e-12) for a, b in pairs)


def _first_state(
    job: Job, seed: int | None, start: DmftResult | None, output: PathLike | None, force: bool
) -> tuple[DmftResult, WeissField]:
    if output is not None and not force and is_loop_file(output):
        if not _is_same((stored := load_dmft(output)).equations.job, job):
            raise InputError(f"{output}: holds the loop of another job; choose another name, or use --force")
        check_writable(output, force=True)
        return stored, stored.next_field()
    for path in () if output is None else (output, impurity_path(output)):
        check_writable(path, force)
    equations = SelfConsistency(job)
    seed = secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)
    empty = DmftResult(equations, [], seed, None)
    if start is None:
        return empty, equations.first_field()
    if (
        not isinstance(start, DmftResult)
        or start.flavors != empty.flavors
        or start.omega[0] != empty.omega[0]
    ):
        raise InputError("start: expected the result of an earlier loop with the same orbitals and beta")
    last = start.history[-1]
    return empty, equations.field_of(start.equations.impurity(WeissField(last.mu, last.delta)), last.mu)


def dmft(
    job: PathLike | Mapping[str, Any] | ArrayLike,
    *,
    beta: float | None = None,
    electrons: float | None = None,
    mu: float | None = None,
    interaction: Operator | Mapping[str, Any] | None = None,
    spin: str | None = None,
    magnetic: bool | None = None,
    time: float | None = None,
    target_error: float = TARGET_ERROR,
    iterations: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    chains: int | None = None,
    start: DmftResult | None = None,
    output: PathLike | None = None,
    force: bool = False,
    mpi: bool | None = None,
    progress: bool = True,
) -> DmftResult:
    """Solve a lattice with one correlated shell in dynamical mean-field theory.

    `job` is a job file, a dict with its keys, or an array H[k, a, b] on a uniform mesh. The keywords up to
    `magnetic` complete or overrule it. `interaction` holds keys of [local], as in {"kanamori": {"U": 4,
    "J": 0.6}}, or is an Operator on the flavors orb1_up, orb1_dn, ...
    The loop ends once it has converged and no error of the quasiparticle weight exceeds `target_error`, or
    after `time` seconds in all. `iterations` asks for exactly so many, and `steps` fixes the steps of each
    chain in each. `start` is an earlier loop whose solution this one begins from.
    `output` is saved after each iteration. If it holds this job already, or if `job` is such a file, that
    loop is continued, unless `force` is set. docs/dmft.md has the rest.
    """
    world, limits = world_for(mpi), Limits(time, iterations, target_error, steps)
    given = {"beta": beta, "electrons": electrons, "mu": mu, "interaction": interaction, "spin": spin}
    keys = {key: value for key, value in (given | {"magnetic": magnetic}).items() if value is not None}

    def begin() -> Loop:
        path = output
        if isinstance(job, str | os.PathLike) and is_loop_file(job):
            if keys or force or output is not None and Path(output).resolve() != Path(job).resolve():
                raise InputError(f"{job}: a stored loop goes on as it is, in its own file")
            path, read = job, load_dmft(job).equations.job
        else:
            read = read_job(job, keys)
        loop = Loop(*_first_state(read, seed, start, path, force), limits, path, Progress(progress))
        loop.progress.tell(loop.equations.notes)
        return loop

    def on_first_rank(action: Callable[[], T]) -> T:
        with world.failing_together():
            return world.from_first(action)

    loop = cast(Loop, world.together(lambda: begin() if world.rank == 0 else None))
    run: Any = getattr(start, "impurity", None)
    sample = partial(solve, basis="auto", chains=chains, mpi=mpi, progress=False)
    try:
        while task := on_first_rank(lambda: loop.next_task()):
            model, options = task
            run = (
                sample(model, start=run, **options) if model.two_body else exact(model, n_iw=options["n_iw"])
            )
            on_first_rank(lambda: loop.add(run))  # noqa: B023
        interrupted = False
    except KeyboardInterrupt:
        interrupted = True
    result, save_error = on_first_rank(lambda: loop.finish())
    if not result.history:
        raise KeyboardInterrupt
    result.impurity = loop.result.impurity if world.rank == 0 else run if isinstance(run, Result) else None
    if save_error:
        raise NotSaved(save_error, cast(Result, result))
    if interrupted:
        raise Interrupted(cast(Result, result))
    return result
