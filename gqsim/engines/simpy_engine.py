"""What the questions ask of the SimPy engine: tallies of a plain run, and samplers to repeat.

A sampler pickles, takes a generator, and returns the log of one independent score and the events it took. A sampler of
a long-run ratio also returns the denominator that goes with the score.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gqsim.engines.simpy_clocks import ROUNDING, Laws
from gqsim.engines.simpy_network import Run, Start
from gqsim.errors import InputError
from gqsim.laws import MMPP, Law, Poisson
from gqsim.model import Event, Network
from gqsim.model.bounds import longest
from gqsim.theory.tilt import Tilt

Sampler = Callable[[np.random.Generator], tuple[float, int]]
RatioSampler = Callable[[np.random.Generator], tuple[float, int, float]]
Found = TypeVar("Found")

# A sample cannot be cut short without bias, so one that outlasts this many events is refused rather than left to hang.
MOST_EVENTS = 1_000_000
# A warm-up lasts this many times the model's memory.
WARM_UP = 8
# Cycles that share one warm-up.
CYCLES = 16
# The least number of external arrivals in a stretch.
STRETCH = 500


def observe(network: Network, until: float, batches: int, rng: np.random.Generator) -> tuple[NDArray[np.float64], int]:
    """Run plainly over [0, until], and return the tallies of each of `batches` equal spans and the number of events.

    The tallies are indexed [batch, kind, station]. The kinds are the time integrals of the length and of the busy
    servers, and the customers offered, lost and completed.
    """
    run = Run(Laws(network), rng)
    totals = np.zeros((batches + 1, 5, len(run.queues)))
    for batch in range(1, batches + 1):
        run.env.run(until * batch / batches)
        for j, q in enumerate(run.queues):
            q.tally(run.env.now)
            totals[batch, :, j] = q.length_integral, q.busy_integral, q.offered.total(), q.lost.total(), q.completions
    return np.diff(totals, axis=0), run.events


def cycle_sampler(network: Network, event: Event, tilt: Tilt | None = None) -> Sampler:
    """Scores whose mean is the probability that a busy cycle reaches the event, drawn plainly or under `tilt`.

    Where an empty network is a regeneration, a score is one cycle's. Elsewhere it is the mean of `CYCLES` cycles, which
    start as successive cycles do in a plain run after its warm-up.
    """
    return partial(_cycles, Laws(network), Laws(network, tilt), event)


def time_sampler(network: Network, event: Event) -> Sampler:
    """Times from time 0 to the event, drawn plainly."""
    return partial(_first_passage, Laws(network), event)


def tail_sampler(network: Network, event: Event) -> RatioSampler:
    """The fraction of a plain stretch spent in the event, over 1."""
    return partial(_tail, Laws(network), *_stretch(network), event)


def loss_sampler(network: Network, station: str | None = None, source: str | None = None) -> RatioSampler:
    """Customers lost in a plain stretch, over those offered to the station or, with none named, to the network."""
    j = None if station is None else network.station(station)
    sources = list(range(len(network.sources))) if source is None else [network.source(source)]
    return partial(_loss, Laws(network), *_stretch(network), j, sources)


def wait_sampler(network: Network, station: str, t: float) -> RatioSampler:
    """Customers who waited longer than `t` at the station in a plain stretch, over all who began service there."""
    return partial(_wait, Laws(network), *_stretch(network), network.station(station), t)


def _cycles(plain: Laws, tilted: Laws, event: Event, rng: np.random.Generator) -> tuple[float, int]:
    starts, events = _starts(plain, rng)
    scores, counts = zip(*(_cycle(Run(tilted, rng, start), event) for start in starts), strict=True)
    return float(np.logaddexp.reduce(scores)) - math.log(len(starts)), events + sum(counts)


def _cycle(run: Run, event: Event) -> tuple[float, int]:
    def score() -> float | None:
        if run.holds(event):
            return run.log_ratio()
        return None if run.total else -math.inf

    return _run_until(run, score, "a busy cycle to end"), run.events


def _starts(laws: Laws, rng: np.random.Generator) -> tuple[list[Start], int]:
    """Starts of busy cycles with their long-run law, and the events it took to find them."""
    copies = len(laws.copies)
    if all(len(phases) == 1 and (copies == 1 or phases[0].memoryless) for phases in laws.phases):
        rates = np.cumsum([1 / laws.phases[k][0].time.law.mean for k in laws.copies])
        first = int(np.searchsorted(rates, rng.random() * rates[-1]))
        return [Start(first, (0,) * copies, (None,) * copies)], 0

    run, warm_up, passed = Run(laws, rng), WARM_UP * _source_memory(laws.network), 0

    def next_start() -> Start:
        return _run_until(run, run.cycle_start, "the network to empty")

    while run.env.now < warm_up:
        next_start()
        passed += 1
    # The first cycle after a fixed time tends to follow a long gap. Counting off as many cycles again forgets that,
    # and a random count keeps clear of the period that deterministic sources may have.
    for _ in range(passed + int(rng.integers(CYCLES))):
        next_start()
    return [next_start() for _ in range(CYCLES)], run.events


def _first_passage(laws: Laws, event: Event, rng: np.random.Generator) -> tuple[float, int]:
    run = Run(laws, rng)
    time = _run_until(run, lambda: run.env.now if run.holds(event) else None, "the event")
    return _log(time), run.events


def _tail(laws: Laws, warm_up: float, span: float, event: Event, rng: np.random.Generator) -> tuple[float, int, float]:
    run = _warmed(laws, warm_up, rng)
    inside, since, time = run.holds(event), run.env.now, 0.0

    def tally() -> None:
        nonlocal inside, since, time
        time += inside * (run.env.now - since)
        inside, since = run.holds(event), run.env.now

    run.on_move = tally
    run.env.run(warm_up + span)
    tally()
    return _log(time / span), run.events, 1.0


def _loss(
    laws: Laws, warm_up: float, span: float, station: int | None, sources: list[int], rng: np.random.Generator
) -> tuple[float, int, float]:
    run = _warmed(laws, warm_up, rng)
    for queue in run.queues:
        queue.offered.clear()
        queue.lost.clear()
    arrivals = 0

    def tally() -> None:
        nonlocal arrivals
        arrivals += run.arrived is not None and laws.copies[run.arrived] in sources

    run.on_move = tally
    run.env.run(warm_up + span)
    queues = run.queues if station is None else [run.queues[station]]
    offered = arrivals if station is None else sum(queues[0].offered[k] for k in sources)
    return _log(sum(queue.lost[k] for queue in queues for k in sources)), run.events, float(offered)


def _wait(
    laws: Laws, warm_up: float, span: float, station: int, t: float, rng: np.random.Generator
) -> tuple[float, int, float]:
    run = _warmed(laws, warm_up, rng)
    late: list[bool] = []

    def tally(j: int, wait: float) -> None:
        if j == station:
            late.append(wait > t + ROUNDING * run.env.now)

    run.on_wait = tally
    run.env.run(warm_up + span)
    return _log(sum(late)), run.events, float(len(late))


def _run_until(run: Run, look: Callable[[], Found | None], awaited: str) -> Found:
    """Run until `look`, called after each move, finds something."""
    done, limit = run.env.event(), run.events + MOST_EVENTS

    def watch() -> None:
        if (found := look()) is not None:
            done.succeed(found)
        elif run.events >= limit:
            done.succeed(None)

    run.on_move = watch
    if (found := run.env.run(done)) is None:
        raise InputError(f"engine 'simpy' waited {MOST_EVENTS:,} events for {awaited}; use engine 'compiled'")
    return found


def _warmed(laws: Laws, warm_up: float, rng: np.random.Generator) -> Run:
    run = Run(laws, rng)
    run.env.run(warm_up)
    return run


def _stretch(network: Network) -> tuple[float, float]:
    """The lengths of a warm-up and of the stretch that is tallied after it."""
    warm_up = WARM_UP * (_source_memory(network) + _station_memory(network))
    rate = sum(source.rate for source in network.sources.values())
    if warm_up * rate > MOST_EVENTS:
        raise InputError(
            f"engine 'simpy' would need about {warm_up * rate:.2g} arrivals to warm up this network; "
            "use engine 'compiled'"
        )
    return warm_up, max(3 * warm_up, STRETCH / rate)


def _source_memory(network: Network) -> float:
    """Roughly how long the sources take to forget their state."""
    times = []
    for arrivals in (source.arrivals for source in network.sources.values()):
        if isinstance(arrivals, MMPP) and len(arrivals.rates) > 1:
            generator = np.asarray(arrivals.generator)
            gap = np.sort(-np.linalg.eigvals(generator).real)[1]
            times.append(1 / min(gap, -generator.diagonal().max()))
        elif isinstance(arrivals, MMPP | Poisson):
            times.append(1 / arrivals.rate)
        else:
            # Bursty intervals remember a long gap, and regular ones their place in the period.
            variability = _variability(arrivals)
            times.append(arrivals.mean * max(1.0, variability, 1 / (20 * variability + 0.1)))
    return float(max(times))


def _station_memory(network: Network) -> float:
    """Roughly how long the stations take to forget their lengths: the sum of their M/M/1 relaxation times."""
    loads = dict(zip(network.stations, network.loads, strict=True))
    for group in network.shared.values():
        loads |= dict.fromkeys(group.stations, sum(loads[name] for name in group.stations))
    memory = 0.0
    for (name, station), bound in zip(network.stations.items(), longest(network), strict=True):
        services = min(
            1 / max(abs(1 - math.sqrt(loads[name])), 0.01) ** 2 + min(bound, 100) * (loads[name] > 1), bound**2
        )
        memory += station.service.mean * (1 + _variability(station.service)) / 2 * (1 + services / station.servers)
    return memory


def _variability(law: Law) -> float:
    """The squared coefficient of variation, capped because it may be infinite."""
    return min(law.variance / law.mean**2, 100.0) if law.mean else 0.0


def _log(score: float) -> float:
    return math.log(score) if score > 0 else -math.inf
