"""How a long wait comes about: the queue climbs, and then the services ahead of one customer are slow."""

import math
from dataclasses import dataclass

import numpy as np

from gqsim.analysis.bounds import longest
from gqsim.analysis.fluid import Fluid
from gqsim.analysis.heavy import capped_fluid
from gqsim.analysis.roots import past_thresholds, root_for
from gqsim.model import Network
from gqsim.table.table import Table

# The longest queue that is looked at.
MOST_AHEAD = 200_000
# A length beyond every threshold.
ENDLESS_QUEUE = 10**9
# Paths are guided past every length that adds within this many nats of the most. Beyond it they get no help, and what
# they find there has a heavy tail.
REACH = 5.0
# A steeper root, in nats a customer, is of a queue that hardly grows; its waits are bounded as if by this one.
STEEPEST = 5.0
# A stepped tilt stops growing at its cap, so Chernoff's bound holds only to a little beyond it.
BEYOND_CAP = 1.2
# Customers who leave mostly do so after a rare wait if that wait alone has a chance of this many nats.
LONG_PATIENCE = 4.0


@dataclass(frozen=True, eq=False)
class Prospects:
    """Paths are guided up to `level`, a little past the lengths from which long waits mostly start."""

    fluid: Fluid
    level: int
    log_size: float  # about the log of the answer, with the servers at their slowest


def wait_decay(fluid: Fluid, j: int) -> float:
    """The nats by which the chance of a wait at station `j` falls with each unit of time, if everyone stays."""
    root = root_for(fluid, j, fluid.stations[j].most_busy + 1 if fluid.stations[j].patience else ENDLESS_QUEUE)[0]
    gain = fluid.service_gains(np.minimum(root.exponents, STEEPEST))[j]
    return float(-fluid.servers[j] * fluid.services[j].theta(min(gain, 0.0)))


def prospects(table: Table, j: int, t: float) -> Prospects:
    """The prospects of waiting longer than `t` at station `j`, by Chernoff's bound on the services ahead."""
    fluid = capped_fluid(table, table.network.throughput[j] * t + 1, lambda fluid: wait_decay(fluid, j) * t)
    station, service, servers = fluid.stations[j], fluid.services[j], fluid.stations[j].most_busy
    top = servers + 1 if station.patience else station.capacity or ENDLESS_QUEUE
    ends = [*(length for length in fluid.thresholds(j) if length < top), top]
    decays = np.minimum(past_thresholds(fluid, j, [root_for(fluid, j, end)[0].decay for end in ends]), STEEPEST)
    decay = float(decays.max())
    # A chance that is too high only costs time, so the servers are taken at their slowest.
    work = t * fluid.servers[j] * station.speeds[0]
    gains = -np.unique(np.concatenate([np.linspace(0.0, 2 * decay, 33), np.geomspace(0.05, 2 * decay + STEEPEST, 24)]))
    exponents = work * np.array([service.theta(gain) for gain in gains])
    holds = exponents >= -BEYOND_CAP * (fluid.cap or math.inf) * servers
    most = max(longest(table.network)[j], 1)
    room = max(most - servers, 0)
    ahead = np.arange(int(min(room, 2 * work / table.network.traffic.service[j] + 20 + servers, MOST_AHEAD)) + 1)
    steps = decays[np.minimum(np.searchsorted(ends, ahead + servers), len(ends) - 1)] * (ahead > 0)
    terms = (exponents[holds] - np.outer(ahead + servers - 1, gains[holds])).min(axis=1) - steps.cumsum()
    last = int(np.flatnonzero(terms >= terms.max() - REACH)[-1])
    # With endless servers no length makes anyone late, so there is nothing to climb to.
    level = 1 if math.isinf(station.servers) else min(last + servers + 1, most)
    return Prospects(fluid, int(level), float(np.logaddexp.reduce(terms)))


def likeliest_patience(network: Network, j: int) -> float:
    """The patience of most who leave station `j`, if it takes a rare wait to outlast; otherwise 0."""
    law = list(network.stations.values())[j].patience
    if law is None or not network.throughput[j] or (decay := wait_decay(Fluid(network), j)) * law.mean < LONG_PATIENCE:
        return 0.0
    times = np.unique(np.append(np.geomspace(1 / decay, law.mean, 400), max(law.support[0], 1 / decay)))
    with np.errstate(divide="ignore"):
        logs = np.log(-np.expm1(law.log_survival(times * (1 + 1e-9)))) - decay * times
    return float(times[logs.argmax()]) if decay * times[logs.argmax()] >= LONG_PATIENCE else 0.0
