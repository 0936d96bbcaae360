"""Clocks and gauges for the speed benchmark."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

# A child's peak memory starts from its parent's, so a small process has to stand between.
LAUNCHER = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:]).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status)
"""


@dataclass(frozen=True)
class Effort:
    """How long one timed run should last, and of how many runs the best counts."""

    seconds: float
    repeats: int
    quick: bool


def timed(function: Callable[[], Result], clock: Callable[[], float] = time.process_time) -> tuple[Result, float]:
    """The function's result, and the seconds it took: of processor time, unless another clock is given."""
    start = clock()
    return function(), clock() - start


def best_rates(runs: dict[str, Callable[[int], int]], effort: Effort) -> dict[str, float]:
    """Events per processor second of each `run(seed) -> events`. They take turns, to meet the same noise."""
    rates = dict.fromkeys(runs, 0.0)
    for seed in range(1, effort.repeats + 1):
        for name, run in runs.items():
            events, seconds = timed(lambda run=run, seed=seed: run(seed))
            rates[name] = max(rates[name], events / seconds)
    return rates


def horizon(run: Callable[[float], object], effort: Effort) -> float:
    """The simulated time for which `run(until)` takes about the effort's seconds. It also compiles and imports."""
    until = 1000.0
    run(until)
    # So short a run is mostly set-up, which for a large model would pass for the time of its events.
    fixed = timed(lambda: run(until))[1]
    while (seconds := timed(lambda: run(until))[1] - fixed) < max(effort.seconds / 8, fixed):  # noqa: B023
        until *= 4
    return until * effort.seconds / seconds


def peak_memory(command: list[str], statuses: tuple[int, ...] = (0,)) -> tuple[str, float]:
    """Run a command, and return its output and its peak resident memory in MB."""
    done = subprocess.run([sys.executable, "-c", LAUNCHER, *command], capture_output=True, text=True, check=False)
    if done.returncode not in statuses:
        raise RuntimeError(f"{' '.join(command)} failed: {done.stderr}")
    output, _, peak = done.stdout.rstrip().rpartition("\n")
    return output, int(peak) / 1e6


def machine() -> str:
    """The hardware and the versions, in a sentence."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    wanted = ("numpy", "scipy", "simpy", "ciw", "cimba", "stormpy")
    versions = [f"{name} {found.version}" for name in wanted for found in metadata.distributions(name=name)]
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}; "
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )
