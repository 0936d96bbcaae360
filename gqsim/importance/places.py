"""From the stations' exponents to one for every place of a table.

A customer's exponent is the log of its *worth*. That of a kind follows from the work that it still brings, if a unit
of work at each station has a given exponent, its `eta`.
"""

import math

import numpy as np

from gqsim.analysis.fluid import Fluid
from gqsim.analysis.growth import Renewal, growth_of, root_between
from gqsim.common.frozen import Array
from gqsim.laws import MMPP, Law
from gqsim.laws.modulated import Schedule
from gqsim.table.draft import Role, Work

# No place's exponent is taken as larger, though a transform be infinite.
LARGEST = 30.0
# The share of the abscissa at which a phase's worth is taken, where a root would make it infinite.
SHORT_OF_ABSCISSA = 0.99
# At a root, batches come no faster than their stations can serve. A guide may favour them by this many nats more.
BEYOND_ROOTS = 0.1


def by_place(fluid: Fluid, exponents: Array) -> Array:
    """Extend the stations' exponents: to the phases of sources and breakdowns, to batches, and to the kinds' seats."""
    table, exponents = fluid.table, exponents.copy()
    for s, source in enumerate(fluid.sources):
        for j in fluid.network.traffic.entries[s] if source.batch else ():
            exponents[j] = _bearable(fluid, s, exponents[j])
    full = np.zeros(len(table.places))
    full[: table.outside] = exponents
    worths = exponents[[kind.station for kind in table.kinds]]
    if table.seated or any(station.breakdowns for station in fluid.stations):
        gains = fluid.service_gains(exponents)
        etas = np.array([-work.theta(min(gain, 0.0)) for work, gain in zip(fluid.work, gains, strict=True)])
        if len(table.kinds) > table.outside:
            # Where a server is sped up, its customers are worth less than what they go on to.
            by_work = worths_by_work(fluid, etas, np.maximum(gains, 0.0))
            # Beyond the roots, the work of a class that goes round and round may have no transform.
            is_by_work = [fluid.counts_work(kind.station) and by_work.max() < LARGEST for kind in table.kinds]
            worths = np.where(is_by_work, by_work, worths)
        add_stations(fluid, full, worths, etas)
    add_sources(fluid, full, worths, fluid.source_gains(exponents) if len(table.kinds) == table.outside else None)
    return full


def worths_by_work(
    fluid: Fluid, etas: Array, discounts: Array | float = 0.0, counted: np.ndarray | None = None
) -> Array:
    """The exponent of each kind. The work of those that are not `counted` is worth nothing."""
    kinds = fluid.table.kinds
    logs = np.array([log_mgf(fluid, k, etas[kind.station]) for k, kind in enumerate(kinds)])
    logs = logs * (1 if counted is None else counted) - (discounts + 0 * etas)[[kind.station for kind in kinds]]
    onward = np.zeros((len(kinds), len(kinds)))
    for k, kind in enumerate(kinds):
        for way in kind.ways:
            onward[k, list(way.targets)] += way.share / len(way.targets)
    factors = np.exp(logs)
    worths = np.linalg.solve(np.eye(len(kinds)) - factors[:, None] * onward, factors * [kind.leaving for kind in kinds])
    return np.log(np.where(worths > 0, np.minimum(worths, math.exp(LARGEST)), math.exp(LARGEST)))


def log_mgf(fluid: Fluid, k: int, eta: float) -> float:
    """Of the service of kind `k`."""
    return min(-growth_of(fluid.table.kinds[k].law, fluid.cap).gain(-eta), LARGEST) if eta else 0.0


def add_stations(fluid: Fluid, full: Array, worths: Array, etas: Array) -> None:
    """Give each seat its kind's exponent, less what its station's length has, and each stage of a breakdown its own."""
    table = fluid.table
    for seat in np.flatnonzero((table.kind_at >= 0) & (table.places["line"] >= 0) & (table.roles != Role.LENGTH)):
        (role, j, detail), k = table.names[seat], table.kind_at[seat]
        worth = float(worths[detail[2] if isinstance(detail, tuple) and role == Role.HELD else k])
        if role == Role.WAITING:
            drawn = [(kind.share, worths[i]) for i, kind in enumerate(table.kinds) if kind.leader == k]
            worth = math.log(sum(share * math.exp(own) for share, own in drawn)) if fluid.by_work else full[j]
        elif isinstance(detail, tuple) and role in (Role.SERVING, Role.DISPLACED) and fluid.counts_work(j):
            worth += _rest_of_service(table.kinds[k].law, detail[1], etas[j])
        full[seat] = worth - full[j]
    for j, station in enumerate(fluid.stations):
        if station.breakdowns and etas[j]:
            working = -etas[j] * station.most_busy
            theta = station.most_busy * fluid.services[j].theta(max(fluid.work[j].gain(-etas[j]), -LARGEST))
            stages = np.flatnonzero((table.duties["work"] == Work.BREAKDOWN) & (table.duties["station"] == j))
            places = table.activities["place"][stages]
            paces = theta - working * (table.roles[places] == Role.UP)
            gains = [growth_of(table.laws[a], fluid.cap).gain(pace) for a, pace in zip(stages, paces, strict=True)]
            for trial in table.trials[table.station_at[table.trials] == j]:
                full[trial] = np.clip(gains[0], -LARGEST, LARGEST)
                gains[0] = growth_of(station.breakdowns.up).gain(paces[0])
            full[places[1:]] = np.clip(np.cumsum(np.clip(gains[:-1], -LARGEST, LARGEST)), -LARGEST, LARGEST)


