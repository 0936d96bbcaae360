"""A guide from a Markov stand-in, for a few stations whose thresholds, capacities or bursts defeat the roots.

The stand-in keeps only the counts. Each clock is exponential in it, at the rate that gives the true θ for the ratio
found at that state, so it has the real network's large deviations. Solving for its chance of overflow, and for those
rates, are alternated a few times.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gqsim._cycles import Reward, Role
from gqsim._sweep import sweep
from gqsim.engines.goals import Goal
from gqsim.engines.layout import Layout
from gqsim.laws.frozen import Array
from gqsim.theory.fluid import Fluid
from gqsim.theory.growth import growth_of
from gqsim.theory.terms import Counts, Lattice, phase_places

MOST_CELLS = 450_000
DEEPEST = 600.0  # nats; the table holds h itself


@dataclass(frozen=True, eq=False)
class StandIn:
    """The stand-in's axes: `shape` counts for each of `places`."""

    layout: Layout
    fluid: Fluid
    goal: Goal
    places: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, layout: Layout, fluid: Fluid, goal: Goal, depth: float) -> "StandIn | None":
        """None if it would be too large."""
        network, total = layout.network, goal.levels.get(None)
        sizes, stations = {}, sorted(goal.watched(network))
        for j in stations:
            station = fluid.stations[j]
            usual = (depth + 5) / max(fluid.decays[j], 1e-3) + max([station.servers, *fluid.thresholds(j)])
            ends = goal.targets["level"][j] if j in goal.levels or goal.reward <= Reward.RETURNS else math.inf
            room = fluid.rooms[j] + 2 * (fluid.rooms[j] != station.capacity)
            sizes[j] = int(ends if j in goal.levels else min(ends, total or math.inf, room, usual + 1)) + 1
        for source, row, phases in zip(fluid.sources, network.entry, phase_places(network), strict=True):
            if row[stations].any():
                sizes |= dict.fromkeys(phases[1:], source.count + 1)
        if not sizes or math.prod(sizes.values()) > MOST_CELLS or depth > DEEPEST:
            return None
        return cls(layout, fluid, goal, tuple(sizes), tuple(sizes.values()))

    @property
    def cost(self) -> float:
        """About how many simulated events take as long as solving it."""
        return 2e5 + math.prod(self.shape) * (60 if self.layout.activities["rate"].all() else 150)

    def solve(self, is_common: Callable[[Counts], NDArray[np.bool]], check: Callable[[], None]) -> Lattice | None:
        """The guide, for cycles that end in the states picked by `is_common`. None if it is of no use."""
        states = self._states()
        is_reached, is_over = self._ends(states)
        is_low = is_common(states) & ~is_reached & ~is_over
        cells = np.flatnonzero(~(is_reached | is_over | is_low)).astype(np.int32)
        values = is_reached.astype(float)
        if not len(cells) or not is_low.any():
            return None
        moves, nexts, at_work = self._moves(states[cells], cells)
        activities = self.layout.moves["activity"][moves]
        paces = np.tile([1 / self.layout.laws[a].mean for a in activities], (len(cells), 1))
        for _ in range(1 if self.layout.activities["rate"].all() else 3):
            rates = at_work * paces * (nexts != cells[:, None])
            self._relax(values, cells, nexts, rates / np.maximum(rates.sum(axis=1), 1e-300)[:, None], check)
            self._match_paces(paces, moves, values[nexts] / np.maximum(values[cells], 1e-300)[:, None])
        ratios = (values[nexts] / np.maximum(values[cells], 1e-300)[:, None])[(at_work > 0) & (values[nexts] > 0)]
        if not len(ratios) or (lowest := values[values > 0].min()) < math.exp(-DEEPEST - 80):
            return None
        values[~is_low] = np.maximum(values[~is_low], 1e-3 * lowest)
        # A clock tilted far beyond the usual step down would make the weights jump when its tilt next changes.
        least = float(np.clip(np.quantile(ratios[:: len(ratios) // 20_000 + 1], 0.02) ** 1.3 * 0.85, 1e-9, 0.8))
        return Lattice(self.places, values.reshape(self.shape), least)

    def _states(self) -> Counts:
        layout = self.layout
        states = np.zeros((math.prod(self.shape), len(layout.places)), np.int32)
        states[:, self.places] = np.indices(self.shape, np.int32).reshape(len(self.shape), -1).T
        states[:, layout.outside] = -states[:, : layout.outside].sum(axis=1)
        for source, phases in zip(self.fluid.sources, phase_places(layout.network), strict=True):
            states[:, phases[0]] = source.count - states[:, phases[1:]].sum(axis=1)
        return states  # type: ignore[return-value]

    def _ends(self, states: Counts) -> tuple[NDArray[np.bool], NDArray[np.bool]]:
        """The cells in the goal's own part of the event, and those that cannot be or from which it earns nothing."""
        outside, goal = self.layout.outside, self.goal
        is_at = states[:, :outside] >= goal.targets["level"][:outside]
        is_own = goal.targets["code"][:outside] == Role.OWN
        is_reached = is_at[:, is_own].any(axis=1) | (-states[:, outside] >= goal.levels.get(None, math.inf))
        is_over = states[:, outside + 1 :].min(axis=1) < 0
        if goal.reward <= Reward.RETURNS:
            is_over |= ~is_reached & (is_at.any(axis=1) | (-states[:, outside] >= goal.total[0]))
        return is_reached & ~is_over, is_over

    def _moves(self, states: Counts, cells: NDArray[np.int32]) -> tuple[list[int], NDArray[np.int32], Array]:
        """The moves that matter and, by cell and move, the next cell and the share of clocks at work."""
        layout = self.layout
        strides = dict(zip(self.places, np.cumprod([1, *self.shape[:0:-1]])[::-1].tolist(), strict=True))
        tops = dict(zip(self.places, np.array(self.shape) - 1, strict=True))
        moves, nexts, at_work = [], [], []
        tried = layout.moves[: layout.move_count]
        is_felt = np.isin(tried["leaves"], self.places) | np.isin(tried["enters"], self.places)
        for m in np.flatnonzero(np.isin(tried["activity"], tried["activity"][is_felt])).tolist():
            move = tried[m]
            activity, leaves, enters = layout.activities[move["activity"]], move["leaves"], move["enters"]
            counts = np.minimum(states[:, activity["place"]], activity["servers"]) * self._speeds(states, activity)
            is_in = states[:, enters] - (leaves == enters) < min(move["limit"], tops.get(enters, 0))
            moves.append(m)
            nexts.append(np.where(counts > 0, cells + is_in * strides.get(enters, 0) - strides.get(leaves, 0), cells))
            at_work.append(counts * move["share"])
        return moves, np.column_stack(nexts).astype(np.int32), np.column_stack(at_work)

    def _speeds(self, states: Counts, activity: np.void) -> Array:
        speeds = np.where(states[:, activity["watched"]] >= activity["level"], activity["slow"], 1.0)
        place = self.layout.places[activity["place"]]
        if place["members"]:
            members = self.layout.lists[place["first_member"] :][: place["members"]][::-1]
            lengths = states[:, members] * self.layout.places["weight"][members]
            holders = members[(lengths >= lengths.max(axis=1, keepdims=True) * (1 - 1e-12)).argmax(axis=1)]
            speeds *= holders == activity["place"]
        return speeds

    def _match_paces(self, paces: Array, moves: list[int], ratios: Array) -> None:
        own = self.layout.moves[moves]
        for a in np.unique(own["activity"]):
            if not self.layout.activities["rate"][a]:
                growth, columns = growth_of(self.layout.laws[a], self.fluid.cap or math.inf), own["activity"] == a
                grid = np.sinh(np.linspace(-3.0, 3.0, 40)) / 2
                secants = [growth.theta(gain) / math.expm1(gain) for gain in grid]
                gains = np.log(np.maximum(ratios[:, columns] @ own["share"][columns], 1e-300))
                paces[:, columns] = np.interp(gains, grid, secants)[:, None]

    def _relax(
        self,
        values: Array,
        cells: NDArray[np.int32],
        nexts: NDArray[np.int32],
        chances: Array,
        check: Callable[[], None],
    ) -> None:
        """Solve for the chance of reaching the event: by elimination on a thin lattice, else by sweeps."""
        from scipy.sparse import csr_array, eye_array
        from scipy.sparse.linalg import splu

        check()
        if math.prod(self.shape) / max(self.shape) > 700 or (len(self.shape) > 2 and len(cells) > 8000):
            singles = chances.astype(np.float32)
            # A path's error is about the residual times its length, which the number of sweeps measures.
            for done in range(1, int(20 * self.cost / nexts.size) + 20):
                check()
                if sweep(values, cells, nexts, singles) * done < 0.2:
                    break
            return
        rows = np.arange(len(cells) + 1) * nexts.shape[1]
        steps = csr_array((chances.ravel(), nexts.ravel(), rows), shape=(len(cells), len(values)))
        values[cells] = 0.0
        system = (eye_array(len(cells)) * (1 + 1e-12) - steps[:, cells]).tocsc()
        # Without pivoting, every entry of an M-matrix's factors keeps its sign, and tiny values their accuracy.
        values[cells] = splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(steps @ values)
