import json
import math
import pickle

import numpy as np
import plain_coverage
import pytest
from agreement import BURSTY

import gqsim as gq
from gqsim.analysis.memory import event_rate
from gqsim.engines import observing
from gqsim.laws.modulated import Schedule
from gqsim.methods import exact

ROUTED = gq.jackson([0.3, 0.1, 0], [1.0, 0.8, 0.9], [[0.1, 0.5, 0.3], [0, 0, 0.6], [0.2, 0, 0]])
RARE_PHASE = gq.MMPP([0.2, 0.4, 8], [[-1, 1, 0], [1, -1.00002, 2e-5], [0.1, 0, -0.1]])


def assert_near(mean, true):
    # Student's law of 31 degrees of freedom needs more room than the normal law.
    assert mean.value == pytest.approx(true, abs=8 * mean.stderr)
    assert mean.stderr < 0.05 * true


@pytest.fixture(params=["uniformised", "plain", "general"])
def loop(request, monkeypatch):
    """Makes `simulate` take each of its loops, where the network allows."""
    monkeypatch.setattr(observing, "LEAST_USEFUL", 1e-9 if request.param == "uniformised" else math.inf)
    if request.param == "general":
        monkeypatch.setattr(observing, "_quickest_loop", observing.plain_watch)


def test_a_jackson_network_has_its_product_form(loop):
    stations = gq.simulate(ROUTED, 500_000).stations.values()
    for found, flow, load in zip(stations, ROUTED.throughput, ROUTED.loads, strict=True):
        assert_near(found.length, load / (1 - load))
        assert_near(found.wait, load**2 / (1 - load) / flow)
        assert_near(found.utilisation, load)
        assert_near(found.throughput, flow)
        assert found.loss.value == 0


@pytest.mark.parametrize(
    "network",
    [
        gq.tandem(0.9, [1.0, 0.7, 1.1, 0.8, 0.9], capacity=2),
        gq.tandem(BURSTY, [0.2, 0.3], servers=[2, 1], capacity=[4, 2]),
    ],
)
def test_finite_stations_match_the_solved_chain(loop, network):
    for name, found in gq.simulate(network, 300_000).stations.items():
        levels = range(1, network.stations[name].capacity + 1)
        assert_near(found.length, sum(math.exp(exact.log_tail(network, gq.Level(name, n))) for n in levels))
        assert_near(found.loss, math.exp(exact.log_loss(network, name, None)))


@pytest.mark.parametrize(
    "law",
    [
        gq.Deterministic(1),
        gq.Uniform(0.2, 1.2),
        gq.Gamma(0.7, 1),
        gq.Hyperexponential([0.2, 0.8], [0.5, 2]),
        gq.Lognormal(mean=1, cv=0.6),
        gq.Empirical([0, 0.5, 2]),
    ],
)
def test_waits_follow_pollaczek_and_khinchine(loop, law):
    wait = 0.5 * (law.variance + law.mean**2) / (2 * (1 - 0.5 * law.mean))
    assert_near(gq.simulate(gq.queue(0.5, law), 400_000).stations["q1"].wait, wait)


def test_losses_at_several_servers_are_erlangs_for_any_law():
    found = gq.simulate(gq.queue(4.0, gq.Uniform(0.5, 1.5), servers=6, capacity=6), 50_000).stations["q1"]
    weights = np.cumprod([1, *(4 / np.arange(1, 7))])
    assert_near(found.loss, weights[-1] / weights.sum())
    assert_near(found.utilisation, 4 * (1 - weights[-1] / weights.sum()) / 6)


@pytest.mark.parametrize("unit", [1e-9, 0.1, 3.15e7])
def test_completions_come_before_arrivals_in_any_unit(loop, unit):
    fixed = gq.Deterministic
    found = gq.simulate(gq.tandem(fixed(unit), [fixed(unit), fixed(3 * unit)], capacity=1), 99_000 * unit).stations
    assert (found["q1"].loss.value, found["q2"].loss.value) == (0, pytest.approx(2 / 3))


