"""A race among candidate jobs: ever longer pilots of ever fewer, until it is clear which will finish first."""

import math
from collections.abc import Callable, Sequence

from gqsim.methods.trial import Trial
from gqsim.sampling.run import Run
from gqsim.sampling.summary import CREDIBLE, MISSED

# Events in a trial's first pilot, the factor by which they grow, and the most for a whole race.
FIRST_EVENTS, GROWTH, MOST_EVENTS = 12_000, 3, 30_000_000
# The rounds in which a sound guide nearly always has a hit.
FIRST_LOOK = 2
# Of the main run's expected cost. Each round trebles what has been spent, so pilots take about twice this.
SHARE = 0.04
# Effective samples from which a rare large score would probably have shown. With fewer, pilots get a larger share.
AMPLE, SHARE_IF_FEWER = 300, 8 * SHARE
# A guide is rough if its effective samples are under this share of its hits, and then counts as needing so many events.
EVEN, PRECAUTION = 0.25, 6e6
# A trial is dropped once it costs so many times the best: later entries, which see more of the model, are kept longer.
BEHIND, BEHIND_IF_LATE = 3.0, 10.0
# What is left of a trial's penalty when every late entry is rough.
LEAST_PENALTY = 2.0
# In nats: how far below what another has found an estimate may be, and how far above that the truth is taken to be.
SHORT_OF, MARGIN = 0.5, 2.0
# The same, once both have been allowed their errors: this is only for what a short warm-up leaves.
SURELY_SHORT_OF = 0.1

Rescue = Callable[[float], Sequence[Trial]]


class Race:
    """`rescue` is told how many events the best so far would take, and may enter more trials; `late` have been already.

    The precision `rtol` is that of a sum whose other terms come to exp(`log_others`).
    """

    def __init__(
        self,
        trials: Sequence[Trial],
        run: Run,
        rtol: float,
        log_others: float = -math.inf,
        rescue: Rescue = lambda needed: (),
        late: Sequence[Trial] = (),
    ) -> None:
        self._run, self._rtol, self._log_others, self._rescue = run, rtol, log_others, rescue
        self._trials, self._entered, self._late = [*trials, *late], [*trials, *late], list(late)
        self._events, self._spent = FIRST_EVENTS, 0.0

    def winner(self) -> Trial:
        while True:
            self._run_round()
            finder = max(self._entered, key=Trial.least_log_value)
            log_least = finder.least_log_value()
            best = self._rank(finder, log_least)
            is_over, needed = self._forecast(best, log_least)
            fresh = self._rescue(needed)
            if is_over and not fresh:
                leader = self._trials[0].summary
                # A trial that has been shown to miss much of the value is no use, however steady it looks.
                is_short = leader.log_value + 3 * math.sqrt(leader.variance) < log_least - SURELY_SHORT_OF
                return finder if is_short else self._trials[0]
            for entries in (self._trials, self._entered, self._late):
                entries += fresh
            self._events *= 1 if fresh else GROWTH

    def finds_anything(self) -> bool:
        """Whether any trial has a hit in its first few rounds."""
        for _ in range(FIRST_LOOK):
            self._run_round()
            if any(trial.summary.hits for trial in self._trials):
                return True
            self._events *= GROWTH
        return False

    def _run_round(self) -> None:
        run, trials = self._run, self._trials
        entries = zip(trials, run.streams(len(trials)), strict=True)
        run.map(lambda entry: entry[0].run(entry[1], self._events, run.check_time), entries)
        run.events += sum(trial.summary.events for trial in trials)
        self._spent += sum(trial.summary.events * trial.job.event_cost for trial in trials)

    def _is_known(self, log_least: float) -> bool:
        leader = self._trials[0].summary
        return leader.effective >= CREDIBLE and leader.log_value > log_least - SHORT_OF

    def _rank(self, finder: Trial, log_least: float) -> float:
        """Put the cheapest first, drop those that are far behind, and return the least cost."""
        late = self._late
        costs = {trial: trial.cost(log_least) * self._handicap(trial) for trial in self._trials}
        ranked = self._trials = sorted(self._trials, key=lambda trial: (costs[trial], trial not in late))
        best = costs[ranked[0]]
        if self._is_known(log_least) or (self._events > GROWTH * FIRST_EVENTS and math.isfinite(best)):
            kept = [trial for trial in ranked[: (len(ranked) + 1) // 2] if costs[trial] <= BEHIND * best]
            self._trials = [t for t in ranked if t in kept or (t in late and costs[t] <= BEHIND_IF_LATE * best)]
        if finder not in self._trials and ranked[0].summary.log_value < log_least:
            # It may only have been lucky, which another run will show.
            self._trials.append(finder)
        return best

    def _handicap(self, trial: Trial) -> float:
        """The factor on its cost, beside the late entries'. One of those that is itself rough deserves little trust."""
        if not self._late or trial in self._late:
            return 1.0
        is_rival_rough = all(late.summary.hits >= CREDIBLE and late.evenness < EVEN for late in self._late)
        # A short run may understate a guide's work: up to twice, the more uneven its scores.
        return (min(trial.penalty, LEAST_PENALTY) if is_rival_rough else trial.penalty) * (2 - trial.evenness)

    def _forecast(self, best: float, log_least: float) -> tuple[bool, float]:
        """Whether the race may end, and the events that the leader would need."""
        leader, is_known, is_repeated = self._trials[0].summary, self._is_known(log_least), self._events > FIRST_EVENTS
        log_unseen = max(trial.summary.log_unseen for trial in self._late or self._trials)
        log_size = log_least + MARGIN if math.isfinite(log_least) else log_unseen
        share = math.exp(min(log_size - self._log_others, 0.0))
        needed = (best if is_known else self._events / CREDIBLE) * (2 * share / self._rtol) ** 2
        is_negligible = log_size + MISSED * (not is_known) < self._log_others + math.log(self._rtol)
        is_settled = self._spent > needed * (SHARE if leader.effective >= AMPLE else SHARE_IF_FEWER)
        is_decided = is_known and (is_settled or (len(self._trials) == 1 and self._trials[0].is_steady))
        is_learned = is_repeated and (is_decided or leader.effective >= 4 * AMPLE)
        is_spent = self._spent + GROWTH * self._events * len(self._trials) > MOST_EVENTS
        # A rough guide's short runs can hide most of its variance, so another is worth a little whatever they say.
        is_rough = leader.effective < EVEN * leader.hits or (not is_known and is_repeated)
        return is_learned or is_negligible or is_spent, max(needed, PRECAUTION * (is_rough and not is_negligible))
