"""Many estimates that serve one question, under one seed and one time limit."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gqsim.api.report import Report
from gqsim.common import checks
from gqsim.common.streams import seed_from
from gqsim.errors import Interrupted, UnreliableWarning
from gqsim.sampling.estimate import Estimate
from gqsim.sampling.options import Keywords, Options

Case = tuple[float, ...]
Answer = TypeVar("Answer", bound=Report | Estimate)

# The precision of a first look, which settles most comparisons.
COARSE = 0.25
# The samples of a look that is only to steer by: too few to be reliable, and so it is spared every check.
_SCOUTING = 256
# A search makes many comparisons, so each must clear its intervals with this much to spare: 3 standard errors at 95%.
MARGIN = 1.5
# A search shows itself about two thirds done after this many runs.
_USUAL_RUNS = 5
# How the warning begins of a run whose workers are lost. They would be lost to every later run too.
_LOST = "the loss of its workers"


class OutOfTime(Exception):
    """The search can make no more runs: its time limit has passed, or its workers are lost."""


class Trials:
    """Runs `question(case, **options)` for the cases that a search asks about, and keeps the best estimate of each.

    Progress is by the number of runs, which is a guess unless it is `planned`.
    """

    def __init__(self, question: Callable[..., Estimate], keywords: Keywords) -> None:
        self.planned = 0
        self.question = question
        self.keywords = keywords
        self.options = Options(**keywords)
        self.best: dict[Case, Estimate] = {}
        self.stopped = ""  # why the search ended early, if it did
        self._asked: dict[Case, float] = {}
        self._runs = 0
        self.events = 0
        self._start = time.monotonic()

    def at(self, case: Case, rtol: float, share: float = 1.0) -> Estimate:
        """The case's estimate to `rtol`, run only if need be, and for at most `share` of the time that is left."""
        if not self.is_known(case, rtol):
            self.rerun(case, rtol, share)
        return self.best[case]

    def is_known(self, case: Case, rtol: float) -> bool:
        """Whether asking for the case to `rtol` would add nothing."""
        if (estimate := self.best.get(case)) is None:
            return False
        precise = estimate.reliable and estimate.relative_error <= rtol
        return precise or self._asked[case] <= rtol or self.options.samples is not None

    def scout(self, case: Case, share: float = 1.0) -> None:
        """A quick estimate, which is only to steer by."""
        self.rerun(case, COARSE, share, samples=_SCOUTING)
        self._asked[case] = math.inf

    def rerun(self, case: Case, rtol: float, share: float = 1.0, **changes: int) -> None:
        """Estimate the case from a stream of its own."""
        if (left := self._left()) <= 0:
            raise OutOfTime(self._out_of_time)
        self._runs += 1
        seed = seed_from(np.random.SeedSequence(self.options.seed, spawn_key=(self._runs,)))
        keywords = {**self.keywords, "rtol": rtol, "time_limit": left * share, "rng": seed, **changes}
        if self.options.progress:
            keywords["progress"] = self._show
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UnreliableWarning)
                estimate = self.question(case, **keywords)
        except Interrupted as interruption:
            if interruption.result is not None:
                self.best.setdefault(case, interruption.result)
                self.events += interruption.result.events
            raise
        self.events += estimate.events
        is_lost = any(warning.startswith(_LOST) for warning in estimate.warnings)
        if is_lost or (not estimate.reliable and self._left() <= 0):
            # A run that was cut short must not displace one that finished.
            self.best.setdefault(case, estimate)
            raise OutOfTime("the workers were lost" if is_lost else self._out_of_time)
        self.best[case], self._asked[case] = estimate, rtol
        self._show(1.0, estimate)

    def precisions(self, finest: float) -> Iterator[float]:
        """From a first look down to `finest`, by way of the precision that was asked for."""
        rtol, precision = self.options.rtol, COARSE
        while precision > 1.5 * rtol:
            yield precision
            precision /= 3
        while rtol >= finest:
            yield rtol
            rtol /= 2

    def answer(self, search: Callable[[], None], report: Callable[[], Answer]) -> Answer:
        """Search, and report what was found even if the time limit, lost workers or Ctrl-C end the search."""
        try:
            search()
        except OutOfTime as stop:
            self.stopped = str(stop)
        except KeyboardInterrupt:
            self.stopped = "the run was interrupted"
            raise Interrupted(report()) from None
        result = report()
        if not result.reliable:
            warnings.warn(" ".join(result.warnings), UnreliableWarning, stacklevel=3)
        return result

    def account(self, doubts: list[str]) -> dict[str, Any]:
        """The fields that every `Report` has, given the reasons to doubt it."""
        return {
            "seconds": time.monotonic() - self._start,
            "seed": self.options.seed,
            "events": self.events,
            "reliable": not doubts,
            "warnings": tuple(doubts),
        }

    def _show(self, fraction: float, latest: Estimate | None) -> None:
        if progress := self.options.progress:
            done = self._runs - 1 + fraction
            progress(done / self.planned if self.planned else -math.expm1(-done / _USUAL_RUNS), latest)

    @property
    def _out_of_time(self) -> str:
        return f"the time limit of {self.options.time_limit:g} s was reached"

    def _left(self) -> float:
        return self.options.time_limit - (time.monotonic() - self._start)


def compare(estimate: Estimate, other: Estimate | float) -> int:
    """-1 if the estimate is surely below the other (or a log10), 1 if surely above, and 0 if that cannot be told."""
    estimates = [estimate, other] if isinstance(other, Estimate) else [estimate]
    if not all(each.reliable for each in estimates):
        return 0
    log10 = other.log10 if isinstance(other, Estimate) else other
    gap = (estimate.log10 - log10) * math.log(10) if estimate.log10 != log10 else 0.0
    error = MARGIN * math.hypot(*(each.relative_error for each in estimates))
    # Exact answers that differ only by rounding are equal.
    return 0 if abs(gap) <= max(error, 1e-9) else 1 if gap > 0 else -1


def checked_target(name: str, value: object, limit: float = 1.0) -> float:
    """A target, checked to lie above 0 and below `limit`."""
    if not 0 < (target := checks.finite(name, value)) < limit:
        checks.refuse(name, "be above 0 and below 1" if limit == 1 else "be positive", value)
    return target
