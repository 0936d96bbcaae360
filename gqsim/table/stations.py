"""The rules of stations: who waits where, who is served next, and what stops the servers."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from gqsim._kernels.table import Carry, Rule
from gqsim.laws import Deterministic, Exponential, Gamma, Law
from gqsim.model import Slowdown, Station
from gqsim.model.features import is_exponential
from gqsim.table.classes import Kind
from gqsim.table.detail import Detail
from gqsim.table.draft import Draft, Factor, Move, Name, Role, Timed, Work

# A steady up time or repair is cut into at most so many stages, and none shorter than a few services. More would tell a
# guide little, and each multiplies the states of a surrogate chain.
MOST_STAGES = 6
SERVICES_IN_A_STAGE = 3.0
# Failures are written as trials if fewer than this share of those would fail.
SELDOM = 0.05


def stages_of(law: Law, most: int) -> list[Law]:
    """Independent times that add up to one with this law, as far as it can be divided."""
    if isinstance(law, Deterministic):
        return [Deterministic(law.value / most)] * most
    if isinstance(law, Gamma) and (count := min(most, math.floor(law.shape))) > 1:
        return [Gamma(law.shape / count, law.mean / count)] * count
    return [law]


class Queue:
    """One station's places, and the activities that move its customers within it.

    A plain station is its length alone, whose first few are in service. A *seated* one has places for each kind of
    customer who waits, is in service or has been displaced, and instant activities that move them on.
    """

    def __init__(self, draft: Draft, detail: Detail, j: int, station: Station, kinds: dict[int, Kind]) -> None:
        self.draft, self.detail, self.j, self.station, self.kinds = draft, detail, j, station, kinds
        self.entry: dict[int, int] = {}  # by kind: the seat that it comes to
        self.serving: dict[int, Timed] = {}
        self.own: dict[int, int] = {}  # by class: the place that counts it, if it has a capacity
        self.factors: list[Factor] = []  # of its services
        self.is_seated = False
        self._waiting: dict[int, Timed] = {}  # by leader
        self._displaced: dict[int, dict[int, int]] = {}  # by kind, and by its seat in service
        self._held: list[int] = []

    def share_server(self, holder: int) -> None:
        self.factors.append(Factor(holder, self.j + 1, -1))

    def break_down(self) -> None:
        """A cycle of up stages and repair stages, round which one token goes.

        A plain run would hardly see a rare failure, and cycles begin only where it goes. So an exponential up time may
        be written as frequent trials, few of which fail: each trial can begin a cycle.
        """
        if not (rule := self.station.breakdowns):
            return
        draft, j, cycle = self.draft, self.j, []
        gap = max(rule.repair.mean, SERVICES_IN_A_STAGE * self.station.service.mean)
        is_tried = self.detail.tries_failures and is_exponential(rule.up) and gap < SELDOM * rule.up.mean
        for role, law in ((Role.UP, rule.up), (Role.REPAIR, rule.repair)):
            services = law.mean * self.station.most_busy / self.station.service.mean
            most = min(MOST_STAGES, max(int(services / SERVICES_IN_A_STAGE), 1)) if self.detail.staged else 1
            for i, stage in enumerate(stages_of(law, most)):
                name = Name(role, j, i)
                cycle.append(draft.timed(stage, Work.BREAKDOWN, name, name, servers=1, station=j))
                if not draft.phased:
                    draft.places[cycle[-1].enters].share = stage.mean / (rule.up.mean + rule.repair.mean)
            if is_tried and role == Role.UP:
                trial = draft.place(Name(role, j, "trial"), share=0.0)
                cycle[0].ends[:] = [(cycle[0].enters, Exponential(mean=gap))]
                cycle.append(Timed(trial, [trial], []))
        first = draft.places[cycle[0].enters]
        first.count, first.phases, first.is_clocked = 1, 1 if draft.phased else len(cycle), True
        for timed, following in zip(cycle, cycle[1:] + cycle[:1], strict=True):
            for place, law in timed.ends:
                draft.add(Work.BREAKDOWN, place, [Move(place, following.enters)], law, servers=1, station=j)
        if is_tried:
            up, trial, down = (timed.enters for timed in cycle[:3])
            chance = gap / rule.up.mean
            draft.add(Work.FAILURE, trial, [Move(trial, up, 1 - chance), Move(trial, down, chance)], station=j)
        repairs = [p for timed in cycle for p in timed.places if draft.places[p].name.role == Role.REPAIR]
        self.factors.append(Factor(repairs[0] if len(repairs) == 1 else draft.total(j, "down", repairs), 1))

    def slow_down(self, rule: Slowdown, watched: int) -> None:
        self.factors.append(Factor(watched, rule.level, speed=rule.speed, halts=False))

    def lay_out(self, may_be_held: bool) -> None:
        """Make the seats, once the `factors` are known."""
        (k, kind), *others = self.kinds.items()
        has_phases = self.draft.phases_of(kind.law, Work.SERVICE, self.j) is not None
        starts_late = self.j in self.detail.waited and any(factor.halts for factor in self.factors)
        needs = others, self.station.patience, may_be_held, has_phases, starts_late, self.j in self.detail.seated
        self.is_seated = any(needs)
        if self.is_seated:
            self._lay_out_seats()
            return
        self.draft.places[self.j].visit = k
        self.draft.line([self.j], 0, servers=self.station.most_busy)
        self.entry[k], self.serving[k] = self.j, Timed(self.j, [self.j], [(self.j, kind.law)])
        self.own[kind.owner] = self.j

    def held_seat(self, k: int, target: Kind) -> int:
        """Where a customer of kind `k` stays, with its server, until there is room at the `target`'s station."""
        name = Name(Role.HELD, self.j, (k, target.station, target.leader))
        kin = name._replace(detail=(self.kinds[k].kin, target.station, target.kin))
        counts = [self.j, *([self.own[self.kinds[k].owner]] if self.kinds[k].capacity else [])]
        self._held.append(self.draft.place(name, kin, visit=k, counted_in=counts))
        return self._held[-1]

    def serve(self, completions: Callable[[int, int], list[Move]]) -> None:
        """Add the services, whose moves `completions(kind, seat)` gives."""
        for k, timed in self.serving.items():
            for seat, law in timed.ends:
                self.draft.add(Work.SERVICE, seat, completions(k, seat), law, **self._servers())
            for seat in self._displaced.get(k, {}).values() if not is_exponential(timed.ends[0][1]) else ():
                # Its clock stands still, to go on when the service does.
                stopped = {**self._servers(), "factors": [Factor(seat, 0)]}
                self.draft.add(Work.SERVICE, seat, [Move(seat, seat)], self.kinds[k].law, **stopped)

    def schedule(self) -> None:
        """Add what starts, displaces and abandons, once every seat has been made."""
        if not self.is_seated:
            return
        draft, j, servers = self.draft, self.j, self.station.most_busy
        taken = draft.total(j, "taken", [*_places(self.serving.values()), *self._held])
        halts = [factor for factor in self.factors if factor.halts]
        room = 0 if self.detail.forgets_order else self.station.capacity or self.detail.room
        claims: list[int] = []  # the seats of those who go before the priority in hand
        displacements = []
        for priority in sorted({kind.priority for kind in self.kinds.values()}):
            kinds = [k for k, kind in self.kinds.items() if kind.priority == priority]
            pairs = [pair for k in kinds for pair in self._displaced.get(k, {}).items()]
            if pairs:
                depth = min(room, servers)
                in_service = draft.line([seat for seat, _ in pairs], depth, is_stack=True)
                displaced = draft.line([seat for _, seat in pairs], depth, is_stack=True)
                wanted = Factor(draft.total(j, ("claims", priority), claims), 0, 1)
                factors = [*halts, Factor(taken, 0, servers), wanted]
                displacements.append((in_service, [Move(*pair, carries=Carry.CLOCK) for pair in pairs], factors))
                resumptions = [Move(*pair[::-1], carries=Carry.CLOCK) for pair in pairs]
                self._instant(displaced, resumptions, [*halts, Factor(taken, servers)])
            for seat in _places(self.serving[k] for k in kinds if k not in self._displaced):
                draft.line([seat], 0)
            waiting = _places(self._waiting[k] for k in kinds if k in self._waiting)
            starts = [
                Move(seat, self.serving[k].enters, self.kinds[k].share, owner=self.kinds[k].owner)
                for k in kinds
                for seat in self._waiting[self.kinds[k].leader].places
            ]
            self._instant(draft.line(waiting, room), starts, [*halts, Factor(taken, servers)])
            claims += [*waiting, *(seat for _, seat in pairs)]
        for displacement in reversed(displacements):
            self._instant(*displacement)
        for k, timed in self._waiting.items() if self.station.patience else ():
            for seat, law in timed.ends:
                leaving = Move(seat, draft.outside, lost=j, owner=self.kinds[k].owner)
                draft.add(Work.PATIENCE, seat, [leaving], law, station=j)

    def _servers(self) -> dict[str, Any]:
        return {"servers": self.station.most_busy, "factors": self.factors, "station": self.j}

    def _instant(self, line: int, moves: list[Move], factors: Sequence[Factor]) -> None:
        if len({move.leaves for move in moves}) > 1:
            moves = [replace(move, rule=Rule.FIRST, among=len(moves)) for move in moves]
        self.draft.add(Work.START, line, moves, factors=factors, station=self.j)

    def _lay_out_seats(self) -> None:
        draft, j, patience = self.draft, self.j, self.station.patience
        first = min(kind.priority for kind in self.kinds.values())
        seats: dict[int, list[int]] = {}  # by kind
        for k, kind in self.kinds.items():
            if kind.leader == k:
                is_shared = any(other.leader == k != i for i, other in self.kinds.items())
                names = Name(Role.WAITING, j, k), Name(Role.WAITING, j, kind.priority if is_shared else kind.kin)
                if patience:
                    self._waiting[k] = draft.timed(patience, Work.PATIENCE, *names, k, station=j)
                else:
                    seat = draft.place(*names, visit=k)
                    self._waiting[k] = Timed(seat, [seat], [])
            self.entry[k] = self._waiting[kind.leader].enters
            names = Name(Role.SERVING, j, k), Name(Role.SERVING, j, kind.kin)
            self.serving[k] = draft.timed(kind.law, Work.SERVICE, *names, k, **self._servers())
            if self.station.discipline == "preemptive" and kind.priority > first:
                self._displaced[k] = {seat: self._twin(seat) for seat in self.serving[k].places}
            seats[k] = [*_places([self.serving[k], *([self._waiting[k]] if kind.leader == k else [])])]
            seats[k] += self._displaced.get(k, {}).values()
        for place in (draft.places[seat] for own in seats.values() for seat in own):
            place.counted_in = (j,)
        for owner in {kind.owner for kind in self.kinds.values() if kind.capacity}:
            own = [seat for k, kind in self.kinds.items() if kind.owner == owner for seat in seats[k]]
            self.own[owner] = draft.total(j, ("class", owner), own)

    def _twin(self, seat: int) -> int:
        place = self.draft.places[seat]
        name, kin = (each._replace(role=Role.DISPLACED) for each in (place.name, place.kin))
        return self.draft.place(name, kin, visit=place.visit)


def _places(times: Iterable[Timed]) -> list[int]:
    return [place for timed in times for place in timed.places]
