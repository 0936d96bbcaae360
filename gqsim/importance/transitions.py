"""A surrogate chain's rates, and the h that they give: what each state has still to earn, now or by a deadline."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from gqsim._kernels.sweep import Sweeps
from gqsim.analysis.growth import growth_of
from gqsim.common.frozen import Array
from gqsim.laws import Law
from gqsim.table.states import Mask, States

# The gains at which a clock's rate is tabulated.
GAINS = np.sinh(np.linspace(-3.0, 3.0, 40)) / 2
# A gain that is read from second differences is trusted up to this size.
STEEPEST = 2.0
# Sweeps end once the residual, times their number as a measure of a path's length, is below this.
TOLERANCE = 0.2
# Stands for 0 where a logarithm or a ratio is needed.
TINY = 1e-300


@lru_cache(maxsize=64)
def _secants(law: Law, cap: float) -> Array:
    """The rates of exponential clocks that have the law's θ at each of GAINS."""
    return np.array([growth_of(law, cap).theta(gain) / math.expm1(gain) for gain in GAINS])


def solve_m_matrix(system: Any, right: Array) -> Array:
    """Without pivoting, every entry of the sparse factors keeps its sign, and tiny values their accuracy."""
    from scipy.sparse.linalg import splu

    return splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(right)


class Transitions:
    """The transitions that leave some `rows` of a chain, but for those that put a tag on."""

    def __init__(self, chain: States, rows: Mask, is_tagging: Mask, cap: float) -> None:
        self.chain, self.cap, table = chain, cap, chain.table
        self.rows = np.flatnonzero(rows)
        self.edges = np.flatnonzero(rows[chain.origins] & ~is_tagging)
        self.origins, self.targets = chain.origins[self.edges], chain.targets[self.edges]
        self.labels, self.shares = chain.labels[self.edges], chain.rates[self.edges]
        self.starts = np.append(0, np.bincount(self.origins, minlength=len(rows)).cumsum())
        self.activities = table.moves["activity"][self.labels].astype(np.int32)
        general = np.flatnonzero(table.activities["rate"][: len(table.laws)] == 0).tolist()
        self._of = {a: edges for a in general if len(edges := np.flatnonzero(self.activities == a))}
        self.is_general = bool(self._of)

    def paces(self, values: Array, rewards: Array | None = None) -> Array:
        """For each transition, the factor on its rate at which its clock has the true θ for the gains of h = `values`.

        With `rewards`, by transition, h is a long-run one and its gains are read from second differences.
        """
        paces = np.ones(len(self.edges))
        for a, edges in self._of.items():
            origins, shares = self.origins[edges], self.shares[edges]
            rises = (values[self.targets[edges]] + (0 if rewards is None else rewards[edges])) / (
                values[origins] + TINY
            )
            totals = np.bincount(origins, shares, len(values))
            means = np.bincount(origins, shares * np.minimum(rises, 1e20), len(values)) / np.maximum(totals, TINY)
            means[(values == 0) | (totals == 0)] = 1.0
            gains = np.log(means[origins] + TINY) if rewards is None else self._steady_gains(means, totals, edges)
            paces[edges] = np.interp(gains, GAINS, _secants(self.chain.table.laws[a], self.cap))
        return paces

    def _steady_gains(self, means: Array, totals: np.ndarray, edges: np.ndarray) -> Array:
        """An activity's gains for the part of h that it changes.

        Where h is a constant plus an exponential, any rate suits the constant, so the exponential must set it. Its
        ratio is that of two successive differences.
        """
        origins, shares = self.origins[edges], self.shares[edges] / totals[self.origins[edges]]
        first = means[origins] - 1
        second = np.bincount(origins, shares * (means[self.chain.settled[self.targets[edges]]] - 1))[origins]
        with np.errstate(divide="ignore", invalid="ignore"):
            own, steady = np.log1p(first), np.log((1 + first) * second / first)
            is_steady = (first * second > 1e-14) & (own * steady > 0)
        steady = np.clip(steady, np.minimum(own, -STEEPEST), np.maximum(own, STEEPEST))
        return np.where(is_steady, steady, own)

    def relax(
        self, values: Array, rates: Array, earnings: np.ndarray, sweeps: int | None, check: Callable[[], None]
    ) -> None:
        """Solve for h at the rows, by at most `sweeps` or else by elimination. `earnings` are rates, by state."""
        from scipy.sparse import csr_array, eye_array

        check()
        # Transitions that change nothing are left out, and what they earn is added up over the stay.
        rates = np.where(self.origins == self.targets, 0.0, rates)
        stays = 1 / np.maximum(np.bincount(self.origins, rates, len(values)), TINY)
        chances, earnings, rows = rates * stays[self.origins], earnings * stays, self.rows
        if sweeps is not None:
            sweeper = Sweeps(self.starts, self.targets, chances)
            for done in range(1, sweeps):
                check()
                if sweeper.relax(values, rows, earnings) * done < TOLERANCE:
                    break
            return
        steps = csr_array((chances, self.targets, self.starts), shape=(len(values), len(values)))[rows]
        values[rows] = 0.0
        system = (eye_array(len(rows)) * (1 + 1e-12) - steps[:, rows]).tocsc()
        values[rows] = solve_m_matrix(system, steps @ values + earnings[rows])

    def layers(self, last: Array, time: float, count: int, factors: Array | None, check: Callable[[], None]) -> Array:
        """h in the middle of each of `count` equal parts of a `time`, at whose end it is `last`, by uniformisation.

        A part's h stands for all of it, and the middle's makes a quarter of the variance that the start's would. If
        rates change with the time, `factors` has them by part and activity.
        """
        from scipy.special import gammaln

        layers, is_instant = np.zeros((count + 1, len(last))), self.chain.is_instant
        layers[count] = last
        timed, instant = self.rows[~is_instant[self.rows]], self.chain.instant_order
        instant = instant[np.isin(instant, self.rows)]
        # The last part is solved twice, since there is no later one to take the gains from.
        for part in [count - 1, *reversed(range(count))] if self._of else reversed(range(count)):
            check()
            if self._of or factors is not None or part >= count - 2:
                known = layers[part] if layers[part].any() else layers[part + 1] if part < count - 1 else 0 * last
                rates = self.shares * self.paces(known) * ((self.origins != self.targets) | is_instant[self.origins])
                rates *= 1.0 if factors is None else factors[part, self.activities]
                leaving = np.bincount(self.origins, rates, len(last))
                fastest = max(leaving[timed].max(initial=0.0), TINY)
                chances = rates / np.where(is_instant, 1.0, fastest)[self.origins]
                sweeper = Sweeps(self.starts, self.targets, chances)
                mean = fastest * time / count / (1 + (part == count - 1))
                steps = np.arange(int(mean + 7 * math.sqrt(mean) + 12))
                weights = np.exp(steps * math.log(mean + TINY) - mean - gammaln(steps + 1))
            layers[part] = sweeper.mix(layers[part + 1], timed, instant, 1 - leaving / fastest, weights)
        return layers
