"""The pieces of a table while it is being written. ext/gqsim/_kernels/table.pxd says what they mean."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from gqsim._kernels.table import Carry, Rule
from gqsim.common.frozen import Array
from gqsim.laws import Exponential, Law
from gqsim.model.features import is_exponential
from gqsim.model.visits import COMMON

NEVER = 2**62


class Role(IntEnum):
    """What a place counts."""

    LENGTH = auto()
    WAITING = auto()
    SERVING = auto()
    DISPLACED = auto()
    HELD = auto()
    UP = auto()  # one stage of the time for which a station is up
    REPAIR = auto()
    PHASE = auto()  # copies of a source
    BATCH = auto()  # batches whose size is still open
    PENDING = auto()  # customers of a batch who have yet to be offered
    SUM = auto()  # what some other places hold together
    OTHER = auto()


class Work(IntEnum):
    """What an activity does, in the order in which those that are due at one instant fire."""

    SERVICE = auto()
    BREAKDOWN = auto()
    PATIENCE = auto()
    SOURCE = auto()
    DEADLINE = auto()
    # The rest are instant.
    FAILURE = auto()  # whether a trial of a server that seldom fails is a failure
    FIRST_PHASE = auto()
    RELEASE = auto()
    ADMIT = auto()
    START = auto()


class Name(NamedTuple):
    """A place's name, by which two tables of one network are matched."""

    role: Role
    station: int = -1
    detail: Hashable = None


@dataclass
class Place:
    """`kin` is its name in a table that forgets routes. A customer here is also `counted_in` some other places."""

    name: Name
    kin: Name
    visit: int = -1
    counted_in: Sequence[int] = ()
    line: int = -1
    count: int = 0
    phases: int = 1
    share: float = 0.0
    is_clocked: bool = False


@dataclass
class Line:
    length: int
    room: int = 0
    is_stack: bool = False
    servers: int = 0


class Factor(NamedTuple):
    """Multiplies a speed while `place` holds from `low` on, for `width` counts; -1 is every count but low - 1."""

    place: int
    low: int
    width: int = NEVER
    speed: float = 0.0
    halts: bool = True


@dataclass
class Move:
    """Its last fields say what it is, for whoever counts: they are stations, a source and the customer's class."""

    leaves: int
    enters: int
    share: float = 1.0
    changes: Mapping[int, int] = field(default_factory=dict)
    gate: int = 0
    limit: int = NEVER
    own_gate: int = 0
    own_limit: int = NEVER
    otherwise: "Move | None" = None
    dropped: "Move | None" = None
    rule: Rule = Rule.CHANCE
    among: int = 1
    turn: int = 0
    carries: Carry = Carry.NOTHING
    completed: int = -1
    offered: int = -1
    lost: int = -1
    source: int = -1
    owner: int = COMMON


@dataclass
class Activity:
    work: Work
    place: int
    moves: list[Move]
    law: Law | None = None
    servers: int = NEVER
    factors: Sequence[Factor] = ()
    station: int = -1
    source: int = -1


class Timed(NamedTuple):
    """Where something stays for one time: it `enters` at one of `places`, and `ends` at some, each by its own law."""

    enters: int
    places: list[int]
    ends: list[tuple[int, Law]]


class Draft:
    """If `phased`, a phase-type time is written out as places, which makes every such activity exponential.

    Otherwise only the services of the stations in `phased_at` are.
    """

    def __init__(self, stations: int, phased: bool, phased_at: Collection[int] = ()) -> None:
        self.phased, self.phased_at = phased, phased_at
        self.places: list[Place] = []
        self.lines: list[Line] = []
        self.activities: list[Activity] = []
        for j in range(stations):
            self.place(Name(Role.LENGTH, j))
        self.outside = self.place(Name(Role.OTHER, detail="outside"))

    def place(self, name: Name, kin: Name | None = None, **fields: Any) -> int:
        self.places.append(Place(name, kin or name, **fields))
        return len(self.places) - 1

    def total(self, station: int, detail: Hashable, places: Iterable[int]) -> int:
        """A place that counts what these hold together."""
        total = self.place(Name(Role.SUM, station, detail))
        for place in places:
            self.places[place].counted_in = (*self.places[place].counted_in, total)
        return total

    def line(self, seats: Sequence[int], room: int, is_stack: bool = False, servers: int = 0) -> int:
        """Put seats in one line, and return the place that counts it. It records up to `room` of their order."""
        name = self.places[seats[0]].name
        length = seats[0] if len(seats) == 1 else self.total(name.station, ("line", name), seats)
        self.lines.append(Line(length, room if len(seats) > 1 and room > 1 else 0, is_stack, servers))
        for seat in seats:
            self.places[seat].line = len(self.lines) - 1
        return length

    def add(self, work: Work, place: int, moves: list[Move], law: Law | None = None, **fields: Any) -> None:
        if law is not None and not isinstance(law, Exponential) and is_exponential(law):
            law = Exponential(1 / law.mean)
        self.activities.append(Activity(work, place, moves, law, **fields))

    def phases_of(self, law: Law, work: Work, station: int) -> tuple[Array, Array] | None:
        """Those that are written out."""
        is_wanted = self.phased or (work == Work.SERVICE and station in self.phased_at)
        return law.phases() if is_wanted and not is_exponential(law) else None

    def timed(self, law: Law, work: Work, name: Name, kin: Name, visit: int = -1, **fields: Any) -> Timed:
        """The places for a time with this law. `fields` are those of the activities that step through its phases."""
        if (phases := self.phases_of(law, work, fields.get("station", -1))) is None:
            place = self.place(name, kin, visit=visit)
            return Timed(place, [place], [(place, law)])
        initial, generator = phases
        starts = np.flatnonzero(initial).tolist()
        count = len(initial) + (len(starts) > 1)
        names = [[each._replace(detail=(each.detail, i)) for each in (name, kin)] for i in range(count)]
        places = [self.place(own, own_kin, visit=visit) for own, own_kin in names]
        for i, row in enumerate(generator):
            self.places[places[i]].share = initial[i]
            if total := row[row > 0].sum():
                steps = [self._step(places[i], places[k], row[k] / total) for k in np.flatnonzero(row > 0)]
                self.add(work, places[i], steps, Exponential(total), **fields)
        if len(starts) > 1:
            self.add(Work.FIRST_PHASE, places[-1], [self._step(places[-1], places[k], initial[k]) for k in starts])
        exits = -generator.sum(axis=1)
        ending = np.flatnonzero(exits > -1e-14 * np.diag(generator))
        ends: list[tuple[int, Law]] = [(places[i], Exponential(exits[i])) for i in ending]
        return Timed(places[-1 if len(starts) > 1 else starts[0]], places, ends)

    def changes_of(self, move: Move) -> dict[int, int]:
        """All that a move changes besides the places that it leaves and enters."""
        changes = dict(move.changes)
        for place, by in ((move.enters, 1), (move.leaves, -1)):
            for total in self.places[place].counted_in:
                changes[total] = changes.get(total, 0) + by
        return {place: by for place, by in changes.items() if by}

    @staticmethod
    def _step(leaves: int, enters: int, share: float) -> Move:
        return Move(leaves, enters, float(share), carries=Carry.POSITION)
