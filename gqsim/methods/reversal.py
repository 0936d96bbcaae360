"""Overflow in a Jackson network by time reversal (Anantharam, Heidelberger and Tsoucas).

The probability is the long-run flow into the event, over the flow out of the empty state, times the chance that the
reversed network, started just before such an entry, empties before it is in the event again. The flows come from the
product form, so only that last chance, which is not small, is simulated.
"""

import math

import numpy as np

from gqsim._kernels import records
from gqsim._kernels.reversal import Reversal
from gqsim.analysis.memory import event_rate
from gqsim.common.frozen import Array
from gqsim.engines.uniformised import alias_table
from gqsim.errors import InputError
from gqsim.estimands import Estimand, MeanTime, OfEvent, Overflow
from gqsim.methods.method import Plan, Sampler
from gqsim.model import Event, Network
from gqsim.model.features import JACKSON
from gqsim.sampling.lanes import Part
from gqsim.sampling.options import Options
from gqsim.sampling.run import Run
from gqsim.table.draft import NEVER
from gqsim.table.table import Records, filled

# Every server is tried at its full rate; below this share of useful tries the guided chain is quicker.
LEAST_USEFUL = 0.01
# A mean time is one over the rate of overflows only if their chance is this far below the precision.
RARE = 1e-5
# Likewise for overflows to come at most once in a busy cycle, and for a walk to count as emptied once it is typical.
ONCE_A_CYCLE, TYPICAL = 1e-3, 1e-4

# Where customers come from and go to, with the outside after the stations, and at what rate.
Flow = tuple[int, int, float]


class TimeReversal(Sampler):
    name = "reversal"
    reason = "the network has a product form, so running it backwards needs no likelihood ratio"
    estimands = (Overflow, MeanTime)
    features = JACKSON

    def is_preferred(self, estimand: OfEvent, options: Options) -> bool:
        network = estimand.network
        tries = sum(source.rate for source in network.sources.values())
        tries += sum(station.servers / station.service.mean for station in network.stations.values())
        return event_rate(network) >= LEAST_USEFUL * tries and _is_rare_enough(estimand, options.rtol)

    def plan(self, estimand: OfEvent, run: Run, rtol: float) -> Plan:
        if not _is_rare_enough(estimand, rtol):
            raise InputError("method 'reversal' does not apply: it needs a very long mean time; use method 'guided'")
        per_time = isinstance(estimand, MeanTime)
        return Plan(self.name, [Part(ReversalJob(estimand.network, estimand.event, rtol, per_time))], per_time)


def _is_rare_enough(estimand: OfEvent, rtol: float) -> bool:
    if isinstance(estimand, Overflow):
        return True
    return ReversalJob(estimand.network, estimand.event, rtol).log_flow < math.log(RARE * rtol)


def log_rate_of_busy_cycles(estimand: Estimand, rtol: float) -> float | None:
    """For an overflow in a Jackson network that is so rare that no busy cycle has two; otherwise None."""
    if not (isinstance(estimand, Overflow) and estimand.network.has_only(JACKSON)):
        return None
    is_rare = ReversalJob(estimand.network, estimand.event, rtol).log_flow < math.log(ONCE_A_CYCLE * rtol)
    return ProductForm(estimand.network).log_cycle_rate if is_rare else None


def _flows(network: Network) -> list[Flow]:
    """Those that are not 0. A matrix of them would take gigabytes in a large network."""
    outside, traffic = len(network.stations), network.traffic
    flows = []
    for i, (station, rate) in enumerate(zip(network.stations.values(), network.throughput.tolist(), strict=True)):
        flows += [(i, j, rate * share) for j, share in [*sorted(traffic.routes[i].items()), (outside, station.leaving)]]
    flows += [(outside, j, rate) for j, rate in enumerate(traffic.external.tolist())]
    return [flow for flow in flows if flow[2] > 0]


def _reversed_jumps(form: "ProductForm", flows: list[Flow]) -> tuple[Records, Array]:
    """The moves of the network run backwards, and their greatest rates. Each carries the flow of its mirror image.

    The place after the outside always holds one, and so keeps the arrivals at work.
    """
    enters, leaves, rates = map(np.array, zip(*flows, strict=True))
    jumps = np.zeros(len(flows), records.JUMP)
    jumps["leaves"], jumps["enters"], jumps["limit"] = leaves, enters, NEVER
    jumps["place"], jumps["servers"] = leaves + (leaves == len(form.loads)), np.append(form.servers, 1)[leaves]
    return jumps, rates / np.append(form.loads, 1.0)[leaves]


