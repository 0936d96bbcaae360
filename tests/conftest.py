"""Tests that name no seed take one from their own name, so that a failure can be repeated.

Their tolerances are meant to hold for any seed: set GQSIM_TEST_SEED to another number to try that.
"""

import os
import zlib

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def repeatable_randomness(request, monkeypatch):
    make = np.random.default_rng
    seeds = np.random.SeedSequence(
        [int(os.environ.get("GQSIM_TEST_SEED", "0")), zlib.crc32(request.node.nodeid.encode())]
    )
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: make(seeds.spawn(1)[0] if seed is None else seed))
