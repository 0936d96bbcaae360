"""Roughly how long a network takes to forget its state. Warm-ups are multiples of this."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gqsim.analysis.bounds import longest
from gqsim.common.frozen import Array
from gqsim.laws import MMPP, Arrivals, Law, Poisson
from gqsim.laws.arrivals import dispersion
from gqsim.laws.modulated import Schedule
from gqsim.model import Network, Station, traffic
from gqsim.model.consistency import blocking_stations
from gqsim.model.features import Feature, is_exponential

# The variability of a law may be infinite, and a warm-up may not.
MOST_VARIABILITY = 100.0
# Even a queue with regular laws takes time to cross its buffer.
LEAST_SPREAD = 0.05
# A queue that is held back at some length strays about this far beyond it.
OVERSHOOT = 10
# The log of a number of relaxations that no run lasts.
LOG_FOREVER = 40.0
# A patience that is more variable than this can run out at any moment, as an exponential one does.
NEARLY_MEMORYLESS = 0.9
# The least share of its pace with which a station is taken to clear a backlog. The relaxation allows for less.
LEAST_SPARE = 0.2

Variability = Callable[[Law], float]


def capped_variability(law: Law) -> float:
    """The squared coefficient of variation, up to `MOST_VARIABILITY`."""
    return min(law.variance / law.mean**2, MOST_VARIABILITY) if law.mean else 0.0


def memory(network: Network, variability: Variability = capped_variability) -> float:
    """The time: the sources' own memory, then a customer's way through, then the slowest queue's relaxation.

    A queue relaxes in about (ca² + cs²) / (2 (1 − √ρ)²) services (Whitt 1989), or sooner if its length is bounded.
    """
    queues = _queues(network, variability)
    relaxations = [_settling(network, queue) for queue in _with_pools(network, _with_blocking(network, queues))]
    arriving = sum(source.rate for source in network.sources.values())
    way = network.throughput @ [queue.residual for queue in queues] / arriving
    # A schedule is never forgotten. What it adds is the backlog of its peak, which is in the relaxations.
    random = [source.arrivals for source in network.sources.values() if not isinstance(source.arrivals, Schedule)]
    own = max((_source_memory(arrivals, variability) for arrivals in random), default=0.0)
    return float(own + way + max(relaxations) + sum(relaxations) / 10)


def draining(network: Network, start: Mapping[str, int]) -> float:
    """Roughly how long the customers who are there at time 0, and the queues that they cause, take to clear."""
    if not start:
        return 0.0
    counts, times = np.zeros(len(network.stations)), [0.0]
    counts[[network.index[name] for name in start]] = list(start.values())
    routes = [network.destinations(station) for station in network.stations.values()]
    for queue, count in zip(_queues(network, capped_variability), traffic.solve(routes, counts), strict=True):
        station, service = queue.station, queue.station.service.mean / (queue.station.speeds[0] or 1.0)
        # An overloaded station is as full as it can be in the long run too.
        spare = station.servers * station.availability * (1 - queue.load if queue.load < 1 else 1.0)
        waiting = count * service / spare
        # The last of n exponential times ends after about log n means.
        if station.patience:
            waiting = min(waiting, station.patience.mean * math.log1p(count))
        times.append(waiting + service * math.log1p(min(count, station.servers)))
    return max(times) + sum(times) / 10


class _Queue(NamedTuple):
    """A station on its own. `pace` is the rate at which it can serve, and `residual` the rest of a service."""

    station: Station
    load: float
    pace: float
    residual: float
    spread: float
    bound: float
    ahead: tuple[float, ...] = ()  # the load of the first priority, of the first two, and so on but for the last


def _queues(network: Network, variability: Variability) -> list[_Queue]:
    loads, services = network.loads.copy(), network.traffic.service
    for group in network.shared.values():
        members = [network.index[name] for name in group.stations]
        loads[members] = loads[members].sum()
    limits = [most for each in network.sources.values() for most in (each.admit_below, each.capacity) if most]
    residuals = services * (1 + _service_variability(network, variability)) / 2
    rows = zip(network.stations.values(), longest(network), spreads(network, variability), strict=True)
    queues, ahead = [], _loads_ahead(network)
    for j, (station, bound, spread) in enumerate(rows):
        pace = station.servers * station.availability / services[j]
        if station.patience:
            bound = min(bound, station.patience.mean * pace + OVERSHOOT)
        elif loads[j] >= 1 and math.isinf(bound):
            # It is stable only because it turns customers away, or speeds up, at some length.
            bound = max([*limits, station.slowdown.level if station.slowdown else 1]) + OVERSHOOT
        queues.append(
            _Queue(station, loads[j], pace, residuals[j] * (network.throughput[j] > 0), spread, bound, ahead[j])
        )
    return queues


def _loads_ahead(network: Network) -> list[tuple[float, ...]]:
    shares = [defaultdict[int, float](float) for _ in network.stations]
    for visit, share in zip(network.visits.visits, network.traffic.mix, strict=True):
        shares[visit.station][visit.priority] += share * visit.law.mean / network.traffic.service[visit.station]
    return [
        tuple(accumulate(load * own[priority] for priority in sorted(own)[:-1]))
        for load, own in zip(network.loads, shares, strict=True)
    ]


def _with_blocking(network: Network, queues: list[_Queue]) -> list[_Queue]:
    """A station that is held back by another lends it its waiting room, so that the two may be one long queue."""
    blockers, merged = blocking_stations(network, network.visits), list(queues)
    for i in network.completion_order[::-1] if blockers else ():
        for j in blockers.intersection(network.successors[i]) - {i}:
            merged[j] = merged[j]._replace(bound=merged[j].bound + merged[i].bound)
    return merged


def _with_pools(network: Network, queues: list[_Queue]) -> list[_Queue]:
    """Copies of a station work side by side, so one stands for all. Behind a balancer they are also one long queue."""
    others, pooled = set[int](), []
    for members in map(network.members, network.pools):
        busiest = max(members, key=lambda j: queues[j].load)
        others.update(set(members) - {busiest})
        queue = queues[busiest]
        pooled.append(queue._replace(pace=queue.pace * len(members), bound=queue.bound * len(members)))
    return [queue for j, queue in enumerate(queues) if j not in others] + pooled


def _settling(network: Network, queue: _Queue) -> float:
    """The time in which one station forgets its length, the mix of its classes, and whether it is down."""
    if not queue.residual:
        return 0.0

    def time(load: float, bound: float) -> float:
        return relaxation(load, queue.spread, bound) / queue.pace

    settling = time(queue.load, queue.bound)
    if math.isinf(queue.pace):
        settling = queue.residual
    elif (patience := queue.station.patience) and (own := capped_variability(patience)) > NEARLY_MEMORYLESS:
        # Those who may give up at any moment pull the length back in proportion to it, whatever the load.
        settling = min(settling, queue.residual + patience.mean * (1 + own))
    # Only one who has been displaced waits for the priorities ahead with no regard to patience.
    for load in () if queue.station.patience and queue.station.discipline != "preemptive" else queue.ahead:
        settling = max(settling, time(load, queue.bound) * _starvation(network, queue, load))
    for source in network.sources.values() if Feature.SCHEDULE in network.features else ():
        if isinstance(schedule := source.arrivals, Schedule):
            peak = queue.load * schedule.rates.max() / schedule.rate
            settling = max(settling, min(schedule.period, time(peak, queue.bound) if peak < 1 else math.inf))
    if not (rule := queue.station.breakdowns):
        return settling
    # An up time with no memory leaves only an outage to be forgotten, with the backlog that it makes.
    outage = rule.repair.mean * (1 + capped_variability(rule.repair)) / max(1 - queue.load, LEAST_SPARE)
    return settling + min(rule.up.mean + rule.repair.mean, outage if is_exponential(rule.up) else math.inf)


def _starvation(network: Network, queue: _Queue, load: float) -> float:
    """The factor by which customers outlast a relaxation, behind priorities that alone have this `load`.

    Those that overload a station leave it only about once in load ** room relaxations. Without a capacity of their own
    the starved fill that room themselves, and so end their wait.
    """
    limits = [source.capacity for source in network.sources.values() if source.capacity]
    if load <= 1 or not limits:
        return 1.0
    room = max(queue.bound - min(limits), 0.0)
    return math.exp(min(room * math.log(load) / max(queue.spread, LEAST_SPREAD), LOG_FOREVER))


def relaxation(load: float, spread: float, bound: float) -> float:
    """The services in which one queue forgets its length, which is at most `bound`."""
    drift = max(abs(1 - math.sqrt(load)), 1e-4)
    return min(spread / drift**2 + (bound / drift if load > 1 else 0), bound**2 / max(spread, LEAST_SPREAD))


def spreads(network: Network, variability: Variability) -> list[float]:
    """Each station's (ca² + cs²) / 2. Bursts are taken to pass downstream whole, so this errs on the high side."""
    flows, bursts = np.zeros((2, len(network.stations)))
    for source, entries in zip(network.sources.values(), network.traffic.entries, strict=True):
        own = _dispersion(source.arrivals, variability)
        if batch := source.batch:
            own = own * batch.mean + batch.variance / batch.mean
        for j, p in entries.items():
            flows[j] += source.rate * p
            bursts[j] += source.rate * p * max(own, p * own + 1 - p)
    bursts /= np.where(flows > 0, flows, 1.0)
    services = _service_variability(network, variability)
    # The second pass takes bursts round the cycles.
    for i in 2 * network.completion_order[::-1]:
        # A station that is never idle passes on the variability of its service.
        own = max(bursts[i], services[i]) if network.loads[i] >= 1 else bursts[i]
        for j, p in network.traffic.routes[i].items():
            bursts[j] = max(bursts[j], own, p * own + 1 - p)
    return ((bursts + services) / 2).tolist()


