"""The likeliest way up: which Cramér root belongs to which event."""

import itertools
import math
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from gqsim.analysis.fluid import STEEPEST, Fluid, Root, positive_root
from gqsim.common.frozen import Array
from gqsim.model import Event, Network

# The busiest feeders that are checked for holding back a burst.
MOST_FEEDERS = 8
# In nats: about how much rarer each further customer of a bounded batch is.
BATCH_STEP = 0.5


def level_root(fluid: Fluid, j: int, length: int, limits: Array | None = None) -> Root:
    """How station `j` grows while it holds `length`: the steepest root that is sound.

    No exponent may exceed its own station's decay rate, or filling that station first would be the cheaper way: this
    is Lee's two-phase path, for any routing. A feeder that cannot keep up with the burst takes the exponent at which it
    just does.
    """
    from scipy.optimize import minimize_scalar

    limits = np.array(fluid.decays if limits is None else limits)
    there = fluid.holding({j: length})
    root = there.root(j, limits)

    def flatness(limit: float, i: int) -> float:
        limits[i] = limit
        return -min(there.root(j, limits).decay, STEEPEST)

    feeders = [int(i) for i in np.argsort(-fluid.network.loads) if i != j and root.exponents[i] > 1e-6]
    for i in feeders[:MOST_FEEDERS]:
        top = float(root.exponents[i])
        if math.isfinite(root.decay) and there.growth({**root.held, i: 0.999 * top}) < there.growth(root.held):
            limits[i] = minimize_scalar(flatness, bounds=(0.0, top), args=(i,), options={"xatol": 2e-3 * top}).x
            root = there.root(j, limits)
    return root


def total_root(fluid: Fluid, total: int) -> Root:
    """How the network comes to hold `total`: stations fill in order of decay rate (Parekh and Walrand, 4.5)."""
    decays = np.array(
        [
            level_root(fluid, j, total - 1, np.full_like(fluid.decays, np.inf)).decay
            if fluid.is_gradual(j) or any(level >= total for level in fluid.thresholds(j))
            else decay
            for j, decay in enumerate(fluid.decays)
        ]
    )
    order = [int(j) for j in np.argsort(decays.round(9)[::-1], kind="stable")]
    order = [len(decays) - 1 - j for j in order]  # among equals the last comes first: its root counts those upstream
    room = np.cumsum(np.minimum(fluid.rooms[order], total))
    last = min(int(np.searchsorted(room, total)), len(order) - 1)
    growing, decay = [order[last]], decays[order[last]]
    full = {j: float(decays[j]) for j in order[:last] if decays[j] < decay}
    there = fluid.holding({order[last]: int(min(total, fluid.rooms[order[last]])) - 1})

    def growth(stations: list[int], exponent: float) -> float:
        return there.growth(full | dict.fromkeys(stations, exponent))

    # Stations that share a bursty source can grow together more cheaply than any one alone.
    for j in order[last + 1 : last + 12]:
        if 0 < decay < math.inf and growth([*growing, j], decay * (1 - 1e-6)) > 0:
            growing.append(j)
            decay = positive_root(partial(growth, growing))
    held = full | dict.fromkeys(growing, min(float(decay), STEEPEST))
    return Root(float(decay), held, fluid.spread(held))


def joint_root(fluid: Fluid, members: Sequence[int]) -> Root:
    """How queues that share a server grow together: H is the same whichever it serves. `decay` sums the exponents."""
    flow = sum(fluid.network.throughput[members])
    columns = fluid.visits[:, members]

    def exponents(pace: float) -> dict[int, float]:
        services = [fluid.services[j] for j in members]
        losses = [min(-service.gain(-pace * flow), STEEPEST) for service in services]
        # Work brought back by later visits counts too.
        values = columns[members] @ np.array(losses)
        return {j: min(float(value), STEEPEST) for j, value in zip(members, values, strict=True)}

    def growth(pace: float) -> float:
        return fluid.inflow(fluid.spread(exponents(pace))) - pace * flow

    pace = positive_root(growth) if flow > 0 else 0.0
    held = exponents(min(pace, STEEPEST))
    return Root(sum(held.values()), held, fluid.spread(held))


