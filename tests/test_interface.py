"""The public interface, which releases may add to but not change: see docs/compatibility.md."""

import ast
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gqsim as gq
from gqsim.cli import main as cli
from gqsim.cli.arguments import COMMANDS
from gqsim.sampling.names import METHODS
from gqsim.sampling.options import Keywords, Options

ROOT = Path(__file__).parents[1]
SIGNATURES = """\
Deterministic(value)
Draws(rng=None)
Empirical(values=None, weights=None, *, file=None, column=None)
Erlang(shape, mean)
Exponential(rate=None, *, mean=None)
Gamma(shape, mean)
Hyperexponential(probabilities, rates)
Level(station, n)
Lognormal(mu=None, sigma=None, *, mean=None, cv=None)
MMPP(rates, generator)
Network(sources, stations, shared=None)
Pareto(shape, scale)
PhaseType(initial, generator)
Poisson(rate)
Shared(stations, policy='longest', weights=None)
Simulation(network, rng=None, *, trace=True)
Slowdown(station, level, speed)
Source(arrivals, to, count=1, admit_below=None)
Station(service, servers=1, capacity=None, to=None, slowdown=None)
Total(n)
Uniform(low, high)
Weibull(shape, scale)
accelerate(model, **options)
allocate_buffers(network, total, **options)
backlog_tail(network, event, **options)
cramer_root(arrivals, service)
curve(network, *, total=None, level=None, capacity=None, station=None, source=None, measure=None, target=None, \
**options)
explain(network, event, **options)
fit(data, column=None, kind=None, *, family=None)
jackson(arrivals, services, routing, *, servers=1, capacity=None)
load(path)
loss_ratio(network, station=None, source=None, **options)
mean_time_to_overflow(network, event, **options)
overflow_probability(network, event, **options)
parallel(arrivals, services, *, servers=1, capacity=None)
queue(arrivals, service, *, servers=1, capacity=None)
simulate(network, until, **options)
size_buffer(network, station, *, loss, **options)
tandem(arrivals, services, *, servers=1, capacity=None)
wait_tail(network, station, t, **options)""".splitlines()
ERRORS = {"InputError": ValueError, "Interrupted": KeyboardInterrupt, "UnreliableWarning": UserWarning}
DEFAULTS = {"rtol": 0.02, "confidence": 0.95, "time_limit": 60, "method": "auto", "engine": "compiled"}
DEFAULTS |= dict.fromkeys(["samples", "rng", "workers", "executor", "b", "progress"])

SAMPLING = "--json --rtol --confidence --samples --time-limit --seed --workers --method --b --engine --scheduler"
COMMON = "seconds seed events reliable warnings"
ESTIMATE = f"value log10 stderr interval method samples confidence relative_error quantity note {COMMON}"
# For each command: arguments that work on the model below, its flags, and its JSON keys.
INTERFACE = {
    "overflow": ("--total 5", f"--total --level {SAMPLING}", ESTIMATE),
    "time": ("--total 5", f"--total --level {SAMPLING}", ESTIMATE),
    "tail": ("--total 5", f"--total --level {SAMPLING}", ESTIMATE),
    "loss": ("", f"--station --source {SAMPLING}", ESTIMATE),
    "wait": ("--station q --exceeds 1", f"--station --exceeds {SAMPLING}", ESTIMATE),
    "size": (
        "--station q --loss 1e-3",
        f"--station --loss {SAMPLING}",
        f"station target capacity loss loss_below note {COMMON}",
    ),
    "allocate": ("--total 5", f"--total {SAMPLING}", f"total levels overflow ties {COMMON}"),
    "curve": (
        "--total 3,5",
        f"--total --level --capacity --station --source --measure --target --csv --plot {SAMPLING}",
        f"quantity axis levels estimates slope target {COMMON}",
    ),
    "explain": (
        "--total 5",
        f"--total --level --plot {SAMPLING}",
        f"event loads bottlenecks decay decays sources stations path stretches method reason {COMMON}",
    ),
    "simulate": ("--until 1e5", f"--until {SAMPLING}", f"stations until engine confidence {COMMON}"),
    "fit": (
        "",
        "--column --kind --family --json",
        "kind family line count mean cv largest distance tolerance good alternatives warnings",
    ),
}
MODEL = """
sources.s = { to = "q", arrivals = { type = "poisson", rate = 0.5 } }
stations.q = { service = { type = "exponential", rate = 1 }, capacity = 10 }
"""
QUEUE = gq.queue(0.5, 1.0)


