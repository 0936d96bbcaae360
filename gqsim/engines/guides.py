"""A guide as the kernels read it (ext/gqsim/_kernels/guide.pxd says what the fields mean)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gqsim._kernels import records
from gqsim._kernels.guide import Form, hashed
from gqsim.common.frozen import Array
from gqsim.importance.forms import LATCH, Guide, Lattice, Ratios, Sum, Terms
from gqsim.table.draft import NEVER
from gqsim.table.table import Table, filled

# Dense tables of every move's factors are the quicker up to about this many multiplications an event, and are kept
# within this many entries.
DENSE_PRODUCTS = 700
DENSE_ENTRIES = 2**20
# Products are folded into logarithms before they can move by this many nats, and at least once in so many events.
FOLD, LONGEST_INTERVAL = 125, 256
# With a lattice the weight is the only product, and can have most of a float's range.
FOLD_ALONE = 600


class PackedGuide:
    """The kernels' arrays, and `low` and `high`: the least and greatest log-ratio of each move.

    Terms give the moves that `persist` the same ratio whether or not there is room. A guide for the `seat` of a tagged
    customer takes whoever leaves that seat's line to have been ahead.
    """

    def __init__(self, table: Table, guide: Guide, persist: Sequence[int] = (), seat: int | None = None) -> None:
        self.steers = np.zeros(len(table.moves), records.STEER)
        self.steers["factor"] = 1.0
        self.blocks, self.sums = np.zeros(0, records.BLOCK), np.zeros(0, records.SUM)
        self.axes, self.shifts = np.zeros(len(table.places), records.AXIS), np.zeros(0, records.SHIFT)
        self.lists, self.keys = np.zeros(0, np.int64), np.zeros(0, np.uint64)
        self.values: Array = np.zeros(0)
        self.linear = np.zeros(len(table.places))
        self.low, self.high = np.zeros((2, len(table.moves)))
        self.term_count, self.width, self.offset = 0, 0, 0.0
        self.latch_from, self.latch_level, self.latch = -1, 0, table.latch
        self._ahead = np.zeros(len(table.moves), np.int64) if seat is None else _change_ahead(table, seat)
        if isinstance(guide, Terms):
            self._pack_terms(table, guide, may_be_dense=seat is None)
            self.steers["persists"][list(persist)] = True
        elif isinstance(guide, Lattice):
            self._pack_lattice(table, guide)
        else:
            self._pack_ratios(table, guide)
        self.factors = np.pad(self.steers["factor"], (0, 3), constant_values=1.0)
        self.sees_refusals = bool(
            ((table.moves["otherwise"] != np.arange(len(table.moves))) > self.steers["persists"]).any()
        )
        steepest = max(self.high.max(), -self.low.min(), 1e-3)
        self.interval = int(
            min(LONGEST_INTERVAL, max(1, (FOLD_ALONE if self.form == Form.LATTICE else FOLD) / steepest))
        )

    @property
    def varies(self) -> bool:
        return self.is_curved or bool(self.linear.any())

    @property
    def is_curved(self) -> bool:
        """Whether a move's ratio changes with the state, in a way that running clocks should follow."""
        return self.form != Form.TERMS or len(self.sums) > 0

    @property
    def sluggishness(self) -> int:
        """About how many events it takes for a ratio to change much."""
        return int(2 ** np.clip(np.floor(-np.log2((self.high - self.low).max() / 4 + 1e-3)), 0, 4))

    @property
    def products(self) -> float:
        """Multiplications for each move's ratio, on average."""
        if self.form == Form.LATTICE or self.width:
            return float(self.term_count / 4 + 7 * max(len(self.sums), 1))
        return float(self.blocks["changed"].sum() / 2 + 7 * len(self.blocks)) / len(self.steers)

    def _pack_terms(self, table: Table, guide: Terms, may_be_dense: bool) -> None:
        self.form = Form.TERMS
        blocks: list[list[Mapping[str, Any]]] = [[] for _ in table.moves]
        sums: list[Mapping[str, Any]] = []
        lists: list[int] = []
        values, size = [self.values], 0

        def keep(array: Array) -> int:
            nonlocal size
            values.append(array.ravel())
            size += array.size
            return size - array.size

        self.width = _dense_width(guide, len(table.moves)) if may_be_dense else 0
        for part in guide.sums:
            exponents, rows = self._split_linear(part), np.atleast_2d(part.offsets)
            places = np.flatnonzero(exponents.any(axis=0))
            if rows.shape[1] == 1:
                self.offset += part.power * float(rows[0, 0])
                continue
            if self.width and len(exponents) % 2:
                exponents, rows = _halve_first(exponents, rows)
            own = {"first_term": self.term_count, "terms": len(exponents), "power": part.power}
            where = {"exponents": keep(exponents[:, places]), "offsets": keep(rows), "top": len(rows) - 1}
            dense = np.ones((len(rows) + 1, self.width, len(exponents)))
            for m, logs in _log_factors(table, self._change_in(table, exponents).T, rows):
                self.low[m] += (part.power * logs).min()
                self.high[m] += (part.power * logs).max()
                if self.width:
                    dense[:, m] = np.exp(logs)
                elif len(changed := np.flatnonzero((np.abs(logs) > 1e-13).any(axis=0))):
                    run = {"first_changed": self.term_count + changed[0], "changed": changed[-1] - changed[0] + 1}
                    factors = keep(np.exp(logs[:, changed[0] : changed[-1] + 1]))
                    blocks[m].append(own | run | {"factors": factors, "top": len(logs) - 1})
            sums.append(own | where | {"first_place": len(lists), "places": len(places), "dense": keep(dense)})
            lists += places.tolist()
            self.term_count += len(exponents) + 1
        constant = self._change_in(table, self.linear)
        self.low += constant
        self.high += constant
        self.steers["factor"] = np.exp(constant)
        self.steers["last"] = np.cumsum([len(own) for own in blocks])
        self.steers["first"][1:] = self.steers["last"][:-1]
        self.blocks = filled(records.BLOCK, [block for own in blocks for block in own])
        self.sums = filled(records.SUM, sums)
        self.lists, self.values = np.array(lists, np.int64), np.concatenate(values)

    def _split_linear(self, part: Sum) -> Array:
        """Move what all of a sum's terms have in common to `linear`, where it costs nothing, and return the rest."""
        exponents = np.zeros((len(part.exponents), len(self.linear)))
        exponents[:, : part.exponents.shape[1]] = part.exponents
        common = np.ptp(exponents, axis=0) < 1e-12
        self.linear[common] += part.power * exponents[0, common]
        exponents[:, common] = 0.0
        return exponents

    def _pack_lattice(self, table: Table, guide: Lattice) -> None:
        self.form, self.axes, self.lists = Form.LATTICE, guide.axes, guide.mates
        self.keys, self.values = (self.keys, guide.values) if guide.keys is None else hashed(guide.keys, guide.values)
        self.steers["factor"], self.steers["reward"] = guide.least, guide.rewards
        places = np.flatnonzero(guide.axes["stride"][: len(table.places)])
        axes, changes = guide.axes[places], self._change_in(table, np.eye(len(table.places), dtype=int)[places]).T
        is_linear = (axes["top"] == NEVER) & (axes["mates"] == 0)
        self.steers["table"] = changes @ (axes["stride"] * is_linear)
        # Two axes that count for nothing bring each move up to two shifts, which the kernel makes without a loop.
        axes, changes = np.append(axes, np.zeros(2, records.AXIS)), np.pad(changes * ~is_linear, [(0, 0), (0, 2)])
        is_listed = changes != 0
        is_listed[:, -2:] = (is_listed.sum(axis=1)[:, None] < [1, 2]) & (not guide.axes["mates"].any())
        moves, columns = np.nonzero(is_listed)
        self.shifts = np.zeros(len(moves), records.SHIFT)
        self.shifts["place"], self.shifts["by"] = np.append(places, [0, 0])[columns], changes[moves, columns]
        self.shifts["stride"], self.shifts["top"] = axes["stride"][columns], axes["top"][columns]
        ends = np.searchsorted(moves, np.arange(len(table.moves) + 1))
        self.steers["first"], self.steers["last"] = ends[:-1], ends[1:]
        self.low[:], self.high[:] = np.log(guide.least), np.log(guide.most)

    def _change_in(self, table: Table, exponents: Array) -> Array:
        return table.change_in(exponents) + exponents[..., table.ahead, None] * self._ahead

    def _pack_ratios(self, table: Table, guide: Ratios) -> None:
        self.form = Form.RATIOS
        self.latch_from, self.latch_level = guide.latch or (-1, 0)
        axes: list[Mapping[str, Any]] = []
        values = [1.0]
        for m, move in enumerate(table.moves):
            activity = table.activities[move["activity"]]
            is_switch = table.duties["source"][move["activity"]] >= 0 and move["leaves"] != table.outside
            if not is_switch and activity["place"] in guide.tables:
                places, ratios = guide.tables[activity["place"]]
                self.steers[["first", "last", "table"]][m] = len(axes), len(axes) + len(places), len(values)
                for axis, place in enumerate(places):
                    stride, top = math.prod(ratios.shape[axis + 1 :]), ratios.shape[axis] - 1
                    axes.append({"place": table.latch if place == LATCH else place, "stride": stride, "top": top})
                values += ratios.ravel().tolist()
                self.low[m], self.high[m] = np.log([ratios.min(), ratios.max()])
        self.axes, self.values = filled(records.AXIS, axes), np.array(values)


