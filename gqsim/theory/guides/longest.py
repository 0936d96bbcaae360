"""Guides for queues that share a server, which serves the longest."""

import math
from collections.abc import Mapping
from enum import Enum, auto

import numpy as np

from gqsim.theory.ascents import joint_ascent, rising_sets, sharing
from gqsim.theory.fluid import Ascent, Fluid
from gqsim.theory.guides.roots import MOST_TERMS, Family, finite
from gqsim.theory.guides.totals import total_families
from gqsim.theory.terms import Sum, Terms, with_phases


class Footing(Enum):
    """How far theory vouches for the roots' guide."""

    SOUND = auto()  # no shared server, or the case of Leder, Dupuis and Wang: any queue reaching one weighted length
    PARTIAL = auto()  # the queues are as in that case but the event is not, so a lesser way to it may be overlooked
    NONE = auto()  # the queues feed one another, or change how they work, so the main way may be


def footing(fluid: Fluid, levels: Mapping[int | None, int]) -> Footing:
    aims = [j for j in range(len(fluid.stations)) if None in levels or j in levels]
    groups = [weights for j in aims if len(weights := sharing(fluid.network, j)) > 1]
    for members in map(list, groups):
        is_fed = np.count_nonzero(fluid.visits[np.ix_(members, members)]) > len(members)
        if is_fed or any(fluid.stations[j].slowdown or fluid.thresholds(j) for j in members):
            return Footing.NONE
    heights = [[weight * levels.get(j, math.nan) for j, weight in weights.items()] for weights in groups]
    return Footing.SOUND if all(np.allclose(own, own[0]) for own in heights) else Footing.PARTIAL


def longest_family(fluid: Fluid, weights: dict[int, float], levels: Mapping[int | None, int], ascent: Ascent) -> Family:
    """A term for each set of queues that can grow together, each 1 where they reach the event side by side."""
    aims = [j for j in weights if j in levels or None in levels]
    sets = rising_sets(fluid, weights, aims, every=2 ** len(weights) <= 2 * MOST_TERMS)
    joints = [finite(joint_ascent(fluid, members), fluid) for members in sets]
    exponents = np.array([with_phases(fluid, joint.exponents) for joint in joints])
    heights = [_height(weights, levels, members) for members in sets]
    corners = np.array([sum(a / weights[j] for j, a in joint.held.items()) for joint in joints]) * heights
    sizes = np.array([len(members) for members in sets])
    others = [j for j, a in enumerate(joints[-1].exponents) if a == 0 and fluid.network.throughput[j] > 0]
    rest = (
        total_families(fluid, ascent, levels[None], others, True)[0] if None in levels and others else lambda _: Terms()
    )
    return lambda spread: Terms((Sum(exponents, -corners - sizes * math.log(spread**2 / 3)), *rest(spread).sums))


def _height(weights: dict[int, float], levels: Mapping[int | None, int], members: list[int]) -> float:
    """The weighted length at which these queues, growing side by side, reach the event."""
    if None in levels:
        return levels[None] / sum(1 / weight for weight in weights.values())
    return min(weights[j] * levels[j] for j in members if j in levels)
