"""What a model uses. A method lists the features that it supports, so one that is added here is refused by all."""

import math
from collections.abc import Iterator, Mapping
from enum import Flag, auto
from functools import reduce
from operator import or_

from gqsim.laws import MMPP, Exponential, Law
from gqsim.laws.modulated import Schedule
from gqsim.model.parts import Source, Station
from gqsim.model.topology import Topology


class Feature(Flag):
    """A model with none of these is an M/M/1 queue."""

    NONE = 0
    # Laws
    PHASES = auto()  # a law made of several exponential phases
    GENERAL_LAWS = auto()  # one that is not made of phases
    HEAVY_TAILS = auto()  # a service or a repair with no exponential moment
    # Sources
    SOURCES = auto()  # several, or several copies of one
    RENEWAL = auto()  # gaps between arrivals that are not exponential
    MMPP = auto()
    SCHEDULE = auto()
    BATCHES = auto()
    ADMISSION = auto()
    # Classes
    ROUTES = auto()
    CLASS_SERVICE = auto()
    CLASS_CAPACITY = auto()
    PRIORITY = auto()
    PREEMPTION = auto()
    # Stations
    SERVERS = auto()  # several at one station
    INFINITE_SERVERS = auto()
    CAPACITY = auto()
    SLOWDOWN = auto()
    PATIENCE = auto()
    BREAKDOWNS = auto()
    BLOCKING = auto()
    # Networks
    STATIONS = auto()  # several
    ROUTING = auto()  # from a station to another, or back to itself
    SHARED = auto()
    COPIES = auto()
    BALANCING = auto()

    def __str__(self) -> str:
        return ", ".join(_WORDS.get(one, str(one.name).lower().replace("_", " ")) for one in self)


_WORDS = {
    Feature.PHASES: "phase-type laws",
    Feature.GENERAL_LAWS: "laws with no phase-type form",
    Feature.SOURCES: "several sources",
    Feature.RENEWAL: "renewal arrivals",
    Feature.MMPP: "MMPP arrivals",
    Feature.SCHEDULE: "a schedule",
    Feature.ADMISSION: "admit_below",
    Feature.CLASS_SERVICE: "a source's own service",
    Feature.CLASS_CAPACITY: "a source's own capacity",
    Feature.SERVERS: "several servers",
    Feature.CAPACITY: "a capacity",
    Feature.STATIONS: "several stations",
    Feature.SHARED: "a shared server",
}

JACKSON = Feature.SOURCES | Feature.SERVERS | Feature.STATIONS | Feature.ROUTING
ANY_LAW = Feature.PHASES | Feature.GENERAL_LAWS | Feature.HEAVY_TAILS
EXPONENTIAL = ~(Feature.PHASES | Feature.GENERAL_LAWS | Feature.HEAVY_TAILS | Feature.RENEWAL | Feature.SCHEDULE)
MARKOV = EXPONENTIAL | Feature.PHASES | Feature.RENEWAL
CLASSES = Feature.ROUTES | Feature.CLASS_SERVICE | Feature.CLASS_CAPACITY | Feature.PRIORITY | Feature.PREEMPTION
# Networks whose state is a count for each station, which a move changes by one.
COUNTS = JACKSON | ANY_LAW | Feature.RENEWAL | Feature.MMPP | Feature.ADMISSION | Feature.CAPACITY
COUNTS |= Feature.SLOWDOWN | Feature.SHARED
# All that a table states. A feature is added here once gqsim/table and the guides know it.
TABLE = COUNTS | CLASSES | Feature.SCHEDULE | Feature.BATCHES | Feature.INFINITE_SERVERS | Feature.PATIENCE
TABLE |= Feature.BREAKDOWNS | Feature.BLOCKING | Feature.COPIES | Feature.BALANCING


def features_of(network: Topology) -> Feature:
    sources, stations = network.sources.values(), network.stations.values()
    is_ranked = len({source.priority for source in sources} | ({0} if len(sources) == 1 else set())) > 1
    disciplines = {station.discipline for station in stations} if is_ranked else set()
    whole = {
        Feature.SOURCES: sum(source.count for source in sources) > 1,
        Feature.STATIONS: len(stations) > 1,
        Feature.SHARED: network.shared,
        Feature.COPIES: network.pools,
        Feature.PRIORITY: disciplines - {"fcfs"},
        Feature.PREEMPTION: "preemptive" in disciplines,
    }
    parts = [*map(_of_source, sources), *map(_of_station, stations)]
    return reduce(or_, [*parts, *_present(whole)])


def is_exponential(law: Law) -> bool:
    return not _of_law(law)


def _present(tests: Mapping[Feature, object]) -> Iterator[Feature]:
    return (feature for feature, is_used in tests.items() if is_used)


def _of_law(law: Law, holds_up: bool = False) -> Feature:
    if isinstance(law, Exponential):
        return Feature.NONE
    if (phases := law.phases()) is not None:
        return Feature.PHASES if len(phases[0]) > 1 else Feature.NONE
    return Feature.GENERAL_LAWS | (Feature.HEAVY_TAILS if holds_up and law.abscissa == 0 else Feature.NONE)


def _of_source(source: Source) -> Feature:
    process = source.arrivals
    gaps = _of_law(process) if isinstance(process, Law) else Feature.NONE
    tests = {
        Feature.RENEWAL: gaps,
        Feature.SCHEDULE if isinstance(process, Schedule) else Feature.MMPP: isinstance(process, MMPP),
        Feature.BATCHES: source.batch,
        Feature.ADMISSION: source.admit_below,
        Feature.ROUTES: source.route,
        Feature.CLASS_SERVICE: source.service,
        Feature.CLASS_CAPACITY: source.capacity,
        Feature.BALANCING: source.balance,
    }
    return reduce(or_, [*_present(tests), *(_of_law(law, True) for law in (source.service or {}).values())], gaps)


def _of_station(station: Station) -> Feature:
    tests = {
        Feature.SERVERS: station.servers > 1,
        Feature.INFINITE_SERVERS: station.servers == math.inf,
        Feature.CAPACITY: station.capacity,
        Feature.SLOWDOWN: station.slowdown,
        Feature.PATIENCE: station.patience,
        Feature.BREAKDOWNS: station.breakdowns,
        Feature.BLOCKING: station.when_full == "block",
        Feature.ROUTING: any(station.to.values()),
        Feature.BALANCING: station.balance,
    }
    found = reduce(or_, _present(tests), _of_law(station.service, True))
    if station.patience:
        found |= _of_law(station.patience)
    if station.breakdowns:
        found |= _of_law(station.breakdowns.up) | _of_law(station.breakdowns.repair, True)
    return found
