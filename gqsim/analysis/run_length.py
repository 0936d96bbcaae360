"""Whether a plain run is long enough for its model, and what it may still have missed.

A short run looks steady, since it has not met the episodes that would show otherwise. So the model is asked.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from gqsim.analysis.bounds import longest
from gqsim.analysis.memory import LEAST_SPREAD, Variability, event_rate, memory, relaxation, spreads
from gqsim.analysis.tails import tail_of
from gqsim.common.frozen import Array
from gqsim.laws import MMPP, Law
from gqsim.laws.modulated import Schedule
from gqsim.model import Network, Station

# These were set with benchmarks/plain_coverage.py.
# A run must last this many times the model's memory, which makes each batch six times as long.
MEMORIES = 200
# A large episode adds about this many memories' worth of the mean length or wait.
EPISODE = 4.0
# At most this share of a mean may be due to times too long for the run to have drawn.
MOST_UNSEEN = 0.05
# A phase that brings this share of its source's variance must be entered so many times.
LEAST_SHARE, VISITS = 0.01, 100
# A slow regime that holds less than this share of the time moves no mean by more than its interval.
NEGLIGIBLE = 1e-5
# A law's variability is judged as by at least so many draws, so that a very short run is told the true memory.
LEAST_DRAWS = 1e6
# The advice has this much to spare, since the next run's queues will differ a little.
MARGIN = 1.5
# Days of simulation.
MOST_EVENTS = 1e13
# The relative error of a time integral.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Outlook:
    """What the model says of a run of length `until`."""

    until: float
    memory: float
    rarest_phase: float  # the mean time between visits
    unseen_mean: float  # the share of the work or of the arrivals that the run is too short to meet
    unseen_wait: float  # the same of a mean wait

    @classmethod
    def of(cls, network: Network, until: float, waiting: Array) -> "Outlook":
        """`waiting` is the mean number who were seen to wait at each station."""
        draws = set(_draws(network, until))
        most = max([LEAST_DRAWS, *(count for _, count in draws)])

        @cache
        def variability(law: Law) -> float:
            return min(law.variance / law.mean**2, tail_of(law).seen_square(most))

        phases = list(_phases(network))
        unseen = [tail_of(law).unseen_mean(count) for law, count in draws]
        return cls(
            until=until,
            memory=max(memory(network, variability), *_hidden_memories(network, variability, waiting)),
            rarest_phase=max((gap for gap, _, share in phases if share > LEAST_SHARE), default=0.0),
            unseen_mean=max([0.0, *unseen, *(share * min(gap / until, 1.0) for gap, share, _ in phases)]),
            unseen_wait=max(_unseen_waits(network, until), default=0.0),
        )

    @property
    def shortfall(self) -> str:
        """Why the run is too short, if it is."""
        if self.until < MEMORIES * self.memory:
            return f"the model takes about {self.memory:.2g} to forget its state"
        if self.until < VISITS * self.rarest_phase:
            return f"a source enters one of its phases only once in {self.rarest_phase:.2g}"
        if max(self.unseen_mean, self.unseen_wait) > MOST_UNSEEN:
            return "the means depend on times so long and rare that it has met too few of them"
        return ""

    def missed(self, network: Network, ratios: Mapping[str, tuple[Array, Array]]) -> dict[str, Array]:
        """What one episode that the run missed would add to each mean, given its batches' numerators and denominators.

        It is never less than one customer's worth. A mean that the run has hardly seen move, such as a rare loss, may
        have missed a whole memory's worth; that allowance halves with each batch in which it did move.
        """
        service, servers = network.traffic.service, np.array([station.servers for station in network.stations.values()])
        flow, bound = network.throughput, longest(network)
        sharing = {name for group in network.shared.values() for name in group.stations}
        can_wait = (bound > servers) | [name in sharing or bool(s.breakdowns) for name, s in network.stations.items()]
        crowd = 1 + flow * self.memory
        share = max(EPISODE * self.memory / self.until, self.unseen_wait, self.unseen_mean)
        # One customer's worth, a memory's worth, a share of the mean itself, and where the mean can move at all.
        rules = {
            "length": (service, self.memory, share, flow > 0),
            "wait": (service / servers, self.memory * np.sqrt(crowd), share, can_wait),
            "utilisation": (service / servers, self.memory, self.unseen_mean, (flow > 0) & np.isfinite(servers)),
            "throughput": (1.0, crowd, self.unseen_mean, flow > 0),
            "loss": (1 + flow * self.until * self.unseen_mean, crowd, share, _can_lose(network)),
        }
        missed = {}
        for name, (customer, episode, part, can_move) in rules.items():
            above, below = ratios[name]
            moved = ((above > 0) & (np.abs(above - below) > ROUNDING * np.abs(below))).sum(axis=0)
            amount = np.maximum(np.maximum(customer, episode * 0.5**moved), part * above.sum(axis=0))
            missed[name] = can_move * amount / np.where(below.any(axis=0), below.sum(axis=0), np.nan)
        return missed


def time_needed(network: Network, outlook: Outlook, waiting: Array) -> float:
    """A round length of run that would do, where the `outlook`'s did not. It is infinite if none is feasible."""
    longest_run = MOST_EVENTS / event_rate(network)
    while (until := outlook.until) < longest_run:
        if not outlook.shortfall:
            unit = 10.0 ** math.floor(math.log10(MARGIN * until))
            return math.ceil(MARGIN * until / unit) * unit
        until = max(MARGIN * until, MEMORIES * outlook.memory, VISITS * outlook.rarest_phase)
        outlook = Outlook.of(network, min(until, longest_run), waiting)
    return math.inf