def _dense_width(guide: Terms, moves: int) -> int:
    """The moves, rounded up to a multiple of 4, if tables of all their factors beat lists of those that are not 1."""
    width, parts = -(-moves // 4) * 4, [part for part in guide.sums if len(part.exponents) > 1]
    products = width * sum(len(part.exponents) + 6 for part in parts)
    entries = width * sum(part.offsets.size for part in parts)
    return width if 0 < products <= DENSE_PRODUCTS and entries <= DENSE_ENTRIES else 0


def _halve_first(exponents: Array, rows: Array) -> tuple[Array, Array]:
    """The same sum with one term more, since dense tables take terms in pairs."""
    half = rows[:, :1] - math.log(2)
    return np.vstack([exponents[:1], exponents]), np.hstack([half, half, rows[:, 1:]])


def _log_factors(table: Table, changes: Array, rows: Array) -> Iterator[tuple[int, Array]]:
    """Each move that can change a sum, and the log of each term's factor: one row, or one for each total."""
    leaves, enters = table.moves["leaves"], table.moves["enters"]
    # A move that changes the number in the network also moves to another row of offsets.
    gains = ((leaves == table.outside).astype(int) - (enters == table.outside)) * (len(rows) > 1)
    padded = np.vstack([rows[:1], rows, rows[-1:], rows[-1:]])
    shifts = {-1: padded[:-2] - padded[1:-1], 0: 0 * rows[:1], 1: padded[2:] - padded[1:-1]}
    for m in np.flatnonzero(changes.any(axis=1) | (gains != 0)).tolist():
        yield m, np.clip(changes[m] + shifts[int(gains[m])], -FOLD, FOLD)


def _change_ahead(table: Table, seat: int) -> np.ndarray:
    """By how much each move changes the number ahead of a customer tagged in `seat`, if it is made by one of those."""
    lines, own = table.places["line"], table.places["line"][seat]
    pushes = (lines[table.moves["enters"]] == own) & bool(table.lines["is_stack"][own])
    return pushes.astype(np.int64) - (lines[table.moves["leaves"]] == own)