@pytest.mark.parametrize("unit", [1e-50, 1, 1e50])
def test_a_stopped_service_keeps_its_work_in_any_unit(loop, unit):
    # In every 10 units, "a" works for 2, stands for the 3 that "b" takes, and works for 2 more.
    fixed = gq.Deterministic
    stations = {
        "a": gq.Station(fixed(4 * unit), capacity=1, slowdown=gq.Slowdown("b", 1, 0)),
        "b": gq.Station(fixed(3 * unit)),
        "lead": gq.Station(fixed(2 * unit), to="b"),
    }
    network = gq.Network({name: gq.Source(fixed(10 * unit), name) for name in ("a", "lead")}, stations)
    assert gq.simulate(network, 330_000 * unit).stations["a"].length.value == pytest.approx(0.7)


def test_a_pool_that_outgrows_its_clocks_is_refused(loop, monkeypatch):
    monkeypatch.setattr(observing, "ROOM", 1)
    with pytest.raises(gq.InputError, match="outgrown"):
        gq.simulate(gq.queue(gq.Gamma(0.001, 1.0), gq.Deterministic(1), servers=math.inf), 100_000)


def test_one_seed_gives_one_summary_which_can_be_saved(loop):
    summary = gq.simulate(ROUTED, 50_000)
    assert gq.simulate(ROUTED, 50_000, rng=summary.seed).stations == summary.stations
    assert pickle.loads(pickle.dumps(summary)) == summary
    fields = json.loads(json.dumps(summary.to_dict(), allow_nan=False))
    assert fields["stations"]["q2"]["length"]["value"] == summary.stations["q2"].length.value


@pytest.mark.parametrize(
    ("network", "until", "reason"),
    [
        (gq.queue(0.9, 1.0), 2_000, "forget"),
        (gq.queue(0.9, 1.0), 20_000, "forget"),
        # Losses upstream leave the second station a load of 0.95, where its nominal one is 1.9.
        (gq.tandem(1.0, [1.0, 0.526], capacity=[1, None]), 30_000, "forget"),
        (plain_coverage.CASES["rare-bursts"]()[0], 100_000, "forget"),
        (gq.queue(RARE_PHASE, 1.0, servers=6), 100_000, "phases"),
        (gq.queue(0.3, gq.Empirical([1.0] * 1999 + [50.0])), 10_000, "long and rare"),
    ],
)
def test_a_short_run_is_flagged_and_told_what_would_do(network, until, reason):
    with pytest.warns(gq.UnreliableWarning, match=f"too short.*({reason}).*simulate until"):
        assert not gq.simulate(network, until).reliable


@pytest.mark.filterwarnings("ignore::gqsim.errors.UnreliableWarning")
@pytest.mark.parametrize("model", ["mm1-0.9", "servers-idle", "rare-loss", "lognormal"])
def test_runs_of_the_advised_length_are_reliable_and_cover(model):
    network, exact = plain_coverage.CASES[model]()
    seeds = np.random.default_rng().integers(2**32, size=80).tolist()
    reliable, misses = plain_coverage.study(network, exact, plain_coverage.advised(network), seeds)
    assert reliable > 0.95
    # At 5%, over 14 of 80 miss once in 100,000 tries.
    assert max(misses.values()) <= 14 / 80


def test_what_a_run_never_met_is_bounded_and_what_cannot_happen_is_zero():
    network, exact = plain_coverage.markov(10.0, servers=40, capacity=60)
    summary = gq.simulate(network, 10_000)
    assert summary.reliable
    for name in ("wait", "loss"):
        assert exact["q1"][name] < getattr(summary.stations["q1"], name).interval[1] < 1e-3
    assert gq.simulate(gq.queue(1.0, 1.0, servers=2, capacity=2), 10_000).stations["q1"].wait.interval == (0, 0)


def test_an_infinite_mean_wait_is_never_reliable():
    with pytest.warns(gq.UnreliableWarning, match="no run that is feasible"):
        gq.simulate(gq.queue(0.1, gq.Pareto(shape=1.8, scale=1)), 1e6)


