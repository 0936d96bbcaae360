"""Lee, "Optimal changes of measure for buffer overflows in tandem network": one station of two overflows."""

from support import is_full, say, table

import gqsim as gq

CYCLES = 2_000_000 if is_full(__doc__, "give the paper's scheme 2,000,000 cycles") else 50_000
ARRIVALS = 0.1
# The section, the service rates, the station that overflows, and the paper's rates for the last stretch of the path.
CASES = [
    ("3", [0.6, 0.3], "q1", "0.6, 0.1, 0.3"),
    ("4.1", [0.6, 0.3], "q2", "0.3, 0.6, 0.1"),
    ("4.2", [0.3, 0.6], "q2", "0.3, 0.6, 0.1"),
]

say(
    f"Arrivals at rate {ARRIVALS}. The paper gives changes of measure (arrival rate, then service rates), but no "
    f"probabilities. Method two-phase is its scheme, here on {CYCLES:,} cycles."
)
rows = []
for section, services, station, published in CASES:
    network = gq.tandem(ARRIVALS, services)
    for level in (10, 40):
        event = gq.Level(station, level)
        exact = gq.overflow_probability(network, event, method="exact")
        lee = gq.overflow_probability(network, event, method="two-phase", samples=CYCLES, rng=1)
        best = gq.overflow_probability(network, event, method="simulation", rng=1)
        rows.append((section, f"{services[0]}, {services[1]}", f"{station} = {level}", published, exact, lee, best))
table(("Section", "Services", "Event", "Published rates", "Exact", "two-phase", "simulation"), rows)

path = gq.explain(gq.tandem(ARRIVALS, [0.3, 0.6]), gq.Level("q2", 40)).path
say(f"In section 4.2 the paper first fills q1 to (0.6 - 0.3) / (0.6 - 0.1) of the level, or 24. gqsim agrees: {path}")
say(
    "The paper does not show that sampling along its paths has a low variance. In section 4.2 the scheme comes out "
    "far too low, and in section 3 its weights are uneven enough to be flagged in some runs."
)
