"""Zaburnenko and Nicola, "Efficient heuristics for simulating population overflow in parallel networks"."""

from support import is_full, say, table

import gqsim as gq

FULL = is_full(__doc__, "take the paper's 1,000,000 cycles, and solve every chain (minutes, and 1.3 GB)")
CYCLES = 1_000_000 if FULL else 100_000
TWO, FOUR = gq.parallel([0.15] * 2, [0.35] * 2), gq.parallel([0.05] * 4, [0.2] * 4)
# The network, the level, and the paper's b, estimate and standard error in percent.
CASES = [
    (TWO, 25, 4, 1.976e-08, 0.14),
    (TWO, 50, 6, 2.583e-17, 0.17),
    (TWO, 100, 7, 2.092e-35, 0.27),
    (FOUR, 25, 4, 7.364e-12, 0.30),
    (FOUR, 50, 5, 5.043e-26, 0.40),
    (FOUR, 100, 6, 3.171e-55, 0.87),
]

say(
    "Tables 1 and 2: equal queues in parallel reach a total of L. Method boundary-layer is the paper's scheme with its "
    f"b, here on {CYCLES:,} cycles. SE is the standard error in percent, scaled to the paper's 1,000,000."
)
rows = []
for network, level, b, published, error in CASES:
    event, exact = gq.Total(level), None
    if FULL or network is TWO or level == 25:
        exact = gq.overflow_probability(network, event, method="exact", time_limit=600)
    layer = gq.overflow_probability(network, event, method="boundary-layer", b=b, samples=CYCLES, rng=1)
    scaled = 100 * layer.stderr / layer.value * (CYCLES / 1e6) ** 0.5
    best = gq.overflow_probability(network, event, method="simulation", rtol=0.002 if FULL else 0.01, rng=1)
    rows.append((len(network.stations), level, b, f"{published:.3e}", exact, layer, error, f"{scaled:.2f}", best))
table(("Queues", "L", "b", "Published", "Exact", "boundary-layer", "Paper's SE", "Our SE", "simulation"), rows)
say(
    "The published values are estimates: for four queues they lie 0.3 to 0.7% from the exact ones (see --full). The "
    "published errors do not reproduce, as the scheme's are up to twice as large."
)
