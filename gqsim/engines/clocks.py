"""The event loop's clocks (ext/gqsim/_kernels/loop.pxd says what the fields mean)."""

import math
from collections.abc import Sequence

import numpy as np

from gqsim._kernels import records
from gqsim._kernels.laws import Family
from gqsim.analysis.fluid import Fluid
from gqsim.common.frozen import Array
from gqsim.engines.guides import PackedGuide
from gqsim.engines.tilts import Grid, grid_of, is_drawn_by_phases
from gqsim.laws import MMPP, Deterministic, Empirical
from gqsim.table.draft import NEVER, Role, Work
from gqsim.table.table import Counts, Records, Table

# The strongest tilt of one clock, in nats. The window makes up for a guide that asks for more.
STRONGEST = 25.0
# A time that is drawn by phases is slowed no more than this where it need only outlast something: a tagged customer's
# deadline, or the filling of a queue in a repair. Its weight is then that of its phase, and the quicker phases would
# otherwise be too rare, and too heavy, for a run to see.
SLOWEST_PHASES = -1.5
# Starting time again costs a pass over the clocks, so it comes once in about so many events for each.
RESTART = 256.0
# An activity with up to so many servers has a clock for each, however few are ever busy.
FEW_SERVERS = 256
# In means: a geometric batch so large that five together, for which there are clocks, are rarer than 1e-11.
LARGE_BATCH = 8.0
# In nats: there are clocks for a queue that is this much rarer than the one that matters.
BEYOND = 40.0


class Clocks:
    """Which clocks there are, and the tilts that each can take under the `main` guide and those for `tagged` customers.

    If `heavy_only`, the main guide tilts nothing but heavy-tailed services. No queue that matters passes `level`.
    """

    def __init__(
        self,
        table: Table,
        main: PackedGuide | None = None,
        tagged: Sequence[PackedGuide] = (),
        fluid: Fluid | None = None,
        heavy_only: bool = False,
        level: int = 0,
    ) -> None:
        self.heavy_only = heavy_only
        activities, duties = table.activities[: len(table.laws)], table.duties[: len(table.laws)]
        self.timers = timers = np.zeros(len(activities), records.TIMER)
        timers["pooled"] = activities["rate"] > 0
        timers["clocks"] = np.where(timers["pooled"], 1, _most_at_work(table, level, fluid))
        timers["first_clock"] = timers["clocks"].cumsum() - timers["clocks"]
        timers["is_abrupt"] = np.isin(duties["work"], [Work.BREAKDOWN, Work.DEADLINE])
        timers["burden"] = [1 / fluid.stalls.get(j, 1) if fluid else 1.0 for j in duties["station"].tolist()]
        lines = table.places["line"][activities["place"]]
        timers["is_stack"] = (lines >= 0) & table.lines["is_stack"][lines]
        is_told_apart = (duties["work"] == Work.PATIENCE) | timers["is_stack"] | table.detail.tags
        timers["is_ordered"] = (lines >= 0) & is_told_apart & (timers["clocks"] > 1)
        ranges = _gain_ranges(table, main, tagged, heavy_only)
        if fluid and not any(fluid.patience):
            ranges[duties["work"] == Work.PATIENCE] = 0.0
        self._pack_tilts(table, ranges, fluid)

        owners = np.repeat(np.arange(len(timers)), timers["clocks"])
        self.owners = np.zeros(len(owners), records.OWNER)
        self.owners["activity"] = owners
        self.owners["staged"] = self.tilts["family"][timers["plain"][owners]] == Family.PHASES
        for name in ("first_move", "moves"):
            self.owners[name] = activities[name][owners]
        self.shortcuts = _shortcuts(table, timers)
        self.horizon = RESTART * len(owners) / table.network.throughput.sum()
        atoms = [law.mean for law in table.laws if isinstance(law, Deterministic | Empirical)]
        atoms = [atom for atom in atoms if atom > 1e-20 * self.horizon]
        # Far above the rounding of times up to the horizon, and far below any fixed time.
        self.tie = min(1e-11 * (self.horizon + max(atoms)), 1e-5 * min(atoms)) if atoms else 0.0

    def _pack_tilts(self, table: Table, ranges: Array, fluid: Fluid | None) -> None:
        cap, firsts, count = (fluid and fluid.cap) or math.inf, dict[Grid, int](), 0
        for a, (law, (low, high)) in enumerate(zip(table.laws, ranges.tolist(), strict=True)):
            work, j, _ = table.duties[a].tolist()
            is_heavy = fluid is not None and work == Work.SERVICE and law.abscissa == 0
            grid = grid_of(law, cap, low, high, max(low, -float(fluid.decays[j])) if fluid and is_heavy else 0.0)
            if grid not in firsts:
                firsts[grid], count = count, count + len(grid.tilts)
            self.timers[["plain", "tilts", "low", "density"]][a] = (
                firsts[grid],
                len(grid.tilts) - 1,
                grid.low,
                grid.density,
            )
        self.tilts = np.concatenate([grid.tilts for grid in firsts])
        self.tables = np.concatenate([grid.tables for grid in firsts])
        sizes = [len(grid.tilts) for grid in firsts]
        offsets = np.repeat(np.cumsum([0] + [len(grid.tables) for grid in firsts])[:-1], sizes)
        self.tilts["data"] += offsets
        self.tilts["table"] += offsets
        self.tilts["plain"] = np.repeat(list(firsts.values()), sizes)


