"""How many cells must an ATM multiplexer for voice and video hold to lose one in 1e9? Times are in seconds."""

from support import say

import gqsim as gq

CELL, PAYLOAD = 424, 384  # bits
LINK = 34.368e6  # bits a second: an E3 line
CALLS, CALL_RATE, ACTIVITY = 180, 64e3, 0.35
CAMERAS, PEAK, ON, OFF = 6, 6e6, 0.5e-3, 1.5e-3

# The many thin voice streams are merged into one Poisson stream, which leaves out the slow swell of talk spurts.
voice = gq.Poisson(CALLS * ACTIVITY * CALL_RATE / PAYLOAD)
video = gq.MMPP(rates=[0, PEAK / PAYLOAD], generator=[[-1 / OFF, 1 / OFF], [1 / ON, -1 / ON]])
multiplexer = gq.Network(
    sources={"voice": gq.Source(voice, to="port"), "video": gq.Source(video, to="port", count=CAMERAS)},
    stations={"port": gq.Station(gq.Deterministic(CELL / LINK))},
)

say(f"{CALLS} calls and {CAMERAS} on/off video sources load the link to {multiplexer.loads[0]:.2f}.")
size = gq.size_buffer(multiplexer, "port", loss=1e-9, rtol=0.1, rng=1)
print(size)
if size.capacity is not None:
    print(f"\nA full buffer delays a cell by {1e3 * size.capacity * CELL / LINK:.2f} ms.")
