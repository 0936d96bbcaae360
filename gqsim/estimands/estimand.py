"""What every question has to say of itself."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

from gqsim.analysis.bounds import longest_wait
from gqsim.analysis.fluid import Fluid
from gqsim.analysis.heavy import capped_fluid
from gqsim.analysis.memory import event_rate, memory
from gqsim.analysis.roots import root_for
from gqsim.analysis.stability import require_stable
from gqsim.errors import InputError
from gqsim.estimands.goals import Goal
from gqsim.model import Network
from gqsim.model.features import COUNTS
from gqsim.model.network import require_network
from gqsim.model.reach import subnetwork
from gqsim.table.detail import Detail
from gqsim.table.table import Table

# A line's record is copied with every path, so it is kept between these lengths. One that is outgrown is reported.
LEAST_ROOM, MOST_ROOM = 512, 65_536
# With so many servers, those in slow phases of service pile up on the way to an event, and a guide must count them.
# It can if the phases are few.
POOL, FEW_PHASES = 8, 3


@dataclass(frozen=True, eq=False)
class Estimand(ABC):
    """One number about one network. Making it checks its arguments, and raises InputError."""

    network: Network
    quantity: ClassVar[str]
    most: ClassVar[float] = 1.0
    log_if_never: ClassVar[float] = -math.inf
    is_long_run: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_network(self.network)
        self._check()
        if self.is_long_run:
            require_stable(self.network)

    @abstractmethod
    def _check(self) -> None:
        """Refuse arguments that do not fit the network."""

    @property
    @abstractmethod
    def concerns(self) -> Collection[int] | None:
        """The stations that the answer is about; None if it is about the whole network."""

    @abstractmethod
    def why_never(self) -> str | None:
        """Why what is asked about cannot happen, if that can be shown."""

    @property
    def detail(self) -> Detail:
        """What a table must keep track of."""
        return Detail()

    @abstractmethod
    def goals_on(self, table: Table, whole: bool = False) -> list[Goal]:
        """The parts whose sum is the answer, or one for all if `whole`. The table has at least the `detail`."""

    @property
    def longest_line(self) -> float:
        """About the longest queue on the way to the answer."""
        return 0.0

    def pruned(self) -> Self:
        """The same number, about a network without the parts that cannot affect it."""
        smaller = self.network if self.concerns is None else subnetwork(self.network, self.concerns)
        for name, station in smaller.declared.items() if not self.detail.start else ():
            if (station.patience or station.discipline != "fcfs") and not longest_wait(smaller, name):
                smaller = smaller.with_station(name, patience=None, discipline="fcfs")
            if station.servers > (station.capacity or math.inf):
                smaller = smaller.with_station(name, servers=station.capacity)
        return self if smaller is self.network else replace(self, network=smaller)

    def reduced(self) -> Self:
        """The same number, about a simpler network, where a theorem gives one."""
        return self

    @cached_property
    def table(self) -> Table:
        """The table that the engines sample."""
        network, detail = self.network, self.detail
        detail = detail if detail.tags else replace(detail, phased_at=_phased_pools(network))
        if network.has_only(COUNTS) and not (detail.apart or detail.phased_at):
            return Table(network, detail)
        # In the time that a queue takes to forget its length, it strays by the root of its number of events.
        usual = math.sqrt(memory(network) * event_rate(network))
        room = int(min(max(LEAST_ROOM, 3 * self.longest_line + 20 * usual), MOST_ROOM))
        return Table(network, replace(detail, staged=True, tries_failures=True, room=room))

    def goals(self, whole: bool = False) -> list[Goal]:
        return self.goals_on(self.table, whole)

    def fluid(self, goal: Goal) -> Fluid:
        """The fluid from which the goal's guides are built."""
        return capped_fluid(self.table, goal.aim[1], lambda fluid: root_for(fluid, *goal.aim)[1])

    def _check_time(self, name: str, meaning: str) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"{name} = {value!r}: the {meaning} must be a finite number, 0 or more")
        object.__setattr__(self, name, float(value))


def _phased_pools(network: Network) -> list[int]:
    """The stations whose services are sampled phase by phase."""
    return [
        j
        for j, station in enumerate(network.stations.values())
        if station.servers >= POOL and (phases := station.service.phases()) and 1 < len(phases[0]) <= FEW_PHASES
    ]
