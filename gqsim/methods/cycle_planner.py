"""Jobs that sample cycles of a long run."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from gqsim._kernels.cycles import Cut
from gqsim._kernels.goal import Reward
from gqsim.analysis.fluid import Fluid
from gqsim.analysis.memory import event_rate
from gqsim.analysis.roots import root_for
from gqsim.analysis.waits import wait_decay
from gqsim.engines.guides import PackedGuide
from gqsim.engines.jobs import Job, Window, packed_by_seat
from gqsim.estimands import Estimand
from gqsim.estimands.goals import Goal
from gqsim.importance.families import families
from gqsim.importance.forms import Guides, Lattice, Terms
from gqsim.importance.surrogate import Solution, Surrogate
from gqsim.importance.tagged import tagged_guides
from gqsim.methods.cycles import (
    HANDY,
    MARGIN,
    along_run,
    from_empty,
    least_plain_events,
    low_cut,
    move_rates,
    vacant_places,
)
from gqsim.methods.planner import Candidate, Planner, window_for
from gqsim.methods.survey import Survey
from gqsim.methods.trial import Trial
from gqsim.sampling.run import Run
from gqsim.table.draft import Role, Work
from gqsim.table.table import Counts

# Factors on the weights that a guide gives its lesser terms, and on the length that counts as long in a heavy tail.
SPREADS = (1.0, 0.45, 2.2)
CAP_SCALES = (0.35, 0.5, 0.7, 1.5)
# The work of the plain run's part of a ratio, in the network's memories; and that of waiting for it to empty, in
# empties.
PLAIN_WORK, EMPTYING_WORK = 0.25, 3.0
# In nats: how much further a weight may fall, loss by loss under the tilt, before it plays roulette.
LINGER = 1.0
# A full station's paths are copied if those who count come over e^2 times more slowly than it serves, by up to e^10.
SELDOM, MOST_BOOST = 2.0, 10.0
# The depth, in nats, of a goal that the surrogate cannot reach; and a centre so low that any pilot raises it at once.
OUT_OF_REACH, UNKNOWN = 1e4, -700.0
# Within so many epochs, most tagged customers who never could be late have shown it.
FIRST_EPOCHS = 4
# A surrogate's ratios leave out what the customer who comes may earn, which can be all that is left to earn. So a move
# that brings one is made no rarer than this.
LEAST_TAGGING = 0.25
# A surrogate's cycles end only where each queue is within this quantile of its usual lengths.
USUAL = 0.8
# Cycles start at about this quantile of the heights above the cut.
STARTING = 0.2
# In nats: the plain run finds what is no rarer than this, and what is this much rarer than the answer adds nothing.
SEEN = 7.0


class CyclePlanner(Planner):
    """With the `cut` NOWHERE nothing climbs, and only tagged customers are guided."""

    def __init__(
        self, estimand: Estimand, goal: Goal, run: Run, tilts: bool, survey: Survey, cut: Cut, log_factor: float = 0.0
    ) -> None:
        super().__init__(estimand, goal, run, tilts)
        self.survey, self.cut, self.log_factor = survey, cut, log_factor
        self.vacant = vacant_places(self.fluid, self.watched, survey)
        self._tagged = lru_cache(self._tagged_guides)

    @property
    def may_have_surrogate(self) -> bool:
        # Its h is 0 where its own stations are empty, so a cycle must end there.
        is_partial = self.cut == Cut.EMPTY and len(self.watched) < np.count_nonzero(self.table.network.throughput)
        return super().may_have_surrogate and not is_partial

    def least_plain(self, trial: Trial, rtol: float) -> float:
        return least_plain_events(trial.job, self.watched, rtol)

    def blind_spot(self) -> str:
        network = self.table.network
        for j, (name, station) in enumerate(network.stations.items()):
            rule = station.slowdown
            if self.goal.reward != Reward.FOLLOWED or j not in self.watched or not rule or rule.speed >= 1:
                continue
            # Filling the station that slows this one is another way to be late.
            nats = root_for(self.fluid, network.index[rule.station], rule.level)[1]
            late = wait_decay(self.fluid, j) * (self.table.detail.deadline or 0.0)
            if rule.station != name and SEEN < nats < late + SEEN:
                return f"long times at {name!r} may come from rare slowdowns that the guide does not seek"
        return ""

    def candidates(self) -> Iterator[Candidate]:
        base, station = self.fluid, self.goal.aim[0]
        heavy = self.watched.intersection(base.stalls)
        is_direct = all(station in (None, j) for j in heavy)
        fluids = [base]
        if heavy and base.cap and not (is_direct and all(base.stations[j].servers == 1 for j in heavy)):
            # One long service is not the whole way to the event, so the pilot chooses how long is long.
            fluids += [Fluid(self.table, base.cap * scale, base.stalls) for scale in CAP_SCALES]
        if len(self.table.kinds) > self.table.outside or self.table.detail.phased_at:
            fluids += [fluid.by_length() for fluid in fluids]
        for fluid in fluids:
            if self.cut == Cut.NOWHERE:
                yield Candidate(Terms(), fluid, False)
                continue
            for family in families(fluid, station, self.goal.levels):
                yield Candidate(first := family(SPREADS[0]), fluid, self.tilts)
                for guide in map(family, SPREADS[1:]):
                    if any(
                        (one.offsets != other.offsets).any() for one, other in zip(first.sums, guide.sums, strict=True)
                    ):
                        yield Candidate(guide, fluid, self.tilts)
                if self.tilts and is_direct and len(heavy) == 1:
                    # Long services may need no help. With several heavy stations they can miss a way to the event.
                    yield Candidate(first, fluid, False)

    def trial(self, candidate: Candidate) -> Trial:
        guide, fluid, tilts = candidate
        log_cut = (
            0.0 if self.cut == Cut.NOWHERE else low_cut(guide, self.survey.outside_of(self.goal), self.table.outside)
        )
        persists = self.tilts and tilts and self.goal.reward == Reward.MOVES and not self.fluid.stalls
        job = Job.pack(self.table, self.goal, guide, fluid, tilts, persists=persists, by_seat=self._tagged(fluid))
        window = window_for(self._start(guide, log_cut), self.depth, self._log_boost() + LINGER * persists)
        return self._trial(job, log_cut, window, self.depth, self.penalty)

    def surrogate_trials(self, surrogate: Surrogate, best: Trial, guess: Terms) -> list[Trial]:
        is_low = partial(self._is_low, surrogate.matching.lumped(self.survey.states), guess, best.job.log_cut)
        solution = surrogate.solve(guess, is_low, self.run.check_time)
        if solution is None:
            return []
        if not solution.values.any() and solution.tagged is None:
            # The part is sampled all the same, but no more is feared from it.
            return [Trial(best.job, best.plain_work, OUT_OF_REACH)]
        guides, log_cut = self._guides_of(solution)
        if isinstance(main := guides.main, Lattice) and self.goal.reward == Reward.FOLLOWED:
            least = np.maximum(main.least, LEAST_TAGGING * (self.goal.worths["reward"] > 0))
            guides = replace(guides, main=replace(main, least=least))
        # Its h goes on counting what is to come, so there is no point from which to do without it.
        persists = self.tilts and self.goal.reward >= Reward.MOVES and self.cut != Cut.NOWHERE
        job = Job.pack(
            self.table, self.goal, guides, self.fluid, self.tilts and self.cut != Cut.NOWHERE, persists=persists
        )
        start = float(np.logaddexp(solution.log_start, log_cut))
        # Its h is about 1 at the event, so it knows the depth better than the roots do.
        window = window_for(start, -start, LINGER if self.goal.reward == Reward.MOVES else 0.0)
        return [self._trial(job, log_cut, window, -start, 1.0)]

    def _guides_of(self, solution: Solution) -> tuple[Guides, float]:
        """The surrogate's guides, and the log of h where their cycles end."""
        guides = solution.guides()
        if self.cut == Cut.NOWHERE:
            return replace(guides, main=Terms()), 0.0
        assert isinstance(guides.main, Lattice)
        heights = guides.main.log_h(self.survey.outside_of(self.goal), self.table.outside)
        if self._is_memoryless or self.cut == Cut.EMPTY or not np.isfinite(heights).any():
            return guides, -math.inf
        # Clocks that cannot be tilted at will, such as a fixed service, only add noise in trying to keep a path from
        # the end of its cycle. With a constant added, h lets those paths go.
        log_floor = float(np.median(heights[np.isfinite(heights)]))
        return replace(guides, main=solution.main(math.exp(log_floor))), log_floor + MARGIN

    @property
    def _is_memoryless(self) -> bool:
        table, timed = self.table, slice(len(self.table.laws))
        return bool(((table.activities["rate"][timed] > 0) | (table.duties["work"][timed] == Work.DEADLINE)).all())

    def _is_low(self, seen: Counts, guide: Terms, log_cut: float, states: Counts) -> np.ndarray:
        """Whether cycles end in each of the `states`, given those `seen` in the plain run."""
        outside = self.table.outside
        if self.cut == Cut.EMPTY:
            return states[:, outside] == 0
        # Long queues that the roots overlook must be climbed to as well, not left for the plain run to find.
        places = np.flatnonzero(np.isin(self.table.roles, [Role.LENGTH, Role.WAITING, Role.REPAIR]))
        usual = np.quantile(seen[:, places], USUAL, axis=0, method="higher")
        if (seen[:, places] <= usual).all(axis=1).mean() < HANDY * len(places):
            usual = seen[:, places].max(axis=0)
        is_usual = (states[:, places] <= usual).all(axis=1) & ~states[:, self.vacant].any(axis=1)
        return is_usual & (guide.log_h(states, outside) <= log_cut)

    def _tagged_guides(self, fluid: Fluid) -> dict[int, PackedGuide]:
        if self.goal.reward != Reward.FOLLOWED:
            return {}
        entries = set(self.table.moves["enters"][self.goal.worths["reward"] > 0].tolist())
        return packed_by_seat(self.table, tagged_guides(fluid, entries, self.goal.waits))

    def _trial(self, job: Job, log_cut: float, window: Window, depth: float, penalty: float) -> Trial:
        survey, reward = self.survey, self.goal.reward
        job = replace(job, window=None if self.cut == Cut.NOWHERE else window, log_factor=self.log_factor)
        if reward == Reward.FOLLOWED:
            centres = np.full(self.table.epochs, UNKNOWN - 2 * self.depth)
            job = replace(job, tagged_window=Window(0.0, 1.0, centres, clear=FIRST_EPOCHS))
        if self.cut == Cut.EMPTY:
            job = from_empty(job, survey)
        else:
            job = along_run(replace(job, cut=self.cut, log_cut=log_cut, vacant=self.vacant), survey)
        emptying = EMPTYING_WORK / max(survey.empty_share, 1e-4) if reward == Reward.OVERFLOWS else 0.0
        log_reward = math.log(survey.memory / event_rate(self.table.network)) if reward == Reward.TIME_IN else 0.0
        return Trial(job, 0.0 if job.restarts else PLAIN_WORK * survey.memory + emptying, depth, log_reward, penalty)

    def _log_boost(self) -> float:
        """The copies needed at a full station, where those who count may seldom come before there is room again."""
        table, j = self.table, self.goal.aim[0] or 0
        counted = self.goal.worths["reward"][table.moves["otherwise"][: table.move_count]]
        if self.goal.reward != Reward.MOVES or not (rate := move_rates(table) @ counted):
            return 0.0
        arrivals = rate * table.network.traffic.service[j] / self.fluid.stations[j].most_busy
        return float(np.clip(-math.log(arrivals) - SELDOM, 0.0, MOST_BOOST))

    def _start(self, guide: Terms, log_cut: float) -> float:
        """About log h where cycles start."""
        if self.cut == Cut.EMPTY:
            states, shares = self.survey.cycle_starts()
            return float(np.logaddexp.reduce(guide.log_h(states, self.table.outside) + np.log(shares)))
        heights = guide.log_h(self.survey.states, self.table.outside)
        return float(np.quantile(above, STARTING)) if len(above := heights[heights > log_cut]) else log_cut + 1
