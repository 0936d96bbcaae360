"""Plans for `guided` and `splitting`: where cycles end, which guide to follow, and its window."""

import math
from dataclasses import replace

import numpy as np

from gqsim._cycles import Cut, Reward
from gqsim.engines.goals import Goal
from gqsim.engines.jobs import Job, Window
from gqsim.engines.standin import StandIn
from gqsim.engines.survey import Survey
from gqsim.questions.question import Question
from gqsim.sampling.lanes import Part
from gqsim.sampling.pilots import Trial, race
from gqsim.sampling.run import Run
from gqsim.theory.ascents import ascent_to
from gqsim.theory.guides import families
from gqsim.theory.memory import event_rate
from gqsim.theory.terms import Counts, Guide, Lattice, Terms

SPREADS = (1.0, 0.45, 2.2)
BANDS = 200
# A network that is empty after fewer of its events than this wanders too long between cycles.
HANDY = 0.01
WARM_UP = 6  # memories


def cut_for(question: Question, survey: Survey) -> Cut:
    """Cycles run from empty to empty where that gives an exact formula at a fair cost, else between low states."""
    is_handy = survey.empty_share >= HANDY or (question.kind == "overflow" and len(question.network.stations) == 1)
    return Cut.EMPTY if question.kind in ("overflow", "time") and survey.regenerates and is_handy else Cut.LOW


def from_empty(job: Job, survey: Survey) -> Job:
    """The job with busy cycles as its cycles: each on its own where they are independent, else along a plain run."""
    restarts = job.goal.reward == Reward.OVERFLOWS and survey.regenerates
    return replace(job, cut=Cut.EMPTY, restarts=restarts, warm_up=0 if restarts else WARM_UP * survey.memory)


class Planner:
    """Builds and compares the jobs for one goal."""

    def __init__(self, question: Question, goal: Goal, survey: Survey, run: Run, tilts: bool, log_factor: float) -> None:
        self.question, self.goal, self.survey, self.run, self.tilts = question, goal, survey, run, tilts
        self.log_factor, self.outside = log_factor, question.layout.outside
        self.fluid = question.fluid(goal)
        self.depth = ascent_to(self.fluid, *goal.aim)[1]
        self.cut = cut_for(question, survey)
        self.guides: dict[Trial, Terms] = {}
        self.stand_in = StandIn.of(question.layout, self.fluid, goal, self.depth)

    def part(self, rtol: float) -> Part:
        for family in families(self.fluid, self.goal.aim[0], self.goal.levels):
            guides = [family(spread) for spread in SPREADS]
            is_tunable = any((a.offsets != b.offsets).any() for a, b in zip(*(g.sums for g in guides[:2]), strict=True))
            for guide in guides if is_tunable else guides[:1]:
                self.guides[self._trial(guide, self._log_cut(guide))] = guide
        best = race(list(self.guides), self.run, rtol, self._rescue)
        window = best.job.window
        assert window is not None
        log_score = min(window.centres.min() - window.low - self.depth, 0.0) + math.log(3)
        if self.goal.reward == Reward.TIME_IN:
            log_score += math.log(self.survey.memory / event_rate(self.question.network))
        return Part(best.job, best.summary, log_score)

    def _log_cut(self, guide: Terms) -> float:
        """Just above the guide's median, so that rounding never decides which side a state is on."""
        return float(np.quantile(guide.log_h(self.survey.outside_of(self.goal), self.outside), 0.5, method="lower")) + 1e-6

    def _trial(self, guide: Guide, log_cut: float) -> Trial:
        survey = self.survey
        job = Job.pack(self.question.layout, self.goal, guide, self.fluid.cap, self.tilts)
        if self.cut == Cut.EMPTY:
            assert isinstance(guide, Terms | Lattice)
            states, shares = survey.cycle_starts()
            job, start = from_empty(job, survey), float(np.logaddexp.reduce(guide.log_h(states, self.outside) + np.log(shares)))
        else:
            job = replace(job, cut=Cut.LOW, log_cut=log_cut, warm_up=WARM_UP * survey.memory)
            start = log_cut + min(job.guide.high.max(), 1.0 if isinstance(guide, Terms) else 2.0)
        band = max((1.3 * self.depth + 20) / BANDS, 0.25)
        job = replace(job, window=Window(start, band, np.full(BANDS, start)), log_factor=self.log_factor)
        if self.question.kind == "wait":
            job = replace(job, log_aim=self.question.prospects.log_size)
        waits_for_empty = 3 / max(survey.empty_share, 1e-4) if self.goal.reward == Reward.OVERFLOWS else 0.0
        return Trial(job, 0.0 if job.restarts else survey.memory + waits_for_empty)

    def _rescue(self, needed: float) -> list[Trial]:
        """Solve the stand-in once it is clear that the roots' guides would cost more than that."""
        stand_in, outside = self.stand_in, self.outside
        if stand_in is None or needed < 3 * stand_in.cost:
            return []
        self.stand_in = None
        best = min(self.guides, key=lambda trial: trial.cost(-math.inf))

        def is_common(states: Counts) -> np.ndarray:
            return states[:, outside] == 0 if self.cut == Cut.EMPTY else self.guides[best].log_h(states, outside) <= best.job.log_cut

        solved = stand_in.solve(is_common, self.run.check_time)
        return [] if solved is None else [self._trial(*solved)]
