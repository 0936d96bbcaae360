"""The values that a search may try. They are so ordered that the probability falls as they rise."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

# Until the answer is enclosed, a step changes a value by at most this factor: a wild guess can be costly to estimate.
STRIDE = 4.0
# Of the width within which an answer is settled, the share that lies between the two values tried on its sides.
_STRADDLE = 0.85
# The same, once one of them is known. The rest is for rounding.
_REACH = 0.95


@dataclass(frozen=True)
class Axis(ABC):
    """Values from `least` to `most`. In the methods, `low` misses the target and `high` meets it, or is infinite."""

    least: float
    most: float

    @abstractmethod
    def is_settled(self, low: float, high: float, is_exact: bool = False) -> bool:
        """Whether `high` is close enough to `low` to be the answer."""

    @abstractmethod
    def between(self, low: float, high: float, aim: float, is_exact: bool = False) -> float:
        """The value to try next, if the probability should cross the target at `aim`."""

    @abstractmethod
    def away(self, value: float, steps: float) -> float:
        """The value that many of the least steps that matter higher."""

    def middle(self, low: float, high: float) -> float:
        return math.sqrt(low * high) if 0 < STRIDE * low < high else (low + high) / 2

    def above(self, value: float) -> float:
        """The furthest that one step goes up."""
        return min(value * STRIDE if value > 0 else value / STRIDE, self.most)

    def below(self, value: float) -> float:
        return max(value / STRIDE if value > 0 else value * math.sqrt(STRIDE), self.least)


class Whole(Axis):
    """Whole numbers."""

    def is_settled(self, low: float, high: float, is_exact: bool = False) -> bool:
        return high <= max(low + 1, self.least)

    def between(self, low: float, high: float, aim: float, is_exact: bool = False) -> float:
        return math.ceil(min(max(aim, low + 1, self.least), high - 1, self.most))

    def away(self, value: float, steps: float) -> float:
        return value + steps

    def above(self, value: float) -> float:
        return min(super().above(value) + STRIDE * (value > 0), self.most)


@dataclass(frozen=True)
class Fine(Axis):
    """Real numbers, to within the share `tolerance`, or `polish` where the probabilities are exact."""

    tolerance: float
    polish: float

    def is_settled(self, low: float, high: float, is_exact: bool = False) -> bool:
        return high <= max(low * (1 + self._width(is_exact)), self.least)

    def between(self, low: float, high: float, aim: float, is_exact: bool = False) -> float:
        """Just to one side of the aim, since an estimate at the crossing itself can never be told from the target."""
        if aim <= self.least and low < self.least:
            return self.least
        width = self._width(is_exact)
        half = (1 + width) ** (_STRADDLE / 2)
        value = aim * half if high - aim > aim - low else aim / half
        value = min(max(value, low * half), high / half)
        # The further from the crossing the sooner it is told, so an end that is near enough gets the furthest partner.
        reach, margin = (1 + width) ** _REACH, math.sqrt(half)
        if high / reach * margin < aim < high:
            value = high / reach
        elif low < aim < low * reach / margin:
            value = low * reach
        value = min(max(value, self.least), self.most)
        # Digits far finer than the width say nothing.
        return float(f"{value:.{math.ceil(-math.log10(width * (1 - _REACH)))}e}")

    def away(self, value: float, steps: float) -> float:
        return value * (1 + self.tolerance) ** (steps / 2)

    def below(self, value: float) -> float:
        """A time may be 0, which no number of steps would reach."""
        return super().below(value) if self.least else 0.0

    def _width(self, is_exact: bool) -> float:
        return min(self.polish, self.tolerance) if is_exact else self.tolerance
