"""This build's time as a share of another's, on the reference cases.

    python benchmarks/beside.py FOLDER {long,short,answers} [--seeds 5] [CASE ...]

FOLDER holds a built checkout of gqsim, such as release 1.0.0. `long` and `short` time `simulate`, and `answers` times
each question to ±2% by `simulation`. The builds take turns on one core, by the processor's clock, and each reads the
model afresh. The exit status is 1 if this build is the slower at the median.
"""

import argparse
import json
import os
import secrets
import statistics
import subprocess
import sys
import warnings
from pathlib import Path

from cases import CASES
from timing import machine

import gqsim as gq

EVENTS = {"long": 5e6, "short": 3e4}
CHILD = """
import dataclasses, json, sys, time, warnings
import gqsim as gq
from cases import CASES
warnings.simplefilter("ignore")
for line in sys.stdin:
    name, until, seed = json.loads(line)
    case = dataclasses.replace(CASES[name])
    network, start = case.network, time.process_time()
    gq.simulate(network, until, rng=seed) if until else case.ask(method="simulation", rtol=0.02, rng=seed, workers=1)
    print(time.process_time() - start, flush=True)
"""


def start(folder: Path) -> subprocess.Popen[str]:
    env = os.environ | {"PYTHONPATH": str(folder.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", CHILD], env=env, cwd=Path(__file__).parent, text=True, **pipes)


def seconds(build: subprocess.Popen[str], name: str, until: float | None, seed: int) -> float:
    print(json.dumps([name, until, seed]), file=build.stdin, flush=True)
    return float(build.stdout.readline())


def until_for(network: gq.Network, events: float) -> float:
    until = 1.0
    while (seen := gq.simulate(network, until, rng=0).events) < EVENTS["short"]:
        until *= 4
    return until * events / seen


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("study", choices=[*EVENTS, "answers"])
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_intermixed_args()
    if not (options.folder / "gqsim" / "__init__.py").exists():
        parser.error(f"{options.folder} holds no checkout of gqsim")
    is_plain = options.study in EVENTS
    names = options.cases or [name for name, case in CASES.items() if is_plain or case.group != "scale"]
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    print(f"{machine()}\n\n| Case | This build, ms | The other, ms | Ratio |\n|---|---|---|---|")
    rows = []
    with start(Path(gq.__file__).parents[1]) as ours, start(options.folder) as theirs:
        for name in names:
            until = until_for(CASES[name].network, EVENTS[options.study]) if is_plain else None
            seeds = [secrets.randbits(32) for _ in range(options.seeds + 1)]
            # The first turn pays for late imports. Plain runs differ by noise alone, and answers by their seeds too.
            turns = [[seconds(build, name, until, seed) for build in (ours, theirs)] for seed in seeds][1:]
            new, old = map(min if is_plain else statistics.median, zip(*turns, strict=True))
            rows.append((new, old, new / old))
            print(f"| {name} | {1e3 * new:.1f} | {1e3 * old:.1f} | {new / old:.2f} |", flush=True)
    new, old, ratio = map(statistics.median, zip(*rows, strict=True))
    ratios = [row[2] for row in rows]
    print(f"| Median | {1e3 * new:.1f} | {1e3 * old:.1f} | {ratio:.2f} |")
    print(f"\nRatios run from {min(ratios):.2f} to {max(ratios):.2f}; {sum(r > 1 for r in ratios)} are above 1.")
    return int(ratio > 1 or new > old)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gq.UnreliableWarning)
    sys.exit(main())
