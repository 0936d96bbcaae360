"""A network as arrays of places, activities and moves (ext/gqsim/_kernels/table.pxd says what the fields mean)."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gqsim._kernels import records
from gqsim._kernels.table import Carry, Rule
from gqsim.common.frozen import Array
from gqsim.laws import Exponential, Law
from gqsim.model import Network
from gqsim.table.detail import Detail
from gqsim.table.draft import NEVER, Activity, Draft, Move, Role, Work
from gqsim.table.rules import Rules

Records = NDArray[Any]
Counts = NDArray[np.int64]

# For each move: the stations at which it completes a service, offers a customer and loses one; the source that the
# customer comes from; and the customer's class. -1 is none.
EFFECT = np.dtype([(name, np.int64) for name in ("completed", "offered", "lost", "source", "owner")])
DUTY = np.dtype([(name, np.int64) for name in ("work", "station", "source")])


def filled(dtype: np.dtype[Any], rows: Sequence[Mapping[str, Any]]) -> Records:
    """An array of kernel records; fields that a row leaves out are 0."""
    array = np.zeros(len(rows), dtype)
    for name in dtype.names or ():
        array[name] = [row.get(name, 0) for row in rows]
    return array


class Table:
    """What every engine and chain reads. `effects` runs beside `moves`, and `duties` beside `activities`.

    `laws` has those of the timed activities, which come first. `names`, `kins` and `kind_at` run beside `places`.
    """

    def __init__(self, network: Network, detail: Detail | None = None) -> None:
        self.network, self.detail = network, detail or Detail()
        rules = Rules(network, self.detail)
        draft = rules.draft
        self.outside, self.void, self.latch = draft.outside, rules.void, rules.latch
        self.tag, self.ahead, self.timer, self.epoch = rules.tag, rules.ahead, rules.timer, rules.epoch
        self.epochs = 0 if self.detail.deadline is None else self.detail.epochs
        self.kinds, self.phases = rules.classes.kinds, [stream.places for stream in rules.streams]
        self.entries = rules.classes.entries
        self.seated = {queue.j for queue in rules.queues if queue.is_seated}
        self.names, self.kins = [place.name for place in draft.places], [place.kin for place in draft.places]
        self.roles, self.station_at = np.array([name[:2] for name in self.names]).T
        self.kind_at = np.array([place.visit for place in draft.places])
        self.counted_in = [place.counted_in for place in draft.places]

        activities = sorted(draft.activities, key=lambda activity: activity.work)
        self.laws: list[Law] = [activity.law for activity in activities if activity.law is not None]
        self._pack_lines(draft)
        self._pack_moves(draft, activities)
        self._pack_activities(activities)
        self._pack_places(draft, activities, rules.holders)

    @property
    def refuses(self) -> bool:
        """Whether any move can be refused."""
        return bool((self.moves["otherwise"][: self.move_count] >= self.move_count).any())

    @property
    def keeps_order(self) -> bool:
        return self.detail.tags or self.size > len(self.places)

    @property
    def has_phases(self) -> bool:
        """Whether an empty network can be in several states."""
        return bool(self.places["phases"].max() > 1 or (self.moves["rule"] == Rule.ROUND_ROBIN).any())

    @property
    def trials(self) -> Counts:
        """The places from which a server that seldom fails either does, or goes on."""
        return self.activities["place"][self.duties["work"] == Work.FAILURE]

    @property
    def is_exponential(self) -> bool:
        return bool(self.activities["rate"][: len(self.laws)].all())

    @property
    def is_counted(self) -> bool:
        """Whether every move just takes one from a place to another, by fixed chances, when a time is up."""
        extras = len(self.changes), self.activities["chooses"].any(), (self.moves["own_limit"] < NEVER).any()
        is_usual = all(work in (Work.SERVICE, Work.SOURCE) for work in self.duties["work"].tolist())
        return is_usual and not (any(extras) or self.keeps_order)

    def change_in(self, values: Array) -> Array:
        """By how much each move changes a weighted sum of the counts. The last axis of `values` is by place."""
        change = values[..., self.moves["enters"]] - values[..., self.moves["leaves"]]
        if len(self.changes):
            owners = np.repeat(np.arange(len(self.moves)), self.moves["changes"])
            np.add.at(change.T, owners, (values[..., self.changes["place"]] * self.changes["by"]).T)
        return change

    def per_activity(self, values: Array, reduce: np.ufunc = np.add) -> Array:
        """A value for each tried move, brought together by activity."""
        return reduce.reduceat(values, self.activities["first_move"])

    @cached_property
    def sums(self) -> Counts:
        """Pairs of a place and one, other than a length, that counts what it holds."""
        pairs = [(p, total) for p, totals in enumerate(self.counted_in) for total in totals if total > self.outside]
        return np.array(pairs, np.int64).reshape(-1, 2)

    @cached_property
    def columns(self) -> Counts:
        """The part of a state that gives all of it: the lengths, and whatever else can change and is no sum."""
        varies = np.zeros(self.size, bool)
        moved = self.moves[self.moves["leaves"] != self.moves["enters"]]
        varies[np.concatenate([moved["leaves"], moved["enters"], self.changes["place"]])] = True
        varies[np.flatnonzero(self.roles == Role.SUM)] = varies[[self.outside, self.void]] = False
        varies[[self.tag, self.ahead]] = self.detail.tags
        varies[: self.outside] = varies[len(self.places) :] = True
        return np.flatnonzero(varies)

    def _pack_lines(self, draft: Draft) -> None:
        self.lines = filled(records.LINE, [vars(line) for line in draft.lines])
        ends = len(draft.places) + self.lines["room"].cumsum()
        self.lines["record"], self.size = ends - self.lines["room"], int(ends[-1])

    def _pack_moves(self, draft: Draft, activities: list[Activity]) -> None:
        moves = [(a, move) for a, activity in enumerate(activities) for move in activity.moves]
        self.move_count = len(moves)
        rows: list[dict[str, Any]] = []
        changes: list[dict[str, int]] = []
        for a, move in moves:  # which grows by each move's other forms
            row = vars(move) | {"activity": a, "first_change": len(changes)}
            for form in ("otherwise", "dropped"):
                row[form] = len(moves) if getattr(move, form) else len(rows)
                moves += [(a, getattr(move, form))] if getattr(move, form) else []
            changes += [{"place": place, "by": by} for place, by in draft.changes_of(move).items()]
            if move.carries == Carry.POSITION and draft.places[move.leaves].line != draft.places[move.enters].line:
                row["carries"] = Carry.NOTHING
            rows.append(row | {"changes": len(changes) - row["first_change"]})
        self.moves, self.effects = filled(records.MOVE, rows), filled(EFFECT, rows)
        self.changes = filled(records.CHANGE, changes)

    def _pack_activities(self, activities: list[Activity]) -> None:
        rows, factors, first_move = [], list[dict[str, Any]](), 0
        for activity in activities:
            own = sorted(activity.factors, key=lambda factor: not factor.halts)
            row = {
                "first_move": first_move,
                "moves": len(activity.moves),
                "chooses": any(move.rule != Rule.CHANCE for move in activity.moves),
                "rate": activity.law.rate if isinstance(activity.law, Exponential) else 0.0,
                "first_factor": len(factors),
                "factors": len(own),
                "halts": sum(factor.halts for factor in own),
            }
            rows.append(vars(activity) | row)
            factors += [factor._asdict() for factor in own]
            first_move += len(activity.moves)
        self.activities, self.duties = filled(records.ACTIVITY, rows), filled(DUTY, rows)
        self.factors = filled(records.FACTOR, factors)

    def _pack_places(self, draft: Draft, activities: list[Activity], holders: Mapping[str, int]) -> None:
        rows = [vars(place) | {"timer": -1, "holder": -1} for place in draft.places]
        dependents: list[list[int]] = [[] for _ in rows]
        for a, activity in enumerate(activities):
            for place in _watched(activity):
                dependents[place].append(a)
            if activity.work in (Work.SERVICE, Work.PATIENCE):
                rows[activity.place]["timer"] = a
        lists: list[int] = []
        for name, group in self.network.shared.items():
            members = [self.network.index[member] for member in group.stations]
            for j, weight in zip(members, group.weights, strict=True):
                rows[j] |= {
                    "first_member": len(lists),
                    "members": len(members),
                    "holder": holders[name],
                    "weight": weight,
                }
                dependents[j] += dependents[holders[name]]
            lists += members
        for row, own in zip(rows, map(dict.fromkeys, dependents), strict=True):
            row |= {"first_dependent": len(lists), "dependents": len(own)}
            lists += own
        self.places, self.lists = filled(records.PLACE, rows), np.array(lists, np.int64)


def _watched(activity: Activity) -> Iterable[int]:
    """The places on which it depends whether an activity is at work, and how fast."""
    yield activity.place
    yield from (factor.place for factor in activity.factors)
    if activity.work == Work.RELEASE:
        yield from (gate for move in activity.moves for gate in _gates(move))


def _gates(move: Move) -> list[int]:
    return [move.gate, move.own_gate] if move.own_limit < NEVER else [move.gate]
