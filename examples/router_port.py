"""Buffer and delay at a 1 Gbit/s router port, from a list of packet sizes. Times are in seconds.

The sizes here are synthetic. For measured ones, use `gq.Empirical(file="capture.csv", column="length")`.
"""

import numpy as np
from support import say, table

import gqsim as gq

LINK = 1e9  # bits a second
FRAMING = 20  # bytes of preamble and gap that Ethernet adds to each packet
LOAD = 0.7

rng = np.random.default_rng(1)
sizes = gq.Empirical(np.concatenate([np.full(4500, 64), rng.integers(65, 1518, 1500), np.full(4000, 1518)]))

sending = gq.Empirical(8 * (sizes.atoms + FRAMING) / LINK, weights=sizes.masses)
rate = LOAD / sending.mean
router = gq.Network({"packets": gq.Source(gq.Poisson(rate), to="port")}, {"port": gq.Station(sending)})

say(f"Synthetic packet sizes of mean {sizes.mean:.0f} bytes, at {rate:,.0f} packets a second: a load of {LOAD}.")
print(gq.size_buffer(router, "port", loss=1e-9, rtol=0.1, rng=1), end="\n\n")

say("With no limit on the buffer, the fraction of packets that wait longer than:")
waits = [(delay, gq.wait_tail(router, "port", delay * 1e-6, rtol=0.1, rng=1)) for delay in (50, 100, 200, 400)]
table(("Microseconds", "Fraction"), waits)
