"""How often `simulate` is both reliable and off, by model, length of run and mean.

    python benchmarks/plain_coverage.py [--seeds 1000] [--lengths 0.1 0.4 0.7 1 4] [MODEL ...]

Lengths are multiples of the one that a very short run advises. Each row gives the share of runs that were reliable,
and for each mean the greatest share, over the stations, that were reliable and missed the exact value. The exit status
is 1 if one of those is significantly above 7%, or if under 90% of the runs of the advised length or more are reliable.
"""

import argparse
import math
import re
import sys
import warnings
from collections import Counter

import numpy as np
from scipy import special, stats

import gqsim as gq
from gqsim.laws import Law

MEANS = ("length", "wait", "utilisation", "throughput", "loss")
MOST_MISSES = 0.07
Exact = dict[str, dict[str, float]]
Case = tuple[gq.Network, Exact]


def means(length: float, busy: float, servers: int, offered: float, throughput: float) -> dict[str, float]:
    values = length, (length - busy) / throughput, busy / servers, throughput, 1 - throughput / offered
    return dict(zip(MEANS, values, strict=True))


def pollaczek_khinchine(load: float, law: Law) -> Case:
    rate = load / law.mean
    waiting = rate**2 * (law.variance + law.mean**2) / (2 * (1 - load))
    return gq.queue(rate, law), {"q1": means(waiting + load, load, 1, rate, rate)}


def erlang_loss(offered: float, law: Law, servers: int) -> Case:
    carried = offered * (1 - stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered))
    exact = means(carried, carried, servers, offered / law.mean, carried / law.mean)
    return gq.queue(offered / law.mean, law, servers=servers, capacity=servers), {"q1": exact}


def markov(arrivals: float | gq.MMPP, servers: int = 1, capacity: int | None = None, slow: tuple = ()) -> Case:
    """Exponential services of mean 1, solved level by level. `slow` is a level and a speed."""
    is_plain = not isinstance(arrivals, gq.MMPP)
    rates, generator = (np.array([arrivals]), np.zeros((1, 1))) if is_plain else (arrivals.rates, arrivals.generator)
    lengths = np.arange((capacity or 5000) + 1)
    busy = np.minimum(lengths, servers)
    serving = busy * (np.where(lengths >= slow[0], slow[1], 1.0) if slow else 1.0)
    censored, steps = generator, []
    for rate in serving[:0:-1]:
        steps.append(np.diag(rates) @ np.linalg.inv(rate * np.eye(len(rates)) - censored))
        censored = generator + rate * steps[-1]
        censored -= np.diag(censored.sum(axis=1))
    levels = [np.linalg.solve((censored + 1).T, np.ones(len(rates)))]
    for step in steps[::-1]:
        levels.append(levels[-1] @ step)
    joint = np.array(levels) / np.sum(levels)
    law, offered = joint.sum(axis=1), joint.sum(axis=0) @ rates
    exact = means(law @ lengths, law @ busy, servers, offered, law @ serving)
    exact |= {"wait": law @ (lengths - busy) / (law @ serving), "loss": joint[-1] @ rates / offered if capacity else 0}
    network = gq.queue(arrivals, 1.0, servers=servers, capacity=capacity)
    return network.with_station("q1", slowdown=gq.Slowdown("q1", *slow) if slow else None), {"q1": exact}


def jackson(arrivals: list[float], rates: list[float], routing: list[list[float]]) -> Case:
    network = gq.jackson(arrivals, rates, routing)
    rows = zip(network.stations, network.loads, network.throughput, strict=True)
    return network, {name: means(load / (1 - load), load, 1, flow, flow) for name, load, flow in rows}


def renewal(law: Law) -> Case:
    """GI/M/1 with services of mean 1."""
    root, rate = 0.0, 1 / law.mean
    for _ in range(2000):
        root = math.exp(law.log_mgf(root - 1))
    return gq.queue(law, 1.0), {"q1": means(rate / (1 - root), rate, 1, rate, rate)}


def erlang_a(rate: float, servers: int, patience: float) -> Case:
    """M/M/c with services of mean 1, and an exponential patience of this mean."""
    lengths = np.arange(5000)
    busy = np.minimum(lengths, servers)
    law = special.softmax(np.append(0.0, np.log(rate / (busy + (lengths - busy) / patience)[1:]).cumsum()))
    network = gq.queue(rate, 1.0, servers=servers).with_station("q1", patience=gq.Exponential(mean=patience))
    return network, {"q1": {"length": law @ lengths, "utilisation": law @ busy / servers, "throughput": law @ busy}}


def breakdowns(rate: float, up: float, repair: float) -> Case:
    """M/M/1 with services of mean 1, whose server fails whether or not it is busy."""
    fails, mends = 1 / up, 1 / repair
    length = rate * ((fails + mends) ** 2 + fails) / ((fails + mends) * (mends * (1 - rate) - rate * fails))
    rule = gq.Breakdowns(gq.Exponential(fails), gq.Exponential(mends))
    return gq.queue(rate, 1.0).with_station("q1", breakdowns=rule), {"q1": {"length": length, "throughput": rate}}


