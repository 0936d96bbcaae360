"""What a service promises: that few customers are lost, wait long or stay long."""

import math
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from gqsim.analysis import bounds
from gqsim.analysis.spacing import ROUNDING
from gqsim.analysis.usage import usages
from gqsim.api import measures
from gqsim.common import checks
from gqsim.errors import InputError
from gqsim.model import Network
from gqsim.model.features import Feature
from gqsim.sampling.estimate import Estimate
from gqsim.sampling.options import Keywords

# For a first guess of a time, a station that is loaded beyond this is taken to have this load.
_HEAVY_LOAD = 0.95
_ONWARD = Feature.ROUTING | Feature.ROUTES
_LOSSY = Feature.CAPACITY | Feature.CLASS_CAPACITY | Feature.PATIENCE


@dataclass(frozen=True)
class Measure:
    """The fraction of customers, or of `source`'s, who are lost or who wait or stay too long.

    `kind` is "loss", "wait" or "delay". A delay is end to end, whatever the `station`.
    """

    kind: str
    station: str | None = None
    source: str | None = None

    def of(self, network: Network, t: float, **options: Unpack[Keywords]) -> Estimate:
        """The estimate, with `t` as the time that is too long."""
        # Naming the only source changes nothing, and more methods apply without it.
        source = self.source if len(network.sources) > 1 else None
        if self.kind == "loss":
            return measures.loss_ratio(network, station=self.station, source=source, **options)
        if self.kind == "delay":
            return measures.delay_tail(network, t, source=source, **options)
        assert self.station is not None
        return measures.wait_tail(network, self.station, t, source=source, **options)

    def check(self, network: Network) -> None:
        if self.station is not None:
            network.members(self.station)
        if self.source is not None:
            network.source(self.source)

    def words(self, t: float | str) -> str:
        """Such as "fraction who wait longer than 2"."""
        time = t if isinstance(t, str) else f"{t:g}"
        whose = "" if self.source is None else f" of source {self.source!r}"
        if self.kind == "loss":
            return f"loss ratio{whose}"
        return f"fraction{whose} who {'wait' if self.kind == 'wait' else 'stay'} longer than {time}"

    def longest(self, network: Network) -> float:
        """A time that is proven never to be exceeded; infinite if there is none."""
        if self.kind == "delay":
            return bounds.longest_delay(network, self.source)
        return bounds.longest_wait(network, str(self.station), self.source)

    def least(self, network: Network, t: float) -> float:
        """A proven least value of the fraction, however short the queues: that of a first service longer than t."""
        # Where a later station loses customers, those with long services might be the ones that it loses.
        if self.kind != "delay" or (network.features & _ONWARD and network.features & _LOSSY):
            return 0.0
        entries, stations = network.visits.entries, list(network.stations.values())
        hops = entries if self.source is None else [entries[network.source(self.source)]]
        visits = [network.visits.visits[v] for each in hops for hop in each for v in hop.targets]
        return math.exp(
            min(visit.law.log_survival(t * stations[visit.station].speeds[1] / ROUNDING) for visit in visits)
        )

    def rough_time(self, network: Network, probability: float) -> float:
        """A guess of the time that is exceeded with this probability, as if all times were exponential."""
        busy = [j for j, usage in enumerate(usages(network)) if usage.visits]
        places = list(network.members(self.station)) if self.kind == "wait" and self.station else busy
        service, stations = network.traffic.service[places], list(network.stations.values())
        spare = 1 - np.minimum(network.loads[places], _HEAVY_LOAD)
        waits = service / (spare * [stations[j].most_busy for j in places])
        scale = waits.max() if self.kind == "wait" else np.maximum(waits, service).max()
        return float(scale * max(-math.log(probability), 1.0))


def only(kind: str, name: str | None, names: list[str], purpose: str) -> str:
    """The station or source that was named, or else the only one."""
    if name is None and len(names) > 1:
        raise InputError(f"{purpose} needs a {kind}, as the network has {len(names)}: {checks.shown(names)}")
    return names[0] if name is None else name
