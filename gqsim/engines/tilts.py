"""Each law under a grid of tilts, as the event loop samples them (laws.pxd says what the fields mean)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gqsim._kernels import records
from gqsim._kernels.laws import Family
from gqsim.analysis.growth import NumericGrowth, growth_of
from gqsim.analysis.steps import STEPPED, steps_of
from gqsim.common.frozen import Array
from gqsim.laws import Deterministic, Exponential, Gamma, Law, Uniform
from gqsim.table.table import Records, filled


@dataclass(frozen=True, eq=False)
class Grid:
    """A law's own record and then its tilted ones, with offsets that count from the start of `tables`."""

    tilts: Records
    tables: Array
    low: float
    density: float


@lru_cache(maxsize=128)
def grid_of(law: Law, cap: float, low: float, high: float, knee: float = 0.0) -> Grid:
    """The law under tilts whose gains run from `low` to `high`.

    A clock takes the nearest, and its likelihood ratio is that tilt's, so a coarse grid adds noise but no bias.
    A heavy-tailed law's tilts for gains between `knee` and 0 are mixtures of the tilt for `knee` and the law itself. A
    weaker tilt would draw long services too seldom, and too long.
    """
    growth = growth_of(law, cap)
    size = 0 if low == high == 0 else 1 if high - low < 1e-9 else 64 if isinstance(growth, NumericGrowth) else 256
    first, last = _position(low), _position(high)
    wanted = _gains_at(np.linspace(first, last, size))
    wanted[np.abs(wanted) < 1e-12] = 0.0
    thetas, shares = np.array([0.0, *map(growth.theta, wanted.tolist())]), np.ones(size + 1)
    gains = np.array([0.0, *map(growth.gain, thetas[1:])])
    if knee < 0 and law.abscissa == 0:
        mixed = 1 + np.flatnonzero((knee < wanted) & (wanted < -1e-12))
        thetas[mixed], gains[mixed] = growth.theta(knee), wanted[mixed - 1]
        shares[mixed] = np.expm1(gains[mixed]) / math.expm1(knee)
    tilts, tables = _describe(law, thetas, shares, cap)
    tilts["theta"], tilts["gain"] = thetas * shares, gains
    return Grid(tilts, tables, first, (size - 1) / (last - first) if size > 1 else 0.0)


def _position(gain: float) -> float:
    """Where a gain lies on a grid. Small gains are the closest together: a path needs many, and their errors add up."""
    mantissa, exponent = math.frexp(math.exp(gain))
    # The kernel reads this from a ratio's bits, in place of its base-2 logarithm.
    octaves = exponent + 2 * mantissa - 2
    return octaves / (abs(octaves) + 1)


def _gains_at(positions: Array) -> Array:
    whole, rest = np.divmod(positions / (1 - np.abs(positions)), 1)
    return whole * math.log(2) + np.log1p(rest)


def is_drawn_by_phases(law: Law) -> bool:
    return not isinstance(law, STEPPED) and not _closed_form(law, np.zeros(1))


def _describe(law: Law, thetas: Array, shares: Array, cap: float) -> tuple[Records, Array]:
    if isinstance(law, STEPPED):
        fields, tables = _stepped(law, thetas, shares, cap)
    elif closed := _closed_form(law, thetas):
        fields, tables = closed, np.zeros(0)
    else:
        fields, tables = _phased(law, thetas)
    tilts = filled(records.TILT, [{}] * len(thetas))
    for name, value in fields.items():
        tilts[name] = value
    return tilts, tables


def _closed_form(law: Law, thetas: Array) -> Mapping[str, Any] | None:
    """The fields of a law whose exact tilts the kernel has a sampler of its own for."""
    match law:
        case Exponential(rate=rate):
            return {"family": Family.EXPONENTIAL, "scale": 1 / (rate + thetas)}
        case Gamma(shape=shape, rate=rate):
            family = Family.ERLANG if shape in (2, 3) else Family.GAMMA
            return {"family": family, "a": shape, "b": math.lgamma(shape), "scale": 1 / (rate + thetas)}
        case Deterministic(value=value):
            return {"family": Family.FIXED, "a": value}
        case Uniform(low=low, high=high):
            return {"family": Family.UNIFORM, "a": low, "b": high}
    return None


def _phased(law: Law, thetas: Array) -> tuple[Mapping[str, Any], Array]:
    """For each tilt, rows of: cumulative first phase, mean stays, log E exp(-θT) by phase, and cumulative jumps."""
    phases = law.phases()
    assert phases is not None
    initial, generator = phases
    size = len(initial)
    rates = thetas[:, None] - np.diag(generator)
    exits = np.maximum(-generator.sum(axis=1), 0.0)
    systems = thetas[:, None, None] * np.eye(size) - generator
    worth = np.maximum(np.linalg.solve(systems, np.tile(exits[:, None], (len(thetas), 1, 1)))[:, :, 0], 1e-300)
    first = initial * worth / (worth @ initial + max(0.0, 1 - initial.sum()))[:, None]
    jumps = (generator - np.diag(np.diag(generator))) * worth[:, None, :] / (worth * rates)[:, :, None]
    heads = np.stack([first.cumsum(axis=1), 1 / rates, np.log(worth)], axis=1)
    tables = np.concatenate([heads, jumps.cumsum(axis=2)], axis=1)
    return {"family": Family.PHASES, "size": size, "table": np.arange(len(thetas)) * tables[0].size}, tables.ravel()


def _stepped(law: Law, thetas: Array, shares: Array, cap: float) -> tuple[Mapping[str, Any], Array]:
    steps = steps_of(law)
    family, a, b, scale, points = steps.quantile
    fields = {"family": Family[family], "a": a, "b": b, "scale": scale}
    data = np.concatenate([steps.edges, [steps.end], steps.starts, *points])
    tilted = np.array([steps.log_masses + steps.log_factors(-theta, cap) for theta in thetas])
    if (mixed := shares < 1).any():
        own = np.log(shares[mixed, None]) + tilted[mixed] - np.logaddexp.reduce(tilted[mixed], axis=1, keepdims=True)
        tilted[mixed] = np.logaddexp(own, np.log1p(-shares[mixed, None]) + steps.log_masses)
    tails = np.logaddexp.accumulate(tilted[:, ::-1], axis=1)[:, ::-1]
    tables = np.stack([tails[:, :1] - tails, steps.log_masses - tilted + tails[:, :1]], axis=1)
    first_long = (-np.outer(thetas, steps.centres) <= cap).sum(axis=1)
    offsets = len(data) + np.arange(len(thetas)) * tables[0].size
    size = {"size": len(steps.edges), "points": len(points[0]) if points else 0}
    return {**fields, **size, "first_long": first_long, "table": offsets}, np.concatenate([data, tables.ravel()])
