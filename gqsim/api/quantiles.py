"""Percentiles of waits and delays.

The interval runs from a time that is surely exceeded more often than the probability to one that surely is not. That
assumes nothing of the tail between them, so it holds where the law has atoms. A steep tail parts two close times by a
wide margin, so rough estimates are enough.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Unpack

from gqsim.analysis.stability import require_stable
from gqsim.api.axes import STRIDE, Fine
from gqsim.api.crossing import SHARE, Crossing, is_exact
from gqsim.api.promises import Measure
from gqsim.api.trials import COARSE, checked_target
from gqsim.common import limits
from gqsim.estimands import Delay, Wait
from gqsim.methods.answering import LONGEST_SOLVE
from gqsim.methods.choice import exact_seconds
from gqsim.model import Network
from gqsim.model.network import require_network
from gqsim.sampling.estimate import Estimate
from gqsim.sampling.options import Keywords, Options

# Where the tails are exact, the time is found to the digits that an exact answer shows.
_POLISH = 1e-7
# Each round's tails are this much more precise than the last's, down to this share of `rtol`: a tail that needs more
# hardly falls at all.
_REFINEMENT, _FINEST = 2.0, 0.02
# The first time that is tried, as a share of a rough guess: one that is too short is quick to estimate.
_CAUTION = 0.6
# Quick estimates go on until one is within so many times `rtol` of the crossing, or there have been so many.
_NEAR, _MOST_SCOUTS = 3.0, 4


@dataclass(frozen=True, kw_only=True)
class Quantile(Estimate):
    """An `Estimate` of a time. The interval need not be centred, and `relative_error` is that of its further end."""

    def _rows(self) -> list[tuple[str, str]]:
        label, (low, high) = self.quantity[:1].upper() + self.quantity[1:], self.interval
        if self.reliable and not self.relative_error:
            rows = [(label, f"{self.value:.7g}"), ("Method", f"{self.method}, {self.seconds:.2f} s")]
            return rows + [("Reason", self.note)] * bool(self.note)
        rows = [row for row in super()._rows() if row[0] == "Method"]
        digits = max(4, 2 - math.floor(math.log10(min(self.relative_error, 1.0) or 1.0)))
        value = f"{self.value:.{digits}g}" if math.isfinite(self.value) else "unknown"
        error = f" ± {100 * self.relative_error:.2g}%" if self.relative_error < 0.99 else ""
        interval = f"{low:.{digits}g} to {high:.{digits}g}" if high < math.inf else f"{low:.{digits}g} or more"
        verdict = "" if self.reliable else "  (NOT RELIABLE)"
        return [(label, value + error + verdict), (f"{100 * self.confidence:g}% interval", interval), *rows]


def wait_quantile(
    network: Network, station: str, probability: float, *, source: str | None = None, **options: Unpack[Keywords]
) -> Estimate:
    """The least wait at `station` that at most this fraction of those admitted, or of `source`'s, exceed.

    The interval and `rtol` are of the time.
    """
    require_network(network)
    network.members(station)
    search = QuantileSearch(network, Measure("wait", station, source), probability, options)
    return search.trials.answer(search.run, search.report)


def delay_quantile(
    network: Network, probability: float, *, source: str | None = None, **options: Unpack[Keywords]
) -> Estimate:
    """The least time in the network that at most this fraction of those not lost, or of `source`'s, exceed.

    The interval and `rtol` are of the time.
    """
    search = QuantileSearch(network, Measure("delay", None, source), probability, options)
    return search.trials.answer(search.run, search.report)


class QuantileSearch(Crossing):
    def __init__(self, network: Network, measure: Measure, probability: float, keywords: Keywords) -> None:
        require_network(network)
        measure.check(network)
        target, options = checked_target("probability", probability), Options(**keywords)
        require_stable(network)
        self.network, self.measure, self.rtol = network, measure, options.rtol
        keywords = keywords | {"rng": options.seed}
        if progress := options.progress:
            keywords["progress"] = lambda *_: progress(*self._so_far())
        # The value lies between the ends, though not at the middle, so they are kept a little closer than 2 rtol.
        super().__init__(Fine(0.0, limits.LARGEST, 1.8 * self.rtol, _POLISH), target, keywords)

    def estimate(self, value: float, **keywords: Unpack[Keywords]) -> Estimate:
        return self.measure.of(self.network, value, **keywords)

    def guess(self) -> float:
        return _CAUTION * self.measure.rough_time(self.network, self.target)

    def expected_line(self, value: float, log_probability: float) -> tuple[bool, float]:
        return False, max(-log_probability, 1e-3) / value if value else -math.log(self.target) / self.guess()

    def precisions(self, finest: float) -> Iterable[float]:
        return [finest]

    def run(self) -> None:
        if (longest := self.measure.longest(self.network)) < math.inf:
            self.probe(longest, COARSE)
        self._scout(longest)
        for precision in self._rounds():
            if not self.cross(precision) or self.axis.is_settled(*self.bracket()):
                return
            if not all(each.reliable for each in self._at(self.likely)):
                break
        self.enclose(precision)

    def report(self) -> Quantile:
        low, high = self.bracket()
        low, options = max(low, 0.0), self.trials.options
        value, ends = self._value(low, high), self._at((low, high))
        if len(ends) == 2 - (high == 0) and all(map(is_exact, ends)) and self.axis.is_settled(low, high, True):
            value = low = high = _shortest(low, high)
        error = max(high - value, value - low) / value if 0 < value < math.inf else 0.0 if high == 0 else math.inf
        shown = ends if self.axis.is_settled(low, high) else self._at(self.likely) or list(self.estimates.values())
        whose = "" if self.measure.source is None else f" of source {self.measure.source!r}"
        return Quantile(
            value=value,
            log10=math.log10(value) if value else -math.inf,
            stderr=error * value / NormalDist().inv_cdf((1 + options.confidence) / 2) if value else error,
            interval=(low, high),
            method=next((each.method for each in shown if not is_exact(each)), "exact" if shown else options.method),
            samples=sum(each.samples for each in shown),
            confidence=options.confidence,
            relative_error=error,
            quantity=f"{self.measure.kind}{whose} exceeded with probability {self.target:g}",
            note=self._note(ends[-1]) if high == 0 else "",
            **self.trials.account(self._doubts(error, shown)),
        )

    def _scout(self, longest: float) -> None:
        """Find the place by quick estimates, so that only the two on its sides need be reliable.

        Where those two would be too close for a first look to tell, rougher ones have to enclose it anyway.
        """
        time, is_steep = min(self.guess(), _CAUTION * longest), -math.log(self.target) * self.rtol >= COARSE
        if self.trials.options.samples is not None or not (time and is_steep) or self._is_solved(time):
            return
        for _ in range(_MOST_SCOUTS):
            self.trials.scout((time,), SHARE)
            aim = self.aim()
            if aim is None or not time / STRIDE < aim < longest or abs(aim - time) < _NEAR * self.rtol * time:
                return
            time = min(aim, STRIDE * time)

    def _is_solved(self, time: float) -> bool:
        """Whether the tails are likely to be exact."""
        network, station, method = self.network, self.measure.station, self.trials.options.method
        source = self.measure.source if len(network.sources) > 1 else None
        tail = Delay(network, time, source) if station is None else Wait(network, station, time, source)
        return method == "exact" or (method == "auto" and exact_seconds(tail.pruned().reduced()) < LONGEST_SOLVE)

    def _rounds(self) -> Iterator[float]:
        precision = COARSE
        yield precision
        while self.trials.options.samples is None and (precision := precision / _REFINEMENT) > _FINEST * self.rtol:
            yield precision

    def _at(self, times: Iterable[float]) -> list[Estimate]:
        estimates = self.estimates
        return [estimates[time] for time in dict.fromkeys(times) if time in estimates]

    def _value(self, low: float, high: float) -> float:
        """Where the log of the tail crosses the target, on the line between the ends if they are close."""
        if high == 0:
            return 0.0
        if not self.axis.is_settled(low, high):
            aim = self.aim()
            return high if aim is None else min(max(aim, low, self.likely[0]), high, self.likely[1], limits.LARGEST)
        above, below = (each.log10 - math.log10(self.target) for each in self._at((low, high)))
        # A tail that drops to nothing ends in an atom, or very steeply.
        value = high if below == -math.inf else low + (high - low) * above / (above - below)
        rtol = self.rtol * (1 - 1e-9)
        return min(max(value, high / (1 + rtol), low), low / (1 - rtol), high)

    def _note(self, at_zero: Estimate) -> str:
        return at_zero.note or f"the {self.measure.words(0.0)} is only {at_zero.value:.3g}"

    def _doubts(self, error: float, shown: list[Estimate]) -> list[str]:
        if error <= self.rtol or (self.trials.options.samples is not None and error < 1):
            return []
        doubts = list(dict.fromkeys(warning for each in shown[-2:] for warning in each.warnings))
        cause = self.trials.stopped or ("the tails are not reliable" if doubts else "the tail hardly falls there")
        return [*doubts, f"the time was not found to ±{100 * self.rtol:g}%: {cause}"]

    def _so_far(self) -> tuple[float, Estimate | None]:
        """The progress, by how far the interval has closed on a log scale, and the time so far."""
        estimate = self.report()
        if not 0 < estimate.relative_error < 1:
            return 0.0, None
        done = min(math.log(estimate.relative_error) / math.log(self.rtol), 1.0)
        return done, replace(estimate, reliable=False, warnings=("the run is not over",))


def _shortest(low: float, high: float) -> float:
    """The number with the fewest digits from `low` to `high`, which is the atom if there is one at a round time."""
    rounded = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
    return next((number for number in rounded if low <= number <= high), high)
