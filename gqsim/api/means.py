"""What `simulate` reports, and how each figure follows from the tallies of a run's batches."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gqsim.analysis.run_length import ROUNDING, Outlook
from gqsim.api.report import Block, Report, Table
from gqsim.common.frozen import Array
from gqsim.estimands.means import Tally, classes_of
from gqsim.model import Network
from gqsim.model.consistency import blocking_stations
from gqsim.sampling import batch_means

FRACTIONS = ("utilisation", "loss", "abandonment", "down")
# These add up over a pool. The other means are of its customers or servers together.
ADDED = ("length", "throughput")
# The means that most models do not have, each with the ordinary one whose episodes are like its own.
OPTIONAL = {"abandonment": "loss", "blocked": "length", "down": "length"}

# Each mean's numerators and denominators, by batch and station.
Ratios = dict[str, tuple[Array, Array]]
Combine = Callable[..., Array]


@dataclass(frozen=True)
class Mean:
    """A long-run mean with its interval. It is NaN if there was nothing to average."""

    value: float
    stderr: float
    interval: tuple[float, float]

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return "-"
        reach = max(self.interval[1] - self.value, self.value - self.interval[0])
        return f"{self.value:.5g} ± {reach:.2g}" if math.isfinite(reach) else f"{self.value:.5g}"


NEVER = Mean(0.0, 0.0, (0.0, 0.0))


@dataclass(frozen=True)
class StationSummary:
    """`length` counts those in service, and `wait` ends when service first starts or at abandonment.

    At a shared server, `wait` also counts the time for which a service stands interrupted. `loss` is of the station's
    arrivals, and includes `abandonment`. `blocked` is the time for which a customer is held after its service, and
    `down` the fraction of time under repair.
    """

    length: Mean
    wait: Mean
    utilisation: Mean
    throughput: Mean
    loss: Mean
    abandonment: Mean = NEVER
    blocked: Mean = NEVER
    down: Mean = NEVER


Stations = Mapping[str, StationSummary]


@dataclass(frozen=True, kw_only=True)
class Summary(Report):
    """The means at each station. Of the time `until` that `engine` simulated, the first `warm_up` is left out.

    `pools` has all the copies of a station together. `classes` has, for each source of a model with classes, the means
    of its own customers at the stations and pools that they visit.
    """

    stations: Stations
    pools: Stations = field(default_factory=dict)
    classes: Mapping[str, Stations] = field(default_factory=dict)
    until: float
    warm_up: float = 0.0
    engine: str
    confidence: float
    hidden: tuple[str, ...] = field(default=tuple(OPTIONAL), repr=False)  # the means that the text leaves out

    def _blocks(self) -> list[Block]:
        heading = f"Means up to time {self.until:g}, with {100 * self.confidence:g}% intervals ({self.engine})."
        blocks: list[Block] = [heading, self._table("Station", self.stations, self.hidden)]
        if self.pools:
            blocks.append(self._table("Pool", self.pools, self.hidden))
        if own := {f"{c} at {name}": each for c, stations in self.classes.items() for name, each in stations.items()}:
            blocks.append(self._table("Class", own, (*self.hidden, "down")))
        return [*blocks, self._effort()]

    @staticmethod
    def _table(title: str, rows: Stations, hidden: Sequence[str]) -> Table:
        keys = [key for key in StationSummary.__annotations__ if key not in hidden]
        cells = [(name, *(str(getattr(each, key)) for key in keys)) for name, each in rows.items()]
        return [(title, *map(str.capitalize, keys)), *cells]


@dataclass(frozen=True)
class Batches:
    """`tallies` by batch, kind, class and station, each batch lasting `span`. Without an `outlook`, no intervals."""

    network: Network
    tallies: Array
    span: float
    confidence: float
    outlook: Outlook | None = None

    def fields(self) -> dict[str, object]:
        """The fields of a `Summary` that hold the means."""
        network, classes = self.network, {}
        for k, name in enumerate(classes_of(network)):
            visited = {network.visits.visits[v].station for v in network.visits.reached_by([k])}
            classes[name] = {at: each for at, each in self._summaries(k) if visited.intersection(network.members(at))}
        everyone = dict(self._summaries(None))
        return {
            "stations": {name: everyone[name] for name in network.stations},
            "pools": {name: everyone[name] for name in network.pools},
            "classes": classes,
            "hidden": tuple(name for name, stations in _possible(network).items() if not stations.any()),
        }

    def drifts(self) -> bool:
        ratios = self._ratios(None)
        return batch_means.drifts(*ratios["length"], self._missed(ratios)["length"])

    def _summaries(self, row: int | None) -> Iterator[tuple[str, StationSummary]]:
        """Each station and then each pool, for one class or for all."""
        ratios, pools = self._ratios(row), [list(self.network.members(name)) for name in self.network.pools]
        names = [*self.network.stations, *self.network.pools]

        def side_by_side(values: Mapping[str, Array], if_added: Combine, otherwise: Combine) -> Array:
            parts = [_with_pools(values[name], pools, if_added if name in ADDED else otherwise) for name in ratios]
            return np.concatenate(parts, axis=-1)

        above = side_by_side({name: pair[0] for name, pair in ratios.items()}, np.sum, np.sum)
        below = side_by_side({name: pair[1] for name, pair in ratios.items()}, np.mean, np.sum)
        if self.outlook:
            step = side_by_side(self._missed(ratios), np.sum, np.fmax.reduce)
            most = np.repeat([1.0 if name in FRACTIONS else math.inf for name in ratios], len(names))
            found = batch_means.with_intervals(above, below, step, self.confidence, most)
        else:
            found = batch_means.without_intervals(above, below)
        means = [Mean(value, error, (low, high)) for value, error, low, high in found.T.tolist()]
        for j, name in enumerate(names):
            yield name, StationSummary(*means[j :: len(names)])

    def _ratios(self, row: int | None) -> Ratios:
        """In the order of `StationSummary`."""
        own = (self.tallies.sum(axis=2) if row is None else self.tallies[:, :, row]).swapaxes(0, 1)
        length, waiting, offered = own[Tally.LENGTH], own[Tally.WAITING], own[Tally.OFFERED]
        time = np.full_like(length, self.span)
        admitted = offered - own[Tally.LOST] + own[Tally.ABANDONED]
        return {
            "length": (length, time),
            # The mean wait comes from Little's law, so no customer need be followed.
            "wait": (np.where(waiting > ROUNDING * length, waiting, 0.0), admitted),
            "utilisation": (own[Tally.BUSY] / [station.servers for station in self.network.stations.values()], time),
            "throughput": (own[Tally.COMPLETED], time),
            "loss": (own[Tally.LOST], offered),
            "abandonment": (own[Tally.ABANDONED], offered),
            "blocked": (own[Tally.BLOCKED], own[Tally.COMPLETED]),
            "down": (self.tallies[:, Tally.DOWN, -1], time),
        }

    def _missed(self, ratios: Ratios) -> dict[str, Array]:
        assert self.outlook is not None
        missed = self.outlook.missed(self.network, ratios)
        for name, can_move in _possible(self.network).items():
            like = OPTIONAL[name]
            found = self.outlook.missed(self.network, ratios | {like: ratios[name]}) if can_move.any() else missed
            missed[name] = np.where(can_move, found[like], 0.0)
        return missed


def _possible(network: Network) -> dict[str, Array]:
    """The stations at which each of the `OPTIONAL` means can be other than 0."""
    stations, blockers = network.stations.values(), blocking_stations(network, network.visits)
    return {
        "abandonment": np.array([station.patience is not None for station in stations]),
        "blocked": np.array([bool(blockers.intersection(row) - {j}) for j, row in enumerate(network.successors)]),
        "down": np.array([station.breakdowns is not None for station in stations]),
    }


def _with_pools(values: Array, pools: Sequence[list[int]], combine: Combine) -> Array:
    """The values by station, on the last axis, and after them those of each pool."""
    return np.concatenate([values, *(combine(values[..., pool], axis=-1, keepdims=True) for pool in pools)], axis=-1)
