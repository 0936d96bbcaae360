"""Parekh and Walrand, "A quick simulation method for excessive backlogs in networks of queues" (1989)."""

from support import say, speed_up, table

import gqsim as gq


def routed(arrivals: float, services: list[float], leaving: float) -> gq.Network:
    """The paper's figure 14: after the first station, a customer leaves with this probability."""
    return gq.jackson([arrivals, 0], services, [[0, 1 - leaving], [0, 0]])


# Where the paper has it, the network, the backlog, and the probability that the paper computed.
CASES = [
    ("Table 1", gq.queue(0.33, 0.67), 21, 3.583e-7),
    ("Table 2, I", gq.queue(0.2, 0.8), 15, 2.794e-9),
    ("Table 2, II", gq.queue(0.3, 0.7), 20, 5.826e-8),
    ("Table 2, III", gq.queue(0.4, 0.6), 30, 2.608e-6),
    ("Table 5, I", gq.tandem(0.05, [0.1, 0.85]), 15, 3.459e-5),
    ("Table 5, II", gq.tandem(0.1, [0.5, 0.4]), 13, 2.104e-7),
    ("Table 5, III", gq.tandem(0.2, [0.3, 0.5]), 20, 3.759e-4),
    ("Table 7, I", gq.parallel([0.1, 0.3], [0.2, 0.4]), 23, 1.213e-3),
    ("Table 7, II", gq.parallel([0.1, 0.15], [0.4, 0.35]), 18, 6.935e-7),
    ("Table 7, III", gq.parallel([0.08, 0.2], [0.12, 0.6]), 23, 4.635e-5),
    ("Table 9, I", routed(0.2, [0.3, 0.5], 0.1), 20, 3.269e-4),
    ("Table 9, II", routed(0.2, [0.6, 0.2], 0.5), 20, 2.349e-6),
    ("Table 9, III", routed(0.1, [0.7, 0.2], 0.2), 20, 2.390e-8),
    ("4.4, equal tandem", gq.tandem(0.2, [0.4, 0.4]), 20, 1.812e-5),
    ("4.4, close tandem", gq.tandem(0.1, [0.5, 0.4]), 25, 1.327e-14),
    ("4.4, equal parallel", gq.parallel([0.2, 0.2], [0.3, 0.3]), 25, 4.156e-4),
]

say("The probability that a busy cycle reaches a backlog of N. Method static is the paper's, here on 50,000 cycles.")
rows = []
for place, network, n, published in CASES:
    exact = gq.overflow_probability(network, gq.Total(n), method="exact")
    static = gq.overflow_probability(network, gq.Total(n), method="static", samples=50_000, rng=1)
    best = gq.overflow_probability(network, gq.Total(n), method="simulation", rng=1)
    rows.append((place, n, f"{published:.3e}", exact, static, best, speed_up(network, n, best)))
table(("Case", "N", "Published", "Exact", "static", "simulation", "Speed-up"), rows)
say(
    "The speed-up is that of method simulation over direct simulation, in events. The published values reproduce to "
    "1 in the last digit. Table 10 repeats example II of table 9 with N = 13, but its value belongs to N = 20."
)

say("The change of measure for table 9, example II:")
tilt = gq.explain(routed(0.2, [0.6, 0.2], 0.5), gq.Total(20))
table(
    ("Parameter", "Published", "gqsim"),
    [
        ("arrival rate", 0.30, tilt.sources["in1"].tilted_rate),
        ("first service rate", 0.60, tilt.stations["q1"].tilted_rate),
        ("second service rate", 0.10, tilt.stations["q2"].tilted_rate),
        ("exit probability", 0.33, tilt.stations["q1"].tilted_exit),
    ],
)

say("Buffer allocation (section 4.6) for the tandem of table 5, example III:")
print(gq.allocate_buffers(gq.tandem(0.2, [0.3, 0.5]), 30))