@pytest.mark.filterwarnings("ignore::gqsim.errors.UnreliableWarning")
def test_the_warm_up_follows_the_memory():
    slow, quick = (gq.simulate(gq.queue(load, 1.0), 6_600).warm_up for load in (0.9, 0.3))
    assert quick == 200
    assert 1_500 < slow <= 3_300


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_an_overloaded_station_has_averages_but_no_long_run_means(engine):
    with pytest.warns(gq.UnreliableWarning, match="no long-run means.*load 2"):
        summary = gq.simulate(gq.queue(2.0, 1.0), 5_000, engine=engine)
    assert not summary.reliable
    # The queue grows at rate 1, and its average has a standard deviation of 71.
    assert summary.stations["q1"].length.value == pytest.approx(2_500, abs=400)
    assert summary.to_dict()["stations"]["q1"]["length"]["interval"] == [None, None]
    assert "nan" not in str(summary)


def test_the_time_limit_ends_a_long_run(loop):
    with pytest.warns(gq.UnreliableWarning, match="time limit"):
        summary = gq.simulate(ROUTED, 1e15, time_limit=0.01)
    assert summary.until < 1e15
    assert summary.seconds < 5
    json.dumps(summary.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"until": 0}, "until"),
        ({"until": math.inf}, "until"),
        ({"start": {"q9": 1}}, "start.*q9"),
        ({"start": {"q1": -1}}, "start.q1"),
        ({"start": {"q1": 1.5}}, "start.q1"),
        ({"start": [3]}, "start"),
        ({"start": {"q1": 3}, "network": gq.queue(1.0, 1.0, capacity=2)}, "capacity of 2"),
        ({"method": "guided"}, "'direct'"),
        ({"network": "model.toml"}, "gqsim.load"),
    ],
)
def test_refuses_bad_input(arguments, words):
    with pytest.raises(gq.InputError, match=words):
        gq.simulate(**{"network": ROUTED, "until": 10} | arguments)


def two_classes(**keys):
    sources = {
        "voice": gq.Source(gq.Poisson(0.3), "port", service={"port": gq.Deterministic(0.5)}),
        "data": gq.Source(gq.Poisson(0.3), route=["port", "disk"], priority=1),
    }
    port = gq.Station(gq.Exponential(1.0), discipline="priority", **keys)
    return gq.Network(sources, {"port": port, "disk": gq.Station(gq.Exponential(2.0))})


def test_each_class_has_cobhams_wait_at_the_stations_that_it_visits():
    summary = gq.simulate(two_classes(), 300_000)
    residual = 0.3 * (0.25 + 2) / 2
    assert_near(summary.classes["voice"]["port"].wait, residual / 0.85)
    assert_near(summary.classes["data"]["port"].wait, residual / 0.85 / 0.55)
    assert_near(summary.classes["voice"]["port"].utilisation, 0.15)
    assert_near(summary.stations["port"].utilisation, 0.45)
    assert {name: list(own) for name, own in summary.classes.items()} == {"voice": ["port"], "data": ["port", "disk"]}
    assert "data at disk" in str(summary)
    assert summary.to_dict()["classes"]["data"]["disk"]["length"]["value"] == summary.stations["disk"].length.value


def test_callers_as_patient_as_a_service_is_long_make_a_poisson_length():
    agents = gq.Station(gq.Exponential(1.0), 2, patience=gq.Exponential(1.0))
    summary = gq.simulate(gq.Network({"calls": gq.Source(gq.Poisson(3.0), "q")}, {"q": agents}), 50_000)
    found, waiting = summary.stations["q"], 1 + 5 * math.exp(-3)
    assert summary.reliable
    assert_near(found.length, 3)
    assert_near(found.wait, waiting / 3)
    assert_near(found.abandonment, waiting / 3)
    assert found.loss.value == found.abandonment.value
    assert [word in str(summary) for word in ("Abandonment", "Blocked", "Down")] == [True, False, False]


