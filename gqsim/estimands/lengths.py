"""Questions about an event: a set of lengths."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from gqsim._kernels.goal import Reward, Role
from gqsim.analysis import bounds
from gqsim.analysis.roots import targets
from gqsim.errors import InputError
from gqsim.estimands.estimand import Estimand
from gqsim.estimands.goals import Goal, leaders
from gqsim.laws.modulated import Schedule
from gqsim.model import Event
from gqsim.model.product_form import alone
from gqsim.model.start import checked_start
from gqsim.table.detail import Detail
from gqsim.table.table import Table

# The parts of a horizon. The chance of an event falls by some tens of nats over it, and so by about one in each.
EPOCHS = 32
# A guide can follow a schedule if there are a few of them in each of its stages.
EPOCHS_IN_A_STAGE, MOST_EPOCHS = 2, 128


@dataclass(frozen=True, eq=False)
class OfEvent(Estimand):
    event: Event
    reward: ClassVar[Reward]

    def _check(self) -> None:
        if not isinstance(self.event, Event):
            raise InputError(f"event = {self.event!r}: must be Total(n), Level(station, n) or several joined by |")
        object.__setattr__(self, "event", self.event.on(self.network))

    @property
    def concerns(self) -> Collection[int] | None:
        return None if self.event.total else [self.network.index[name] for name in self.event.levels]

    def why_never(self) -> str | None:
        return bounds.why_impossible(self.network, self.event, self._start)

    @property
    def _start(self) -> Mapping[str, int] | None:
        return None

    @property
    def longest_line(self) -> float:
        return max([self.event.total or 0, *self.event.levels.values()])

    def goals_on(self, table: Table, whole: bool = False) -> list[Goal]:
        """A goal for each level of the event, except that stations which fill together have one between them."""
        parts: dict[int | None, dict[int | None, int]] = {}
        first = leaders(self.network)
        for station, level in self._targets():
            parts.setdefault(None if whole or station is None else first[station], {})[station] = level
        every, goals = list(parts.values()), []
        for k, own in enumerate(every):
            roles = [Role.EARLIER] * k + [Role.OWN] + [Role.LATER] * (len(every) - k - 1)
            goals.append(Goal.at(table, self.reward, own, zip(every, roles, strict=True)))
        return goals

    def _targets(self) -> list[tuple[int | None, int]]:
        """The event's levels, less those that cannot be reached, or not without another."""
        most, total = bounds.longest(self.network, self._start).copy(), self.event.total or math.inf
        kept: list[tuple[int | None, int]] = []
        for station, level in targets(self.network, self.event):
            if station is not None and level <= min(most[station], total - 1):
                kept.append((station, level))
                most[station] = level - 1
        return [(None, self.event.total), *kept] if self.event.total and total <= most.sum() else kept


class Overflow(OfEvent):
    """The long-run fraction of busy cycles that reach the event."""

    quantity = "overflow probability per busy cycle"
    reward = Reward.OVERFLOWS

    @property
    def concerns(self) -> None:
        # A busy cycle lasts until every station is empty.
        return None


class MeanTime(OfEvent):
    """The mean time from an empty network to the event."""

    quantity = "mean time to overflow"
    reward = Reward.RETURNS
    most = log_if_never = math.inf


class Tail(OfEvent):
    """The long-run fraction of time in the event."""

    quantity = "fraction of time in the event"
    reward = Reward.TIME_IN

    def reduced(self) -> Self:
        is_one_level = not self.event.total and len(self.event.levels) == 1
        smaller = alone(self.network, *self.event.levels) if is_one_level else None
        return replace(self, network=smaller) if smaller else self


@dataclass(frozen=True, eq=False)
class Within(OfEvent):
    """The chance of the event at some time up to `t`, from the lengths in `start`."""

    t: float
    start: Mapping[str, int] | None = None
    quantity = "probability of overflow within the time"
    reward = Reward.WITHIN
    is_long_run = False

    def _check(self) -> None:
        super()._check()
        self._check_time("t", "horizon")
        object.__setattr__(self, "start", checked_start(self.network, self.start))

    @property
    def _start(self) -> Mapping[str, int] | None:
        return self.start

    @property
    def concerns(self) -> Collection[int] | None:
        # Which stations matter is judged by the traffic from the sources, and those at the start may go elsewhere.
        return None if self.start else super().concerns

    @property
    def longest_line(self) -> float:
        overloads = np.maximum(1 - 1 / np.maximum(self.network.loads, 1e-9), 0.0) * self.network.throughput
        return super().longest_line + sum((self.start or {}).values()) + self.t * float(overloads.max())

    @property
    def detail(self) -> Detail:
        start = {self.network.index[name]: count for name, count in (self.start or {}).items()}
        arrivals = [source.arrivals for source in self.network.sources.values()]
        shortest = min((own.durations.min() for own in arrivals if isinstance(own, Schedule)), default=math.inf)
        epochs = math.ceil(min(max(EPOCHS_IN_A_STAGE * self.t / shortest, EPOCHS), MOST_EPOCHS))
        return Detail(start=start, deadline=self.t, epochs=epochs if self.t else 1)