class ProductForm:
    """Each station's long-run weights, w(n) = P(n) / P(0), in logarithms."""

    def __init__(self, network: Network) -> None:
        self.servers = np.array([station.servers for station in network.stations.values()])
        self.loads = np.maximum(network.loads, 1e-300)
        self.inflows = network.traffic.external
        # Past its servers a station's law is geometric, so a table of the lengths up to there gives all of it.
        weights = self.log_weights(self.servers.max() + 1)
        last = weights[np.arange(len(weights)), self.servers] - np.log1p(-self.loads)
        weights[np.arange(weights.shape[1]) >= self.servers[:, None]] = -np.inf
        self.log_empty = -np.logaddexp(np.logaddexp.reduce(weights, axis=1), last)
        self.masses = np.exp(weights + self.log_empty[:, None])
        queued = np.exp(last + self.log_empty) * (self.servers + self.loads / (1 - self.loads))
        self.means = self.masses @ np.arange(weights.shape[1]) + queued

    def log_weights(self, size: int) -> Array:
        """For lengths below `size`, by station."""
        steps = np.log((self.loads * self.servers)[:, None] / np.minimum(np.arange(1, size), self.servers[:, None]))
        return np.column_stack([np.zeros(len(steps)), steps.cumsum(axis=1)])

    @property
    def log_cycle_rate(self) -> float:
        """Of busy cycles in a unit of time."""
        return float(self.log_empty.sum() + np.log(self.inflows.sum()))


class ReversalJob:
    """The kernel's tables. `log_flow` is the log of the ratio of flows: an upper bound on the answer's.

    If `per_time`, the answer is the rate of overflows instead of their probability.
    """

    restarts = True

    def __init__(self, network: Network, event: Event, rtol: float, per_time: bool = False) -> None:
        form, flows = ProductForm(network), _flows(network)
        self.log_factor = form.log_cycle_rate if per_time else 0.0
        self.jumps, rates = _reversed_jumps(form, flows)
        self.aliases = alias_table(rates)
        self.marginals, self.servers, self.slopes = form.masses.cumsum(axis=1), form.servers, -np.log(form.loads)
        self.total = event.total or NEVER
        self.levels = np.array([*(event.levels.get(name, NEVER) for name in network.stations), NEVER])
        self.weights = self.convolutions = np.zeros(0)
        log_flows, entrances = [], []
        if event.total:
            log_flows.append(self._convolve(form, event.total))
            entrances.append({"station": -1, "feeder": -1})
        for j in np.flatnonzero(self.levels < NEVER).tolist():
            level = int(self.levels[j])
            log_mass = form.log_weights(level)[j, -1] + form.log_empty[j] - form.log_cycle_rate
            feeders = [(i, flow) for i, to, flow in flows if to == j and i < len(form.loads)]
            for feeder, flow in [(-1, form.inflows[j]), *feeders]:
                if flow > 0 and feeder != j:
                    log_flows.append(log_mass + math.log(flow))
                    entrances.append({"station": j, "feeder": feeder})
        self.log_flow = float(np.logaddexp.reduce(log_flows))
        self.entrances = filled(records.ENTRANCE, list(entrances))
        self.entrances["cumulative"] = np.exp(np.array(log_flows) - self.log_flow).cumsum()
        # From a typical state the chance of another entry is of the order of the flow ratio itself. Where that is far
        # below the precision, a walk need not wait for a large network to empty.
        means = form.means
        self.typical = np.zeros(len(self.levels), np.int64)
        if self.log_flow < math.log(TYPICAL * rtol):
            self.typical[:] = [*np.where(self.levels[:-1] < NEVER, means, NEVER), means.sum()]

    def _convolve(self, form: ProductForm, total: int) -> float:
        """Fill the tables for the state given its total, and return the log of the weight of total - 1."""
        slope = np.log(form.loads.max())
        logs = form.log_weights(total) - slope * np.arange(total)
        self.weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        self.convolutions = np.zeros((len(logs) + 1, total))
        self.convolutions[-1, 0] = 1.0
        log_scale = logs.max(axis=1).sum()
        for j in reversed(range(len(logs))):
            row = _convolved(self.weights[j], self.convolutions[j + 1], int(form.servers[j]))
            # Scaling the weights with the row keeps the kernel's identity: row j is weights j convolved with row j + 1.
            self.weights[j] /= row.max()
            self.convolutions[j] = row / row.max()
            log_scale += math.log(row.max())
        return float(log_scale + math.log(self.convolutions[0, -1]) + slope * (total - 1))

    def kernel(self) -> Reversal:
        return Reversal(self)


def _convolved(weights: Array, row: Array, servers: int) -> Array:
    """The first len(row) terms of the convolution. Past `servers` the weights are geometric, which saves a square."""
    if len(row) <= servers + 2000 or not weights[servers]:
        return np.convolve(weights[: max(np.flatnonzero(weights)) + 1], row)[: len(row)]
    result = np.convolve(weights[:servers], row)[: len(row)]
    ramp = np.arange(len(row) - servers) * math.log(max(weights[servers + 1] / weights[servers], 1e-300))
    with np.errstate(divide="ignore"):
        result[servers:] += weights[servers] * np.exp(ramp + np.logaddexp.accumulate(np.log(row[:-servers]) - ramp))
    return result
