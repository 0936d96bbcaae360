"""A guide from a surrogate chain, for networks of a few stations whose rules defeat the roots.

The surrogate is the network's own table without the order of its customers. Each clock is exponential in it, at the
rate that gives the true θ for the gain found at that state, so it has the real network's large deviations. Solving for
h, and for those rates, are alternated a few times. h is the chance of the event before the cycle ends, or what is still
to be earned in the cycle.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gqsim._kernels.goal import Reward, Role
from gqsim._kernels.states import END, Explorer
from gqsim.analysis.fluid import Fluid
from gqsim.common.frozen import Array
from gqsim.estimands import Estimand
from gqsim.estimands.goals import Goal
from gqsim.importance.extents import Reach, extents, size_of, unrare
from gqsim.importance.forms import Guides, Lattice, Terms
from gqsim.importance.lattices import Matching
from gqsim.importance.timetables import Timetables
from gqsim.importance.transitions import TINY, Transitions
from gqsim.table.draft import NEVER, Work
from gqsim.table.states import Mask, Scope, States, first_state
from gqsim.table.table import Counts, Table
from gqsim.table.views import Views, tagged_views, view_of

MOST_STATES = 600_000
# In a larger chain, customers who differ only in where they go next are not told apart, unless it is for their delay.
MOST_WITH_ROUTES = 60_000
# With a deadline, each state has a value for each epoch; and each step of the chain in that time costs a sweep.
MOST_VALUES = 4_000_000
MOST_UPDATES = 1.5e9
# The first of these that keeps the chain within so many states is taken.
REACHES = (Reach.AMPLE, 10_000), (Reach.RARER_THAN_LATE, 100_000), (Reach.LEAST, math.inf)
# Each round only halves the error in the decay rate, so the first starts from the roots' guide.
ROUNDS = 4
# In nats. The table holds h itself, which must not underflow.
DEEPEST = 600.0
# Elimination is the quicker while its work, about that of nested dissection, is below this, and the chain has few
# states or only two long sides.
MOST_DISSECTION, FEW_TO_ELIMINATE = 4e8, 8000
# As many simulated events take as long as listing one state, and as solving for it once.
EACH_STATE, EACH_ROUND = 30, 30
# Where cycles end, and where nothing can be earned, h is 0. Elsewhere it is at least this share of its least.
FLOOR = 1e-3


class TooLarge(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` are by state, or by epoch and state if they are `timed`; `tagged` has those of states with a tag."""

    matching: Matching
    chain: States
    values: Array
    tagged: Array | None
    rewards: Counts | int
    log_start: float  # of h where cycles start

    def main(self, floor: float = 0.0) -> Lattice:
        """With a constant `floor` added, h is as harmonic."""
        return self.matching.lattice(self.chain, self.values + floor, self.rewards)

    def guides(self) -> Guides:
        tagged = {} if self.tagged is None else self.matching.tagged_lattices(self.chain, self.tagged)
        return Guides(self.main(), tagged)


