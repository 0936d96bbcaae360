"""How long a surrogate chain lets each queue grow, and about how many states that makes."""

import math
from collections.abc import Collection, Mapping
from enum import IntEnum, auto

import numpy as np

from gqsim._kernels.goal import Reward
from gqsim.analysis.fluid import Fluid
from gqsim.analysis.roots import sharing
from gqsim.analysis.waits import wait_decay
from gqsim.estimands.goals import Goal
from gqsim.table.draft import Role
from gqsim.table.table import Counts, Table
from gqsim.table.views import View, Views

# A queue that is not the goal's is kept until it is this many nats rarer than the goal.
MARGIN = 5.0
# Past its level, the queue in which a customer waits is kept for so many nats more.
BEYOND_LEVEL = 3.0
# In nats. Where servers are many, the rate at which waits fall says little of how rare a late customer is.
RAREST_CROWD = 40.0


class Reach(IntEnum):
    """How far the queues may grow."""

    LEAST = auto()
    # A tagged customer beyond the chain counts as sure to be late, so such customers should be rarer than the answer.
    RARER_THAN_LATE = auto()
    AMPLE = auto()  # well beyond where the roots say that paths can go


def extents(fluid: Fluid, goal: Goal, watched: Collection[int], depth: float, reach: Reach) -> dict[int, int]:
    """The greatest length of each `watched` station, for queues up to `depth` nats rare."""
    total, tops, late = goal.levels.get(None), {}, 0.0
    if goal.reward == Reward.FOLLOWED:
        aims = watched if total else list(goal.levels)[:1]
        late = min(wait_decay(fluid, j or 0) for j in aims) * (fluid.table.detail.deadline or 0.0)
    for j in sorted(watched):
        station, decay = fluid.stations[j], float(np.clip(fluid.decays[j], 1e-3, 1e9))
        admitted = math.inf if reach == Reach.AMPLE else fluid.rooms[j] + 2 + _largest_batch(fluid)
        room = min(admitted, station.capacity or math.inf, _own_room(fluid, j))
        usual = _usual(fluid, goal, j, depth)
        if goal.reward == Reward.FOLLOWED and (j in goal.levels or total):
            top = goal.levels.get(j, total or 0) + BEYOND_LEVEL / decay + 2
            top = max(top, station.most_busy + (late / decay + 1) * (reach > Reach.LEAST))
            usual = _usual(fluid, goal, j, max(depth, min(late, RAREST_CROWD) * (reach > Reach.LEAST)))
            tops[j] = int(min(room, top, usual if fluid.is_gradual(j) else math.inf))
        elif goal.reward == Reward.WITHIN:
            start = sum(fluid.table.detail.start.values())
            arrivals = start + 2 * fluid.network.throughput[j] * (fluid.table.detail.deadline or 0.0) + 4 * depth
            is_counted = j in goal.levels or total
            tops[j] = int(min(room, goal.levels.get(j, total or 0) if is_counted else min(usual + start, arrivals)))
        elif j in goal.levels and goal.reward < Reward.MOVES:
            tops[j] = goal.levels[j]
        elif j in goal.levels and goal.targets["level"][j] <= room and not station.patience:
            # Those who are turned away sooner leave the rest to fill it further.
            tops[j] = int(
                min(room, goal.levels[j] + (usual if fluid.rooms[j] > goal.levels[j] else 0) + _largest_batch(fluid))
            )
        else:
            ends = goal.targets["level"][j] if goal.is_first_entry else math.inf
            tops[j] = int(min(ends, total or math.inf, room, usual + goal.levels.get(j, 0) + 1))
    return tops


def unrare(fluid: Fluid, tops: Mapping[int, int]) -> Counts:
    """The length up to which each station is not taken to be rare: all of one that its capacity bounds."""
    busy = fluid.network.throughput * fluid.network.traffic.service
    lengths = np.ceil(np.minimum(busy, fluid.servers)).astype(np.int64)
    for j, top in tops.items():
        lengths[j] = top if top >= (fluid.stations[j].capacity or math.inf) else lengths[j]
    return lengths


def _largest_batch(fluid: Fluid) -> float:
    return max((min(s.batch.most, 10 * s.batch.mean) for s in fluid.sources if s.batch), default=0.0)


def _own_room(fluid: Fluid, j: int) -> float:
    """What the capacities of its classes let a station hold."""
    return sum({(kind.owner, kind.capacity or math.inf): kind.capacity or math.inf for kind in fluid.kinds[j]}.values())