def round_robin(load: float, copies: int) -> Case:
    """Each copy is a GI/M/1 queue with Erlang gaps."""
    source = gq.Source(gq.Poisson(load * copies), to="p", balance="round-robin")
    network = gq.Network({"in": source}, {"p": gq.Station(gq.Exponential(1.0), copies=copies)})
    return network, dict.fromkeys(network.stations, renewal(gq.Erlang(copies, 1 / load))[1]["q1"])


def two_phases(rates: list[float], first: float, second: float) -> gq.MMPP:
    return gq.MMPP(rates, [[-1 / first, 1 / first], [1 / second, -1 / second]])


CASES = {
    "mm1-0.02": lambda: markov(0.02),
    "mm1-0.5": lambda: markov(0.5),
    "mm1-0.9": lambda: markov(0.9),
    "servers-idle": lambda: markov(10.0, servers=20),
    "servers-busy": lambda: markov(90.0, servers=100),
    "rare-loss": lambda: markov(0.7, capacity=20),
    "critical": lambda: markov(1.0, capacity=20),
    "overloaded": lambda: markov(1.5, capacity=20),
    "slowdown": lambda: markov(0.5, slow=(6, 0.55)),
    "two-regimes": lambda: markov(0.5, capacity=12, slow=(5, 0.35)),
    "bursts": lambda: markov(two_phases([0.2, 1.5], 60, 20)),
    "rare-bursts": lambda: markov(two_phases([0.3, 8.0], 3000, 2)),
    "bursts-lost": lambda: markov(two_phases([1.0, 6.0], 500, 5), servers=4, capacity=15),
    "deterministic": lambda: pollaczek_khinchine(0.8, gq.Deterministic(1)),
    "hyperexponential": lambda: pollaczek_khinchine(0.5, gq.Hyperexponential([0.99, 0.01], [2, 0.05])),
    "rare-mode": lambda: pollaczek_khinchine(0.3, gq.Empirical([1.0] * 1999 + [50.0])),
    "lognormal": lambda: pollaczek_khinchine(0.5, gq.Lognormal(mean=1, cv=2)),
    "weibull": lambda: pollaczek_khinchine(0.3, gq.Weibull(shape=0.5, scale=0.5)),
    "pareto": lambda: pollaczek_khinchine(0.5, gq.Pareto(shape=3, scale=1)),
    "trunks": lambda: erlang_loss(10.0, gq.Lognormal(mean=1, cv=2), 20),
    "pareto-trunks": lambda: erlang_loss(3.0, gq.Pareto(shape=1.6, scale=1), 5),
    "pareto-gaps": lambda: renewal(gq.Pareto(shape=1.7, scale=0.8)),
    "patience": lambda: erlang_a(12.0, 10, 5.0),
    "long-patience": lambda: erlang_a(0.95, 1, 100.0),
    "breakdowns": lambda: breakdowns(0.5, 200.0, 10.0),
    "pool": lambda: round_robin(0.8, 4),
    "network": lambda: jackson([0.5, 0, 0], [1, 0.8, 1], [[0, 0.99, 0.001], [0.2, 0, 0], [0, 0, 0]]),
}


def advised(network: gq.Network) -> float:
    """The length at which following the warnings' advice ends."""
    until = 1.0
    while doubts := gq.simulate(network, until, rng=0).warnings:
        until = float(re.search(r"until (\S+)", doubts[0])[1])
    return until


def study(network: gq.Network, exact: Exact, until: float, seeds: list[int]) -> tuple[float, dict[str, float]]:
    """The share of reliable runs, and for each mean the share that were reliable and off at its worst station."""
    reliable = [run for seed in seeds if (run := gq.simulate(network, until, rng=seed, workers=1)).reliable]
    misses: Counter[tuple[str, str]] = Counter()
    for run in reliable:
        for name, values in exact.items():
            for mean, value in values.items():
                low, high = getattr(run.stations[name], mean).interval
                misses[name, mean] += value < low or value > high
    worst = {mean: max(misses[name, mean] for name in exact) / len(seeds) for mean in MEANS}
    return len(reliable) / len(seeds), worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--lengths", type=float, nargs="+", default=[0.1, 0.4, 0.7, 1, 4])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gq.UnreliableWarning)
    most, passed = stats.binom.ppf(0.99, arguments.seeds, MOST_MISSES) / arguments.seeds, True
    print(f"{'model':18}{'until':>9}{'reliable':>12}" + "".join(f"{mean:>12}" for mean in MEANS))
    for model in arguments.models:
        network, exact = CASES[model]()
        enough = advised(network)
        for length in arguments.lengths:
            reliable, misses = study(network, exact, length * enough, list(range(arguments.seeds)))
            passed &= max(misses.values()) <= most and (length < 1 or reliable >= 0.9)
            shares = "".join(f"{share:12.1%}" for share in (reliable, *misses.values()))
            print(f"{model:18}{length * enough:9.2g}{shares}", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