class Surrogate:
    """For one goal. `size` is about its number of states; infinite if it cannot be had."""

    # As many simulated events take as long as setting one up.
    LEAST_COST = 2e5

    def __init__(self, estimand: Estimand, goal: Goal, fluid: Fluid, depth: float) -> None:
        self.fluid, self.real_goal = fluid, goal
        self.timetables = Timetables(estimand.table, goal.reward == Reward.WITHIN)
        self._lay_out(estimand, depth, forgets_routes=False)
        kinds, is_delay = estimand.table.kinds, goal.reward == Reward.FOLLOWED and not goal.waits
        if self.size > MOST_WITH_ROUTES and not is_delay and len({(k.station, k.kin) for k in kinds}) < len(kinds):
            self._lay_out(estimand, depth, forgets_routes=True)

    def _lay_out(self, estimand: Estimand, depth: float, forgets_routes: bool) -> None:
        real, fluid, goal = estimand.table, self.fluid, self.real_goal
        is_followed = goal.reward == Reward.FOLLOWED
        changes = {"seated": real.seated} if is_followed else {"waited": ()}
        detail = replace(real.detail, drops=True, forgets_order=True, forgets_routes=forgets_routes, **changes)
        self.table = table = Table(self.timetables.network(), detail)
        self.goal = self._twin(estimand.goals_on(table))
        watched, targets = goal.watched(real), self.goal.targets[: table.outside].tolist()
        entries = set(table.moves["enters"][self.goal.worths["reward"] > 0].tolist()) if is_followed else set()
        self.views = Views(table, view_of(table, watched, targets), tagged_views(table, entries, goal.waits))
        self.views.seen &= (table.duties["work"] != Work.PATIENCE) | any(fluid.patience)
        self.matching = Matching(real, table, self.views)
        for reach, most in REACHES:
            nats = depth if reach < Reach.AMPLE else math.inf if None in goal.levels else 2 * depth
            self.tops = extents(fluid, goal, watched, nats, reach)
            self.size = size_of(table, self.views, self.tops, self.goal) if depth <= DEEPEST else math.inf
            if self.size <= most:
                break

    @property
    def fits(self) -> bool:
        # The size is only an estimate, and the chain is given up as soon as it proves too large.
        return self.size <= 1.5 * self._most

    @property
    def cost(self) -> float:
        """About how many simulated events take as long as solving it."""
        general = np.count_nonzero(self.table.activities["rate"][: len(self.table.laws)] == 0) - bool(self.table.epochs)
        return self.LEAST_COST + self.size * (EACH_STATE + EACH_ROUND * (ROUNDS if general else 1)) * (
            1 + bool(self.table.epochs)
        )

    @property
    def _most(self) -> int:
        return MOST_VALUES // self.table.epochs if self.goal.reward == Reward.WITHIN else MOST_STATES

    def solve(self, guess: Terms, is_common: Callable[[Counts], Mask], check: Callable[[], None]) -> Solution | None:
        """For cycles that end in the states picked by `is_common`. None if it is too large or of no use.

        Its values are all 0 if the goal is out of reach.
        """
        try:
            return self._solve_cycles(self._explore(check), guess, is_common, check)
        except TooLarge:
            return None

    def solve_timed(self, check: Callable[[], None]) -> Solution | None:
        """For the chance of the event before the deadline. None if it is too large or of no use."""
        try:
            chain = self._explore(check)
            is_reached, is_over = self._ends(chain, chain.counts())
            layers = self._layers(chain, ~(is_reached | is_over), np.zeros(len(chain.targets), bool), is_reached, check)
        except TooLarge:
            return None
        # Near the event h falls only in proportion to the time left, so the last part must not send it to nothing.
        layers[-1] = np.maximum(layers[-1], layers[-2] / 2)
        start = layers[0, chain.reserved]
        return Solution(self.matching, chain, layers, None, 0, math.log(start)) if start > math.exp(-DEEPEST) else None

    def _twin(self, goals: list[Goal]) -> Goal:
        """The goal on the surrogate's table that is the real one."""
        real = self.real_goal

        def marks(goal: Goal, table: Table) -> object:
            places = np.flatnonzero(goal.targets["code"] == Role.OWN)
            return goal.levels, [(table.kins[place], goal.targets["level"][place]) for place in places]

        twin = next(goal for goal in goals if marks(goal, self.table) == marks(real, self.fluid.table))
        return replace(twin, reward=real.reward)

    def _explore(self, check: Callable[[], None]) -> States:
        table, goal = self.table, self.goal
        targets = goal.targets[: table.outside]
        stops = (goal.reward < Reward.MOVES) & (goal.is_first_entry | (targets["code"] == Role.OWN))
        has_total = goal.reward < Reward.MOVES and (goal.is_first_entry or goal.total[1] == Role.OWN)
        tops = np.array([self.tops.get(j, NEVER) for j in range(table.outside)])
        # Behind a total, the stations share one bound on their rare lengths.
        free = np.minimum(tops, unrare(self.fluid, self.tops)) if None in goal.levels and not has_total else tops
        scope = Scope(
            self.views,
            goal.worths,
            np.where(stops, targets["level"], NEVER),
            goal.total[0] if has_total else NEVER,
            free=free,
            toll=1 / np.maximum(tops - free, 0.5),
            keeps_hits=True,
            labelled=True,
            depth=0,
            tags=goal.reward == Reward.FOLLOWED,
            waits=goal.waits,
        )

        def watch(states: int, moves: int) -> None:
            check()
            if states > self._most or states * len(table.places) > 60 * MOST_STATES:
                raise TooLarge

        explorer = Explorer(table, scope, END + 1)
        explorer.number(first_state(table))
        return States.explored(explorer, table, [[]], watch)

    def _ends(self, chain: States, counts: Counts) -> tuple[Mask, Mask]:
        """The states at which the chain stops: those in the goal's own part of the event, and the others."""
        is_stopped = np.diff(chain.starts) == 0
        is_stopped[chain.reserved :] &= self.goal.reward < Reward.MOVES
        is_reached = is_stopped & self.goal.is_reached(counts, self.table.outside)
        return is_reached, is_stopped & ~is_reached

    def _layers(self, chain: States, rows: Mask, is_tagging: Mask, last: Mask, check: Callable[[], None]) -> Array:
        table = self.table
        transitions = Transitions(chain, rows, is_tagging, self.fluid.cap or math.inf)
        rates = [law.mean for law in table.laws]
        paces = transitions.shares / np.where(table.activities["rate"][: len(rates)] > 0, 1.0, rates).take(
            transitions.activities, mode="clip"
        )
        fastest = np.bincount(transitions.origins, paces * ~chain.is_instant[transitions.origins]).max(initial=0.0)
        steps = fastest * (table.detail.deadline or 0.0) + 20 * table.epochs
        if steps * len(transitions.edges) > MOST_UPDATES or rows.sum() * table.epochs > MOST_VALUES:
            raise TooLarge
        factors = self.timetables.factors(table)
        return transitions.layers(last.astype(float), table.detail.deadline or 0.0, table.epochs, factors, check)

    def _solve_cycles(
        self, chain: States, guess: Terms, is_common: Callable[[Counts], Mask], check: Callable[[], None]
    ) -> Solution | None:
        table, goal, counts = self.table, self.goal, chain.counts()
        is_tagged = counts[:, table.tag] > 0
        is_tagging = is_tagged[chain.targets] & ~is_tagged[chain.origins]
        tagged = self._layers(chain, is_tagged, is_tagging, is_tagged, check) if is_tagged.any() else None
        is_reached, is_over = self._ends(chain, counts)
        is_earning = goal.is_reached(counts, table.outside)
        real_counts = self.matching.real_counts(counts)
        is_low = is_common(real_counts) & ~(is_earning | is_over | is_tagged | chain.is_instant)
        rows = ~(is_reached | is_over | is_low | is_tagged)
        if not rows.any() or not is_low.any():
            return None
        transitions = Transitions(chain, rows, is_tagging, self.fluid.cap or math.inf)
        rewards = goal.worths["reward"][transitions.labels] * float(goal.reward == Reward.MOVES)
        tags = _tag_earnings(chain, transitions, is_tagging, tagged)
        values = is_reached.astype(float)
        heights = guess.log_h(real_counts, table.outside)
        heights = heights - heights[is_earning | is_reached].min(initial=heights.max())
        known = np.exp(np.clip(heights, -DEEPEST, DEEPEST))
        for _ in range(ROUNDS if transitions.is_general else 1):
            rates = transitions.shares * transitions.paces(np.minimum(known, 1e100), rewards)
            earnings = np.bincount(transitions.origins, rates * (rewards + tags), len(values))
            transitions.relax(values, rates, earnings, self._sweeps(chain, transitions), check)
            known = values
        if values[rows].any():
            if (lowest := values[values > 0].min()) < TINY * 1e10:
                return None
            is_raised = ~(is_low | is_tagged | chain.is_instant)
            values[is_raised] = np.maximum(values[is_raised], FLOOR * lowest)
        leaving = values[chain.targets[is_low[chain.origins] & ~is_tagging]]
        log_start = math.log(leaving[leaving > 0].mean()) if leaving.any() else -math.inf
        earned = self.real_goal.worths["reward"] if goal.reward == Reward.MOVES else 0
        return Solution(self.matching, chain, values * values[rows].any(), tagged, earned, log_start)

    def _sweeps(self, chain: States, transitions: Transitions) -> int | None:
        """How many sweeps are worth making, or None if elimination is the quicker."""
        sides, count = chain.states[transitions.rows].max(axis=0) + 1, len(transitions.rows)
        long_sides = np.count_nonzero(sides[: self.table.outside] > 4) + np.count_nonzero(sides > 12) // 4
        second, widest = np.sort(np.append(sides, 1))[-2:].astype(float)
        is_wide = count**3 / widest**2 / second > MOST_DISSECTION or (long_sides > 2 and count > FEW_TO_ELIMINATE)
        return int(20 * self.cost / len(transitions.edges)) + 20 if is_wide else None


def _tag_earnings(chain: States, transitions: Transitions, is_tagging: Mask, tagged: Array | None) -> Array | float:
    """What each transition earns by the customer whom it brings. The one that tags that customer comes just before."""
    if tagged is None:
        return 0.0
    before = transitions.edges - 1
    return np.where(is_tagging[before], tagged[0, chain.targets[before]], 0.0)
