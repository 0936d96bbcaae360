"""Ordinary means from one plain run, with intervals from batch means."""

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np

from gqsim.analysis.memory import draining
from gqsim.analysis.periods import common_period
from gqsim.analysis.run_length import ROUNDING, Outlook, time_needed
from gqsim.analysis.stability import why_unstable
from gqsim.api.means import Batches, Summary
from gqsim.common.frozen import Array
from gqsim.engines import observing
from gqsim.errors import InputError, Interrupted, UnreliableWarning
from gqsim.estimands.means import Tally, classes_of
from gqsim.model import Network
from gqsim.model.network import require_network
from gqsim.model.start import checked_start
from gqsim.sampling.options import Keywords, Options
from gqsim.sampling.run import Run

# The run is cut into this many spans, unless it repeats. Those after the warm-up are the batches.
SPANS = 33
# The warm-up lasts this many times the model's memory, but at least one span and at most half the run.
WARM_UP = 5
# How much longer to advise when only the data show that a run is short.
LONGER = 10
# A model that repeats is batched by whole periods, and fewer than this give no interval worth the name.
LEAST_PERIODS = 10


def simulate(
    network: Network, until: float, *, start: Mapping[str, int] | None = None, **options: Unpack[Keywords]
) -> Summary:
    """Run `network` plainly up to the time `until`, on one core, and give each station's means.

    It begins empty, or with the lengths in `start`. Of the options, `confidence`, `time_limit`, `rng`, `engine` and
    `progress` apply.
    """
    require_network(network)
    if isinstance(until, bool) or not isinstance(until, numbers.Real) or not 0 < until < math.inf:
        raise InputError(f"until = {until!r}: must be a positive, finite time")
    checked, lengths = Options(**options), checked_start(network, start)
    if checked.method not in ("auto", "simulation", "direct"):
        raise InputError(
            f"simulate runs the network plainly, so method {checked.method!r} does not apply; use 'direct'"
        )
    if checked.samples is not None:
        raise InputError(f"samples = {checked.samples}: simulate takes no count of samples; set its length by until")
    (span, count), batches, ending = _cut(network, float(until)), [], ""
    with Run(checked) as run:
        engine, spans = _spans(network, span, run, lengths)
        try:
            for found in spans:
                if found is not None:
                    batches.append(found[0])
                    run.events += found[1]
                if len(batches) == count:
                    break
                run.check_time()
                if checked.progress:
                    checked.progress(max(len(batches) / count, run.seconds / checked.time_limit), None)
        except TimeoutError:
            ending = f"the time limit of {checked.time_limit:g} s ended the run early; allow more, or simulate less"
        except KeyboardInterrupt:
            ending = "the run was interrupted"
        tallies = np.array(batches).reshape(-1, len(Tally), len(classes_of(network)) + 1, len(network.stations))
        means, doubt = _judge(network, tallies, span, checked.confidence, lengths)
        doubts = tuple(filter(None, [ending, doubt if batches else ""]))
        summary = Summary(
            **means,
            until=float(until) if math.isclose(span * len(batches), until) else span * len(batches),
            engine=engine,
            confidence=checked.confidence,
            seconds=run.seconds,
            seed=checked.seed,
            events=run.events,
            reliable=not doubts,
            warnings=doubts,
        )
    if ending.endswith("interrupted"):
        raise Interrupted(summary)
    if doubts:
        warnings.warn("; ".join(doubts), UnreliableWarning, stacklevel=2)
    return summary


def _cut(network: Network, until: float) -> tuple[float, int]:
    """The length of a span, and their number. Spans are whole periods of a model that repeats, if enough will fit."""
    period = common_period(network)
    periods = math.floor(until / period * (1 + ROUNDING)) if period else 0
    if periods < LEAST_PERIODS:
        return until / SPANS, SPANS
    each = max(periods // SPANS, 1)
    return each * period, periods // each


def _spans(
    network: Network, span: float, run: Run, start: Mapping[str, int]
) -> tuple[str, Iterator[tuple[Array, int] | None]]:
    words = run.streams(1)[0]
    if run.options.engine == "simpy":
        from gqsim.reference.observing import observe

        return "simpy", observe(network, span, np.random.default_rng(words), start)
    table = observing.plain_table(network, start)
    return observing.engine_for(table), observing.observe(table, span, words)


def _judge(
    network: Network, tallies: Array, span: float, confidence: float, start: Mapping[str, int]
) -> tuple[dict[str, Any], str]:
    """The means and the warm-up, and why they cannot be trusted, if so."""
    for name, length in start.items():
        # Their waits and abandonments are in the first batch, so they count among its customers.
        tallies[:1, Tally.OFFERED, -1, network.index[name]] += length
    if doubt := _why_no_batches(network, span):
        return Batches(network, tallies, span, confidence).fields(), doubt
    until = span * max(len(tallies), 1)
    backlog = draining(network, start)
    # The start's backlog says nothing of the model's own queues.
    settled = tallies[math.ceil(min(backlog / span, len(tallies))) :]
    waiting = settled[:, Tally.WAITING].sum(axis=(0, 1)) / (span * max(len(settled), 1))
    outlook = Outlook.of(network, until, waiting)
    warm_up = backlog + WARM_UP * outlook.memory
    dropped = min(max(math.ceil(min(warm_up, until) / span), 1), len(tallies) // 2)
    batches = Batches(network, tallies[dropped:], span, confidence, outlook)
    if outlook.shortfall:
        doubt = _too_short(outlook.shortfall, max(time_needed(network, outlook, waiting), LONGER * backlog))
    elif start and warm_up > dropped * span:
        doubt = _too_short(f"those who are there at the start may take {backlog:.2g} to clear", LONGER * backlog)
    elif batches.drifts():
        doubt = _too_short("its queues drift from one batch to the next", LONGER * until)
    return batches.fields() | {"warm_up": dropped * span}, doubt


def _why_no_batches(network: Network, span: float) -> str:
    """Why the spans are not alike, so that there is no steady state to warm up to and no interval."""
    if overload := why_unstable(network):
        return f"there are no long-run means, and these are averages of this run alone: {overload}"
    if span < (period := common_period(network)):
        waiting = np.zeros(len(network.stations))
        needed = time_needed(network, Outlook.of(network, LEAST_PERIODS * period, waiting), waiting)
        return _too_short(f"the model repeats only every {period:g}, and these are averages of this run alone", needed)
    return ""


def _too_short(reason: str, needed: float) -> str:
    advice = f"simulate until {needed:.0e} or more" if math.isfinite(needed) else "no run that is feasible would do"
    return f"the run is too short for its intervals to be trusted, since {reason}; {advice}"
