"""A network on the large-deviations scale.

A vector `a` gives a customer at station j the worth exp(a_j). It fixes the gain of every clock, and so
H(a) = Σ θ_c(g_c), the rate at which exp(a·x) grows in the mean. Cramér roots are the zeros of H.
"""

import copy
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gqsim.analysis.growth import ENDLESS, InterruptedGrowth, growth_of, mixed_growth, source_growth
from gqsim.common.frozen import Array
from gqsim.model import Network
from gqsim.table.classes import Kind
from gqsim.table.draft import NEVER, Work
from gqsim.table.table import Table

# A root beyond this is taken as none: the queue cannot grow for long.
STEEPEST = 60.0
# With so many servers, a good part of a climb is made while some are idle.
MANY_SERVERS = 16
# Where the root changes with every customer, it is taken as constant on so many stretches.
GRADUAL_REGIMES = 4


def positive_root(growth: Callable[[float], float]) -> float:
    """The positive zero of a function that is 0 at 0 and convex: 0 if it never dips, inf if it never returns."""
    from scipy.optimize import brentq

    low = high = 0.5
    while growth(low) >= 0:
        low, high = low / 4, low
        if low < 1e-9:
            return 0.0
    if low == high:
        while growth(high := 2 * low) < 0:
            low = high
            if low > STEEPEST / 2:
                return math.inf
    return float(brentq(growth, low, high, xtol=1e-300, rtol=1e-10))


@dataclass(frozen=True)
class Root:
    """A root of H: `held` gives a_j at the stations whose queues matter; other servers pass their customers on."""

    decay: float
    held: Mapping[int, float]
    exponents: Array