def test_a_machine_that_breaks_down_has_whites_and_christies_length():
    machine = gq.Station(gq.Exponential(1.0), breakdowns={"up": gq.Exponential(0.1), "repair": gq.Exponential(0.4)})
    found = gq.simulate(gq.Network({"s": gq.Source(gq.Poisson(0.4), "q")}, {"q": machine}), 1e6).stations["q"]
    assert_near(found.down, 0.2)
    assert_near(found.utilisation, 0.4)
    assert_near(found.length, (0.4 + 0.4 * 0.2 * 0.8 / 0.4) / (0.8 - 0.4))


def test_a_saturated_station_is_blocked_for_a_third_of_the_time():
    stations = {
        "a": gq.Station(gq.Exponential(1.0), capacity=10, to="b"),
        "b": gq.Station(gq.Exponential(1.0), capacity=1, when_full="block"),
    }
    found = gq.simulate(gq.Network({"s": gq.Source(gq.Poisson(4.0), "a")}, stations), 100_000).stations
    assert_near(found["b"].throughput, 2 / 3)
    assert_near(found["a"].blocked, 1 / 2)
    assert found["b"].blocked.interval == (0, 0)


def test_a_pool_is_summed_up_too():
    source = gq.Source(gq.Poisson(3.0), "q", balance="shortest")
    summary = gq.simulate(gq.Network({"s": source}, {"q": gq.Station(gq.Exponential(1), capacity=1, copies=3)}), 50_000)
    assert list(summary.stations) == ["q1", "q2", "q3"]
    assert_near(summary.pools["q"].loss, 4.5 / 13)
    assert_near(summary.pools["q"].length, 3 * 8.5 / 13)
    assert_near(summary.pools["q"].utilisation, 8.5 / 13)


def test_a_schedule_is_averaged_over_whole_periods_or_flagged():
    network = gq.queue(Schedule([8.0, 0.0], [6, 18]), gq.Deterministic(1.0), servers=math.inf)
    summary = gq.simulate(network, 10_000)
    assert summary.reliable
    assert summary.until % 24 == summary.warm_up % 24 == 0 < summary.warm_up
    assert 9_700 < summary.until <= 10_000
    assert_near(summary.stations["q1"].length, 2.0)
    with pytest.warns(gq.UnreliableWarning, match="repeats only every 24"):
        summary = gq.simulate(network, 6)
    assert (summary.until, summary.warm_up) == (6, 0)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_those_at_the_start_are_served_first(engine):
    network = gq.queue(gq.Deterministic(1.0), gq.Deterministic(2.0))
    with pytest.warns(gq.UnreliableWarning):
        found = gq.simulate(network, 0.5, start={"q1": 4}, engine=engine).stations["q1"]
    assert (found.length.value, found.wait.value) == pytest.approx((4, 3 * 0.5 / 4))


def test_the_warm_up_outlasts_the_backlog_of_a_start():
    network = gq.queue(0.5, 1.0)
    summary = gq.simulate(network, 200_000, start={"q1": 10_000})
    assert summary.reliable
    assert_near(summary.stations["q1"].length, 1.0)
    with pytest.warns(gq.UnreliableWarning, match="there at the start"):
        gq.simulate(network, 30_000, start={"q1": 10_000})


def test_a_starved_class_makes_any_short_run_unreliable():
    sources = {"high": gq.Source(gq.Poisson(2.0), "q"), "low": gq.Source(gq.Poisson(0.1), "q", priority=1, capacity=1)}
    network = gq.Network(sources, {"q": gq.Station(gq.Exponential(1.0), capacity=16, discipline="priority")})
    with pytest.warns(gq.UnreliableWarning, match="forget"):
        gq.simulate(network, 100_000)


@pytest.mark.parametrize(
    "network",
    [
        two_classes(
            patience=gq.Exponential(2.0), breakdowns={"up": gq.Exponential(1.0), "repair": gq.Exponential(2.0)}
        ),
        gq.queue(Schedule([4.0, 1.0], [30, 10]), gq.Exponential(0.1), servers=math.inf),
    ],
)
@pytest.mark.filterwarnings("ignore::gqsim.errors.UnreliableWarning")
def test_the_event_rate_is_near_that_of_a_run(network):
    assert event_rate(network) == pytest.approx(gq.simulate(network, 1_000, engine="simpy").events / 1_000, rel=0.2)
