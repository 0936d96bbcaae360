"""Plans for `guided` and `splitting`: where cycles end, which guide to follow, and its window."""

import math
from dataclasses import replace

import numpy as np

from gqsim._cycles import Cut, Reward
from gqsim.engines.goals import Goal
from gqsim.engines.jobs import Job, Window
from gqsim.engines.layout import move_rates
from gqsim.engines.standin import StandIn
from gqsim.engines.survey import Survey
from gqsim.model.reach import influences
from gqsim.questions.question import Question
from gqsim.sampling.lanes import Part
from gqsim.sampling.pilots import Trial, race
from gqsim.sampling.run import Run
from gqsim.theory.ascents import ascent_to
from gqsim.theory.fluid import Fluid
from gqsim.theory.guides import families
from gqsim.theory.heavy import heavy_stations
from gqsim.theory.memory import event_rate
from gqsim.theory.terms import Counts, Lattice, Terms

SPREADS = (1.0, 0.45, 2.2)
CAP_SCALES = (0.35, 0.5, 0.7, 1.5)
BANDS = 200
# A network that is empty after fewer of its events than this wanders too long between cycles.
HANDY = 0.01
WARM_UP = 4  # memories
SIGHTINGS = 50


def cut_for(question: Question, survey: Survey) -> Cut:
    """Cycles run from empty to empty where those are independent and short, and else between states of low h."""
    network = question.network
    if question.kind not in ("overflow", "time") or not survey.regenerates:
        return Cut.LOW
    # While a station that the guide ignores stays busy, a cycle would hold any number of attempts.
    used = np.count_nonzero(network.throughput)
    is_all_watched = all(
        None in goal.levels or len(influences(network, goal.stations)) == used for goal in question.goals()
    )
    return (
        Cut.EMPTY
        if is_all_watched and (survey.empty_share >= HANDY or (used == 1 and question.kind == "overflow"))
        else Cut.LOW
    )


def from_empty(job: Job, survey: Survey) -> Job:
    """The job with busy cycles as its cycles: each on its own where they are independent, else along a plain run."""
    restarts = job.goal.reward == Reward.OVERFLOWS and survey.regenerates
    return replace(job, cut=Cut.EMPTY, restarts=restarts, warm_up=0 if restarts else WARM_UP * survey.memory)


