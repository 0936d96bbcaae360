"""Long waits at a GI/G/1 station, by Siegmund's algorithm.

The wait has the law of the highest point of a random walk whose steps are a service less a gap. Under the Cramér tilt
the walk is sure to pass any height, and its weight then varies only with the overshoot.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

from gqsim._kernels.walk import Walk
from gqsim.analysis.fluid import Fluid
from gqsim.analysis.heavy import light_cap
from gqsim.analysis.roots import root_for
from gqsim.engines.tilts import Grid, grid_of
from gqsim.estimands import Wait
from gqsim.laws import Exponential, Law, Poisson
from gqsim.methods.method import Plan, Sampler
from gqsim.model import Network, queue
from gqsim.model.features import Feature
from gqsim.sampling.lanes import Part
from gqsim.sampling.run import Run

# The overshoot's relative variance is about half the tilt's exponent over one tilted service. It is great at low loads.
STEEPEST = 50.0


@dataclass(frozen=True, eq=False)
class WalkJob:
    """The two laws, each with its one tilt, and the height to be passed."""

    service: Grid
    gap: Grid
    threshold: float
    restarts: ClassVar[bool] = True
    log_factor: ClassVar[float] = 0.0

    @classmethod
    @lru_cache(maxsize=1)
    def of(cls, network: Network, threshold: float) -> "WalkJob | None":
        """None unless the one station is a GI/G/1 queue on which the tilt is efficient."""
        gaps, service = _renewal_input(network), next(iter(network.stations.values())).service
        if gaps is None:
            return None
        cap = light_cap([gaps])
        fluid = Fluid(queue(gaps, service), cap)
        decay, growth = root_for(fluid, 0, 10**9)[0].decay, fluid.services[0]
        if not 0 < decay < STEEPEST or -growth.theta(-decay) > STEEPEST * growth.rate(-decay):
            return None
        # A wait that equals the threshold but for rounding is not too long.
        margin = 1e-9 * (threshold + service.mean)
        return cls(grid_of(service, cap, -decay, -decay), grid_of(gaps, cap, decay, decay), threshold + margin)

    def kernel(self) -> Walk:
        return Walk(self)


def _renewal_input(network: Network) -> Law | None:
    """The law of the gaps between arrivals at the one station, if they are independent."""
    source, *others = sources = list(network.sources.values())
    if all(isinstance(each.arrivals, Poisson | Exponential) for each in sources):
        return Exponential(float(network.throughput[0]))
    return source.arrivals if isinstance(source.arrivals, Law) and not others and source.count == 1 else None


class SiegmundWalk(Sampler):
    name = "static"
    reason = "the wait at a GI/G/1 station is the top of a random walk, for which a fixed tilt is safe"
    estimands = (Wait,)
    features = Feature.PHASES | Feature.GENERAL_LAWS | Feature.RENEWAL | Feature.SOURCES

    def _objection(self, estimand: Wait) -> str | None:
        return None if WalkJob.of(estimand.network, estimand.t) else "it needs a GI/G/1 station that is not nearly idle"

    def plan(self, estimand: Wait, run: Run, rtol: float) -> Plan:
        job = WalkJob.of(estimand.network, estimand.t)
        assert job is not None
        return Plan(self.name, [Part(job)])
