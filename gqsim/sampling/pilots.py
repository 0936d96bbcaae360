"""Short runs that choose among jobs and teach each its window. Their samples stay out of the estimate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gqsim._engine import Stage
from gqsim.engines.jobs import Job
from gqsim.sampling.lanes import tallies_of
from gqsim.sampling.run import Run
from gqsim.sampling.summary import Summary, summarise

FIRST_EVENTS = 12_000
MOST_EVENTS = 60_000_000
# Of the main run's expected cost.
SHARE = 0.08
# Effective samples from which a job's work is believed.
CREDIBLE = 12


class Trial:
    """A job and what its last pilot found. `plain_work` is about the work of its denominator, if it has one."""

    def __init__(self, job: Job, plain_work: float = 0.0) -> None:
        self.job, self.plain_work = job, plain_work
        self.summary = Summary()
        self._population = 1.0  # climbing paths that the window aims to keep alive for each sample

    def run(self, words: np.ndarray, events: int, check: Callable[[], None]) -> None:
        """Sample for `events`, and move the window to where the weights turned out to be."""
        job = self.job
        flux = np.zeros(len(job.window.centres)) if job.window else None
        kernel = replace(job, warm_up=job.warm_up // 3).kernel()
        state = kernel.start(words)
        for left in range(events + job.warm_up // 3, 0, -(2**17)):
            check()
            state = kernel.run(state, 2**62, min(left, 2**17), flux)
        tallies = tallies_of([state])
        self.summary = summarise(tallies, job.restarts, job.log_factor)
        staged = tallies["events"][0].astype(float)
        staged[Stage.PLAIN] -= job.warm_up // 3
        self._balance(staged)
        if flux is not None and job.window is not None and (seen := np.flatnonzero(flux >= 3)).size:
            shifts = np.log(np.maximum(flux, 1.0) / (self.summary.samples + 1) / self._population)
            shifts[seen[-1] :] = shifts[seen[-1]]
            self.job = replace(self.job, window=replace(job.window, centres=job.window.centres + shifts))

    def _balance(self, staged: np.ndarray) -> None:
        """Share the events out between the plain run, the climbing paths and the waits that they follow."""
        climbing, summary = staged[Stage.CLIMBING] + staged[Stage.ARRIVED] + 1, self.summary
        if len(self.job.goal.prospects):
            step = math.log((staged[Stage.WAITING] + 100) / (0.5 * climbing + 100))
            self.job = replace(self.job, log_aim=self.job.log_aim + step)
        if self.plain_work and summary.effective >= CREDIBLE:
            climbing += staged[Stage.WAITING]
            wanted = math.sqrt(summary.variance * climbing / self.plain_work)
            self._population *= min(max(min(wanted, 10.0) * (staged[Stage.PLAIN] + 1) / climbing, 0.05), 20.0)

    def cost(self, log_value: float) -> float:
        """Work times the cost of an event. A job that has missed much of the value has missed its variance too."""
        summary = self.summary
        if not summary.hits:
            return math.inf
        missed = max(log_value - summary.log_value - math.sqrt(summary.variance) / 2, 0.0)
        doubt = 1 + 4 / summary.effective
        return summary.work * self.job.event_cost * doubt * math.exp(min(2 * missed, 100.0))


def least_log_value(summary: Summary) -> float:
    """A value that the truth very likely exceeds. An unbiased estimate is often far too low, but seldom far too high."""
    return summary.log_value - min(2 * math.sqrt(summary.variance), 2.0)


def race(trials: Sequence[Trial], run: Run, rtol: float, rescue: Callable[[float], Sequence[Trial]] | None = None) -> Trial:
    """The trial that will reach `rtol` soonest, by ever longer runs of ever fewer.

    `rescue` is told how many events the best so far would take, and may enter more trials.
    """
    trials, events, spent, log_value = list(trials), FIRST_EVENTS, 0, -math.inf
    while True:
        entries = zip(trials, run.streams(len(trials)), strict=True)
        run.map(lambda entry, events=events: entry[0].run(entry[1], events, run.check_time), entries)  # type: ignore[misc]
        run.events += sum(trial.summary.events for trial in trials)
        spent += int(sum(trial.summary.events * trial.job.event_cost for trial in trials))
        log_value = max(log_value, *(least_log_value(trial.summary) for trial in trials))
        trials.sort(key=lambda trial: trial.cost(log_value))
        best = trials[0].cost(log_value)
        is_known = trials[0].summary.effective >= CREDIBLE and trials[0].summary.log_value > log_value - 0.5
        needed = (best if is_known else events / CREDIBLE) * (2 / rtol) ** 2
        if is_known:
            trials = [trial for trial in trials[: (len(trials) + 1) // 2] if trial.cost(log_value) < 3 * best]
        fresh = rescue(needed) if rescue else []
        is_learned = events > FIRST_EVENTS and is_known and (len(trials) == 1 or spent > SHARE * needed)
        if not fresh and (is_learned or spent + 3 * events * len(trials) > MOST_EVENTS):
            return trials[0]
        trials += fresh
        events *= 1 if fresh else 3
