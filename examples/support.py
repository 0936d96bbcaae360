"""What the examples share: the --full flag, tables, and the speed-up over plain simulation."""

import argparse
import math
import textwrap
import warnings
from collections.abc import Sequence

import gqsim as gq

# A table marks the answers that are not reliable, so Python need not warn of them too.
warnings.simplefilter("ignore", gq.UnreliableWarning)


def is_full(description: str | None, effect: str) -> bool:
    """Whether the script was run with --full."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help=effect)
    return parser.parse_args().full


def say(paragraph: str) -> None:
    print(textwrap.fill(paragraph, 110), end="\n\n", flush=True)


def table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print aligned columns. An estimate shows the half-width of its 95% interval."""
    cells = [list(heading), *([_cell(item) for item in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells), end="\n\n", flush=True)


def speed_up(network: gq.Network, total: int, estimate: gq.Estimate) -> str:
    """How many times more events plain simulation would need for the same error in an overflow probability."""
    plain = gq.overflow_probability(network, gq.Total(total), method="direct", samples=100_000, rng=1)
    cycles = estimate.value * (1 - estimate.value) / estimate.stderr**2
    return f"{cycles * plain.events / plain.samples / estimate.events:.2g}"


def _cell(item: object) -> str:
    if isinstance(item, float):
        return f"{item:.4g}"
    if not isinstance(item, gq.Estimate):
        return "-" if item is None else str(item)
    if item.method == "exact" and item.reliable:
        return f"{item.value:.3e}"
    error = item.relative_error
    text = f"{item.value:.3e} ± {100 * error:.{2 if error < 0.99 else 3}g}%" if math.isfinite(error) else "unknown"
    return text if item.reliable else f"{text} (flagged)"
