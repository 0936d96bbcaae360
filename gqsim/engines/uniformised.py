"""The table of tries for the uniformised chain (ext/gqsim/_uniform.pxd says what the fields mean)."""

import numpy as np

from gqsim import _records
from gqsim.engines.layout import Layout, Records
from gqsim.laws.frozen import Array
from gqsim.theory.memory import event_rate


def try_rates(layout: Layout) -> Array:
    """The greatest rate of each move."""
    moves = layout.moves[: layout.move_count]
    activities = layout.activities[moves["activity"]]
    return moves["share"] * activities["rate"] * activities["servers"]


def useful_share(layout: Layout) -> float:
    """About what share of tries make a move; 0 for a network that this chain cannot run."""
    if not layout.activities["rate"].all() or layout.is_coupled:
        return 0.0
    return event_rate(layout.network) / float(try_rates(layout).sum())


def jumps_of(layout: Layout) -> Records:
    """Each move with its column of Walker's alias table."""
    moves, rates = layout.moves[: layout.move_count], try_rates(layout)
    jumps = np.zeros(len(moves), _records.JUMP)
    for name in ("leaves", "enters", "limit"):
        jumps[name] = moves[name]
    for name in ("place", "servers"):
        jumps[name] = layout.activities[name][moves["activity"]]
    keep, alias = (rates * len(rates) / rates.sum()).tolist(), list(range(len(rates)))
    short, tall = [m for m in alias if keep[m] < 1], [m for m in alias if keep[m] >= 1]
    while short and tall:
        m, donor = short.pop(), tall.pop()
        alias[m] = donor
        keep[donor] -= 1 - keep[m]
        (short if keep[donor] < 1 else tall).append(donor)
    jumps["keep"], jumps["alias"] = keep, alias
    return jumps
