"""Leder, Dupuis and Wang, "Importance sampling for two queuing systems with discontinuous service policies" (2008)."""

from functools import reduce
from operator import or_
from typing import Any

from support import is_full, say, table

import gqsim as gq

FULL = is_full(__doc__, "fill in more of the table, with up to a minute for each entry")
RTOL = 0.1
# Arrival rates, service rates and weights.
SYSTEMS = {
    4: ([1, 2, 2, 4], [5, 12, 10, 15], [1 / 2, 1, 1, 1]),
    6: ([1, 2, 2, 3, 1, 8], [10, 15, 16, 16, 15, 24], [1 / 2, 1, 1, 1, 1, 1 / 3]),
}
METHODS = ("exact", "subsolution", "simulation")
# The queues, n, the slides' theoretical value, and how many of METHODS, from the last, are run by default and in full.
CASES = [
    (4, 8, None, 3, 3),
    (4, 20, 5.62e-9, 2, 3),
    (4, 32, None, 1, 2),
    (4, 50, 1.54e-14, 1, 2),
    (4, 80, 7.01e-23, 1, 2),
    (6, 4, None, 3, 3),
    (6, 20, 2.1e-8, 1, 2),
    (6, 50, 4.2e-13, 0, 1),
    (6, 80, 3.7e-20, 0, 1),
]


def answers(network: gq.Network, event: Any, count: int = 3) -> list[gq.Estimate | None]:
    """The answers by the last `count` of METHODS, after None for each of the others."""
    wanted = METHODS[len(METHODS) - count :]
    return [
        gq.overflow_probability(network, event, method=m, rtol=RTOL, rng=1) if m in wanted else None for m in METHODS
    ]


say(
    "Server slowdown: in a tandem with rates 0.1, 0.7 and 0.2, the first server slows to 0.15 while the second station "
    "holds 0.8 n or more, and the second reaches n. The slides give no numbers for this system."
)
rows = []
for n in (20, 50, 100):
    slowdown = gq.Slowdown("q2", level=round(0.8 * n), speed=0.15 / 0.7)
    rows.append((n, *answers(gq.tandem(0.1, [0.7, 0.2]).with_station("q1", slowdown=slowdown), gq.Level("q2", n))))
table(("n", "Exact", "subsolution", "simulation"), rows)

say("Serve the longest queue (tables 2 and 3): some queue's weight times its length reaches n.")
rows = []
for size, n, published, quick, full in CASES:
    arrivals, services, weights = SYSTEMS[size]
    queues = gq.parallel(arrivals, services)
    names = list(queues.stations)
    network = gq.Network(queues.sources, queues.stations, {"server": gq.Shared(names, weights=weights)})
    event = reduce(or_, (gq.Level(name, round(n / weight)) for name, weight in zip(names, weights, strict=True)))
    rows.append((size, n, published, *answers(network, event, full if FULL else quick)))
table(("Queues", "n", "Published", "Exact", "subsolution", "simulation"), rows)
say(
    "With four queues the table does not reproduce: the values printed for n = 20, 50 and 80 are near those of n = 20, "
    "32 and 50. With six, those for n = 50 and 80 do (see --full), but that for 20 is over a hundred times too small."
)
