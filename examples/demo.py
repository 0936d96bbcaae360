"""The chance that a busy cycle overflows, in three networks where plain simulation would never see it happen."""

from pathlib import Path

import gqsim as gq

MODELS = Path(__file__).parent / "models"
CASES = [
    ("A GI/G/1 network with feedback", "pipeline.toml", gq.Total(35)),
    ("An M/D/1 ATM port at load 0.8", "atm-port.toml", gq.Level("port", 50)),
    ("A port fed by 20 on/off sources (MMPP)", "bursty-port.toml", gq.Level("port", 120)),
]

for title, file, event in CASES:
    estimate = gq.overflow_probability(gq.load(MODELS / file), event, rtol=0.05, rng=1)
    print(f"{title}: {event}\n{estimate}\n")