def signature(function):
    full = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in full.parameters.values()]
    return f"{function.__name__}{inspect.Signature(bare)}"


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_names_and_their_signatures():
    functions = [name for name in gq.__all__ if name not in {"Estimate", *ERRORS}]
    assert [signature(getattr(gq, name)) for name in functions] == SIGNATURES
    assert all(issubclass(getattr(gq, name), base) for name, base in ERRORS.items())
    assert [line for line in SIGNATURES if f"`{line}`" not in page("python.md")] == []


def test_the_options_and_their_defaults():
    assert {name: getattr(Options(), name) for name in Keywords.__annotations__} == DEFAULTS
    schemes = {"static", "local", "two-phase", "boundary-layer", "subsolution"}
    assert set(METHODS) == {"auto", "simulation", "exact", "direct", "reversal", "guided", "splitting", *schemes}


def test_the_members_of_models_and_tools():
    members = [
        (QUEUE, "sources stations shared loads with_station"),
        (gq.Gamma(2, 1), "mean variance support abscissa log_mgf cramer tilt sample"),
        (gq.Empirical([1, 2]), "atoms masses"),
        (gq.Simulation(QUEUE), "now peek step run lengths trace"),
        (gq.Draws(), "timeout time cancel rng log_ratio"),
        (gq.Interrupted(), "result"),
    ]
    assert [name for thing, names in members for name in names.split() if not hasattr(thing, name)] == []
    assert gq.Simulation(QUEUE).trace.dtype.names == ("time", "source", "left", "entered", "lost")


def test_the_commands_and_exit_statuses():
    assert set(COMMANDS) == set(INTERFACE)
    assert (cli.RELIABLE, cli.FAILED, cli.BAD_INPUT, cli.UNRELIABLE, cli.INTERRUPTED) == (0, 1, 2, 3, 130)


@pytest.mark.parametrize("command", INTERFACE)
def test_a_command_has_its_flags(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    flags = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert set(flags) == set(INTERFACE[command][1].split())
    assert [flag for flag in flags if flag not in page("questions.md") + page("measured-data.md")] == []


@pytest.mark.parametrize("command", INTERFACE)
def test_a_result_has_its_keys_as_json_and_as_attributes(command, tmp_path, capsys):
    arguments, _, keys = INTERFACE[command]
    file = tmp_path / "input"
    file.write_text("3\n1\n2\n" * 100 if command == "fit" else MODEL, encoding="utf-8")
    line = [command, str(file), *arguments.split(), "--json"]
    cli.main(line)
    assert set(json.loads(capsys.readouterr().out)) == set(keys.split())
    result = cli.ask(cli.parse(line))
    text = page("measured-data.md" if command == "fit" else "questions.md")
    assert [key for key in keys.split() if not hasattr(result, key) or f"`{key}`" not in text] == []


def test_the_parts_of_results():
    explanation, curve = gq.explain(QUEUE, gq.Total(5)), gq.curve(QUEUE, total=[5])
    means = gq.simulate(QUEUE, 1e5, rng=1).to_dict()["stations"]["q1"]
    assert " ".join(means) == "length wait utilisation throughput loss"
    assert " ".join(means["length"]) == "value stderr interval"
    clock, [stretch] = explanation.to_dict()["stations"]["q1"], explanation.to_dict()["stretches"]
    assert " ".join(clock) == "rate routing exit tilted_rate tilted_routing tilted_exit gain theta"
    assert " ".join(stretch) == "duration rates lengths"
    assert curve.to_csv().startswith("level,value,low,high,log10,relative_error,method,reliable,quantity\n")
    assert (signature(curve.plot), signature(explanation.plot)) == ("plot(file=None)", "plot(file=None, *, paths=20)")


def test_type_checkers_see_the_names_that_python_does():
    tree = ast.parse(Path(gq.__file__).read_text(encoding="utf-8"))
    [guard] = [node for node in tree.body if isinstance(node, ast.If)]
    assert sorted(alias.asname for node in guard.body for alias in node.names) == gq.__all__
    assert all(getattr(gq, name).__name__ == name for name in gq.__all__)
    assert set(gq.__all__) <= set(dir(gq))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="overflow"):
        gq.overflow  # noqa: B018


def test_importing_the_package_imports_no_library():
    subprocess.run([sys.executable, "-c", "import sys, gqsim; assert 'numpy' not in sys.modules"], check=True)
