"""The classic change of measure gives wrong answers on ordinary tandems. gqsim flags them, and has a sound method."""

from support import say, table

import gqsim as gq

CYCLES = 5_000
CASES = [
    ("Exponential, equal loads", gq.tandem(0.1, [0.45, 0.45]), 100),
    ("Exponential, close loads", gq.tandem(0.1, [0.4, 0.42]), 100),
    ("Erlang, equal loads", gq.tandem(gq.Erlang(2, mean=1.0), [gq.Erlang(2, mean=0.6)] * 2), 50),
]

say(f"Two stations in tandem reach a total of N. Method static is Parekh and Walrand's tilt, on {CYCLES:,} cycles.")
rows = []
for name, network, n in CASES:
    exact = gq.overflow_probability(network, gq.Total(n), method="exact")
    static = gq.overflow_probability(network, gq.Total(n), method="static", samples=CYCLES, rtol=0.1, rng=1)
    best = gq.overflow_probability(network, gq.Total(n), method="simulation", rtol=0.05, rng=1)
    rows.append((name, n, exact, static, f"{static.value / exact.value:.2f}", best, best.method))
table(("Tandem", "N", "Exact", "static", "Over exact", "simulation", "Its method"), rows)

say(
    "The static tilt slows one server, and so hardly ever samples the paths on which the backlog builds at the other. "
    "Those carry much of the probability. This is what gqsim says of the last static run:"
)
print(static)
