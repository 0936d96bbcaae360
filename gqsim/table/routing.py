"""The rules between stations: where a customer goes, and what happens to one who finds no room."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from gqsim._kernels.table import Rule
from gqsim.table.classes import Kind, Way
from gqsim.table.draft import NEVER, Draft, Move, Name, Role, Work
from gqsim.table.stations import Queue

RULES = {None: Rule.CHANCE, "shortest": Rule.SHORTEST, "two-choices": Rule.TWO_CHOICES, "round-robin": Rule.ROUND_ROBIN}


class Router:
    """`blockers` are the stations that hold customers back. If `drops`, moves get their dropped forms."""

    def __init__(self, draft: Draft, kinds: list[Kind], queues: list[Queue], blockers: set[int], drops: bool) -> None:
        self.draft, self.kinds, self.queues, self.blockers, self.drops = draft, kinds, queues, blockers, drops
        self._turns: dict[Hashable, int] = {}
        self._held: dict[int, dict[tuple[int, int], int]] = {}  # by blocking station, and by the kinds from and to

    def choices(self, ways: Sequence[Way]) -> list[tuple[int, Move]]:
        """Each kind that a customer may go to, with a move that has only the rule by which it is chosen."""
        choices = []
        for way in ways:
            count = len(way.targets)
            if way.balancer and way.balancer not in self._turns:
                self._turns[way.balancer] = self.draft.place(Name(Role.OTHER, detail=way.balancer))
            turn = self._turns.get(way.balancer, 0)
            for i, k in enumerate(way.targets):
                changes = {turn: (i + 1) % count - i} if way.balancer else {}
                choice = Move(-1, -1, way.share / count, changes, self.kinds[k].station, turn=turn)
                choice.rule, choice.among = RULES[way.balance], count if way.balance else 1
                choices.append((k, choice))
        return choices

    def offer(self, move: Move, k: int, admit_below: int | None = None, has_room: bool = False) -> Move:
        """The move with its customer offered as kind `k`, and lost if it is refused."""
        kind = self.kinds[k]
        queue, gone = self.queues[kind.station], replace(move, enters=self.draft.outside)
        move = replace(move, enters=queue.entry[k], gate=kind.station, offered=kind.station)
        if self.drops:
            move.dropped = gone
        if not has_room:
            move.limit = min(queue.station.capacity or NEVER, admit_below or NEVER)
            if kind.capacity:
                move.own_gate, move.own_limit = queue.own[kind.owner], kind.capacity
        if min(move.limit, move.own_limit) < NEVER:
            move.otherwise = replace(gone, offered=kind.station, lost=kind.station)
        return move

    def completions(self, origin: int, seat: int) -> list[Move]:
        """The moves of a customer of kind `origin` who finishes in this seat."""
        kind, moves = self.kinds[origin], []
        for k, choice in self.choices(kind.ways):
            leaving, j = replace(choice, leaves=seat, completed=kind.station, owner=kind.owner), self.kinds[k].station
            # A customer who goes back to the same station has just made room there.
            move = self.offer(leaving, k, has_room=j == kind.station)
            if move.otherwise and j in self.blockers:
                held = self._held.setdefault(j, {})
                if (origin, k) not in held:
                    held[origin, k] = self.queues[kind.station].held_seat(origin, self.kinds[k])
                move.otherwise = replace(leaving, enters=held[origin, k], completed=-1)
            moves.append(move)
        if kind.leaving:
            moves.append(Move(seat, self.draft.outside, kind.leaving, completed=kind.station, owner=kind.owner))
        return moves

    def release(self, order: Sequence[int], keeps_order: bool) -> None:
        """Let those who are held come in as soon as there is room, the longest held first."""
        for j in filter(self._held.__contains__, order):
            held, moves = self._held[j], []
            for (origin, k), seat in held.items():
                kind = self.kinds[origin]
                leaving = Move(seat, -1, completed=kind.station, owner=kind.owner, rule=Rule.FIRST, among=len(held))
                # A release that would be refused is never chosen, and loses nobody.
                moves.append(replace(self.offer(leaving, k), otherwise=Move(seat, seat)))
            holders = [self.queues[i].station for i in {self.kinds[origin].station for origin, _ in held}]
            room = sum(min(station.most_busy, 2**16) for station in holders) if keeps_order else 0
            self.draft.add(Work.RELEASE, self.draft.line(list(held.values()), room), moves, station=j)