class Fluid:
    """H and its roots, for a table's stations with all their classes together. `cap` selects stepped tilts.

    `stalls` has, for a station, how many of its services must be beyond the cap at once to fill it; 1 if absent.
    `work` is each station's growth while it is up, and `services` that in the long run.
    """

    def __init__(
        self, model: Network | Table, cap: float | None = None, stalls: Mapping[int, int] | None = None
    ) -> None:
        self.table = table = model if isinstance(model, Table) else Table(model)
        self.network = network = table.network
        self.cap, self.stalls = cap, stalls or {}
        self.stations, self.sources = list(network.stations.values()), list(network.sources.values())
        self.kinds: list[list[Kind]] = [[] for _ in self.stations]
        for kind in table.kinds:
            self.kinds[kind.station].append(kind)
        self.work = [mixed_growth([k.mix for k in own], [k.law for k in own], cap) for own in self.kinds]
        self.services = [
            InterruptedGrowth(work, station.most_busy, rule.up, rule.repair, cap)
            if (rule := station.breakdowns)
            else work
            for station, work in zip(self.stations, self.work, strict=True)
        ]
        self.arrivals = [source_growth(source.arrivals, cap) for source in self.sources]
        self.routing = network.routing
        self.visits = np.linalg.inv(np.eye(len(self.stations)) - self.routing)
        self.visits[self.visits < 1e-14] = 0.0
        self.entry = np.array(network.entry)
        self.servers = np.array([float(station.most_busy) for station in self.stations])
        self.patience = [station.patience for station in self.stations]
        self.impatient: dict[int, int] = {}  # how many wait at a station where they may leave
        for group in network.shared.values():
            members = [network.index[name] for name in group.stations]
            loads = network.loads[members]
            self.servers[members] = np.maximum(1 - (loads.sum() - loads), loads / max(loads.sum(), 1.0))
        self.by_work = True  # whether those who wait are worth their work, or all alike
        self._gates, self._slowdowns = _gates(table), _slowdowns(table)

    def holding(self, lengths: Mapping[int, int]) -> "Fluid":
        """The network as it works while the given stations hold that many."""
        other = copy.copy(self)
        other.entry, other.servers, other.impatient = self.entry.copy(), self.servers.copy(), {}
        for j, length in lengths.items():
            station = self.stations[j]
            other.entry[[s for s, limit in self._gates.get(j, ()) if length >= limit], j] = 0.0
            if station.most_busy >= MANY_SERVERS:
                other.servers[j] = min(station.most_busy, max(length, 1))
            if self.patience[j] and length > station.most_busy:
                other.impatient[j] = length - station.most_busy
        for j, length in lengths.items():
            for slowed, level, speed in self._slowdowns.get(j, ()):
                other.servers[slowed] *= speed if length >= level else 1.0
        return other

    def by_length(self) -> "Fluid":
        """The same, for guides to which every customer who waits at a station is worth as much as another."""
        other = copy.copy(self)
        other.by_work = False
        return other

    def counts_work(self, j: int) -> bool:
        """Whether those in service are worth their work. Many servers fill too quickly for long services to pile up."""
        return self.by_work or self.stations[j].most_busy < MANY_SERVERS

    def without_patience(self) -> "Fluid":
        """The same, for the way to a first abandonment, on which nobody has yet left."""
        other = copy.copy(self)
        other.patience = [None] * len(self.stations)
        return other

    def thresholds(self, j: int) -> list[int]:
        """The lengths of station `j` at which the network changes how it works."""
        levels = {limit for s, limit in self._gates.get(j, ()) if self.entry[s, j] > 0}
        return sorted(levels | {level for _, level, _ in self._slowdowns.get(j, ())})

    def is_gradual(self, j: int) -> bool:
        """Whether the station's pace goes on rising with its length: its servers are many, or its customers leave."""
        return bool(self.patience[j]) or self.stations[j].most_busy >= MANY_SERVERS

    def regimes(self, j: int, level: int) -> list[tuple[int, int]]:
        """Stretches below `level` that each have one root: the length at which each begins, and one that is typical."""
        starts = [0, *(length for length in self.thresholds(j) if length < level)]
        if not self.is_gradual(j):
            return [(start, start) for start in starts]
        station = self.stations[j]
        usual = min(self.network.throughput[j] * self.network.traffic.service[j], station.most_busy, level - 1)
        if patience := self.patience[j]:
            usual += max(self.network.throughput[j] - usual / self.network.traffic.service[j], 0) * patience.mean
        top = level if patience else min(level, station.most_busy)
        edges = np.linspace(min(usual, top - 1), top, GRADUAL_REGIMES + 1)
        starts = sorted({*starts, *(int(edge) for edge in edges[1:] if edge < level)})
        return [(a, int(max(a, edges[0]) + b + 1) // 2) for a, b in itertools.pairwise([*starts, level])]

    def reach(self, j: int) -> Array:
        """The chance that a customer at each station ever visits station `j`."""
        return self.visits[:, j] / self.visits[j, j]

    def spread(self, held: Mapping[int, float]) -> Array:
        """Extend exponents from the `held` stations: elsewhere a customer has the mean worth of where it goes next."""
        if not held:
            return np.zeros(len(self.stations))
        where, values = list(held), np.array(list(held.values()))
        columns = self.visits[:, where]
        exponents = np.log1p(np.maximum(columns @ np.linalg.solve(columns[where], np.expm1(values)), 0.0))
        exponents[where] = values
        return exponents

    def source_gains(self, exponents: Array) -> Array:
        gains = np.log1p(self.entry @ np.expm1(exponents))
        for s, source in enumerate(self.sources):
            if source.batch and gains[s]:
                # A batch goes to one station.
                targets = np.flatnonzero(self.entry[s])
                logs = [min(source.batch.log_mgf(exponent), ENDLESS) for exponent in exponents[targets]]
                gains[s] = math.log1p(self.entry[s, targets] @ np.expm1(logs))
        return gains

    def service_gains(self, exponents: Array, where: list[int] | slice = slice(None)) -> Array:
        return np.log1p(self.routing[where] @ np.expm1(exponents)) - exponents[where]

    def inflow(self, exponents: Array) -> float:
        """The sources' part of H."""
        gains = self.source_gains(exponents)
        return sum(self.sources[s].count * self.arrivals[s].theta(gains[s]) for s in np.flatnonzero(gains > 1e-14))

    def growth(self, held: Mapping[int, float]) -> float:
        """H, with the `held` stations busy."""
        exponents, where = self.spread(held), list(held)
        gains = self.service_gains(exponents, where)
        work = sum(self.servers[j] * self.services[j].theta(gain) for j, gain in zip(where, gains, strict=True))
        for j, waiting in self.impatient.items():
            work += waiting * growth_of(self.patience[j], self.cap).theta(-exponents[j])
        return self.inflow(exponents) + work

    def limited(self, j: int, exponent: float, limits: Array) -> dict[int, float]:
        """Hold station `j` at `exponent`, and any other at its limit where passing customers on would exceed it."""
        over = np.log1p(self.reach(j) * math.expm1(exponent)) > limits
        held = {int(i): float(limits[i]) for i in np.flatnonzero(over)} | {j: exponent}
        while len(held) > 1:
            gains = self.service_gains(self.spread(held), list(held))
            slack = [i for i, gain in zip(held, gains, strict=True) if gain < 0 and i != j]
            if not slack:
                break
            held = {i: value for i, value in held.items() if i not in slack}
        return held

    def root(self, j: int, limits: Array) -> Root:
        """The steepest root for station `j` whose other exponents stay within `limits`."""
        decay = positive_root(lambda exponent: self.growth(self.limited(j, exponent, limits)))
        held = self.limited(j, min(decay, STEEPEST), limits)
        return Root(decay, held, self.spread(held))

    @property
    def decays(self) -> Array:
        """Each station's decay rate at its longest, were those upstream able to pass on any burst."""
        return self._tails[0]

    @property
    def rooms(self) -> Array:
        """The length beyond which each station cannot grow: its capacity, or a threshold that cuts off its arrivals."""
        return self._tails[1]

    @cached_property
    def _tails(self) -> Array:
        overloaded = np.where(self.network.loads >= 1, 0.0, np.inf)
        tails = []
        for j, station in enumerate(self.stations):
            room = station.capacity or math.inf
            for length in reversed([0, *(level for level in self.thresholds(j) if level < room)]):
                there = max(length, station.most_busy) if self.is_gradual(j) else length
                decay = (self.holding({j: there}) if there else self).root(j, overloaded).decay
                if math.isfinite(decay) or not length:
                    break
                room = length
            tails.append((decay, room))
        return np.array(tails).T


def _gates(table: Table) -> dict[int, list[tuple[int, int]]]:
    """By station, each source that it turns away sooner than it must, and from what length."""
    gates: dict[int, list[tuple[int, int]]] = {}
    moves, stations = table.moves[: table.move_count], list(table.network.stations.values())
    for move in moves[moves["limit"] < NEVER]:
        (work, _, s), j = table.duties[move["activity"]].tolist(), int(move["gate"])
        if work == Work.SOURCE and move["limit"] < (stations[j].capacity or NEVER):
            gates.setdefault(j, []).append((s, int(move["limit"])))
    return gates


def _slowdowns(table: Table) -> dict[int, set[tuple[int, int, float]]]:
    """By station, those that its length slows down, with the level and the speed."""
    slowdowns: dict[int, set[tuple[int, int, float]]] = {}
    for a in np.flatnonzero(table.activities["factors"] > table.activities["halts"]):
        place, level, _, speed = table.factors[
            table.activities["first_factor"][a] + table.activities["halts"][a]
        ].tolist()
        slowdowns.setdefault(place, set()).add((int(table.duties["station"][a]), level, speed))
    return slowdowns