def _draws(network: Network, until: float) -> Iterator[tuple[Law, float]]:
    """Each law in use, and about how often the run draws from it."""
    for source in network.sources.values():
        if isinstance(source.arrivals, Law):
            yield source.arrivals, source.count * until / source.arrivals.mean
    for _, law, count in _holdups(network, until):
        yield law, count
    for station in network.stations.values():
        if station.breakdowns:
            yield station.breakdowns.up, until * station.availability / station.breakdowns.up.mean


def _holdups(network: Network, until: float) -> Iterator[tuple[int, Law, float]]:
    """Each service or repair in use: its station, its law, and about how many the run has."""
    served = network.throughput / np.maximum(network.loads, 1.0) * until
    for visit, share in zip(network.visits.visits, network.traffic.mix, strict=True):
        if count := share * served[visit.station]:
            yield visit.station, visit.law, count
    for j, station in enumerate(network.stations.values()):
        if served[j] and (rule := station.breakdowns):
            yield j, rule.repair, until * rule.availability / rule.up.mean


def _phases(network: Network) -> Iterator[tuple[float, float, float]]:
    """For each phase of a source, the time between visits, and its shares of the count's mean and variance."""
    for source in network.sources.values():
        # A schedule's phases come round by the clock, and a run is cut to whole periods.
        if isinstance(process := source.arrivals, Schedule):
            continue
        if isinstance(process, MMPP) and len(process.rates) > 1 and process.rate:
            leaving = -process.generator.diagonal()
            visits, surplus = process.stationary * leaving, np.abs(process.rates - process.rate) / leaving
            variances = 2 * visits * surplus**2
            shares = visits * surplus / process.rate, variances / (process.rate + variances.sum())
            yield from zip(1 / (source.count * np.maximum(visits, np.finfo(float).tiny)), *shares, strict=True)


def _unseen_waits(network: Network, until: float) -> Iterator[float]:
    stations, bounds = list(network.stations.values()), longest(network)
    for j, law, count in _holdups(network, until):
        station = stations[j]
        is_repair = station.breakdowns is not None and law is station.breakdowns.repair
        if is_repair or bounds[j] > station.servers:
            # The queue grows once the stalled servers are at least those to spare. A repair stalls them all.
            spare = 0.0 if is_repair else station.servers * (1 - network.loads[j])
            filling = bounds[j] / (network.throughput[j] * law.mean)
            yield tail_of(law).unseen_wait(count, max(math.ceil(spare - ROUNDING), 1), filling)


def _hidden_memories(network: Network, variability: Variability, waiting: Array) -> Iterator[float]:
    """Memories that the nominal loads do not show, as where a server slows down or losses upstream thin its input."""
    rows = zip(network.stations.items(), network.loads, longest(network), spreads(network, variability), strict=True)
    for ((name, station), load, bound, spread), queue in zip(rows, waiting, strict=True):
        # In heavy traffic a queue of mean q relaxes in 4 q² / spread services, whatever made it so long.
        services = 4 * queue**2 / max(spread, 1.0) if math.isinf(bound) and not station.patience else 0.0
        if load and station.slowdown and station.slowdown.station == name and station.slowdown.level <= bound:
            services = max(services, _slowed_services(station, load, max(spread, LEAST_SPREAD), bound))
        yield services * network.traffic.service[network.index[name]] / station.servers
        if load and (rule := station.breakdowns):
            # A mean must rest on many outages, however soon each is forgotten.
            yield rule.up.mean + rule.repair.mean


def _slowed_services(station: Station, load: float, spread: float, bound: float) -> float:
    """The memory of a station whose own length changes its speed. If that overloads it, it has two regimes."""
    assert station.slowdown
    level, speed = station.slowdown.level, station.slowdown.speed
    services = relaxation(load / speed, spread, bound) / speed
    if load < 1 < load / speed:
        log_climb, log_fall = -level * math.log(load) / spread, (bound - level) * math.log(load / speed) / spread
        log_wait = log_climb if log_fall - log_climb > math.log(NEGLIGIBLE) else log_fall
        services *= math.exp(min(log_wait, math.log(MOST_EVENTS)))
    return services


def _can_lose(network: Network) -> Array:
    lossy = np.array([bool(station.capacity or station.patience) for station in network.stations.values()])
    lossy[[visit.station for visit in network.visits.visits if visit.capacity]] = True
    for source, entries in zip(network.sources.values(), network.traffic.entries, strict=True):
        lossy[list(entries)] |= source.admit_below is not None
    return lossy & (network.throughput > 0)
