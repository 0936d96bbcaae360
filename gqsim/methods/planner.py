"""The choice of a guide for one goal, and of its window."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gqsim.analysis.fluid import Fluid
from gqsim.analysis.roots import root_for
from gqsim.engines.jobs import Window
from gqsim.estimands import Estimand
from gqsim.estimands.goals import Goal
from gqsim.importance.families import length_guides
from gqsim.importance.forms import Terms
from gqsim.importance.proofs import is_proven
from gqsim.importance.surrogate import Surrogate
from gqsim.methods.method import Check
from gqsim.methods.pilots import EVEN, Race
from gqsim.methods.trial import Trial
from gqsim.sampling.lanes import Part
from gqsim.sampling.run import Run

# A window has so many bands. They span its depth with a margin, and none is narrower than this, in nats.
BANDS, DEPTH_MARGIN, LEAST_SPAN, NARROWEST = 200, 1.3, 20.0, 0.25
# By this many nats above their start, most of the paths that fail at once have done so.
CLEAR = 2.5
# A guide that may overlook a way to the event is chosen over the surrogate only if it seems this much cheaper.
PENALTY = 100.0
# The surrogate is solved once sampling would take so many times as long, since it does not save all of that.
WORTHWHILE = 3.0
# Measured: an event among tilted clocks takes as long as so many on the chain, in which the surrogate's cost is told.
CLOCKED_COST = 2.5


def window_for(start: float, depth: float, log_boost: float = 0.0) -> Window:
    """For paths that start where log h is `start`, and climb by about `depth`. Pilots then move its centres."""
    band = max((DEPTH_MARGIN * depth + LEAST_SPAN) / BANDS, NARROWEST)
    return Window(start, band, np.full(BANDS, start), log_boost, int(CLEAR / band))


class Candidate(NamedTuple):
    guide: Terms
    fluid: Fluid
    tilts: bool


class Planner(ABC):
    """Builds and compares the jobs for one goal. Unless it `tilts`, paths are only split."""

    def __init__(self, estimand: Estimand, goal: Goal, run: Run, tilts: bool) -> None:
        self.estimand, self.goal, self.run, self.tilts = estimand, goal, run, tilts
        self.table, self.fluid = estimand.table, estimand.fluid(goal)
        self.depth = min(root_for(self.fluid, *aim)[1] for aim in list(goal.levels.items())[: self._aims])
        self.watched = goal.watched(self.table)
        self.is_proven = is_proven(self.fluid, goal.levels, self.watched)
        self._from_roots: dict[Trial, Terms] = {}
        self._from_surrogate: list[Trial] | None = None

    @abstractmethod
    def candidates(self) -> Iterator[Candidate]:
        """The guides from roots, the plainest first."""

    @abstractmethod
    def trial(self, candidate: Candidate) -> Trial: ...

    @abstractmethod
    def surrogate_trials(self, surrogate: Surrogate, best: Trial, guess: Terms) -> list[Trial]:
        """What comes of solving the surrogate, given the `best` trial so far and its guide."""

    def least_plain(self, trial: Trial, rtol: float) -> float:
        return 0.0

    def blind_spot(self) -> str:
        """A way to the event that only the surrogate seeks, so that no second opinion would show it."""
        return ""

    @property
    def may_have_surrogate(self) -> bool:
        # A clock that is exponential in it could not stand for one very long time.
        return self.watched.isdisjoint(self.fluid.stalls)

    def choose(self, rtol: float, log_others: float) -> tuple[Part, Check | None]:
        """The best job and, if nothing vouches for its guide, a check of it.

        A part that is small beside the others, which sum to exp(`log_others`), gets a short pilot.
        """
        best = self._race(rtol, log_others).winner()
        is_unaided = best in self._from_roots and not self.is_proven
        part = replace(best.part(self.least_plain(best, rtol)), doubt="" if self._from_surrogate else self.blind_spot())
        return part, self._second_opinions if is_unaided else None

    def is_within_reach(self) -> bool:
        """Whether a first look finds the goal at all."""
        return self._race(1.0, -math.inf).finds_anything()

    def _race(self, rtol: float, log_others: float) -> Race:
        if not self._from_roots:
            candidates = self.candidates()
            self._enter(next(candidates))
            if self.is_proven or not self._rescue(math.inf):
                for candidate in candidates:
                    self._enter(candidate)
        return Race(list(self._from_roots), self.run, rtol, log_others, self._rescue, self._from_surrogate or ())

    @property
    def penalty(self) -> float:
        return 1.0 if self.is_proven else PENALTY

    @property
    def _aims(self) -> int | None:
        # The members of a pool are much alike, and there may be thousands.
        return 8 if len(self.goal.levels) > 32 else None

    def _enter(self, candidate: Candidate) -> None:
        self.run.check_time()
        self._from_roots[self.trial(candidate)] = candidate.guide

    @cached_property
    def _surrogate(self) -> Surrogate:
        return Surrogate(self.estimand, self.goal, self.fluid, self.depth)

    def _rescue(self, needed: float) -> list[Trial]:
        """Solve the surrogate, once, when it is clear that the roots' guides would cost more than that."""
        needed *= 1.0 if self.table.is_exponential else CLOCKED_COST
        if (
            self._from_surrogate is not None
            or not self.may_have_surrogate
            or needed < WORTHWHILE * Surrogate.LEAST_COST
        ):
            return []
        if not self._surrogate.fits or needed < WORTHWHILE * self._surrogate.cost:
            return []
        best = min(self._from_roots, key=lambda trial: trial.cost(-math.inf))
        self._from_surrogate = self.surrogate_trials(self._surrogate, best, self._from_roots[best])
        return self._from_surrogate

    def _second_opinions(self) -> list[Trial]:
        """Trials whose guides have another origin than the roots."""
        guides = length_guides(self.fluid, self.goal.levels, self.watched, self.depth)
        plain = (Candidate(guide, self.fluid, tilts) for guide in guides for tilts in {False, self.tilts})
        others = self._from_surrogate or []
        return others if any(trial.evenness >= EVEN for trial in others) else [*others, *map(self.trial, plain)]
