"""Guides from Cramér roots.

A root that slows a server is sound only while that server is busy. So a guide also has the terms that remain when
slowed stations are let go one by one, each weighted to take over as its stations empty. With equal loads and r
customers still to come, the weight for j stations let go is the number of ways to share those r with them, C(r + j, j).
A pilot scales r, by a guide's `spread`.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from gqsim.theory.ascents import ascent_to, joint_ascent, level_ascent, nested_members, sharing
from gqsim.theory.fluid import Ascent, Fluid
from gqsim.theory.steps import Array
from gqsim.theory.terms import Sum, Terms, with_phases

# Every term costs time at every event; beyond this many a network is covered by chains of stations instead.
MOST_TERMS = 32
# The exponent for a queue that cannot grow for long, and so has no root.
BOUNDED = 2.0

# With this many servers, much of the climb is made before the root applies.
MANY_SERVERS = 4
RAMPS = (1.0, 0.7, 0.5, 0.35)
# The most factors that a sum whose weights follow the total may tabulate.
MOST_FACTORS = 100_000

# A guide for each spread.
Family = Callable[[float], Terms]


def families(fluid: Fluid, station: int | None, levels: Mapping[int | None, int], affine: bool = False) -> list[Family]:
    """The guides worth trying for one station's level or, with `station` None, the total.

    `levels` has that level, and those of any stations that share the station's server. If `affine`, the
    terms' weights do not follow the total.
    """
    level = levels[station]
    ascent, _ = ascent_to(fluid, station, level)
    weights = sharing(fluid.network, max(ascent.held, key=ascent.held.__getitem__) if station is None else station)
    if len(weights) > 1:
        return [_longest(fluid, weights, levels, ascent)]
    if station is None and len(fluid.stations) > 1:
        return _total(fluid, ascent, level, list(range(len(fluid.stations))), affine)
    j = station or 0
    is_many = fluid.stations[j].servers >= MANY_SERVERS and not affine
    return [_level(fluid, j, level, ramp) for ramp in (RAMPS if is_many else RAMPS[:1])]


def _finite(ascent: Ascent, fluid: Fluid) -> Ascent:
    if math.isfinite(ascent.decay):
        return ascent
    held = {j: min(value, BOUNDED) for j, value in ascent.held.items()}
    return Ascent(BOUNDED, held, fluid.spread(held))


def _let_go(fluid: Fluid, held: Mapping[int, float], most: int) -> list[Array]:
    """A root, then what is left as its slowed stations empty, fewest first. At most `most` + 1 of them."""
    found: dict[bytes, Array] = {}
    queue = deque([dict(held)])
    while queue and len(found) <= most:
        held = queue.popleft()
        exponents = fluid.spread(held)
        if found.setdefault((exponents.round(7) + 0.0).tobytes(), exponents) is exponents:
            slowed = [j for j, gain in zip(held, fluid.service_gains(exponents, list(held)), strict=True) if gain < -1e-7]
            queue.extend({i: value for i, value in held.items() if i != j} for j in slowed)
    return list(found.values())


class _Weights:
    """Weighs the roots of a block of stations, the first of which holds them all."""

    def __init__(self, fluid: Fluid, ascent: Ascent, level: int) -> None:
        self.fluid, self.decay = fluid, max(ascent.decay, 1e-9)
        # By how many nats each station alone is rarer than the bottleneck.
        slack = np.clip(fluid.decays - np.where(ascent.exponents > 0, ascent.exponents, self.decay), 0.0, 10.0) * level
        slack[list(ascent.held)] = 0.0
        self.closeness = 1 / (1 + slack / 10)
        # A quick station needs no term of its own to speak of if it feeds the bottleneck, whose root counts its
        # customers anyway. If it does not, its term must be kept from drawing paths astray.
        feeds = np.minimum(np.expm1(ascent.exponents) / math.expm1(self.decay), 1.0)
        self.penalties = (1 - feeds) * (1 - self.closeness) * np.log(6 * (1 + slack))
        # Several servers are all busy, and so can be slowed as the root has it, only once they have enough to do.
        servers = np.array([station.servers for station in fluid.stations])
        self.penalties += self.decay * (servers - 1) * (1 + np.minimum(fluid.network.loads, 1.0)) / 2

    def count(self, root: Array) -> float:
        """How many bottlenecks a root holds, in effect."""
        return float(root @ self.closeness) / self.decay

    def sum(self, roots: list[Array], is_whole: bool, has_ramp: bool = False) -> Callable[[Array], Sum]:
        """The roots' sum, for any numbers of customers still to come."""
        from scipy.special import gammaln

        if is_whole and (has_ramp or all(station.servers < MANY_SERVERS for station in self.fluid.stations)):
            # Cycles end before the root that holds nothing would take over.
            roots = [root for root in roots if root.any()] or roots
        exponents = np.array([with_phases(self.fluid, root) for root in roots])
        let_go = np.maximum(roots[0] - np.array(roots), 0.0) / self.decay
        counts, fixed = let_go @ self.closeness, let_go @ self.penalties
        return lambda r: Sum(
            exponents, fixed + gammaln(np.add.outer(r, counts) + 1) - gammaln(counts + 1) - gammaln(r + 1)[..., None]
        )


