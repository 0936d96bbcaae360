"""The table of tries for the uniformised chain (ext/gqsim/_kernels/uniform.pxd says what the fields mean)."""

import numpy as np
from numpy.typing import NDArray

from gqsim._kernels import records
from gqsim.analysis.memory import event_rate
from gqsim.common.frozen import Array
from gqsim.table.table import Records, Table


def try_rates(table: Table) -> Array:
    """The greatest rate of each move."""
    moves = table.moves[: table.move_count]
    activities = table.activities[moves["activity"]]
    return moves["share"] * activities["rate"] * activities["servers"]


def useful_share(table: Table) -> float:
    """About what share of tries make a move; 0 for a network that this chain cannot run."""
    if not (table.is_exponential and table.is_counted) or len(table.factors):
        return 0.0
    return event_rate(table.network) / float(try_rates(table).sum())


def jumps_of(table: Table) -> Records:
    moves = table.moves[: table.move_count]
    jumps = np.zeros(len(moves), records.JUMP)
    for name in ("leaves", "enters", "limit"):
        jumps[name] = moves[name]
    for name in ("place", "servers"):
        jumps[name] = table.activities[name][moves["activity"]]
    return jumps


def alias_table(rates: Array) -> NDArray[np.uint64]:
    """Walker's table for picking in proportion to `rates`. Its length is a power of 2."""
    size = 1 << (len(rates) - 1).bit_length()
    keep, alias = (rates * size / rates.sum()).tolist() + [0.0] * (size - len(rates)), list(range(size))
    short, tall = [m for m in alias if keep[m] < 1], [m for m in alias if keep[m] >= 1]
    while short and tall:
        m, donor = short.pop(), tall.pop()
        alias[m] = donor
        keep[donor] -= 1 - keep[m]
        (short if keep[donor] < 1 else tall).append(donor)
    shares = [min(int(share * 2**64), 2**64 - 1) & -size for share in keep]
    return np.array([share | other for share, other in zip(shares, alias, strict=True)], np.uint64)
