"""The traffic equations: how fast customers flow through each station."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gqsim.common import graphs
from gqsim.common.frozen import Array
from gqsim.model.topology import Hop, Topology
from gqsim.model.visits import Visits

# A larger cycle of stations is solved as a sparse system.
_DENSE = 600

# For each node, the probability of going to each other one.
Routes = Sequence[Mapping[int, float]]


class Traffic:
    """The long-run flows of a network, if a station that can lose customers passes on at most what it can serve.

    By visit: its `mix`, or share of its station's customers. By station: the rate `offered`, its `external` part, the
    mean `service` time, and the `routes` and `entries` of all classes together. Where nobody is lost or balanced by
    length these are exact.
    """

    def __init__(self, network: Topology, visits: Visits) -> None:
        stations, count = list(network.stations.values()), len(network.stations)
        self._at = np.array([visit.station for visit in visits.visits])
        speeds = np.array([station.most_busy * station.availability for station in stations])
        self._pulls = speeds[self._at] / [visit.law.mean for visit in visits.visits]
        self.visit_routes = [self.shares(visit.hops) for visit in visits.visits]
        self.visit_entries = [self.shares(hops) for hops in visits.entries]
        rates = [source.rate for source in network.sources.values()]

        self.mix = np.ones(len(self._at))
        if len(self._at) > count:
            flows = solve(self.visit_routes, _inflows(self.visit_entries, rates, len(self._at)))
            flows += np.bincount(self._at, flows)[self._at] == 0
            self.mix = flows / np.bincount(self._at, flows)[self._at]
        self.service = np.bincount(self._at, self.mix * [visit.law.mean for visit in visits.visits])
        self.entries = [self._by_station([(1.0, row)]) for row in self.visit_entries]
        rows: list[list[tuple[float, Mapping[int, float]]]] = [[] for _ in stations]
        for j, share, row in zip(self._at, self.mix.tolist(), self.visit_routes, strict=True):
            rows[j].append((share, row))
        self.routes = list(map(self._by_station, rows))

        is_lossy = np.array([bool(station.capacity or station.patience) for station in stations])
        is_lossy[[visit.station for visit in visits.visits if visit.capacity]] = True
        for source, row in zip(network.sources.values(), self.entries, strict=True):
            is_lossy[list(row)] |= source.admit_below is not None
        most = speeds * [station.speeds[1] for station in stations] / self.service
        self.external = _inflows(self.entries, rates, count)
        self.offered = solve(self.routes, self.external, most=np.where(is_lossy, most, np.inf))

    def shares(self, hops: Iterable[Hop]) -> dict[int, float]:
        """The probability of each visit. A balancer that looks at lengths is taken to even out the loads."""
        shares: dict[int, float] = {}
        for share, targets, balance in hops:
            pulls = self._pulls[list(targets)] if balance in ("shortest", "two-choices") else np.ones(len(targets))
            for v, part in zip(targets, (pulls / pulls.sum()).tolist(), strict=True):
                shares[v] = shares.get(v, 0.0) + share * part
        return shares

    def _by_station(self, rows: Iterable[tuple[float, Mapping[int, float]]]) -> dict[int, float]:
        shares: dict[int, float] = {}
        for weight, row in rows:
            for v, share in row.items() if weight else ():
                shares[int(self._at[v])] = shares.get(int(self._at[v]), 0.0) + weight * share
        return shares


def _inflows(entries: Routes, rates: Sequence[float], size: int) -> Array:
    flows = np.zeros(size)
    for rate, row in zip(rates, entries, strict=True):
        flows[list(row)] += rate * np.array(list(row.values()))
    return flows


def solve(routes: Routes, external: Array, admitted: Array | None = None, most: Array | None = None) -> Array:
    """The x with x_j = external_j + admitted_j Σ_{i≠j} min(x_i, most_i) P_ij + min(x_j, most_j) P_jj.

    The stations are taken upstream first, a cycle at a time, so a long tandem costs no large matrix.
    """
    most = np.full(len(external), np.inf) if most is None else most
    if admitted is not None:
        routes = [{j: p if j == i else p * admitted[j] for j, p in row.items()} for i, row in enumerate(routes)]
    flow = external.copy()
    for group in graphs.components([sorted(row) for row in routes]):
        place = {j: k for k, j in enumerate(group)}
        edges = [(place[j], place[i], p) for i in group for j, p in routes[i].items() if j in place]
        if edges:
            flow[group] = _solve_cycle(np.array(edges), flow[group], most[group])
        for i in group:
            for j, p in routes[i].items():
                if j not in place:
                    flow[j] += min(flow[i], most[i]) * p
    return flow


def _solve_cycle(edges: Array, inflow: Array, most: Array) -> Array:
    """Policy iteration on which stations are saturated; after the first round the set only shrinks."""
    heads, tails, chances = edges[:, 0].astype(int), edges[:, 1].astype(int), edges[:, 2]
    size = len(inflow)
    saturated = np.zeros(size, dtype=bool)
    candidates = np.isfinite(most)
    while True:
        fixed = np.bincount(heads, chances * np.where(saturated, most, 0.0)[tails], size)
        free = chances * ~saturated[tails]
        if size <= _DENSE:
            matrix = np.eye(size)
            matrix[heads, tails] -= free
            flow = np.linalg.solve(matrix, inflow + fixed)
        else:
            from scipy.sparse import csc_array, eye_array
            from scipy.sparse.linalg import spsolve

            moves = csc_array((free, (heads, tails)), shape=(size, size))
            flow = spsolve(eye_array(size, format="csc") - moves, inflow + fixed)
        candidates = candidates & (flow > most)
        if np.array_equal(candidates, saturated):
            return np.maximum(flow, 0.0)
        saturated = candidates
