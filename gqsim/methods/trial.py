"""One candidate job, and the short runs that teach it its windows. Their samples stay out of the estimate."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gqsim._kernels import records
from gqsim._kernels.cycles import Cut
from gqsim._kernels.engine import Stage
from gqsim._kernels.goal import Reward
from gqsim.common.frozen import Array
from gqsim.engines.jobs import Job, Window
from gqsim.methods.shares import Legs, growths, legs_of
from gqsim.sampling.lanes import Part
from gqsim.sampling.summary import CREDIBLE, Summary, combine, summarise
from gqsim.table.table import Records

# A lane begins with its tally, and then one for each of these (ext/gqsim/_kernels/lane.pxd).
GATES = 3
# Events between looks at the clock.
SLICE = 2**17
# A pilot warms up for this share of the main run's warm-up: it need only be roughly right.
WARMTH = 1 / 3
# A hit scores up to about this many nats above its window's centre.
OVERSHOOT = 2.0
# Paths at the event get this share of the events that climbing takes, by copies worth up to so many nats more.
AT_THE_EVENT, MOST_BOOST = 0.6, 2.0
# In nats: the loss of paths near their start that copies do not make up for.
MOST_FORGIVEN = 3.0
# The numbers of paths have settled once a pilot changes none by more than this factor.
STEADY = 2.0
# A sample has as many cycles as bring one path to each leg, up to this number.
MOST_CYCLES = 1000


class _Flux:
    """The log of all the weight times h that has come to each band of a window, and the paths wanted per cycle."""

    def __init__(self, window: Window | None) -> None:
        self.logs = np.full(0 if window is None else len(window.centres), -np.inf)
        self.population = 1.0

    def centred(self, window: Window, centres: Array, cycles: int) -> Window:
        """The window with each band centred on the mean weight that comes to it: paths neither die out nor multiply."""
        seen = np.flatnonzero(self.logs > centres + 1)
        if len(seen):
            last, clear = seen[-1], min(window.clear, seen[-1])
            means = self.logs[: last + 1] - math.log(cycles)
            # Paths that fail at once cost little, and copies to make up for them would be all too alike.
            start = means[0]
            forgiven = min(max(start - means[clear], 0.0), MOST_FORGIVEN)
            means[clear:] += forgiven
            means[:clear] = np.minimum(means[:clear] + forgiven, np.maximum(means[:clear], start))
            centres[: last + 1] = means - math.log(self.population)
            centres[last:] = centres[last]
        return replace(window, centres=centres)

    def grown(self, window: Window, growth: float) -> Window:
        self.population *= growth
        return replace(window, centres=window.centres - math.log(growth))


class Trial:
    """A job and what its last pilot found.

    `plain_work` is about the work of its denominator, if it has one, `depth` about how far log h rises on the way to
    the event, and `log_reward` about the log of what a path earns there. A `penalty` is for a guide that
    may overlook a way to the event.
    """

    def __init__(
        self, job: Job, plain_work: float = 0.0, depth: float = 0.0, log_reward: float = 0.0, penalty: float = 1.0
    ) -> None:
        self.job, self.plain_work, self._depth, self._log_reward = job, plain_work, depth, log_reward
        self._least_boost, self.penalty = job.window.log_boost if job.window else 0.0, penalty
        self.summary, self.is_steady = Summary(), True
        self._fluxes = _Flux(job.window), _Flux(job.tagged_window)
        self._cycles = self._last_cycles = 0  # of all its pilots, and of the last
        self._runs: list[Summary] = []

    @property
    def log_score(self) -> float:
        """About the most that one hit would score."""
        if self.job.tagged_window:
            return float(self.job.tagged_window.centres.max()) + OVERSHOOT
        if (window := self.job.window) is None:
            return math.inf
        return float(window.centres[-1] + window.log_thinning - window.low - self._depth + self._log_reward + OVERSHOOT)

    @property
    def evenness(self) -> float:
        """Of its scores, from 0 to 1."""
        return self.summary.effective / max(self.summary.hits, 1)

    @property
    def divides_otherwise(self) -> bool:
        """Whether pilots divide by time. They may see no busy cycle begin, and need only to compare numerators."""
        return self.job.cut == Cut.LOW and self.job.goal.reward == Reward.OVERFLOWS

    def part(self, least_plain: float = 0.0) -> Part:
        pilot = replace(self.summary, samples=math.ceil(self._last_cycles / self.job.cycles))
        return Part(self.job, pilot, self.log_score, least_plain)

    def run(self, words: np.ndarray, events: int, check: Callable[[], None]) -> None:
        """Sample for `events`, and move the windows to where the weights turn out to be."""
        job, goal, warm_up = self.job, self.job.goal, math.ceil(self.job.warm_up * WARMTH)
        if self.divides_otherwise:
            goal = replace(goal, reward=Reward.OVERFLOW_RATE)
        kernel = replace(job, goal=goal, warm_up=warm_up, warm_time=job.warm_time * WARMTH / 2).kernel()
        for which, flux in enumerate(self._fluxes):
            if len(flux.logs):
                kernel.learn(which, flux.logs, self._cycles, flux.population)
        state = kernel.start(words)
        for left in range(events + warm_up, 0, -SLICE):
            check()
            state = kernel.run(state, 2**62, min(left, SLICE))
        tallies = np.frombuffer(state, records.TALLY, 1 + GATES)
        self._last_cycles = int(tallies["samples"][0]) * job.cycles
        self._cycles += self._last_cycles + (job.cycles + 1) // 2
        self.summary = summarise(tallies[:1], job.restarts, job.log_factor, self.log_score)
        self._runs.append(self.summary)
        self._centre(kernel.centres, tallies)
        if self.plain_work and (job.window or job.tagged_window):
            self._share_out(legs_of(job, tallies, warm_up, self.plain_work))

    def _centre(self, centres: list[Array], tallies: Records) -> None:
        job, (flux, tagged_flux) = self.job, self._fluxes
        window = job.window and flux.centred(job.window, centres[0], self._cycles)
        tagged = job.tagged_window and tagged_flux.centred(job.tagged_window, centres[1], self._cycles)
        if window and job.persists and tagged:
            # Its h is the reward still to come. Less comes to high bands only because most has been earned below.
            window = replace(window, centres=np.maximum(window.centres, window.centres[0]))
        lingers = job.goal.reward in (Reward.TIME_IN, Reward.MOVES) and not job.persists
        if window and lingers and self.summary.effective >= CREDIBLE:
            climbing, arrived = tallies["events"][0, [Stage.CLIMBING, Stage.ARRIVED]] + 1
            log_boost = window.log_boost + math.log(AT_THE_EVENT * climbing / arrived)
            window = replace(window, log_boost=min(max(log_boost, self._least_boost), self._least_boost + MOST_BOOST))
        self.job = replace(job, window=window, tagged_window=tagged)

    def _share_out(self, legs: Legs) -> None:
        """Give each leg of the way the number of paths that lowers the variance most for its cost."""
        job, (flux, tagged_flux), is_credible = self.job, self._fluxes, self.summary.effective >= CREDIBLE
        early, late, tagged = growths(legs, is_credible, job.window.log_thinning if job.window else 0.0)
        self.is_steady = all(1 / STEADY < growth < STEADY for growth in (early, late, tagged))
        if job.tagged_window:
            job = replace(job, tagged_window=tagged_flux.grown(job.tagged_window, tagged))
        if job.window and is_credible:
            window = replace(
                flux.grown(job.window, early), log_thinning=job.window.log_thinning + math.log(early / late)
            )
            fewest = min(flux.population * legs.clearing * math.exp(-window.log_thinning), tagged_flux.population)
            job = replace(job, window=window, cycles=min(math.ceil(1 / fewest), MOST_CYCLES))
        self.job = job

    def pooled(self) -> Summary:
        """All its pilots together."""
        events = sum(run.events for run in self._runs)
        return combine(
            [replace(run, log_value=run.log_value + math.log(run.events / events)) for run in self._runs if run.hits]
        )

    def least_log_value(self) -> float:
        """What the truth very likely exceeds: an unbiased estimate may be far too low, but seldom ten times high."""
        pooled = self.pooled()
        return pooled.log_value - min(3 * math.sqrt(pooled.variance), math.log(10))

    def cost(self, log_value: float) -> float:
        """Work times the cost of an event. A job that has missed much of the value has missed its variance too."""
        summary = self.summary
        if not summary.hits:
            return math.inf
        missed = max(log_value - summary.log_value - math.sqrt(summary.variance) / 2, 0.0)
        doubt = 1 + 4 / summary.effective
        return summary.work * self.job.event_cost * doubt * math.exp(min(2 * missed, 100.0))