class Planner:
    """Builds and compares the jobs for one goal."""

    def __init__(
        self, question: Question, goal: Goal, survey: Survey, run: Run, cut: Cut, tilts: bool, log_factor: float
    ) -> None:
        self.question, self.goal, self.survey, self.run, self.tilts = question, goal, survey, run, tilts
        self.log_factor, self.outside = log_factor, question.layout.outside
        self.fluid = question.fluid(goal)
        self.depth = ascent_to(self.fluid, *goal.aim)[1]
        self.cut = cut
        self.watched = influences(question.network, range(self.outside) if None in goal.levels else goal.stations)
        self.vacant = self._vacant()
        self.guides: dict[Trial, Terms] = {}
        is_light = not heavy_stations(question.network)
        self.stand_in = StandIn.of(question.layout, self.fluid, goal, self.depth) if is_light else None

    def part(self, rtol: float, log_others: float) -> Part:
        """The best job. A part that is small beside the others, which sum to exp(`log_others`), gets a short pilot."""
        for fluid in self._fluids():
            for family in families(fluid, self.goal.aim[0], self.goal.levels):
                guides = [family(spread) for spread in SPREADS]
                pairs = zip(guides[0].sums, guides[1].sums, strict=True)
                for guide in guides if any((a.offsets != b.offsets).any() for a, b in pairs) else guides[:1]:
                    self.guides[self._trial(guide, fluid, self._log_cut(guide))] = guide
        best = race(list(self.guides), self.run, rtol, self._rescue, log_others)
        return Part(best.job, best.summary, best.log_score, self._least_events(best.job, rtol))

    def _fluids(self) -> list[Fluid]:
        """Where one long service is not the whole way to the event, the pilot chooses how long is long."""
        network, cap = self.question.network, self.fluid.cap
        heavy = [j for name in heavy_stations(network) if (j := network.index[name]) in self.watched]
        if cap is None or all(self.goal.aim[0] in (None, j) and self.fluid.stations[j].servers == 1 for j in heavy):
            return [self.fluid]
        return [self.fluid, *(Fluid(network, cap * scale, self.fluid.stalls) for scale in CAP_SCALES)]

    def _vacant(self) -> Counts:
        """The stations that must be empty where a cycle ends, as far as that leaves the plain run a way back.

        A service that can last very long has to start under the tilt: the plain run would seldom draw a long one, and
        the guide cannot see from the counts that it has.
        """
        states = self.survey.states
        vacant: list[int] = []
        for j in sorted(self.watched, key=self.fluid.decays.__getitem__):
            law = self.fluid.stations[j].service
            is_bursty = law.abscissa * law.mean < 0.25 or 10 * law.mean < law.support[1] < math.inf
            if is_bursty and np.count_nonzero(states[:, j] == 0) >= HANDY * len(self.survey.states):
                states, vacant = states[states[:, j] == 0], [*vacant, j]
        return np.array(vacant, np.int64)

    def _least_events(self, job: Job, rtol: float) -> float:
        """How long the plain run must be to have seen every rare move that can matter: it alone starts the cycles."""
        layout = job.layout
        moves, rates = layout.moves[: layout.move_count], move_rates(layout) / event_rate(layout.network)
        stays = np.zeros(len(layout.places))
        is_leaving = layout.moves["leaves"][layout.activities["first_move"]] != self.outside
        stays[layout.activities["place"][is_leaving]] = np.array([law.mean for law in layout.laws])[is_leaving]
        stays[[j for j in range(self.outside) if j not in self.watched]] = 0.0
        effects = rates * np.exp(job.guide.high[: len(moves)]) * stays[moves["enters"]] * event_rate(layout.network)
        return SIGHTINGS / rates[effects > rtol / 10].min(initial=math.inf)

    def _log_cut(self, guide: Terms) -> float:
        """Just above the guide's median, so that rounding never decides which side a state is on."""
        return (
            float(np.quantile(guide.log_h(self.survey.outside_of(self.goal), self.outside), 0.5, method="lower")) + 1e-6
        )

    def _trial(self, guide: Terms | Lattice, fluid: Fluid, log_cut: float) -> Trial:
        survey = self.survey
        job = Job.pack(self.question.layout, self.goal, guide, fluid, self.tilts)
        if self.cut == Cut.EMPTY:
            states, shares = survey.cycle_starts()
            job, start = (
                from_empty(job, survey),
                float(np.logaddexp.reduce(guide.log_h(states, self.outside) + np.log(shares))),
            )
        else:
            job = replace(job, cut=Cut.LOW, log_cut=log_cut, vacant=self.vacant, warm_up=WARM_UP * survey.memory)
            heights = guide.log_h(survey.states, self.outside)
            above = heights[heights > log_cut]
            start = (
                float(np.quantile(above, 0.2)) if len(above) else log_cut + 1 if log_cut > -math.inf else -self.depth
            )
        band = max((1.3 * self.depth + 20) / BANDS, 0.25)
        job = replace(job, window=Window(start, band, np.full(BANDS, start)), log_factor=self.log_factor)
        if self.question.kind == "wait":
            job = replace(job, log_aim=self.question.prospects.log_size)
        waits_for_empty = 3 / max(survey.empty_share, 1e-4) if self.goal.reward == Reward.OVERFLOWS else 0.0
        is_timed = self.goal.reward == Reward.TIME_IN
        log_reward = math.log(survey.memory / event_rate(self.question.network)) if is_timed else 0.0
        return Trial(job, 0.0 if job.restarts else survey.memory + waits_for_empty, log_reward - self.depth)

    def _rescue(self, needed: float) -> list[Trial]:
        """Solve the stand-in once it is clear that the roots' guides would cost more than that."""
        stand_in, outside = self.stand_in, self.outside
        if stand_in is None or needed < 3 * stand_in.cost:
            return []
        self.stand_in = None
        best = min(self.guides, key=lambda trial: trial.cost(-math.inf))

        def is_common(states: Counts) -> np.ndarray:
            if self.cut == Cut.EMPTY:
                return states[:, outside] == 0
            # Long queues that the roots overlook must be climbed to as well, not left for the plain run to find.
            usual = np.quantile(self.survey.states[:, :outside], 0.8, axis=0, method="higher")
            is_low = self.guides[best].log_h(states, outside) <= best.job.log_cut
            usual[self.vacant] = 0
            return is_low & (states[:, :outside] <= usual).all(axis=1)

        solved = stand_in.solve(is_common, self.run.check_time)
        return [] if solved is None else [self._trial(solved, self.fluid, -math.inf)]
