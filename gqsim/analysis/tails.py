"""What a run of finite length does not see of a law: the times that are too long to have been drawn."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gqsim.common.frozen import Array
from gqsim.laws import Exponential, Law

# Times in units of the mean, from negligible to beyond any run, with this many to each doubling.
PER_DOUBLING = 4
TIMES = 2.0 ** np.arange(-12, 60, 1 / PER_DOUBLING)
WIDTHS = np.diff(TIMES, append=TIMES[-1])
# One run in twenty meets none of what it should meet this many times.
FEW = 3
# All exponential laws have this one's shape.
UNIT = Exponential(1.0)


@dataclass(frozen=True, eq=False)
class Tail:
    """P(T > t) and E[(T − t)⁺] at `TIMES`, for a law scaled to mean 1. Both are rough, and err on the high side."""

    survival: Array
    excess: Array

    def unseen_mean(self, draws: float) -> float:
        """The share of the mean that so many draws may miss."""
        return _unseen(self.excess, draws * self.survival)

    def unseen_wait(self, draws: float, stalls: int, longest: float) -> float:
        """The share of a mean wait that is due to services that so many draws may miss.

        A long wait takes `stalls` long services at once, so its tail goes as `excess` to that power (Foss and Korshunov
        2012); for one server that is Pollaczek and Khinchine's formula. The queue stops growing after `longest`.
        """
        areas = self.excess**stalls * WIDTHS * (longest > TIMES)
        beyond = np.cumsum(areas[::-1])[::-1]
        return _unseen(beyond / beyond[0], draws * self.survival * self.excess ** (stalls - 1)) if areas.any() else 0.0

    def seen_square(self, draws: float) -> float:
        """The second moment, without the times beyond the longest of so many draws."""
        return float((2 * TIMES * self.survival * WIDTHS)[draws * self.survival > 1].sum())


def _unseen(shares: Array, counts: Array) -> float:
    """The greatest share that rests on a few episodes, if `counts` of them are expected to bring `shares`."""
    return float((shares / np.maximum(counts / FEW, 1.0)).max())


def tail_of(law: Law) -> Tail:
    return _tail_of(UNIT if isinstance(law, Exponential) else law)


# A run asks several times about each law, and a large network may have thousands.
@lru_cache(maxsize=4096)
def _tail_of(law: Law) -> Tail:
    survival = np.exp(law.log_survival(TIMES * law.mean))
    excess = np.cumsum((survival * WIDTHS)[::-1])[::-1]
    return Tail(survival, excess / excess[0])