def _level(fluid: Fluid, j: int, level: int, ramp: float) -> Family:
    """Until all the station's servers are busy, the exponents are `ramp` times the root's."""
    lengths = [0, *(length for length in fluid.thresholds(j) if length < level)]
    ascents = [_finite(level_ascent(fluid, j, length), fluid) for length in lengths]
    if ramp < 1:
        gentle = {i: ramp * value for i, value in ascents[0].held.items()}
        ascents.insert(0, Ascent(ramp * ascents[0].decay, gentle, fluid.spread(gentle)))
        lengths.insert(1, fluid.stations[j].servers)
    first = ascents[0]
    near = np.flatnonzero((first.exponents > 0) & (fluid.decays < 1.5 * first.exponents))
    held = {int(i): float(first.exponents[i]) for i in near} | dict(first.held)
    climb = _Weights(fluid, first, level).sum(_let_go(fluid, held, MOST_TERMS // 2), True, ramp < 1)
    bends = [
        _bend(with_phases(fluid, after.exponents) - with_phases(fluid, before.exponents), j, length)
        for before, after, length in zip(ascents, ascents[1:], lengths[1:], strict=False)
        if abs(after.decay - before.decay) > 1e-3 and length < level
    ]
    # However much a feeder holds, it passes customers on no faster than when it never runs dry.
    saturated = [
        _finite(level_ascent(fluid, j, 0, np.where(np.arange(len(fluid.decays)) == i, 0.0, fluid.decays)), fluid)
        for i in sorted(held, key=fluid.decays.__getitem__)
        if i != j and held[i] > 0 and (i in first.held or fluid.decays[i] < 1.001 * held[i])
    ][:2]

    def guide(spread: float) -> Terms:
        main = climb(np.array(spread * level / 3))
        if not saturated:
            return Terms((main, *bends))
        summit = first.decay * level + main.offsets[0]
        exponents = [main.exponents - with_phases(fluid, other.exponents) for other in saturated]
        offsets = [main.offsets - summit + other.decay * level for other in saturated]
        ceiling = Sum(np.vstack([0 * main.exponents[:1], *exponents]), np.concatenate([[0.0], *offsets]), -1)
        return Terms((main, ceiling, *bends))

    return guide


def _bend(change: Array, j: int, length: int) -> Sum:
    """A factor that adds `change` to the exponents once station `j` holds `length`, and joins the two sides."""
    sign = 1 if change[j] > 0 else -1
    return Sum(np.array([0 * change, sign * change]), np.array([0.0, -sign * change[j] * length]), sign)


def _total(fluid: Fluid, ascent: Ascent, level: int, stations: list[int], affine: bool) -> list[Family]:
    ascent = _finite(ascent, fluid)
    used = [j for j in stations if fluid.network.throughput[j] > 0]
    values = {j: float(min(ascent.decay, fluid.decays[j] if fluid.rooms[j] < level else math.inf)) for j in used}
    # Customers at a station this quick to empty add only a bounded noise if they are not counted.
    slow = {j: value for j, value in values.items() if fluid.decays[j] < 2.5 * ascent.decay or j in ascent.held}
    weights = _Weights(fluid, ascent, level)
    results: list[Family] = []
    for held in [values] if slow == values or not slow else [slow, values]:
        for blocks in _coverings(fluid, held):
            is_whole = len(blocks) == 1 and len(stations) == len(fluid.stations)
            sums = [weights.sum(roots, is_whole) for roots in blocks]
            counts = np.array([weights.count(roots[0]) for roots in blocks])
            shares = np.minimum(1.5 * counts / max(counts.sum(), 1e-9), 1.0)
            # Weights that follow the total tie every block to every arrival, which is dear if the blocks are many.
            follows = not affine and level * sum(map(len, blocks)) <= MOST_FACTORS and len(blocks) <= 12
            schedules = [np.arange(level, -1.0, -1)] if follows else []
            schedules += [np.array(level / 2)] if len(blocks) > 1 or not follows else []
            results += [partial(_product, sums, shares, schedule) for schedule in schedules]
    return results


def _product(sums: list[Callable[[Array], Sum]], shares: Array, to_come: Array, spread: float) -> Terms:
    return Terms(tuple(part(spread * share * to_come) for part, share in zip(sums, shares, strict=True)))


def _coverings(fluid: Fluid, held: Mapping[int, float]) -> Iterator[list[list[Array]]]:
    """Ways to cover the held stations with blocks of roots: every root there is, or a few along each chain."""
    blocks = [_let_go(fluid, {j: held[j] for j in part}, MOST_TERMS) for part in _components(fluid, list(held))]
    if len(blocks) > 1 and math.prod(map(len, blocks)) <= MOST_TERMS // 2:
        # Multiplied out, the weights can be right for each set, and the root that holds nothing can go.
        yield [[sum(roots[1:], roots[0]) for roots in itertools.product(*blocks)]]
    if (most := max(map(len, blocks))) <= MOST_TERMS:
        yield blocks
    if most > MOST_TERMS // 4:
        chains = _chains(fluid, list(held))
        for spill in (0.0, 0.5) if len(chains) > 1 else (0.0,) if most > min(len(held) + 1, MOST_TERMS) else ():
            yield [_nested(fluid, chain, held, spill) for chain in chains]


def _components(fluid: Fluid, stations: list[int]) -> list[list[int]]:
    """The sets of these stations that have no customers, and no source with a memory, in common."""
    bursty = [s for s, growth in enumerate(fluid.arrivals) if getattr(growth, "shape", None) != 1]
    fed_by = np.vstack([fluid.visits, fluid.entry[bursty] @ fluid.visits])[:, stations] > 0
    labels = np.arange(len(stations))
    for row in fed_by[fed_by.sum(axis=1) > 1]:
        labels[np.isin(labels, labels[row])] = labels[row][0]
    return [[stations[i] for i in np.flatnonzero(labels == label)] for label in np.unique(labels)]


def _chains(fluid: Fluid, stations: list[int]) -> list[list[int]]:
    """Cover the stations with chains, upstream first, along which most customers go on."""
    onward = fluid.routing[np.ix_(stations, stations)]
    if len(stations) < len(fluid.stations):
        onward = np.eye(len(stations)) - np.linalg.inv(fluid.visits[np.ix_(stations, stations)])
    chains = {i: [i] for i in range(len(stations))}
    for i, j in sorted(zip(*np.nonzero(onward > 0.5), strict=True), key=lambda pair: -onward[pair]):
        if chains[i] is not chains[j] and chains[i][-1] == i and chains[j][0] == j:
            chains[i].extend(chains[j])
            chains.update(dict.fromkeys(chains[j], chains[i]))
    return [[stations[k] for k in chain] for i, chain in chains.items() if chain[0] == i]


def _nested(fluid: Fluid, chain: list[int], held: Mapping[int, float], spill: float) -> list[Array]:
    """The roots that hold a chain's first k stations. Other chains lend its customers `spill` of their worth."""
    inside = np.isin(np.arange(len(fluid.stations)), chain)
    lent = np.log1p(spill * np.expm1(fluid.spread({j: value for j, value in held.items() if not inside[j]})))
    roots = [fluid.spread({j: held[j] for j in chain[:k]}) for k in range(len(chain), -1, -1)]
    return [np.maximum(root, lent) * inside for root in roots]


def _longest(fluid: Fluid, weights: dict[int, float], levels: Mapping[int | None, int], ascent: Ascent) -> Family:
    """A term for each set of queues that can grow together, each 1 where they reach the event side by side."""
    if None in levels:
        height = levels[None] / sum(1 / weight for weight in weights.values())
    else:
        height = min(weight * levels[j] for j, weight in weights.items() if j in levels)
    sets = nested_members(fluid.network, weights)
    if 2 ** len(weights) <= 2 * MOST_TERMS:
        sets = [list(part) for k in range(len(weights)) for part in itertools.combinations(weights, k + 1)]
    joints = [_finite(joint_ascent(fluid, members), fluid) for members in sets]
    exponents = np.array([with_phases(fluid, joint.exponents) for joint in joints])
    corners = np.array([sum(a * height / weights[j] for j, a in joint.held.items()) for joint in joints])
    sizes = np.array([len(members) for members in sets])
    others = [j for j, a in enumerate(joints[-1].exponents) if a == 0 and fluid.network.throughput[j] > 0]
    rest = _total(fluid, ascent, levels[None], others, True)[0] if None in levels and others else lambda _: Terms()
    return lambda spread: Terms((Sum(exponents, -corners - sizes * math.log(spread**2 / 3)), *rest(spread).sums))
