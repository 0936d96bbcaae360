"""From the values of a surrogate chain's states to guides for the real table."""

import math
from collections.abc import Hashable

import numpy as np

from gqsim._kernels.guide import keys_of
from gqsim.common.frozen import Array
from gqsim.importance.forms import Lattice
from gqsim.importance.transitions import GAINS, TINY
from gqsim.table.draft import Name, Role
from gqsim.table.states import Mask, States
from gqsim.table.table import Counts, Records, Table
from gqsim.table.views import View, Views, axes_of

# A table is looked up directly if it then has at most so many entries, and is no emptier than this. Else it is hashed.
MOST_DENSE, SPARSEST = 8_000_000, 40
# The ratios that are looked at for each table.
SAMPLE = 40_000
# A clock that is tilted far beyond its usual gains would make the weights jump when its tilt next changes. So its
# ratios are held to these quantiles, widened by a power and a factor.
QUANTILES, POWER, FACTOR = (0.02, 0.99), 1.3, 0.85
# No ratio is taken as greater, so that none overflows.
MOST_RISE = 1e100


class Matching:
    """For each place of the `real` table, the one of the `small` that counts what it holds, or -1."""

    def __init__(self, real: Table, small: Table, views: Views) -> None:
        self.real, self.small, self.views = real, small, views
        is_coarse = small.detail.forgets_routes
        named = {name: p for p, name in enumerate(small.kins if is_coarse else small.names)}
        for p, name in enumerate(small.names):
            if name.role == Role.WAITING:
                named.setdefault(Name(Role.WAITING, name.station, "any"), p)
        self.places = np.array(
            [
                named.get(name, named.get(name._replace(detail="any"), -1))
                for name in (real.kins if is_coarse else real.names)
            ]
        )
        self._parts = np.bincount(self.places[self.places >= 0], minlength=len(small.places))
        self._is_count = ~np.isin(small.roles, [Role.UP, Role.REPAIR, Role.PHASE, Role.OTHER])

    def real_counts(self, counts: Counts) -> Counts:
        """States of the real table that these of the small one stand for."""
        places, first = np.unique(self.places, return_index=True)
        real = np.zeros((len(counts), len(self.places)), counts.dtype)
        real[:, first[places >= 0]] = counts[:, places[places >= 0]]
        return real

    def lumped(self, states: Counts) -> Counts:
        """States of the real table, as `real_counts` gives them."""
        is_part = self.places[:, None] == np.arange(len(self.small.places))
        return self.real_counts(states @ is_part)

    def lattice(self, chain: States, values: Array, rewards: Counts | int) -> Lattice:
        """For paths with no tag. `values` are by state, or by epoch and state."""
        return self._lattice(chain, ~self._is_tagged(chain), self.views.untagged, np.atleast_2d(values), rewards)

    def tagged_lattices(self, chain: States, values: Array) -> dict[int, Lattice]:
        """By the real seat of the tagged customer."""
        tags, lattices = chain.at(self.small.tag), dict[int, Lattice]()
        for seat, view in self.views.tagged.items():
            if (tags == seat + 1).any():
                lattice = self._lattice(chain, tags == seat + 1, view, values, 0)
                lattices |= dict.fromkeys(np.flatnonzero(self.places == seat).tolist(), lattice)
        return lattices

    def _is_tagged(self, chain: States) -> Mask:
        return chain.at(self.small.tag) > 0 if self.small.detail.tags else np.zeros(len(chain.states), bool)

    def _lattice(self, chain: States, rows: Mask, view: View, layers: Array, rewards: Counts | int) -> Lattice:
        small, rows = self.small, rows & (np.arange(len(rows)) >= chain.reserved)
        counts = chain.counts(rows)
        strides, tops, size = _dense_strides(small, view, counts, len(layers))
        is_dense = not view.pools and size <= min(MOST_DENSE, SPARSEST * len(counts) * len(layers) + 10**5)
        is_dense = is_dense and not self._may_overrun(strides, tops)
        if not is_dense:
            strides = view.strides(small)[: len(small.places)]
            strides[small.epoch] = (len(layers) > 1) * (strides[small.epoch - 1] // 3 + 0x2545F4914F6CDD1D)
        axes, mates = self._axes(strides, tops, view)
        small_axes, small_mates = axes_of(small, strides, view.pools)
        epochs = np.arange(len(layers), dtype=np.uint64)[:, None] * np.uint64(strides[small.epoch])
        keys, values = (keys_of(small_axes, small_mates, counts) + epochs).ravel(), layers[:, rows].ravel()
        least, most = self._ranges(chain, rows, layers, rewards)
        if not is_dense:
            return Lattice(axes, mates, keys, values, least, most, rewards)
        table = np.full(size, -1.0)
        if self.small.detail.waited and view.kept[small.ahead]:
            # With fewer ahead than the chain ever has, the wait is over.
            table[: strides[small.ahead] * counts[:, small.ahead].min()] = 0.0
        table[keys] = values
        return Lattice(axes, mates, None, table, least, most, rewards)

    def _axes(self, strides: Counts, tops: Counts, view: View) -> tuple[Records, Counts]:
        axes, mates = axes_of(self.real, np.append(strides, 0)[self.places], view.pools)
        # Beyond the chain's extent a count takes its last value, unless it is a sum of parts, which cannot be cut.
        is_cut = np.append((strides != 0) & self._is_count & (self._parts == 1), False)[self.places]
        axes["top"][is_cut] = tops[self.places[is_cut]]
        return axes, mates

    def _may_overrun(self, strides: Counts, tops: Counts) -> bool:
        """Whether a sum of parts can pass its top. In a dense table it would then stand for some other state."""
        small, stations = self.small, list(self.small.network.stations.values())
        for place in np.flatnonzero((strides != 0) & self._is_count & (self._parts > 1)):
            is_at_server = small.roles[place] in (Role.SERVING, Role.HELD)
            if not is_at_server or tops[place] < stations[small.station_at[place]].most_busy:
                return True
        return False

    def _ranges(self, chain: States, rows: Mask, layers: Array, rewards: Counts | int) -> tuple[Array, Array]:
        """The least and the greatest ratio for each real move, from those of the activities that do the same."""
        is_tagged = self._is_tagged(chain)
        # A tagged customer may move on to another seat, but no path's guide follows it onto a tag.
        edges = np.flatnonzero(rows[chain.origins] & (is_tagged[chain.origins] | ~is_tagged[chain.targets]))
        edges = edges[:: len(edges) // SAMPLE + 1]
        epochs = np.arange(len(edges)) % max(len(layers) - 1, 1)
        before, after = layers[epochs, chain.origins[edges]], layers[epochs, chain.targets[edges]]
        activities = self.small.moves["activity"][chain.labels[edges]]
        if len(layers) > 1 and self.small.detail.tags:
            # A time whose end would keep the customer from being late is slowed as far as in the chain.
            after = np.where(after > 0, after, before * math.exp(GAINS[0]))
        is_known = (before > TINY) & (after > 0)
        duties = _duties(self.small)
        numbers = {duty: k for k, duty in enumerate(dict.fromkeys(duties))}
        owners = np.array([numbers[duty] for duty in duties])[activities]
        rises = np.minimum(after, before * MOST_RISE) / np.maximum(before, TINY)
        ratios = {duty: rises[is_known & (owners == k)] for duty, k in numbers.items()}
        if len(layers) > 1:
            states = np.flatnonzero(rows)[:: rows.sum() * len(layers) // SAMPLE + 1]
            before, after = layers[:-2, states].ravel(), layers[1:-1, states].ravel()
            ratios[duties[self.small.moves["activity"][self.small.moves["enters"] == self.small.epoch][0]]] = (
                after[before * after > 0] / before[before * after > 0]
            )
        ends = {duty: np.quantile(own, [QUANTILES, (0.0, 1.0)]) for duty, own in ratios.items() if len(own)}
        is_memoryless = (self.real.activities["rate"] > 0).astype(int)
        found = np.array([ends.get(duty, np.ones((2, 2))) for duty in _duties(self.real)])
        low, high = found[np.arange(len(found)), is_memoryless][self.real.moves["activity"]].T
        least = np.clip(np.minimum(low, 1.0) ** POWER * FACTOR, 1e-9, None)
        return least, np.maximum(high, 1.0) ** POWER / FACTOR + np.asarray(rewards) / layers.max(initial=1e-300)


def _duties(table: Table) -> list[Hashable]:
    """What each activity does, in terms that hold for any table of the network. Stations that are alike do the same."""
    first, stations = table.moves["leaves"][table.activities["first_move"]], list(table.network.stations.values())
    kins = [None if k < 0 else table.kinds[k].law for k in table.kind_at[first]]
    roles = np.where(np.isin(table.roles[first], [Role.LENGTH, Role.SERVING]), Role.LENGTH, table.roles[first])
    return [
        (work, stations[j] if j >= 0 else s, role, kin)
        for (work, j, s), role, kin in zip(table.duties.tolist(), roles.tolist(), kins, strict=True)
    ]


def _dense_strides(table: Table, view: View, counts: Counts, layers: int) -> tuple[Counts, Counts, int]:
    """Strides that number the states of a box, its far corner, and its size."""
    tops, strides, size = counts.max(axis=0, initial=0).astype(np.int64), np.zeros(len(table.places), np.int64), 1
    kept = view.kept.copy()
    kept[table.ahead] = False
    for first in np.flatnonzero(table.places["phases"] > 1):
        # The first phase holds whatever the others do not, and a single token needs one axis for all its phases.
        kept[first], others = False, np.arange(first + 1, first + table.places["phases"][first])
        if table.places["count"][first] == 1 and kept[others].all():
            kept[others], strides[others] = False, size * (others - first)
            size *= len(others) + 1
    for place in np.flatnonzero(kept)[::-1].tolist():
        strides[place], size = size, size * (int(tops[place]) + 1)
        if size > MOST_DENSE:
            return strides, tops, size
    strides[table.epoch], size = size * (layers > 1), size * layers
    # This one comes last, since the kernels change it without looking: too many ahead is then off the table's end.
    strides[table.ahead] = size * view.kept[table.ahead]
    return strides, tops, size * (int(tops[table.ahead]) + 1)
