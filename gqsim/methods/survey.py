"""A short plain run, to see which states are common."""

import math
from dataclasses import dataclass

import numpy as np

from gqsim._kernels import records
from gqsim.analysis.memory import event_rate, memory
from gqsim.engines.observing import plain_watch
from gqsim.estimands.goals import Goal
from gqsim.sampling.run import Run
from gqsim.table.draft import Work
from gqsim.table.table import Counts, Table

# The states that are kept, those passed over first, and how many there are in the network's memory.
STATES, SKIPPED, IN_A_MEMORY = 512, 32, 16
# The longest memory that warm-ups allow for, in events.
LONGEST_MEMORY = 100_000
# The states from which those at the start of a busy cycle take their sources' phases.
EMPTIEST = 8


@dataclass(frozen=True, eq=False)
class Survey:
    """States seen just after events, and the network's memory in events."""

    table: Table
    states: Counts
    memory: int

    @classmethod
    def take(cls, table: Table, run: Run) -> "Survey":
        # A customer takes about two more steps through a station that has seats, and one more in a batch.
        steps_each = 1 if len(table.activities) == len(table.laws) else 2
        span = math.ceil(min(memory(table.network) * event_rate(table.network) * steps_each, LONGEST_MEMORY)) + 10
        watch = plain_watch(table, run.streams(1)[0], timed=False)
        # An odd spacing, since the parity of the number in the network often follows that of the events.
        steps = np.zeros(span // IN_A_MEMORY | 3, records.STEP)
        states = np.zeros((SKIPPED + STATES, len(table.places)), np.int64)
        for state in states:
            watch.trace(steps)
            while not watch.is_settled:
                watch.trace(steps[:1])
            state[:] = watch.state
        run.events += len(states) * len(steps)
        return cls(table, states[SKIPPED:], span)

    @property
    def regenerates(self) -> bool:
        """Whether an arrival to an empty network leaves nothing of the past."""
        sources = self.table.activities[self.table.duties["work"] == Work.SOURCE]
        return not self.table.has_phases and bool(sources["rate"].all() or sources["servers"].sum() == 1)

    @property
    def empty_share(self) -> float:
        return float((self.states[:, self.table.outside] == 0).mean())

    def outside_of(self, goal: Goal) -> Counts:
        """The states that are not where the goal's rewards are."""
        return self.states[~goal.is_reached(self.states, self.table.outside)]

    def share_at(self, goal: Goal) -> float:
        return float(goal.is_reached(self.states, self.table.outside).mean())

    def cycle_starts(self) -> tuple[Counts, np.ndarray]:
        """Some states just after an arrival to an empty network, and their shares."""
        network, outside = self.table.network, self.table.outside
        flows = network.traffic.external
        phases = self.states[np.argsort(-self.states[:, outside], kind="stable")[:EMPTIEST]]
        states = np.repeat(phases, np.count_nonzero(flows), axis=0)
        states[:, self.table.places["line"] >= 0] = states[:, : outside + 1] = 0
        states[np.arange(len(states)), np.tile(np.flatnonzero(flows), len(phases))] = 1
        states[:, outside] = -1
        return states, np.tile(flows[flows > 0], len(phases)) / flows.sum() / len(phases)