def _usual(fluid: Fluid, goal: Goal, j: int, depth: float) -> float:
    """The length that is `depth` nats rare, and a little more."""
    network, station, nats = fluid.network, fluid.stations[j], depth + MARGIN
    busy = station.most_busy
    if fluid.is_gradual(j):
        # However many come, they stay no longer than in a queue with endless servers.
        stay = network.traffic.service[j] + (station.patience.mean if station.patience else 0.0)
        mean = network.throughput[j] * stay
        crowd = mean + math.sqrt(2 * mean * nats) + nats + _largest_batch(fluid)
        if station.patience or crowd < busy:
            return min(crowd, busy + nats / max(fluid.decays[j], 1e-9))
    usual = nats / np.clip(fluid.decays[j], 1e-3, 1e9) + max([busy, *fluid.thresholds(j)])
    if len(weights := sharing(network, j)) > 1:
        # A shared server leaves one queue to grow only while another is as long, and may starve either.
        levels = [n * weights[i] / weights[j] for i, n in goal.levels.items() if i in weights]
        usual += max([goal.levels.get(None, 0), *levels])
    return float(usual)


def size_of(table: Table, views: Views, tops: Mapping[int, int], goal: Goal) -> float:
    """About how many states the chain has."""
    total = goal.levels.get(None)
    tagged = (
        _size(table, view, tops, total) * _positions(table, seat, view, tops) for seat, view in views.tagged.items()
    )
    return _size(table, views.untagged, tops, total) + sum(tagged)


def _positions(table: Table, seat: int, view: View, tops: Mapping[int, int]) -> float:
    line = table.places["line"] == table.places["line"][seat]
    top = tops.get(int(table.station_at[seat]), 1) if table.roles[seat] in (Role.LENGTH, Role.WAITING) else 1
    return top / 2 if view.kept[line].any() else top


def _size(table: Table, view: View, tops: Mapping[int, int], total: int | None) -> float:
    """The ways to fill the kept places. Under a `total`, queues fill a simplex and not a box."""
    size, queues, pooled = 1.0, list[float](), {j: len(pool) for pool in view.pools for j in pool}
    leaders = {pool[0] for pool in view.pools}
    for j, top in tops.items():
        sides, factor = _station_size(table, view, j, top)
        if j not in pooled:
            size, queues = size * factor, [*queues, *sides]
        elif j in leaders:
            size *= _arrangements(pooled[j], min(math.prod(sides), (total or math.inf) / pooled[j] * 2 + 3) * factor)
    size *= min(math.prod(queues), _arrangements(total, len(queues) + 1) if total else math.inf)
    for phases in table.phases:
        size *= _arrangements(table.places["count"][phases[0]], view.kept[phases].sum())
    batches = view.kept & np.isin(table.roles, [Role.PENDING, Role.BATCH])
    sizes = table.changes["by"][batches[table.changes["place"]]].max(initial=1) + 1
    turns = table.moves["among"][view.kept[table.moves["turn"]] & (table.moves["turn"] > 0)]
    return size * (1 + batches.sum() * sizes / (1 + (sizes > 2) * (batches.sum() > 1))) * turns.max(initial=1)


def _station_size(table: Table, view: View, j: int, top: int) -> tuple[list[float], float]:
    """The lengths of a station's queues, and the number of states that go with each."""
    own = np.flatnonzero(view.kept & (table.station_at == j))
    roles, servers = table.roles[own], min(list(table.network.stations.values())[j].most_busy, top)
    lines = own[np.isin(roles, [Role.LENGTH, Role.WAITING])]
    sides = [min(top, table.kinds[table.kind_at[seat]].capacity or top) + 1.0 for seat in lines]
    at_servers = np.isin(roles, [Role.SERVING, Role.HELD]).sum()
    factor = _arrangements(servers, at_servers) + (at_servers > 0) * _arrangements(servers - 1, at_servers)
    factor *= _arrangements(servers, (roles == Role.DISPLACED).sum() + 1)
    overlap = math.factorial(min(len(lines), 20)) if all(side > top for side in sides) else 1
    return sides, factor / overlap * max(np.isin(roles, [Role.UP, Role.REPAIR]).sum(), 1)


def _arrangements(things: float, places: float) -> float:
    """The number of ways to spread things over places."""
    if places <= 1:
        return 1.0
    return math.exp(min(math.lgamma(things + places) - math.lgamma(things + 1) - math.lgamma(places), 600.0))
