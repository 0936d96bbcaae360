"""Guides for a lumped pool: the losses still to come, from a chain of the few counts that tell most about them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gqsim.common.frozen import Array
from gqsim.importance.forms import Lattice
from gqsim.importance.transitions import solve_m_matrix
from gqsim.table.lumped import holding_at_least
from gqsim.table.table import Counts, Table
from gqsim.table.views import axes_of

# The chain keeps the counts of the longest stations while it has no more states than this.
MOST_STATES = 25_000
# A count is kept to so many Poisson deviations above its mean, with this to spare for each length that it lies below
# the capacity, and one more.
DEVIATIONS, SPARE = 7.0, 5
# The chain's h is 0 while each count is within this quantile of its usual values.
USUAL = 0.6
# No move is made rarer by more than this factor, since the chain is not the pool; and its ratio is seldom over this.
LEAST_RATIO, MOST_RATIO = 0.05, 1e4


class _Chain(NamedTuple):
    """A birth and a death rate for each of its counts, and a rate of losses, on a box of them.

    Count i is `signs[i]` times that of `places[i]`.
    """

    places: list[int]
    signs: list[int]
    births: list[Array]
    deaths: list[Array]
    losses: Array


def pool_guide(table: Table, states: Counts, rewards: Counts) -> tuple[Lattice, float]:
    """For a pool whose usual `states` are these. Also the constant that is added to h, which is its least value."""
    (source,) = table.network.sources.values()
    chain = _by_total(table) if source.balance == "shortest" else _by_longest(table, states)
    shape, usual = chain.losses.shape, np.quantile(states[:, chain.places] * chain.signs, USUAL, axis=0)
    is_low = (np.moveaxis(np.indices(shape), 0, -1) <= usual).all(axis=-1) & (chain.losses == 0)
    values = _losses_to_come(chain, is_low)
    strides = np.zeros(len(table.places), np.int64)
    strides[chain.places] = np.array(values.strides) // values.itemsize * chain.signs
    axes, mates = axes_of(table, strides, ())
    for place, sign, side in zip(chain.places, chain.signs, shape, strict=True):
        axes["top"][place] = side - 1 if sign > 0 else axes["top"][place]
    bounds = np.full(len(table.moves), LEAST_RATIO), np.full(len(table.moves), MOST_RATIO)
    guide = Lattice(axes, mates, None, values.ravel(), *bounds, rewards)
    heights = guide.log_h(states, table.outside)
    # If every usual state is low, the h of some other stands in. It is 0 if any has underflowed.
    known = heights[np.isfinite(heights)]
    floor = math.exp(min(known.min(), 0.0)) if len(known) else min(values[~is_low].min(), 1.0)
    return replace(guide, values=guide.values + floor), float(floor)


def _by_total(table: Table) -> _Chain:
    """Behind `shortest`, the pool is nearly one queue with all the servers."""
    (source,), stations = table.network.sources.values(), list(table.network.stations.values())
    totals = np.arange(len(stations) * (stations[0].capacity or 0) + 1)
    deaths = np.minimum(totals, len(stations) * stations[0].servers) / stations[0].service.mean
    return _Chain([table.outside], [-1], [source.rate + 0 * deaths], [deaths], source.rate * (totals == totals[-1]))


def _by_longest(table: Table, states: Counts) -> _Chain:
    """Behind `two-choices`, a station grows if both choices are as long. The short ones are held at their mean."""
    (source,), stations = table.network.sources.values(), list(table.network.stations.values())
    count, capacity = len(stations), stations[0].capacity or 0
    places = [table.names.index(holding_at_least(length)) for length in range(capacity, 0, -1)]
    means = np.append(states[:, places].mean(axis=0), count)
    sides = np.minimum(means + DEVIATIONS * np.sqrt(means) + SPARE * np.arange(1, capacity + 2), count).astype(int) + 1
    kept = int(np.count_nonzero(np.log(sides[:-1]).cumsum() <= math.log(MOST_STATES))) or 1
    at_least = list(np.indices(sides[:kept]))

    def both_from(stations: Array) -> Array:
        return source.rate * stations * np.maximum(stations - 1, 0) / (count * (count - 1))

    below, above = [*at_least[1:], np.maximum(means[kept], at_least[-1])], [0, *at_least[:-1]]
    births = [np.maximum(both_from(wider) - both_from(own), 0.0) for own, wider in zip(at_least, below, strict=True)]
    paces = np.minimum(capacity - np.arange(kept), stations[0].servers) / stations[0].service.mean
    deaths = [pace * np.maximum(own - longer, 0) for pace, own, longer in zip(paces, at_least, above, strict=True)]
    return _Chain(places[:kept], [1] * kept, births, deaths, both_from(at_least[0]))


def _losses_to_come(chain: _Chain, is_low: np.ndarray) -> Array:
    """From each state, until the chain is low."""
    from scipy.sparse import diags_array

    shape, rates, offsets = is_low.shape, [], []
    for axis, (births, deaths) in enumerate(zip(chain.births, chain.deaths, strict=True)):
        rates += [(births * (np.indices(shape)[axis] < shape[axis] - 1) * ~is_low).ravel(), (deaths * ~is_low).ravel()]
        offsets += [math.prod(shape[axis + 1 :]), -math.prod(shape[axis + 1 :])]
    steps = [-own[:-offset] if offset > 0 else -own[-offset:] for own, offset in zip(rates, offsets, strict=True)]
    system = diags_array([sum(rates) + is_low.ravel(), *steps], offsets=[0, *offsets], format="csc")
    return solve_m_matrix(system, chain.losses.ravel().astype(float)).reshape(shape)