def _most_at_work(table: Table, level: int, fluid: Fluid | None) -> Counts:
    """For each timed activity, enough clocks. Those of a large pool are for several times its busiest mean."""
    network, count = table.network, len(table.laws)
    most, stations = table.activities["servers"][:count].copy(), list(network.stations.values())
    sources = network.sources.values()
    peak = max(s.arrivals.rates.max() / s.arrivals.rate if isinstance(s.arrivals, MMPP) else 1.0 for s in sources)
    sizes = [(source.batch.most, source.batch.mean) for source in sources if source.batch]
    batch = max((min(most, 50 * mean) if most < math.inf else LARGE_BATCH * mean for most, mean in sizes), default=1.0)
    for a in np.flatnonzero((most > FEW_SERVERS) & (table.duties["station"][:count] >= 0)):
        j = table.duties["station"][a]
        stay = table.laws[a].mean + (10 * rule.repair.mean if (rule := stations[j].breakdowns) else 0.0)
        mean = network.throughput[j] * peak * stay
        crowd = 2 * mean + 10 * math.sqrt(mean * batch)
        if table.duties["work"][a] == Work.PATIENCE:
            # However patient they are, no more wait than if nobody left.
            crowd = min(crowd, table.detail.room, BEYOND / max(fluid.decays[j], 1e-9) if fluid else math.inf)
        crowd += 5 * batch + level + sum(table.detail.start.values()) + 30
        most[a] = min(most[a], stations[j].capacity or NEVER, int(crowd))
    return most


def _shortcuts(table: Table, timers: Records) -> Records:
    moves, activities, outside = table.moves, table.activities[: len(timers)], table.outside
    places, is_source = activities["place"], table.duties["work"][: len(timers)] == Work.SOURCE
    is_single = ((activities["servers"] == 1) | (is_source & (timers["pooled"] > 0))) & (activities["factors"] == 0)
    is_plain = np.zeros(len(table.places), bool)
    is_plain[places] = is_single & (table.places["dependents"][places] == 1) & (table.roles[places] == Role.LENGTH)
    is_plain[outside] = True
    shortcuts, served_by = np.zeros(len(moves), records.SHORTCUT), np.maximum(table.places["timer"], 0)
    own = np.minimum(moves["activity"], len(timers) - 1)
    is_short = is_single[own] & is_plain[moves["leaves"]] & is_plain[moves["enters"]] & (moves["changes"] == 0)
    shortcuts["own"], shortcuts["own_place"] = np.where(is_short, own, -1), places[own]
    shortcuts["next_place"] = np.where(moves["enters"] == moves["leaves"], outside, moves["enters"])
    shortcuts["next"] = served_by[shortcuts["next_place"]]
    shortcuts["next_clock"] = timers["first_clock"][shortcuts["next"]]
    return shortcuts


def _gain_ranges(table: Table, main: PackedGuide | None, tagged: Sequence[PackedGuide], heavy_only: bool) -> Array:
    """The least and the greatest gain of each timed activity."""
    count = len(table.laws)
    ranges = np.zeros((count, 2)) if main is None else _range_under(table, main)
    if heavy_only:
        ranges[(table.duties["station"][:count] < 0) | [law.abscissa > 0 for law in table.laws]] = 0.0
    slowest = np.array([SLOWEST_PHASES if is_drawn_by_phases(law) else -math.inf for law in table.laws])
    is_breakdown = table.duties["work"][:count] == Work.BREAKDOWN
    ranges[is_breakdown] = np.maximum(ranges, slowest[:, None])[is_breakdown]
    for low, high in (_range_under(table, guide).T for guide in tagged):
        ranges = np.column_stack([np.minimum(ranges[:, 0], np.maximum(low, slowest)), np.maximum(ranges[:, 1], high)])
    # Rounded, so that guides which differ only in their offsets share grids.
    return np.clip(ranges, -STRONGEST, STRONGEST).round(10) + 0.0


def _range_under(table: Table, guide: PackedGuide) -> Array:
    moves, tried = table.moves[: table.move_count], np.arange(table.move_count)
    refused, ends = np.where(guide.steers["persists"][tried], tried, moves["otherwise"]), []
    for logs, pick in ((guide.low, np.minimum), (guide.high, np.maximum)):
        ratios = np.exp(np.clip(pick(logs[tried], logs[refused]), -2 * STRONGEST, 2 * STRONGEST))
        mean, extreme = table.per_activity(moves["share"] * ratios), table.per_activity(ratios, pick)
        ends.append(np.log(np.where(table.activities["chooses"], extreme, mean)))
    return np.column_stack(ends)[: len(table.laws)]
