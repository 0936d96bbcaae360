"""The SimPy engine and the compiled ones, on random models that mix every feature; and the two compiled loops.

Set GQSIM_TEST_EFFORT to a factor to try that many times as many models.
"""

import math
import os
import warnings
from collections import defaultdict
from itertools import islice
from unittest.mock import patch

import numpy as np
from hypothesis import HealthCheck, Phase, given, reject, settings
from hypothesis import strategies as st
from scipy.stats import binom

import gqsim as gq
from gqsim.analysis.memory import event_rate
from gqsim.engines import observing as compiled
from gqsim.estimands.means import Tally
from gqsim.laws.modulated import OnOff, Schedule
from gqsim.reference import observing as reference
from gqsim.reference.draws import Laws
from gqsim.reference.network import Run
from gqsim.reference.station import State

EFFORT = float(os.environ.get("GQSIM_TEST_EFFORT", "1"))
SEEDED = {"derandomize": True, "database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
PERIOD = 5.0
# No fixed time ends with a span.
SPAN = 10.00137
CHOICES = 160


class Maker:
    """Makes a model from a string of bytes, one to a choice. The first option is the plainest, so failures shrink.

    Its times are all "fixed", with nothing left to chance, or "memoryless", or "varied".
    """

    def __init__(self, choices, times):
        self.choices, self.times, self.is_random = iter(choices), times, times != "fixed"
        self.names = ["a", "b", "c"][: self.pick(2, 3, 3)]
        self.is_shared = self.pick(False, False, False, len(self.names) == 3)

    def pick(self, *options):
        return options[next(self.choices) % len(options)]

    def time(self, low, high):
        """The mean is in whole tenths, so that many fixed times end at one instant but for rounding."""
        mean = self.pick(*range(low, high + 1)) / 10
        if self.times != "varied":
            return gq.Exponential(1 / mean) if self.is_random else gq.Deterministic(mean)
        return self.pick(gq.Exponential(1 / mean), gq.Erlang(2, mean), gq.Uniform(0, 2 * mean), gq.Gamma(2.5, mean))

    def balance(self):
        return self.pick("round-robin", *["shortest", "two-choices"] * self.is_random)

    def destination(self, names, may_leave):
        """The keys `to` and `balance`. The station "b" is a pool, so it is always reached through a balancer."""
        chosen = list(dict.fromkeys([self.pick(*names), *self.pick([], [], [self.pick(*names)])]))
        if not self.pick(False, self.is_random):
            return {"to": chosen, "balance": self.balance()}
        shares = [0.6, 0.3] if may_leave else [1.0] if len(chosen) == 1 else [0.7, 0.3]
        return {"to": dict(zip(chosen, shares, strict=False)), "balance": self.balance() if "b" in chosen else None}

    def station(self, name):
        # With nothing left to chance a cycle of stations would have no way out, so there only routes make cycles.
        later = self.names[self.names.index(name) + 1 :]
        onward = self.pick([], later, later, later, self.names if self.is_random else later)
        slowdown = gq.Slowdown(self.pick("a", "b1"), self.pick(1, 2, 3), self.pick(0.5, 2, 0))
        return gq.Station(
            self.time(1, 12),
            1 if self.is_shared and name != "b" else self.pick(1, 1, 1, 2, 2, 3, math.inf),
            # Chance needs a short memory, and so little room.
            self.pick(6 if self.is_random else None, 1, 2, 2, 3, 4, 5),
            slowdown=self.pick(None, None, None, None, slowdown),
            copies=self.pick(1, 1, 2, 3) if name == "b" else None,
            discipline=self.pick("fcfs", "priority", "preemptive"),
            patience=self.pick(None, None, self.time(2, 12)),
            breakdowns=self.pick(None, None, {"up": self.time(8, 25), "repair": self.time(2, 9)}),
            when_full=self.pick("lose", "lose" if name == "a" else "block", "block"),
            **(self.destination(onward, may_leave=True) if onward else {}),
        )

    def source(self):
        arrivals, batches = [self.time(4, 20)] * 3, [None, None, None, 2, 3]
        if self.is_random:
            arrivals.append(OnOff(3.0, on=0.7, off=1.0))
            batches += [None, {"values": [1, 4], "weights": [2, 1]}, {"type": "geometric", "mean": 2}]
        if self.times == "varied":
            arrivals.append(Schedule([3.0, 0.0, 1.0], [1, 2, PERIOD - 3]))
        way = self.destination(["a", *self.names], may_leave=False)
        if route := [self.pick(*self.names) for _ in range(self.pick(0, 0, 0, 0, 2, 3, 4))]:
            way = {"route": route, "balance": self.balance() if "b" in route else None}
        return gq.Source(
            self.pick(*arrivals),
            count=self.pick(1, 1, 2),
            admit_below=self.pick(None, None, None, None, 1, 2, 3),
            service=self.pick(None, {self.pick(*(route or way["to"])): self.time(1, 12)}),
            priority=self.pick(0, 1, -1),
            capacity=self.pick(None, None, None, 1, 2),
            batch=self.pick(*batches),
            **way,
        )

    def model(self):
        """A network, and a start for it."""
        stations = {name: self.station(name) for name in self.names}
        sources = {name: self.source() for name in "stu"[: self.pick(1, 2, 2, 3)]}
        shared = {"link": gq.Shared(["a", "c"], weights=[self.pick(1, 2), 1])} if self.is_shared else {}
        try:
            with warnings.catch_warnings(action="ignore"):
                network = gq.Network(sources, stations, shared)
        except gq.InputError:  # a deadlock, or no way out
            reject()
        start = {name: self.pick(*range(1 + (each.capacity or 4))) for name, each in network.stations.items()}
        return network, self.pick({}, {}, {name: length for name, length in start.items() if length})


class CountedMaker(Maker):
    """Keeps to what the plain loop supports, which a mix of every feature would seldom do."""

    def balance(self):
        return None

    def destination(self, names, may_leave):
        to = super().destination(names, may_leave)["to"]
        return {"to": to[0] if isinstance(to, list) else to}

    def station(self, name):
        each = super().station(name)
        slowdown = gq.Slowdown(self.pick(*self.names), self.pick(1, 2, 3), self.pick(0.5, 2, 0))
        return gq.Station(each.service, each.servers, each.capacity or 8, each.to, self.pick(None, slowdown))

    def source(self):
        each = super().source()
        return gq.Source(each.arrivals, each.to, each.count, each.admit_below)

    def model(self):
        return super().model()[0], {}


def models(times, maker=Maker):
    return st.binary(min_size=CHOICES, max_size=CHOICES).map(lambda choices: maker(choices, times).model())


def spans(network, start, span, count, engine):
    rng = np.random.default_rng()
    if engine is compiled:
        words = rng.integers(2**64, size=4, dtype=np.uint64)
        found = compiled.observe(compiled.plain_table(network, start), span, words)
    else:
        found = reference.observe(network, span, rng, start)
    return np.array([tallies for tallies, _ in islice(filter(None, found), count)])


def has_open_tie(network, start, until):
    """Whether unlike customers finish at one station at one instant. No rule orders them, and the engines differ."""
    run, finishing = Run(Laws(network), np.random.default_rng(), start), defaultdict(set)

    def watch(customer):
        if customer.state is not State.WAITING:
            queue, kind = customer.queue, (customer.source, customer.step)
            customer.service.callbacks.append(lambda _: finishing[queue, run.env.now].add(kind))

    run.on_wait = watch
    run.env.run(until)
    return any(len(kinds) > 1 for kinds in finishing.values())


def differences(slow, fast, allowed):
    wrong = np.argwhere(np.abs(slow - fast) > allowed)
    return [f"{Tally(at[-3]).name}{at[-2:].tolist()}: SimPy {slow[*at]:.6g}, compiled {fast[*at]:.6g}" for at in wrong]


@settings(max_examples=int(150 * EFFORT), **SEEDED)
@given(models("fixed"))
def test_with_nothing_left_to_chance_the_paths_are_the_same(model):
    slow, fast = (spans(*model, SPAN, 2, engine) for engine in (reference, compiled))
    if wrong := differences(slow, fast, 1e-9):
        assert has_open_tie(*model, 2 * SPAN), wrong


@settings(max_examples=int(24 * EFFORT), phases=[Phase.generate], **SEEDED)
@given(models("memoryless") | models("varied"))
def test_with_chance_the_means_are_the_same(model):
    span = PERIOD * math.ceil(400 / event_rate(model[0]) / PERIOD)
    # The first span is a warm-up. The compiled run is long enough to give the spread of a span too.
    slow, fast = spans(*model, span, 7, reference)[1:], spans(*model, span, 201, compiled)[1:]
    error = fast.std(axis=0, ddof=1) * math.sqrt(1 / len(slow) + 1 / len(fast))
    # The slack is for skew: one episode as large as any that was seen.
    slack = np.maximum(np.abs(fast - fast.mean(axis=0)).max(axis=0), 2.0) / len(slow)
    # A tally that is 0 in most spans has too few episodes for a normal law, so only how often it moves is compared.
    moves, moved = (fast > 1e-9).mean(axis=0), (slow > 1e-9).sum(axis=0)
    is_usual = (moves > 0.5) | (moves == 0)
    assert not differences(slow.mean(axis=0), fast.mean(axis=0), np.where(is_usual, 4.5 * error + slack, np.inf))
    assert binom.sf(moved - 1, len(slow), np.minimum(moves + 0.02, 1.0)).min() > 1e-6


def on_both_loops(model, span, count):
    """The spans of the plain loop, and those of the general one."""
    assert compiled.plain_table(*model).is_counted
    for loop in (compiled._quickest_loop, compiled.plain_watch):
        with patch.multiple(compiled, _quickest_loop=loop, LEAST_USEFUL=math.inf):
            yield spans(*model, span, count, compiled)


@settings(max_examples=int(150 * EFFORT), **SEEDED)
@given(models("fixed", CountedMaker))
def test_with_nothing_left_to_chance_the_plain_loop_takes_the_general_ones_path(model):
    np.testing.assert_allclose(*on_both_loops(model, SPAN, 2), rtol=0, atol=1e-9)


@settings(max_examples=int(40 * EFFORT), phases=[Phase.generate], **SEEDED)
@given(models("memoryless", CountedMaker) | models("varied", CountedMaker))
def test_with_chance_the_plain_loop_has_the_general_ones_means(model):
    span, count = PERIOD * math.ceil(2000 / event_rate(model[0]) / PERIOD), 200
    found = np.array([*on_both_loops(model, span, 1 + count)])[:, 1:]
    error = np.sqrt(found.var(axis=1, ddof=1).sum(axis=0) / count)
    # The slack is for a tally that moves in few spans, and so has no normal law.
    slack = 3 * np.abs(found - np.median(found, axis=1, keepdims=True)).max(axis=(0, 1)) / count
    plain, general = found.mean(axis=1)
    np.testing.assert_array_less(np.abs(plain - general), 5 * error + slack + 1e-9)
