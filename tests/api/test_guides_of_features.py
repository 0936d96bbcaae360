"""Models on which a guide is easily blind. Each must be right, and take few events."""

import math

import pytest
from agreement import PATIENCE, assert_exact, assert_right

import gqsim as gq
from gqsim import Exponential, Poisson, Source, Station

GATED = gq.Network(
    {"in": Source(Poisson(0.9), "q")},
    {"q": Station(Exponential(2.5), to="gate"), "gate": Station(Exponential(5.0), capacity=1, when_full="block")},
)
CROSSED = GATED.with_station("gate", capacity=3).changed(
    sources={**GATED.sources, "cross": Source(Poisson(0.4), route=["gate"])}
)
GEOMETRIC = {"type": "geometric", "mean": 2}
UNEVEN = gq.Hyperexponential([0.1, 0.9], [0.4, 3.2])
RETURNING = gq.Network({"in": Source(Poisson(1.4), "q")}, {"q": Station(UNEVEN, servers=math.inf, to={"q": 0.4})})
FAILING = gq.queue(0.3, 1.0, servers=5).with_station(
    "q1", breakdowns=gq.Breakdowns(Exponential(0.01), Exponential(0.3))
)
TAKING_TURNS = gq.Network(
    {"in": Source(Poisson(0.9), "p", admit_below=11, balance="round-robin")},
    {"p": Station(gq.Hyperexponential([0.26, 0.74], [0.5, 1.4]), copies=3)},
)
PEAKED = Source(gq.Schedule([1.0, 0.4, 1.3], [8, 5, 8]), "q", priority=1)
GOING_ROUND = gq.Network(
    {"in": PEAKED, "once": Source(Poisson(0.5), route=["q"], priority=2)},
    {"q": Station(Exponential(1.2), servers=3, to={"q": 0.27}, discipline="priority")},
)
TWO_PACES = gq.Network(
    {"in": Source(Poisson(0.8), "q"), "slow": Source(Poisson(0.15), route=["q"], service={"q": Exponential(0.26)})},
    {"q": Station(Exponential(0.7), servers=math.inf, to={"q": 0.25})},
)
ONE_LAW = GOING_ROUND.changed(
    sources={"in": Source(Poisson(1.5), "q"), "once": Source(Poisson(0.3), route=["q"])},
    stations={"q": Station(gq.PhaseType([1, 0], [[-2.4, 1.8], [0, -4.9]]), servers=math.inf, to={"q": 0.35})},
)
UNHINDERED = gq.queue(0.7, gq.Erlang(2, 4.8), servers=math.inf)
STURDY = gq.queue(0.5, 1.0).with_station("q1", breakdowns=gq.Breakdowns(Exponential(1e-7), Exponential(1 / 30)))
CLOSING = gq.Network(
    {"in": Source(Poisson(0.37), "q", admit_below=5, batch=GEOMETRIC)}, {"q": Station(Exponential(2.3))}
)
QUESTIONS = {
    "a failure in ten million services": (gq.backlog_tail, STURDY, [gq.Level("q1", 40)], {}),
    "the last who get in during a repair": (gq.wait_tail, STURDY.with_station("q1", capacity=3), ["q1", 60], {}),
    "a batch far past its threshold": (gq.delay_tail, CLOSING, [12.0], {}),
    "classes that differ only in their routes": (gq.overflow_probability, ONE_LAW, [gq.Level("q", 14)], {}),
    "a crowd that delays nobody": (gq.delay_tail, UNHINDERED, [55.0], {}),
    "a wait that ends with one long service": (
        gq.wait_tail,
        gq.queue(0.7, gq.Erlang(2, 0.6), capacity=3),
        ["q1", 22],
        {},
    ),
    "leaving a station that is down": (
        gq.loss_ratio,
        FAILING.with_station("q1", patience=Exponential(mean=300)),
        [],
        {},
    ),
    "a very long patience": (gq.loss_ratio, FAILING.with_station("q1", patience=Exponential(mean=3e4)), [], {}),
    "a wait below an admission threshold": (gq.wait_tail, TAKING_TURNS, ["p2", 32.0], {}),
    "a class that goes round": (gq.overflow_probability, GOING_ROUND, [gq.Level("q", 15)], {"within": 32}),
    "a total that cannot come first": (gq.mean_time_to_overflow, TWO_PACES, [gq.Total(30) | gq.Level("q", 16)], {}),
    "a small buffer behind a total": (gq.delay_tail, GATED, [14.0], {}),
    "others who come into the line": (gq.wait_tail, CROSSED, ["gate", 6.0], {"source": "cross"}),
    "slow phases that pile up": (gq.overflow_probability, RETURNING, [gq.Total(14)], {}),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_it_is_right_in_few_events(name):
    ask, network, arguments, keywords = QUESTIONS[name]
    estimate = ask(network, *arguments, **keywords, method="guided", rtol=0.05, workers=1, time_limit=PATIENCE)
    assert_right(estimate, math.log(ask(network, *arguments, **keywords, method="exact").value))
    assert estimate.events < 6e6


@pytest.mark.parametrize("batch", [GEOMETRIC, {"values": [1, 12], "weights": [10, 1]}])
def test_a_batch_that_passes_its_admission_threshold_hides_no_delay(batch):
    sources = {"in": Source(Poisson(0.4), "q", admit_below=4, batch=batch), "other": Source(Poisson(0.25), "q")}
    network = gq.Network(sources, {"q": Station(Exponential(1.4), capacity=10, patience=Exponential(0.18))})
    estimate = gq.delay_tail(network, 5.0, source="other", method="guided", rtol=0.08, workers=1, time_limit=PATIENCE)
    assert_right(estimate, math.log(gq.delay_tail(network, 5.0, source="other", method="exact").value))


def test_a_clock_that_is_held_back_at_one_level_is_let_go_below_it():
    stops = gq.Breakdowns(Exponential(mean=19), Exponential(0.26))
    stations = {"a": Station(Exponential(3.4), to={"b": 0.34}), "b": Station(gq.Erlang(2, 0.755), 2, to={"b": 0.26})}
    network = gq.Network({"in": Source(Poisson(1.23), "a")}, stations).with_station("b", breakdowns=stops)
    assert_exact("overflow", network, gq.Level("b", 10) | gq.Total(11), method="guided", rtol=0.025)


def test_a_quick_phase_of_a_slowed_service_is_not_overlooked():
    service = gq.Hyperexponential([0.355, 0.645], [0.495, 0.9])
    gate = Station(gq.Erlang(2, 0.456), capacity=3, when_full="block")
    network = gq.Network({"in": Source(Poisson(0.82), "q")}, {"q": Station(service, 2, 22, to="gate"), "gate": gate})
    estimate = gq.delay_tail(network, 18.4, method="guided", rtol=0.025, workers=1, time_limit=PATIENCE)
    assert_right(estimate, math.log(gq.delay_tail(network, 18.4, method="exact").value))
