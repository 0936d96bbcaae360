"""Schedules in a surrogate chain with a deadline.

As a source with phases, a schedule would have its own clock in the chain, out of step with the deadline's. Where the
epochs are short enough to follow it, it is a Poisson source there instead, whose rate is set for each epoch.
"""

import numpy as np

from gqsim.common.frozen import Array
from gqsim.laws import Poisson
from gqsim.laws.modulated import Schedule
from gqsim.model import Network
from gqsim.table.table import Table


class Timetables:
    """The schedules that the epochs of a `real` table can follow; none unless it `is_timed` from time 0."""

    def __init__(self, real: Table, is_timed: bool) -> None:
        self._real, self._deadline = real, real.detail.deadline or 0.0
        self._schedules = {
            s: source.arrivals
            for s, source in enumerate(real.network.sources.values() if is_timed else ())
            if isinstance(source.arrivals, Schedule) and source.arrivals.durations.min() * real.epochs >= self._deadline
        }

    def network(self) -> Network:
        """The network with each of them at its mean rate."""
        network, names = self._real.network, list(self._real.network.sources)
        for s, schedule in self._schedules.items():
            network = network.with_source(names[s], arrivals=Poisson(schedule.rate))
        return network

    def factors(self, table: Table) -> Array | None:
        """On the rates of that network's `table`: by activity, from the middle of each epoch to that of the next."""
        if not self._schedules:
            return None
        times = np.minimum(np.arange(table.epochs + 1) + 0.5, table.epochs) * self._deadline / table.epochs
        factors = np.ones((table.epochs, len(table.activities)))
        for s, schedule in self._schedules.items():
            sends = (table.duties["source"] == s) & (table.activities["rate"] > 0)
            factors[:, sends] = (np.diff(_arrivals_by(schedule, times)) / np.diff(times) / schedule.rate)[:, None]
        return factors


def _arrivals_by(schedule: Schedule, times: Array) -> Array:
    """The mean number up to each time."""
    periods, rest = np.divmod(times, schedule.period)
    ends, counts = (np.append(0.0, own.cumsum()) for own in (schedule.durations, schedule.durations * schedule.rates))
    return periods * counts[-1] + np.interp(rest, ends, counts)
