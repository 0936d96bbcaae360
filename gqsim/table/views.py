"""Which parts of a state a chain tells apart. The less, the smaller it is; and these views lose nothing by it."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gqsim._kernels import records
from gqsim.common import graphs
from gqsim.model.consistency import blocking_stations
from gqsim.model.reach import influences
from gqsim.table.draft import NEVER, Role, Work
from gqsim.table.table import Counts, Records, Table

Mask = NDArray[np.bool]
SEATS = (Role.WAITING, Role.SERVING, Role.DISPLACED, Role.HELD)
# Strides are random but always the same. Two of n states share a key with a chance of about n² / 2^65.
_STRIDES_SEED = 1


@dataclass(frozen=True, eq=False)
class View:
    """The places that are `kept`, and the `pools` of stations that can change places with one another."""

    kept: Mask
    pools: Sequence[Sequence[int]] = ()

    def strides(self, table: Table) -> Counts:
        """By place and record. The stations of a pool have equal ones."""
        strides = np.random.Generator(np.random.PCG64(_STRIDES_SEED)).integers(NEVER, size=table.size) | 1
        strides[: len(self.kept)] *= self.kept
        for line in table.lines[table.lines["room"] > 0]:
            seats = table.places["line"] == np.flatnonzero(table.lines == line)[0]
            strides[line["record"] :][: line["room"]] *= self.kept[seats].any()
        for first, *others in self.pools:
            for j in others:
                strides[np.flatnonzero(table.station_at == j)] = strides[np.flatnonzero(table.station_at == first)]
        return strides


def axes_of(
    table: Table, strides: Counts, pools: Sequence[Sequence[int]], first_mate: int = 0
) -> tuple[Records, Counts]:
    """The axes and the list of mates that ext/gqsim/_kernels/keys.pxd describes."""
    axes, mates = np.zeros(len(strides), records.AXIS), list[int]()
    axes["stride"], axes["top"] = strides, NEVER
    for j in (j for pool in pools for j in pool):
        own = np.flatnonzero((table.station_at == j) & (strides[: len(table.places)] != 0))
        axes["first_mate"][own], axes["mates"][own] = first_mate + len(mates), len(own)
        mates += own.tolist()
    return axes, np.array(mates, np.int64)


class Views:
    """A view of states with no tag, and one for each seat that a tagged customer can have, for the explorer."""

    def __init__(self, table: Table, untagged: View, tagged: dict[int, View] | None = None) -> None:
        self.untagged, self.tagged = untagged, tagged or {}
        self.at = np.zeros(len(table.places) + 1, np.int64)
        self.at[[seat + 1 for seat in self.tagged]] = 1 + np.arange(len(self.tagged))
        axes, mates, seen = [], np.zeros(0, np.int64), []
        for seat, view in [(-1, untagged), *self.tagged.items()]:
            own, more = axes_of(table, view.strides(table), view.pools, len(mates))
            axes.append(own)
            mates = np.append(mates, more)
            seen.append(_seen(table, view, seat))
        self.axes, self.mates, self.seen = np.array(axes), mates, np.array(seen)


def _seen(table: Table, view: View, seat: int) -> Mask:
    """The activities that can change what is kept. Time is left to whoever solves the chain."""
    moves, kept = table.moves, view.kept
    if seat >= 0:
        # Whoever leaves the tagged customer's line may have been ahead.
        changes = table.places["line"][moves["leaves"]] == table.places["line"][seat]
    else:
        changes = np.zeros(len(moves), bool)
    changes |= kept[moves["leaves"]] | kept[moves["enters"]]
    changes[np.repeat(np.arange(len(moves)), moves["changes"])[kept[table.changes["place"]]]] = True
    # While customers come in from a place that is not kept, the state would have the key of one that has settled.
    is_told = kept[table.activities["place"]] | (np.bincount(moves["activity"], kept[moves["leaves"]]) > 0)
    is_hidden = np.isin(table.duties["work"], [Work.ADMIT, Work.RELEASE]) & ~is_told
    return (np.bincount(moves["activity"], changes) > 0) & (table.duties["work"] != Work.DEADLINE) & ~is_hidden


def view_of(table: Table, stations: Collection[int], marks: Sequence[Hashable] | None = None) -> View:
    """All that is at these stations or on its way to them from a source.

    With `marks`, stations that the network treats alike are pooled if their marks are equal.
    """
    kept = np.isin(table.station_at, list(stations)) & (table.roles != Role.SUM)
    kept[list(table.seated)] = False
    for phases, row in zip(table.phases, table.network.traffic.entries, strict=True):
        kept[phases] = not row.keys().isdisjoint(stations)
    choices = table.moves[np.isin(table.moves["gate"], list(stations))]
    kept[choices["turn"][choices["turn"] > 0]] = True
    kept &= np.isin(np.arange(len(kept)), table.columns)
    return View(kept, _pools(table, stations, marks) if marks else ())


def _pools(table: Table, stations: Collection[int], marks: Sequence[Hashable]) -> list[list[int]]:
    network = table.network
    inflows: dict[int, list[Hashable]] = {j: [] for j in range(table.outside)}
    for origin, ways in enumerate([*table.entries, *(kind.ways for kind in table.kinds)]):
        for k, way in enumerate(ways):
            for target in way.targets:
                is_even = way.balance in ("shortest", "two-choices")
                inflows[table.kinds[target].station].append(
                    (origin, k, table.kinds[target].kin) if is_even else object()
                )
    parts = list(network.stations.values())
    tied = {network.index[name] for group in network.shared.values() for name in group.stations}
    tied |= {network.index[rule.station] for s in parts if (rule := s.slowdown)}
    tied |= blocking_stations(network, network.visits) | set(table.station_at[table.roles == Role.HELD].tolist())
    tied |= set(table.station_at[table.lines["length"][table.lines["room"] > 0]].tolist()) | set(table.detail.start)
    pools: dict[Hashable, list[int]] = {}
    for j in sorted(set(stations) - tied):
        futures = tuple((kind.kin, kind.ways, kind.leaving) for kind in table.kinds if kind.station == j)
        if inflows[j] and not any(way.balancer for _, ways, _ in futures for way in ways):
            pools.setdefault((parts[j], marks[j], tuple(inflows[j]), futures), []).append(j)
    return [pool for pool in pools.values() if len(pool) > 1]


def onward_seats(table: Table, seats: Collection[int], waits: bool) -> dict[int, set[int]]:
    """Each seat that a customer tagged in one of `seats` can come to, and those that it can come to from there.

    If it `waits` it is followed only until its service starts.
    """
    onward: list[set[int]] = [set() for _ in table.places]
    lines, roles = table.places["line"], table.roles
    for leaves, enters in table.moves[["leaves", "enters"]][lines[table.moves["enters"]] >= 0].tolist():
        is_hop = leaves != enters or table.roles[leaves] == Role.LENGTH
        if lines[leaves] >= 0 and is_hop and (not waits or roles[leaves] == roles[enters] == Role.WAITING):
            onward[leaves].add(enters)
    graph = list(map(sorted, onward))
    return {seat: graphs.reachable(graph, graph[seat]) for seat in sorted(graphs.reachable(graph, seats))}


def tagged_views(table: Table, seats: Collection[int], waits: bool) -> dict[int, View]:
    """For each of the `onward_seats`, what the future of a customer there depends on."""
    onward, at = onward_seats(table, seats, waits), table.station_at
    views = {seat: _tagged_view(table, seat, later, waits) for seat, later in onward.items()}

    def forgets(seat: int) -> bool:
        """Whether its view leaves out something that is needed at a later station."""
        return any((views[other].kept > views[seat].kept).any() for other in onward[seat] if at[other] != at[seat])

    while (seat := next(filter(forgets, views), None)) is not None:
        whole = view_of(table, influences(table.network, at[[seat, *onward[seat]]].tolist()))
        views[seat] = View(np.any([whole.kept, *(views[other].kept for other in {seat, *onward[seat]})], axis=0))
    return views


def _tagged_view(table: Table, seat: int, places: set[int], waits: bool) -> View:
    network, j = table.network, int(table.station_at[seat])
    later = set(table.station_at[list(places)].tolist()) - {j}
    # Those behind it come to matter if they, or the customer itself, can come round again.
    is_cyclic = j in graphs.reachable(network.successors, network.successors[j])
    is_overtaken = _is_overtaken(table, seat)
    if (is_cyclic and (is_overtaken or not waits)) or not _is_sheltered(table, j, later):
        view = view_of(table, influences(network, {j, *later}))
    elif is_overtaken:
        view = view_of(table, influences(network, {j, *later}))
        view.kept[_behind(table, seat) & (not _is_limited(table, j))] = False
    elif j in (causes := _causes(table, j, later)) or _counts_those_behind(table, seat):
        # Its length holds up a station that also feeds the later ones, or is in the state all the same.
        view = view_of(table, influences(network, {j, *later}))
    else:
        view = view_of(table, causes)
        seats = () if table.roles[seat] == Role.SERVING else SEATS
        view.kept[(table.station_at == j) & np.isin(table.roles, [*seats, Role.UP, Role.REPAIR])] = True
        view.kept[_behind(table, seat)] = False
    view.kept[table.ahead] = True
    return view


def _counts_those_behind(table: Table, seat: int) -> bool:
    """Whether the seats of a line that has no record must be kept, and with them whatever can fill them."""
    is_shared = np.count_nonzero(table.places["line"] == table.places["line"][seat]) > 1
    return bool(is_shared and table.detail.forgets_order and table.roles[seat] == Role.WAITING)


def _is_overtaken(table: Table, seat: int) -> bool:
    own = table.kinds[table.kind_at[seat]]
    return any(kind.station == own.station and kind.priority < own.priority for kind in table.kinds)


def _is_limited(table: Table, j: int) -> bool:
    """Whether the length of station `j` decides who comes in, or how fast."""
    moves, network = table.moves, table.network
    if any(s.slowdown and network.index[s.slowdown.station] == j for s in network.stations.values()):
        return True
    # A release is one of several moves, or else has a limit of its class's own.
    is_release = table.roles[moves["leaves"]] == Role.HELD
    return bool(((moves["gate"] == j) & ((moves["limit"] < NEVER) | (moves["among"] > 1) | is_release)).any())


def _behind(table: Table, seat: int) -> Mask:
    """The seats of those who cannot hold up a customer in this one, as far as its number `ahead` does not tell."""
    own, line = table.kinds[table.kind_at[seat]], table.places["line"] == table.places["line"][seat]
    priorities = np.array([kind.priority for kind in table.kinds])[table.kind_at]
    is_waiting = (table.station_at == own.station) & np.isin(table.roles, [Role.WAITING, Role.LENGTH])
    is_next = (priorities == own.priority) & (~line | (line.sum() == 1))
    return is_waiting & ((priorities > own.priority) | is_next)


def _is_sheltered(table: Table, j: int, later: set[int]) -> bool:
    """Whether nobody who comes to station `j` after a customer can affect it but by going first there."""
    network = table.network
    stations, sharing = list(network.stations.values()), {m for g in network.shared.values() for m in g.stations}
    names, held = list(network.stations), set(table.station_at[table.roles == Role.HELD].tolist())
    if any(stations[i].slowdown or names[i] in sharing or i in held for i in {j, *later}):
        return False
    if not later:
        return True
    # Each station on the way has one server, one priority, and one way on to those that matter.
    matter = influences(network, later)
    for i in {j, *later}:
        ways = matter.intersection(network.successors[i])
        ranks = {kind.priority for kind in table.kinds if kind.station == i}
        if len(ranks) > 1 or len(ways) > 1 or not ways <= later or (ways and stations[i].most_busy > 1):
            return False
    is_balanced = any(way.balance for ways in [*table.entries, *(k.ways for k in table.kinds)] for way in ways)
    return not is_balanced


def _causes(table: Table, j: int, later: set[int]) -> set[int]:
    """The later stations, and whatever affects them other than through station `j`."""
    network = table.network
    feeders = [[i for i in before if i != j] for before in graphs.reversed_graph(network.successors)]
    others = graphs.reachable(feeders, later) - later
    return later | influences(network, others)