def _service_variability(network: Network, variability: Variability) -> Array:
    """Each station's cs², over all its classes, and with the repairs that fall within a service."""
    means = network.traffic.service
    found = np.full(len(means), -1.0)
    for visit, share in zip(network.visits.visits, network.traffic.mix, strict=True):
        found[visit.station] += share * (1 + variability(visit.law)) * (visit.law.mean / means[visit.station]) ** 2
    for j, station in enumerate(network.stations.values()):
        if (rule := station.breakdowns) and math.isfinite(station.servers):
            stops = (variability(rule.up) + variability(rule.repair)) * rule.availability * (1 - rule.availability)
            found[j] += stops * rule.repair.mean * station.servers / means[j]
    return np.maximum(found, 0.0)


def source_memory(network: Network, variability: Variability = capped_variability) -> float:
    """How long the sources alone take."""
    return max(_source_memory(source.arrivals, variability) for source in network.sources.values())


def event_rate(network: Network) -> float:
    """About how many arrivals, completions, abandonments, failures, repairs and changes of phase a unit of time has."""
    total = 0.0
    for station, flow, load in zip(network.stations.values(), network.throughput, network.loads, strict=True):
        total += float(flow if station.patience else flow / max(load, 1.0))
        if rule := station.breakdowns:
            total += 2 / (rule.up.mean + rule.repair.mean)
    for source in network.sources.values():
        total += source.rate
        if isinstance(process := source.arrivals, MMPP):
            total -= source.count * float(process.stationary @ np.diag(process.generator))
    return total


def _source_memory(arrivals: Arrivals, variability: Variability) -> float:
    if isinstance(arrivals, Schedule):
        return arrivals.period
    if isinstance(arrivals, MMPP) and len(arrivals.rates) > 1:
        generator = np.asarray(arrivals.generator)
        return float(1 / min(np.sort(-np.linalg.eigvals(generator).real)[1], -generator.diagonal().max()))
    if isinstance(arrivals, MMPP | Poisson):
        return 0.0
    # Bursty intervals remember a long gap, and regular ones their place in the period.
    own = variability(arrivals)
    return arrivals.mean * max(1.0, own, 1 / (20 * own + 0.1))


def _dispersion(arrivals: Arrivals, variability: Variability) -> float:
    """The variance of a long count of arrivals over its mean."""
    if isinstance(arrivals, Law):
        return variability(arrivals)
    return dispersion(arrivals) if arrivals.rate and not isinstance(arrivals, Schedule) else 1.0
