"""Frater, Walrand and Anderson, "Optimal simulation of buffer overflows in queueing systems with application to ATM
switches"."""

import numpy as np
from scipy.stats import poisson
from support import say, speed_up, table

import gqsim as gq

BUFFER = 10
BUDGET = {"samples": 20_000, "rtol": 0.1, "rng": 1}
# The load, and table 1's tilted arrival rate and speed-up.
TABLE_1 = [(0.1, 3.71, ">> 1e7"), (0.3, 2.36, ">> 1e7"), (0.5, 1.76, "9.2e5"), (0.7, 1.37, "520")]
SOURCES = {
    "mild and quick": gq.MMPP([0.4, 0.6], [[-1, 1], [1, -1]]),
    "moderate": gq.MMPP([0.3, 0.7], [[-0.1, 0.1], [0.1, -0.1]]),
    "bursts above 1": gq.MMPP([0.2, 1.3], [[-0.05, 0.05], [0.2, -0.2]]),
}


def md1_overflow(load: float) -> float:
    """The exact probability, from the chain of the lengths at which services start."""
    lengths = np.arange(1, BUFFER)
    moves = poisson.pmf(lengths - lengths[:, None] + 1, load) * (lengths < BUFFER - 1)
    return float(np.linalg.solve(np.eye(BUFFER - 1) - moves, poisson.sf(BUFFER - lengths - 1, load))[0])


say(f"Table 1: an M/D/1 port reaches {BUFFER} cells in a busy cycle. The paper prints no probabilities.")
rows = []
for load, rate, gain in TABLE_1:
    port = gq.queue(load, gq.Deterministic(1))
    tilted = gq.explain(port, gq.Total(BUFFER)).sources["in1"].tilted_rate
    static = gq.overflow_probability(port, gq.Total(BUFFER), method="static", rng=1)
    rows.append((load, rate, tilted, f"{md1_overflow(load):.3e}", static, gain, speed_up(port, BUFFER, static)))
table(("Load", "Published rate", "Tilted rate", "Exact", "static", "Published speed-up", "Speed-up"), rows)
say(
    "The tilted rates reproduce to 0.01; the speed-ups only in their trend. The paper counts cells after each service "
    "and takes the likelihood ratio as constant (equation 29), which ignores the overshoot and the start. gqsim counts "
    "in continuous time and accumulates the true ratio."
)

say(
    "Section 5.1: MMPP arrivals reach 40. Method local is the paper's, which tilts each phase as if it lasted for "
    "ever. Method static uses the Perron root, which also tilts the changes of phase. Each gets 20,000 cycles, and "
    "service is exponential so that there is an exact value."
)
rows = []
for name, source in SOURCES.items():
    port, event = gq.queue(source, 1.0), gq.Total(40)
    sampled = [gq.overflow_probability(port, event, method=m, **BUDGET) for m in ("local", "static")]
    rows.append((name, gq.overflow_probability(port, event, method="exact"), *sampled))
table(("Modulation", "Exact", "local", "static"), rows)

say("Section 5.2: two priorities, of which the lower is turned away from 20 on, reach 40.")
sources = {"high": gq.Source(gq.Poisson(0.3), "port"), "low": gq.Source(gq.Poisson(0.5), "port", admit_below=20)}
port = gq.Network(sources, {"port": gq.Station(gq.Exponential(1.0))})
exact, local, best = (
    gq.overflow_probability(port, gq.Total(40), **options)
    for options in ({"method": "exact"}, {"method": "local", **BUDGET}, {"method": "simulation", "rng": 1})
)
table(("Priorities", "Exact", "local", "simulation"), [(2, exact, local, best)])
say(
    "The paper finds its tilt optimal here, which does not reproduce. The tilt changes at the threshold, and each "
    "step across it and back multiplies the likelihood ratio by 0.8 / 0.3."
)
