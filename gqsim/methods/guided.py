"""The general methods: a guide that follows the state, and a weight window."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from gqsim._kernels.cycles import Cut
from gqsim._kernels.goal import Reward
from gqsim.analysis.heavy import heavy_stations
from gqsim.analysis.memory import event_rate, memory, source_memory
from gqsim.analysis.periods import common_period
from gqsim.analysis.stability import doubt_of_stability, why_unstable
from gqsim.estimands import Delay, Estimand, Loss, MeanTime, Overflow, Tail, Wait, Within
from gqsim.estimands.goals import Goal
from gqsim.methods.cycle_planner import CyclePlanner
from gqsim.methods.cycles import HANDY, cut_for, rarest_share
from gqsim.methods.direct import plain_job
from gqsim.methods.horizon_planner import HorizonPlanner
from gqsim.methods.method import Plan, Sampler
from gqsim.methods.planner import Planner
from gqsim.methods.reversal import log_rate_of_busy_cycles
from gqsim.methods.survey import Survey
from gqsim.methods.trial import Trial
from gqsim.model.features import TABLE, Feature
from gqsim.sampling.lanes import Part
from gqsim.sampling.run import Run
from gqsim.sampling.summary import CREDIBLE
from gqsim.table.draft import Work

# A long-run event that the plain run is in this often needs no guide; nor does any that it is in so often.
COMMON, NEARLY_ALWAYS = 0.05, 0.9
# But a move that is a smaller share of all events than this may be what makes customers late, and has to be sought.
RARE_MOVE = 1e-4
# A mean time needs no guide if it is of so few events.
SHORT = 3000
# Events from which a guided run is worth comparing with a plain one, and the share of them that the comparison may
# take.
LONG, COMPARING = 3_000_000, 0.05
# A plain event costs less than this share of a guided one.
PLAIN_COST = 0.5
# A start is forgotten, and a climb is over, within so many of the network's memories and so many more for each nat.
SETTLING, CLIMBING = 8.0, 0.5
# Below this chance of an event while the start is remembered, later ones are as good as independent of it.
UNLIKELY = 0.01


class Guided(Sampler):
    name = "guided"
    reason = "a tilt that follows the state, with a weight window, stays sound where a fixed tilt may not"
    estimands = (Overflow, MeanTime, Tail, Within, Loss, Wait, Delay)
    features = TABLE
    tilts = True

    def describe(self, estimand: Estimand) -> str:
        if heavy := heavy_stations(estimand.network):
            return f"the service at {heavy[0]!r} is heavy-tailed, so its tilt is capped to favour one long service"
        return self.reason

    def plan(self, estimand: Estimand, run: Run, rtol: float) -> Plan:
        if isinstance(estimand, Within):
            plan, survey = self._within(estimand, run, rtol), None
        else:
            long_run = _LongRun(self, estimand, run, rtol)
            plan, survey = long_run.plan(), long_run.survey
        return plan if run.options.method == self.name else _or_plain(plan, estimand, run, rtol, survey)

    def of(self, planners: Sequence[Planner], rtol: float) -> Plan:
        """The best job for each goal, the likeliest first."""
        plan, ranked = Plan(self.name, []), sorted(planners, key=lambda planner: planner.depth)
        # The roots cannot tell that one part of an event hardly ever comes before another. It must not be the first.
        first = next((k for k, planner in enumerate(ranked[:-1]) if planner.is_within_reach()), len(ranked) - 1)
        for planner in ranked[first:] + ranked[:first]:
            part, check = planner.choose(rtol, plan.pilots.log_value)
            plan = replace(plan, parts=[*plan.parts, part], checks=[*plan.checks, *([(part, check)] if check else [])])
        return plan

    def _within(self, estimand: Within, run: Run, rtol: float) -> Plan:
        """Whole paths; in a long time, only until the start is forgotten, and then the long-run rate of entries."""

        def planners(within: Within) -> list[Planner]:
            return [HorizonPlanner(within, goal, run, self.tilts) for goal in within.goals()]

        network, whole = estimand.network, planners(estimand)
        if why_unstable(network) or doubt_of_stability(network):
            return self.of(whole, rtol)
        backlog = (
            sum((estimand.start or {}).values()) / max(1 - network.loads.max(), 1e-9) * network.traffic.service.max()
        )
        settled = memory(network) * (SETTLING + CLIMBING * min(planner.depth for planner in whole)) + 2 * backlog
        # The rate is a mean over whole periods.
        period = common_period(network)
        rest = (estimand.t - settled) // period * period if period else estimand.t - settled
        if rest < settled or (
            early := self.of(planners(replace(estimand, t=estimand.t - rest)), rtol)
        ).pilots.log_value > math.log(UNLIKELY):
            return self.of(whole, rtol)
        entries = MeanTime(network, estimand.event)
        late = _LongRun(self, entries, run, rtol).guided(entries.goals(), None, math.log(rest))
        return replace(early, parts=early.parts + late.parts, checks=[*early.checks, *late.checks], saturates=True)


class Splitting(Guided):
    name = "splitting"
    tilts = False

    def is_proven(self, estimand: Estimand) -> bool:
        # It can miss one of several ways in which long services fill a network.
        return len(heavy_stations(estimand.network)) < 2


class _LongRun:
    """Plans for an estimand that is a ratio over the cycles of a long run."""

    def __init__(self, method: Guided, estimand: Estimand, run: Run, rtol: float) -> None:
        self.method, self.estimand, self.run, self.rtol = method, estimand, run, rtol
        self.survey = Survey.take(estimand.table, run)

    def plan(self) -> Plan:
        estimand, goals = self.estimand, self.estimand.goals()
        if any(self._is_common(goal) and goal.reward != Reward.FOLLOWED for goal in goals):
            return self._plain()
        cut = cut_for(goals, self.survey)
        if cut == Cut.LOW and (log_rate := log_rate_of_busy_cycles(estimand, self.rtol)) is not None:
            # There is then no need to wait for a large network to empty.
            return self.guided([replace(goal, reward=Reward.OVERFLOW_RATE) for goal in goals], cut, -log_rate)
        plan = self.guided(goals, cut)
        return self._mean_time(plan, cut) if goals[0].reward == Reward.RETURNS else plan

    def guided(self, goals: list[Goal], cut: Cut | None, log_factor: float = 0.0) -> Plan:
        cut = cut_for(goals, self.survey) if cut is None else cut
        planners = [
            CyclePlanner(self.estimand, goal, self.run, self.method.tilts, self.survey, own, log_factor)
            for goal in goals
            for own in [Cut.NOWHERE if self._needs_no_climb(goal) else cut]
        ]
        return self.method.of(planners, self.rtol)

    def _plain(self) -> Plan:
        return Plan("direct", [Part(plain_job(self.estimand, self.run, self.survey))])

    def _needs_no_climb(self, goal: Goal) -> bool:
        """Whether the plain run brings the customers who may be late, so that only those need be guided."""
        table = self.estimand.table
        has_rare_moves = len(table.trials) or rarest_share(table) < RARE_MOVE
        return goal.reward == Reward.FOLLOWED and not has_rare_moves and self._is_common(goal)

    def _is_common(self, goal: Goal) -> bool:
        """Whether the plain run is at the goal's levels so often that nothing need climb to them."""
        table = self.estimand.table
        earning = table.duties["work"][table.moves["activity"][goal.worths["reward"] > 0]]
        # That many wait does not mean that many give up.
        is_bound = goal.reward == Reward.OVERFLOWS or Work.PATIENCE in earning
        is_bound |= self.run.options.method == self.method.name
        least = NEARLY_ALWAYS if is_bound and goal.reward != Reward.FOLLOWED else COMMON
        # One long episode can fill a short run.
        return self.survey.share_at(goal) > least and self._second_survey.share_at(goal) > least / 2

    @cached_property
    def _second_survey(self) -> Survey:
        return Survey.take(self.estimand.table, self.run)

    def _mean_time(self, plan: Plan, cut: Cut) -> Plan:
        """One over the rate of cycles that reach the event, unless that is so short that how it starts matters."""
        rate = math.exp(plan.pilots.log_value)
        if self._lag(cut) * rate <= self.rtol / 4:
            return replace(plan, reciprocal=True)
        is_long = event_rate(self.estimand.network) > SHORT * rate
        if is_long and self.survey.empty_share >= HANDY and not self._lag(Cut.EMPTY):
            return replace(self.guided(self.estimand.goals(), Cut.EMPTY), reciprocal=True)
        return self._plain()

    def _lag(self, cut: Cut) -> float:
        """By about how much a mean time from cycles can differ from that of an empty network with fresh clocks."""
        network = self.estimand.network
        if cut == Cut.LOW or not self.survey.regenerates:
            return memory(network) + common_period(network)
        return source_memory(network) if Feature.RENEWAL in network.features else 0.0


def _or_plain(plan: Plan, estimand: Estimand, run: Run, rtol: float, survey: Survey | None) -> Plan:
    """The plan, or a plain run if the event is common enough for that to be quicker."""
    pilots = plan.pilots
    needed = pilots.work * (2 / rtol) ** 2
    events = int(min(needed * COMPARING, LONG))
    per_event = 1 / event_rate(estimand.network) if plan.reciprocal else 1.0
    if (
        plan.method == "direct"
        or needed < LONG
        or (pilots.hits and math.exp(pilots.log_value) * per_event * events < 1)
    ):
        return plan
    trial = Trial(plain_job(estimand, run, survey))
    trial.run(run.streams(1)[0], events, run.check_time)
    run.events += trial.summary.events
    is_cheaper = trial.summary.effective >= 2 * CREDIBLE and PLAIN_COST * trial.summary.work < pilots.work
    return Plan("direct", [Part(trial.job)]) if is_cheaper else plan