def _rest_of_service(law: Law, phase: int, eta: float) -> float:
    """How much more a service is worth in this phase than as it starts, which is the phase after the last."""
    initial, generator = law.phases() or (np.zeros(0), np.zeros((0, 0)))
    if phase == len(initial) or not eta:
        return 0.0
    exponent = min(eta, SHORT_OF_ABSCISSA * law.abscissa) * np.eye(len(initial))
    rests = np.linalg.solve(-generator - exponent, -generator.sum(axis=1))
    return math.log(rests[phase] / (initial @ rests))


def add_sources(fluid: Fluid, full: Array, worths: Array, gains: Array | None = None) -> float:
    """Give the sources' phases and batches their exponents, and return the sources' part of H."""
    table, inflow = fluid.table, 0.0
    for place in np.flatnonzero(np.isin(table.roles, [Role.PENDING, Role.BATCH]) & (table.kind_at >= 0)):
        role, _, s = table.names[place]
        batch = fluid.sources[s].batch if role == Role.BATCH and isinstance(s, int) else None
        worth = worths[table.kind_at[place]]
        worth = _bearable(fluid, s, worth) if isinstance(s, int) else worth
        full[place] = min(batch.log_mgf(worth), LARGEST) if batch else worth
    for s, (source, phases) in enumerate(zip(fluid.sources, table.phases, strict=True)):
        gain = _gain(fluid, s, worths) if gains is None else min(float(gains[s]), LARGEST)
        if gain <= 1e-12:
            continue
        theta = source.count * fluid.arrivals[s].theta(gain) if gains is None else 0.0
        inflow += theta
        if isinstance(source.arrivals, Schedule):
            full[phases] = _ahead_of_schedule(fluid, s) * math.expm1(gain)
        elif isinstance(source.arrivals, MMPP):
            full[phases] = np.log(np.maximum(source.arrivals.perron(gain)[1], math.exp(-2 * LARGEST)))
    return inflow


def _bearable(fluid: Fluid, s: int, exponent: float) -> float:
    """The exponent, or a lesser one if the source's batches would be worth far more than any root can make them.

    h would then soar while a batch comes in, and the window would learn centres that no other path comes near.
    """
    if not (batch := fluid.sources[s].batch):
        return exponent
    traffic = fluid.network.traffic
    pace = sum(fluid.servers[j] / traffic.service[j] for j in traffic.entries[s])
    arrivals, count = fluid.arrivals[s], fluid.sources[s].count
    usual = math.log1p(pace * batch.mean / fluid.sources[s].rate)
    most = (arrivals.gain(pace / count) if isinstance(arrivals, Renewal) else usual) + BEYOND_ROOTS
    if batch.log_mgf(exponent) <= most:
        return exponent
    return root_between(lambda own: min(batch.log_mgf(own), 2 * most) - most, 0.0, exponent)


def _gain(fluid: Fluid, s: int, worths: Array) -> float:
    batch, factor = fluid.sources[s].batch, 0.0
    for way in fluid.table.entries[s]:
        logs = [
            min(batch.log_mgf(_bearable(fluid, s, own)), LARGEST) if batch else own for own in worths[list(way.targets)]
        ]
        factor += way.share * np.exp(logs).mean()
    return math.log(factor)


def _ahead_of_schedule(fluid: Fluid, s: int) -> Array:
    """For each stage, how many more arrivals than the mean are to come than at the others."""
    table, source = fluid.table, fluid.sources[s]
    own = table.activities[: len(table.laws)][table.duties["source"][: len(table.laws)] == s]
    rates = np.bincount(own["place"], own["rate"], len(table.places))[table.phases[s]]
    assert isinstance(source.arrivals, Schedule)
    surplus = (rates - source.count * source.arrivals.rate) * table.places["share"][table.phases[s]]
    to_come = surplus[::-1].cumsum()[::-1] * source.arrivals.period
    return to_come - to_come.mean()
