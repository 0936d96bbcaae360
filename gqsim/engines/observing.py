"""Tallies of one plain run on the compiled engines, in the form that the SimPy engine gives too."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from gqsim._kernels import uniform
from gqsim._kernels.plain import PlainLoop
from gqsim._kernels.table import start_of
from gqsim._kernels.watch import Watch
from gqsim.common.frozen import Array
from gqsim.engines.clocks import Clocks
from gqsim.engines.jobs import Job
from gqsim.engines.uniformised import alias_table, jumps_of, try_rates, useful_share
from gqsim.errors import InputError
from gqsim.estimands.goals import no_goal
from gqsim.estimands.means import Tally, classes_of
from gqsim.importance.forms import Terms
from gqsim.model import Network
from gqsim.table.detail import Detail
from gqsim.table.draft import Role, Work
from gqsim.table.table import Counts, Table

# Events between chances to look at the clock and the keyboard.
SLICE = 2**21
# The uniformised chain is the quicker engine while at least this share of its tries are moves.
LEAST_USEFUL = 0.3
# The plain loop changes a speed by going through all of an activity's clocks, running or not; this is still cheap.
MOST_RETIMED = 32
# A plain run is never copied, so it can afford to record long lines.
ROOM = 2**17

# By place, by activity and by move: the integrals of the counts and of the busy servers, and how often each was made.
Span = tuple[Array, Array, Counts]


def plain_table(network: Network, start: Mapping[str, int] | None = None) -> Table:
    """A table that tells the classes apart, and knows when each service starts."""
    lengths = {network.index[name]: length for name, length in (start or {}).items()}
    waited = [j for j, station in enumerate(network.stations.values()) if station.breakdowns]
    return Table(network, Detail(range(len(classes_of(network))), lengths, waited, room=ROOM))


def plain_watch(table: Table, words: np.ndarray, timed: bool = True) -> Watch:
    """An untilted engine at time 0."""
    return Watch(Job.pack(table, no_goal(table), Terms(), tilts=False, timed=timed).engine(), words)


def require_room(watch: Watch | PlainLoop) -> None:
    if watch.spilled:
        raise InputError("a queue has outgrown what is kept of its customers; give it a capacity, or simulate less")


def engine_for(table: Table) -> str:
    return "chain" if useful_share(table) >= LEAST_USEFUL else "event loop"


def observe(table: Table, span: float, words: np.ndarray) -> Iterator[tuple[Array, int] | None]:
    """The tallies and the number of events of one span after another, with a None after each slice of a long one."""
    is_event = (table.effects["offered"] >= 0) | (table.moves["enters"] == table.outside)
    tallies = _tallier(table)
    for found in (_on_chain if engine_for(table) == "chain" else _on_loop)(table, span, words):
        yield found and (tallies(found), int(found[2][is_event].sum()))


def _tallier(table: Table) -> Callable[[Span], Array]:
    """What turns a span into its tallies, each of which is a sum of the span's figures with signs."""
    shape, terms = (len(Tally), len(table.detail.apart) + 1, table.outside), list[np.ndarray]()
    owners = np.array([kind.owner if kind.owner in table.detail.apart else -1 for kind in table.kinds])
    roles, stations, classes = table.roles, table.station_at, owners[table.kind_at]
    is_seat, effects = table.places["line"] >= 0, table.effects
    areas, busy, counts = 0, len(roles), len(roles) + len(table.activities)

    def add(tally: Tally, picked: np.ndarray, rows: np.ndarray, columns: np.ndarray, first: int, sign: int = 1) -> None:
        (where,) = picked.nonzero()
        cells = (tally * shape[1] + rows[where] % shape[1]) * shape[2] + columns[where]
        terms.append(np.array([cells, first + where, np.full(len(where), sign)]))

    add(Tally.LENGTH, is_seat, classes, stations, areas)
    add(Tally.BLOCKED, roles == Role.HELD, classes, stations, areas)
    add(Tally.DOWN, roles == Role.REPAIR, np.full(len(roles), -1), stations, areas)
    seats, is_service = table.activities["place"], table.duties["work"] == Work.SERVICE
    add(Tally.BUSY, is_service, classes[seats], stations[seats], busy)
    # At a shared server a service that stands interrupted counts as waiting, and a plain station has no other record.
    is_unsure = ((table.places["members"][stations] > 0) & (roles == Role.SERVING)) | (roles == Role.LENGTH)
    is_in_line = is_seat & ((roles == Role.WAITING) | is_unsure)
    add(Tally.WAITING, is_in_line, classes, stations, areas)
    add(Tally.WAITING, is_service & is_in_line[seats], classes[seats], stations[seats], busy, -1)
    movers = np.where(np.isin(effects["owner"], list(table.detail.apart)), effects["owner"], -1)
    for tally, name in ((Tally.OFFERED, "offered"), (Tally.LOST, "lost"), (Tally.COMPLETED, "completed")):
        add(tally, effects[name] >= 0, movers, effects[name], counts)
    add(Tally.ABANDONED, (effects["lost"] >= 0) & (effects["offered"] < 0), movers, effects["lost"], counts)
    cells, figures, signs = np.hstack(terms)

    def tallies(span: Span) -> Array:
        sums = np.bincount(cells, np.concatenate(span)[figures] * signs, math.prod(shape))
        return sums.astype(float).reshape(shape)

    return tallies


def _quickest_loop(table: Table, words: np.ndarray) -> Watch | PlainLoop:
    if table.is_counted:
        clocks = Clocks(table, level=table.detail.room)
        if clocks.timers["clocks"][table.activities["factors"] > 0].max(initial=0) <= MOST_RETIMED:
            return PlainLoop(table, clocks, words)
    return plain_watch(table, words)


def _on_loop(table: Table, span: float, words: np.ndarray) -> Iterator[Span | None]:
    watch = _quickest_loop(table, words)
    while True:
        watch.open(span)
        while not watch.tally(SLICE):
            yield None
        require_room(watch)
        yield watch.areas, watch.busy_areas, watch.counts


def _on_chain(table: Table, span: float, words: np.ndarray) -> Iterator[Span | None]:
    """A span holds a Poisson number of tries, and each state between them lasts equally long in the mean."""
    rates, rng = try_rates(table), np.random.default_rng(words)
    jumps, aliases, tries = jumps_of(table), alias_table(rates), rates.sum() * span
    words, pieces = words.copy(), int(tries // SLICE) + 1
    state = start_of(table, words)
    servers, is_service = np.zeros_like(state), table.duties["work"] == Work.SERVICE
    servers[table.activities["place"][is_service]] = table.activities["servers"][is_service]
    while True:
        areas, counts = np.zeros((2, len(state))), np.zeros(len(table.moves), np.int64)
        for _ in range(pieces):
            means, made, refused = uniform.run(jumps, aliases, servers, state, words, rng.poisson(tries / pieces))
            areas += means * (span / pieces)
            counts[: table.move_count] += made
            counts[table.moves["otherwise"][: table.move_count]] += refused
            yield None
        yield areas[0], areas[1, table.activities["place"]], counts