def sharing(network: Network, j: int) -> dict[int, float]:
    """The stations that share station `j`'s server, itself included, with their weights; empty if it has its own."""
    for group in network.shared.values():
        weights = {network.index[name]: weight for name, weight in zip(group.stations, group.weights, strict=True)}
        if j in weights:
            return {i: weight for i, weight in weights.items() if network.throughput[i] > 0}
    return {}


def rising_sets(fluid: Fluid, weights: dict[int, float], aims: Collection[int], every: bool = False) -> list[list[int]]:
    """Sets of queues at a shared server that can grow together and include one of `aims`. The last has them all.

    A starved queue catches up at its weighted arrival rate, so unless `every` set is wanted they are taken in that
    order. A queue grows only while those that feed it are served, so it brings them along.
    """
    order = sorted(weights, key=lambda i: -weights[i] * fluid.network.throughput[i])
    sets: list[Sequence[int]] = [order[: k + 1] for k in range(len(order))]
    if every:
        sets = [part for k in range(len(order)) for part in itertools.combinations(order, k + 1)]
    closed = dict.fromkeys(tuple(i for i in order if fluid.visits[i, list(part)].any()) for part in sets)
    return sorted((list(part) for part in closed if any(j in aims for j in part)), key=len)


def root_for(fluid: Fluid, station: int | None, level: int) -> tuple[Root, float]:
    """The root for one station's level, or for the total if `station` is None, and about -log of the probability."""
    network = fluid.network
    if station is None and len(network.stations) > 1:
        root = total_root(fluid, level)
        weights = sharing(network, max(root.held, key=root.held.__getitem__))
        height = level / sum(1 / weight for weight in weights.values()) if weights else 0.0
    else:
        j = station or 0
        root = level_root(fluid, j, level - 1)
        weights = sharing(network, j)
        height = level * weights.get(j, 0.0)
        if len(weights) < 2:
            return root, _depth(fluid, j, level, root)
    if len(weights) < 2 or not height:
        return root, min(root.decay, STEEPEST) * level
    sets = rising_sets(fluid, weights, weights if station is None else [station])
    joints = [joint_root(fluid, members) for members in (sets[-1:] if station is None else sets)]
    depths = [sum(a * height / weights[i] for i, a in joint.held.items()) for joint in joints]
    best = joints[int(np.argmin(depths))]
    return Root(min(depths) / level, best.held, best.exponents), min(depths)


def _depth(fluid: Fluid, j: int, level: int, last: Root) -> float:
    """The climb's cost in nats, where each stretch between thresholds has its own root, and the top one has `last`."""
    starts, lengths = zip(*fluid.regimes(j, level), strict=True)
    decays = [level_root(fluid, j, length).decay for length in lengths[:-1]]
    decays.append(level_root(fluid, j, lengths[-1]).decay if fluid.is_gradual(j) else last.decay)
    return float(np.minimum(past_thresholds(fluid, j, decays), STEEPEST) @ np.diff(starts, append=level))


def past_thresholds(fluid: Fluid, j: int, decays: Sequence[float]) -> Array:
    """Station `j`'s decay rates. Where a threshold leaves it no root, a batch that has begun still goes on."""
    entries = zip(fluid.sources, fluid.network.traffic.entries, strict=True)
    batches = [source.batch for source, own in entries if source.batch and j in own]
    steps = [batch.abscissa if math.isfinite(batch.abscissa) else BATCH_STEP for batch in batches]
    return np.where(np.isinf(decays), min(steps, default=math.inf), decays)


def targets(network: Network, event: Event) -> list[tuple[int | None, int]]:
    """An event's parts as (station, level), with None for the total."""
    levels: list[tuple[int | None, int]] = [(network.index[name], n) for name, n in event.levels.items()]
    return levels if event.total is None else [(None, event.total), *levels]
