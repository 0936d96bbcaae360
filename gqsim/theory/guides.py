"""Guides from Cramér roots.

A root that slows a server is sound only while that server is busy. So a guide also has the terms that remain when
slowed stations are let go one by one, each placed to take over as its station empties: exp(a·(x - b)), where the
layer b is about log(κ) / decay customers thick. A pilot picks κ.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Mapping

import numpy as np

from gqsim.theory.ascents import ascent_to, joint_ascent, level_ascent, nested_members, sharing
from gqsim.theory.fluid import Ascent, Fluid
from gqsim.theory.steps import Array
from gqsim.theory.terms import Sum, Terms, with_phases

# Every term costs time at every event; beyond this many a network is covered by chains of stations instead.
MOST_TERMS = 32
# The exponent for a queue that cannot grow for long, and so has no root.
BOUNDED = 2.0

# A guide for each κ.
Family = Callable[[float], Terms]


def families(fluid: Fluid, station: int | None, levels: Mapping[int | None, int]) -> list[Family]:
    """The guides worth trying for one station's level or, with `station` None, the total.

    `levels` has that level, and those of any stations that share the station's server.
    """
    level = levels[station]
    ascent, _ = ascent_to(fluid, station, level)
    weights = sharing(fluid.network, max(ascent.held, key=ascent.held.__getitem__) if station is None else station)
    if len(weights) > 1:
        return [_longest(fluid, weights, levels, ascent)]
    if station is None and len(fluid.stations) > 1:
        return _total(fluid, ascent, level, list(range(len(fluid.stations))))
    return [_level(fluid, station or 0, level)]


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


def _placed(fluid: Fluid, roots: list[Array]) -> Callable[[Array], Sum]:
    """The sum of exp(a·(x - layers)) over the roots, for any layers."""
    exponents = np.array([with_phases(fluid, root) for root in roots])
    return lambda layers: Sum(exponents, -exponents[:, : len(layers)] @ layers)


def _layers(fluid: Fluid, ascent: Ascent, level: int, kappa: float) -> Array:
    """Each station's layer, in customers.

    A station that is slower to fill than the bottleneck needs little room if it feeds the bottleneck, whose root counts
    its customers anyway, and more if it does not, so that its own term seldom draws paths astray.
    """
    decay = max(ascent.decay, 1e-9)
    slack = np.clip(fluid.decays - decay, 0.0, 10.0) * level
    feeds = np.minimum(np.expm1(ascent.exponents) / math.expm1(decay), 1.0)
    feeds[list(ascent.held)] = 0.0
    slack[list(ascent.held)] = 0.0
    return (feeds * math.log(kappa) / (1 + slack / 10) + (1 - feeds) * np.log(kappa * (1 + slack))) / decay


def _level(fluid: Fluid, j: int, level: int) -> Family:
    lengths = [0, *(length for length in fluid.thresholds(j) if length < level)]
    ascents = [_finite(level_ascent(fluid, j, length), fluid) for length in lengths]
    first = ascents[0]
    near = np.flatnonzero((first.exponents > 0) & (fluid.decays < 1.5 * first.exponents))
    held = {int(i): float(first.exponents[i]) for i in near} | dict(first.held)
    roots = _let_go(fluid, held, MOST_TERMS // 2)
    # Cycles end before the root that holds nothing would take over.
    climb = _placed(fluid, [root for root in roots if root.any()] or roots)
    bends = [
        _bend(with_phases(fluid, after.exponents) - with_phases(fluid, before.exponents), j, length)
        for before, after, length in zip(ascents, ascents[1:], lengths[1:], strict=False)
        if abs(after.decay - before.decay) > 1e-3
    ]
    # However much a feeder holds, it passes customers on no faster than when it never runs dry.
    saturated = [
        _finite(level_ascent(fluid, j, 0, np.where(np.arange(len(fluid.decays)) == i, 0.0, fluid.decays)), fluid)
        for i in sorted(held, key=fluid.decays.__getitem__)
        if i != j and held[i] > 0 and fluid.decays[i] < 1.001 * held[i]
    ][:2]

    def guide(kappa: float) -> Terms:
        layers = _layers(fluid, first, level, kappa)
        main = climb(layers)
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


def _total(fluid: Fluid, ascent: Ascent, level: int, stations: list[int]) -> list[Family]:
    ascent = _finite(ascent, fluid)
    used = [j for j in stations if fluid.network.throughput[j] > 0]
    values = {j: float(min(ascent.decay, fluid.decays[j] if fluid.stations[j].capacity else math.inf)) for j in used}
    # Customers at a station this quick to empty add a bounded noise if they are not counted.
    slow = {j: value for j, value in values.items() if fluid.decays[j] < 2.5 * ascent.decay or j in ascent.held}
    choices = [values] if slow == values else [slow, values]
    results = []
    for held in choices:
        blocks = [_let_go(fluid, {j: held[j] for j in part}, MOST_TERMS) for part in _components(fluid, list(held))]
        if all(len(roots) <= MOST_TERMS for roots in blocks):
            results.append(_product(fluid, ascent, level, blocks, whole=len(stations) == len(fluid.stations)))
        if any(len(roots) > MOST_TERMS // 4 for roots in blocks) and len(chains := _chains(fluid, list(held))) > 1:
            for spill in (0.0, 0.5):
                blocks = [_nested(fluid, chain, held, spill) for chain in chains]
                results.append(_product(fluid, ascent, level, blocks, whole=False))
        elif any(len(roots) > MOST_TERMS for roots in blocks):
            results.append(_product(fluid, ascent, level, [_nested(fluid, chains[0], held, 0.0)], whole=True))
    return results


def _product(fluid: Fluid, ascent: Ascent, level: int, blocks: list[list[Array]], whole: bool) -> Family:
    if whole and len(blocks) == 1:
        blocks = [[root for root in blocks[0] if root.any()] or blocks[0]]
    sums = [_placed(fluid, roots) for roots in blocks]
    return lambda kappa: Terms(tuple(part(_layers(fluid, ascent, level, kappa)) for part in sums))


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
    rest = _total(fluid, ascent, levels[None], others)[0] if None in levels and others else lambda _: Terms()
    return lambda kappa: Terms((Sum(exponents, -corners - sizes * math.log(kappa / 6)), *rest(kappa).sums))
