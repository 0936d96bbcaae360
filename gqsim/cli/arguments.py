"""The commands and their options. Values are only read here; the functions that take them check them."""

import argparse
import math
import sys
from collections.abc import Sequence
from typing import NoReturn

from gqsim import __version__
from gqsim.cli import fit
from gqsim.cli.terminal import say
from gqsim.errors import InputError
from gqsim.sampling.names import ENGINES, METHODS

EPILOG = """\
examples:
  gqsim loss port.toml --station port
  gqsim size api.toml --vary servers --delay 0.2 --probability 1e-6

'gqsim COMMAND --help' lists a command's options. The exit status is 0 for a reliable
answer, 2 for bad input, 3 for an answer that is not reliable, and 130 after Ctrl-C."""

# Far more than a curve takes, which says so itself, and few enough to list.
_MOST_TIMES = 100_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")

    def print_help(self, file: object = None) -> None:
        say(self.format_help().rstrip())


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments, with None for each option that was not given."""
    parser = _Parser(
        prog="gqsim",
        description="Rare-event probabilities of queueing networks.",
        epilog=EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gqsim {__version__}")
    parser.set_defaults(csv=None, plot=None, scheduler=None)
    commands = parser.add_subparsers(dest="command", required=True, title="commands", metavar="COMMAND")
    for name, (summary, add_own) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False)
        # Listing every command's options would take longer than many an answer.
        if name not in (sys.argv[1:] if argv is None else argv):
            continue
        if name != "fit":
            command.add_argument("model", metavar="MODEL", help="the model file, in TOML")
        add_own(command)
        command.add_argument("--json", action="store_true", help="print the result as JSON")
        if name != "fit":
            _sampling(command)
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        commands.choices[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}")
    return arguments


def _whole(text: str) -> int:
    """A whole number, which may be written like 1e6."""
    try:
        if text.strip().isdecimal():
            return int(text)
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _level(text: str) -> tuple[str, int]:
    station, _, level = text.rpartition("=")
    if not station:
        raise argparse.ArgumentTypeError(f"{text!r} must be STATION=N, such as port=100")
    return station, _whole(level)


def _levels(text: str) -> Sequence[int]:
    if ":" not in text:
        return [_whole(part) for part in text.split(",")]
    first, last, *step = map(_whole, text.split(":"))
    if len(step) > 1 or first > last or min(step, default=1) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} must be FIRST:LAST:STEP and rise, such as 10:100:10")
    return range(first, last + 1, *step)


def _station_levels(text: str) -> tuple[str | None, Sequence[int]]:
    station, _, levels = text.rpartition("=")
    return station or None, _levels(levels)


def _times(text: str) -> Sequence[float] | str:
    if text == "auto":
        return text
    try:
        numbers = [float(part) for part in text.split(":" if ":" in text else ",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} must be auto, FIRST:LAST:STEP or a list of times") from None
    if ":" not in text:
        return numbers
    first, last, step = [*numbers, 1.0][:3]
    if len(numbers) > 3 or not (first <= last and step > 0 and (last - first) / step < _MOST_TIMES):
        raise argparse.ArgumentTypeError(f"{text!r} must be FIRST:LAST:STEP and rise in few steps, such as 0:2:0.1")
    # Both roundings keep a step such as 0.1 from missing the last time, or showing 0.30000000000000004.
    return [float(f"{first + k * step:.12g}") for k in range(math.floor(round((last - first) / step, 9)) + 1)]


def _station_times(text: str) -> tuple[str | None, Sequence[float] | str]:
    station, _, times = text.rpartition("=")
    return station or None, _times(times)


def _event(command: argparse.ArgumentParser) -> None:
    event = command.add_argument_group("event (any of those given)")
    event.add_argument("--total", type=_whole, action="append", metavar="N", help="the network holds N or more")
    event.add_argument("--level", type=_level, action="append", metavar="STATION=N", help="the station holds N or more")


def _start(command: argparse.ArgumentParser) -> None:
    meaning = "N customers are there at time 0; may be repeated"
    command.add_argument("--start", type=_level, action="append", metavar="STATION=N", help=meaning)


def _overflow(command: argparse.ArgumentParser) -> None:
    _event(command)
    command.add_argument("--within", type=float, metavar="T", help="at some time up to T, instead of in a busy cycle")
    _start(command)


def _loss(command: argparse.ArgumentParser) -> None:
    command.add_argument("--station", help="count only what is offered to this station")
    command.add_argument("--source", help="count only this source's customers")


def _wait(command: argparse.ArgumentParser) -> None:
    command.add_argument("--station", help="where the customers wait; not needed if there is only one")
    _delay(command)


def _delay(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("question (one of these)").add_mutually_exclusive_group(required=True).add_argument
    add("--exceeds", type=float, metavar="T", help="the fraction who take longer than T, in the model's time unit")
    add("--probability", type=float, metavar="P", help="the least time that at most this fraction exceed")
    command.add_argument("--source", help="count only this source's customers")


def _size(command: argparse.ArgumentParser) -> None:
    what = "the station's capacity (the default), servers or speed, or the source's count"
    command.add_argument("--vary", default="capacity", metavar="WHAT", help=what)
    command.add_argument("--station", help="the station that is varied, and where a loss or a wait is measured")
    command.add_argument("--source", help="count only this source's customers; the source whose count is varied")
    target = command.add_argument_group("target")
    add = target.add_mutually_exclusive_group(required=True).add_argument
    add("--loss", type=float, metavar="P", help="the greatest loss ratio, such as 1e-9")
    add("--wait", type=float, metavar="T", help="a wait that few may exceed")
    add("--delay", type=float, metavar="T", help="a time in the network that few may exceed")
    target.add_argument("--probability", type=float, metavar="P", help="the fraction who may exceed --wait or --delay")


def _allocate(command: argparse.ArgumentParser) -> None:
    command.add_argument("--total", type=_whole, required=True, metavar="N", help="the places to share out")


def _curve(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "axis (LEVELS and TIMES are FIRST:LAST:STEP, such as 10:100:10, or a list, such as 5,10,20)"
    )
    axis = group.add_mutually_exclusive_group(required=True)
    axis.add_argument("--total", type=_levels, metavar="LEVELS", help="against the number in the network")
    for flag, meaning in (("--level", "against a station's length"), ("--capacity", "loss ratio against its capacity")):
        axis.add_argument(flag, type=_station_levels, metavar="STATION=LEVELS", help=meaning)
    automatic = "; with no times, down to 1e-12"
    axis.add_argument(
        "--wait",
        type=_station_times,
        nargs="?",
        const=(None, "auto"),
        metavar="STATION=TIMES",
        help=f"the fraction who wait longer{automatic}",
    )
    axis.add_argument(
        "--delay",
        type=_times,
        nargs="?",
        const="auto",
        metavar="TIMES",
        help=f"the fraction who stay longer{automatic}",
    )
    command.add_argument("--station", help="another way to name the station; not needed if there is only one")
    command.add_argument("--source", help="with --capacity, --wait or --delay, count only this source's customers")
    command.add_argument("--measure", help="with --total or --level: overflow (the default), tail or time")
    command.add_argument("--target", type=float, metavar="P", help="a value to mark, such as 1e-9")
    command.add_argument("--csv", nargs="?", const="-", metavar="FILE", help="write CSV, to standard output by default")
    command.add_argument("--plot", metavar="FILE", help="draw the curve in a .png, .svg or .pdf file")


def _explain(command: argparse.ArgumentParser) -> None:
    _event(command)
    command.add_argument("--exceeds", type=float, metavar="T", help="instead of an event: a delay longer than T")
    command.add_argument("--source", help="with --exceeds: only this source's customers")
    command.add_argument("--plot", metavar="FILE", help="draw typical overflow paths in a .png, .svg or .pdf file")


def _simulate(command: argparse.ArgumentParser) -> None:
    command.add_argument("--until", type=float, required=True, metavar="T", help="how long, in the model's time unit")
    _start(command)


def _sampling(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("sampling").add_argument
    add("--rtol", type=float, metavar="R", help="the interval's half-width over the value (default 0.02)")
    add("--confidence", type=float, metavar="C", help="the interval's confidence level (default 0.95)")
    add("--samples", type=_whole, metavar="N", help="take this many samples instead of running to --rtol")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this long (default 60)")
    add("--seed", type=_whole, dest="rng", metavar="N", help="repeat a run bit for bit, on any number of workers")
    add("--workers", type=_whole, metavar="N", help="how many cores to use (default all)")
    add("--method", metavar="NAME", help=f"{', '.join(METHODS)} (default {METHODS[0]})")
    add("--b", type=_whole, metavar="N", help="the layers of method boundary-layer (by default a pilot picks)")
    add("--engine", metavar="NAME", help=f"{' or '.join(ENGINES)} (default {ENGINES[0]})")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


COMMANDS = {
    "overflow": ("the probability of reaching a level, in a busy cycle or within a time", _overflow),
    "time": ("the mean time from empty until a level is reached", _event),
    "loss": ("the long-run fraction of customers lost", _loss),
    "tail": ("the long-run fraction of time at or above a level", _event),
    "wait": ("the fraction who wait too long at a station, or a percentile of the wait", _wait),
    "delay": ("the fraction who stay too long in the network, or a percentile of the delay", _delay),
    "size": ("the capacity, servers, speed or count of sources that meets a target", _size),
    "allocate": ("the best split of buffer space among the stations", _allocate),
    "curve": ("a table or plot against the level, the capacity, the wait or the delay", _curve),
    "explain": ("how an event comes about, or where a late customer's time goes", _explain),
    "simulate": ("ordinary means: length, wait, utilisation, throughput and loss", _simulate),
    "fit": ("a law or an arrival process from measured data", fit.add_arguments),
}
