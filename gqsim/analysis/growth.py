"""What a tilt costs one clock.

A clock whose events are each favoured by a factor exp(g), its *gain*, draws its times from f(t) exp(g - θt), where
M(-θ) exp(g) = 1. θ(g) is the growth rate of E exp(g N(t)), with N(t) the clock's count of events.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gqsim.analysis.steps import STEPPED, steps_of
from gqsim.laws import MMPP, Arrivals, Deterministic, Exponential, Gamma, Law, Poisson
from gqsim.laws.modulated import Schedule

# No clock is sped up by more than about this factor: a law with an atom at 0 would otherwise have no root.
FASTEST = 1e12
# Stands for an infinite log M, which a root finder could not use.
ENDLESS = 700.0
# The values that a numerical growth rate keeps.
REMEMBERED = 2048


class Growth(ABC):
    """θ as a function of the gain, for one clock."""

    @abstractmethod
    def theta(self, gain: float) -> float:
        """The growth rate at this gain."""

    def rate(self, gain: float) -> float:
        """Events per unit time under the tilt: the slope of `theta`."""
        step = 1e-5
        return (self.theta(gain + step) - self.theta(gain - step)) / (2 * step)


class Renewal(Growth):
    """A clock with independent times, for which the gain is known as a function of θ."""

    @abstractmethod
    def gain(self, theta: float) -> float:
        """-log M(-θ)."""


@dataclass(frozen=True)
class GammaGrowth(Renewal):
    shape: float
    inverse_scale: float

    def theta(self, gain: float) -> float:
        return self.inverse_scale * math.expm1(min(gain / self.shape, 300.0))

    def gain(self, theta: float) -> float:
        return self.shape * math.log1p(theta / self.inverse_scale) if theta > -self.inverse_scale else -math.inf

    def rate(self, gain: float) -> float:
        return self.inverse_scale / self.shape * math.exp(gain / self.shape)


@dataclass(frozen=True)
class FixedGrowth(Renewal):
    value: float

    def theta(self, gain: float) -> float:
        return gain / self.value

    def gain(self, theta: float) -> float:
        return theta * self.value

    def rate(self, gain: float) -> float:
        return 1 / self.value


class NumericGrowth(Renewal):
    """Searches for roots ask it the same things many times, so it remembers its answers."""

    def __init__(self, log_mgf: Callable[[float], float], mean: float, abscissa: float) -> None:
        self.mean, self.abscissa = mean, abscissa
        self._log_mgf, self._theta = lru_cache(REMEMBERED)(log_mgf), lru_cache(REMEMBERED)(self._solve)

    def gain(self, theta: float) -> float:
        return -self._log_mgf(-theta)

    def theta(self, gain: float) -> float:
        return gain / self.mean if abs(gain) < 1e-12 else self._theta(gain)

    def _solve(self, gain: float) -> float:
        # By Jensen's inequality θ is at least gain / mean, which brackets it on one side.
        near, far = 0.0, max(gain / self.mean, -self.abscissa * (1 - 1e-12))
        while gain > 0 and self.gain(far) < gain and far * self.mean < FASTEST:
            near, far = far, 4 * far
        if abs(self.gain(far)) <= abs(gain):
            return far
        return root_between(lambda theta: self.gain(theta) - gain, near, far)


class InterruptedGrowth(NumericGrowth):
    """Each of some servers that all stop together. Over one up time and one repair, the gains cancel."""

    def __init__(self, service: Renewal, servers: int, up: Law, repair: Law, cap: float | None = None) -> None:
        self._service, self._servers = service, servers
        self._working, self._mending = growth_of(up, cap), growth_of(repair, cap)
        mean = (up.mean + repair.mean) / up.mean / service.rate(0.0)
        super().__init__(self._find_log_mgf, mean, min(_abscissa(service), _abscissa(self._mending) / servers))

    def _find_log_mgf(self, s: float) -> float:
        if (lost := self._mending.gain(-s * self._servers)) < -ENDLESS:
            return ENDLESS
        return min(-self._service.gain(-s - self._working.theta(-lost) / self._servers), ENDLESS)

    def _solve(self, gain: float) -> float:
        """Two roots in turn, which is far quicker than one within the other."""
        while_up = self._service.theta(gain)

        def surplus(theta: float) -> float:
            gains = self._working.gain(self._servers * (theta - while_up)), self._mending.gain(self._servers * theta)
            return max(gains[0], -ENDLESS) + max(gains[1], -ENDLESS)

        return root_between(surplus, 0.0, while_up)


@dataclass(frozen=True)
class ModulatedGrowth(Growth):
    process: MMPP

    def theta(self, gain: float) -> float:
        return float(self.process.perron(gain)[0]) if gain else 0.0


@lru_cache(maxsize=256)
def growth_of(law: Law | Poisson, cap: float | None = None) -> Renewal:
    """The growth rate of a clock with this law.

    With a `cap`, laws without a closed form take the stepped tilt that the kernels sample, which heavy tails have too.
    """
    if isinstance(law, Poisson | Exponential):
        return GammaGrowth(1.0, law.rate)
    if isinstance(law, Gamma):
        return GammaGrowth(law.shape, law.shape / law.mean)
    if isinstance(law, Deterministic):
        return FixedGrowth(law.value)
    if cap is not None and isinstance(law, STEPPED):
        steps = steps_of(law)
        return NumericGrowth(lambda s: steps.log_mgf(s, cap), law.mean, math.inf)
    return NumericGrowth(law.log_mgf, law.mean, law.abscissa)


def source_growth(arrivals: Arrivals, cap: float | None = None) -> Growth:
    """The growth rate of one copy of a source."""
    if isinstance(arrivals, Schedule):
        return growth_of(Poisson(arrivals.rate))
    return ModulatedGrowth(arrivals) if isinstance(arrivals, MMPP) else growth_of(arrivals, cap)


def mixed_growth(shares: Sequence[float], laws: Sequence[Law], cap: float | None = None) -> Renewal:
    """The growth rate of a clock whose every time has one of these laws, at random."""
    return growth_of(laws[0], cap) if len(set(laws)) == 1 else _mixture(tuple(shares), tuple(laws), cap)


@lru_cache(maxsize=64)
def _mixture(shares: tuple[float, ...], laws: tuple[Law, ...], cap: float | None) -> Renewal:
    parts, weights = [growth_of(law, cap) for law in laws], np.array(shares)

    def log_mgf(s: float) -> float:
        return math.log1p(weights @ np.expm1([min(-part.gain(-s), ENDLESS) for part in parts]) / weights.sum())

    return NumericGrowth(log_mgf, float(weights @ [law.mean for law in laws]), min(map(_abscissa, parts)))


def root_between(function: Callable[[float], float], one: float, other: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, one, other, xtol=1e-300, rtol=1e-11, maxiter=500))


def _abscissa(growth: Renewal) -> float:
    if isinstance(growth, GammaGrowth):
        return growth.inverse_scale
    return growth.abscissa if isinstance(growth, NumericGrowth) else math.inf
