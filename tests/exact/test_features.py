"""Closed forms for classes, stations' rules, delays and horizons, where the chain has to be truncated."""

import math

import numpy as np
import pytest
from brute_force import BruteForce
from scipy.linalg import expm
from scipy.stats import poisson

import gqsim as gq
from gqsim.methods import exact


def near(value):
    return pytest.approx(math.log(value), rel=0, abs=5e-7)


def queue(arrivals, service=1.0, source=None, **keywords):
    station = gq.Station(gq.Exponential(service) if np.isscalar(service) else service, **keywords)
    return gq.Network({"in": gq.Source(arrivals, "q", **source or {})}, {"q": station})


def test_geometric_batches_have_a_geometric_tail():
    network = queue(gq.Poisson(0.1), source={"batch": {"type": "geometric", "mean": 4}})
    assert exact.log_tail(network, gq.Total(150)) == near(0.4 * 0.85**149)
    assert exact.log_delay(network, 100.0) == near(math.exp(-15))


@pytest.mark.parametrize("batch", [{"type": "geometric", "mean": 2}, 10])
def test_the_rest_of_a_batch_does_not_hurry_a_customer_in_a_line_of_several_classes(batch):
    def delay(rate):
        other = gq.Source(gq.Poisson(0.1), "q", service={"q": gq.Exponential(rate)})
        sources = {"in": gq.Source(gq.Poisson(0.05), "q", batch=batch), "other": other}
        return exact.log_delay(gq.Network(sources, {"q": gq.Station(gq.Exponential(1), capacity=6)}), 9.0)

    # At the station's own rate the two are one class, and no order is kept.
    assert delay(1 + 1e-9) == pytest.approx(delay(1), abs=1e-6)


def test_a_rare_large_batch_is_not_cut_off():
    network = queue(gq.Poisson(0.1), source={"batch": {"values": [1, 150], "weights": [1, 1e-8]}})
    assert exact.log_tail(network, gq.Total(1)) == near(network.loads[0])


@pytest.mark.parametrize("keywords", [{"servers": math.inf}, {"servers": 3, "patience": gq.Exponential(1)}])
def test_customers_who_leave_at_one_rate_are_poisson(keywords):
    assert exact.log_tail(queue(gq.Poisson(40), **keywords), gq.Total(90)) == near(poisson.sf(89, 40))


def test_the_first_priority_does_not_see_those_whom_it_displaces():
    sources = {"high": gq.Source(gq.Poisson(0.2), "q"), "low": gq.Source(gq.Poisson(0.1), "q", priority=1)}
    network = gq.Network(sources, {"q": gq.Station(gq.Exponential(1), discipline="preemptive")})
    assert exact.log_wait(network, "q", 20.0, "high") == near(0.2 * math.exp(-16))
    assert exact.log_delay(network, 20.0, "high") == near(math.exp(-16))


def test_delays_in_a_tandem_are_independent():
    stations = {"a": gq.Station(gq.Exponential(1.2), to="b"), "b": gq.Station(gq.Exponential(2.2))}
    network = gq.Network({"in": gq.Source(gq.Poisson(0.2), "a")}, stations)
    assert exact.log_delay(network, 25.0) == near(2 * math.exp(-25) - math.exp(-50))


def test_those_behind_delay_a_customer_who_goes_round_again_later():
    stations = {
        "a": gq.Station(gq.Exponential(2.0), capacity=3, to="b"),
        "b": gq.Station(gq.Exponential(3.0), 1, 4, {"b": 0.4}),
    }
    network = gq.Network({"in": gq.Source(gq.Poisson(1.0), "a")}, stations)
    assert exact.log_delay(network, 6.0) == near(BruteForce(network).delay(6.0))


def test_a_round_robin_gives_each_station_erlang_arrivals():
    pool = queue(gq.Poisson(1.5), source={"balance": "round-robin"}, copies=3)
    assert exact.log_wait(pool, "q2", 20.0) == near(math.exp(exact.log_wait(queue(gq.Erlang(3, 2)), "q", 20.0)))


def test_like_sources_that_mix_in_a_long_queue_lose_alike():
    stations = {
        "a": gq.Station(gq.Exponential(1), capacity=25, to="b"),
        "b": gq.Station(gq.Exponential(1), capacity=25),
    }
    network = gq.Network({"x": gq.Source(gq.Poisson(0.1), "a"), "y": gq.Source(gq.Poisson(0.3), "a")}, stations)
    for station in ("b", None):
        assert exact.log_loss(network, station, "x") == near(math.exp(exact.log_loss(network, station)))


def test_a_long_line_whose_order_matters_is_refused():
    own = {"x": gq.Source(gq.Erlang(2, 5), "q", service={"q": gq.Exponential(2)}), "y": gq.Source(gq.Poisson(0.2), "q")}
    with pytest.raises(gq.InputError, match="order of those who wait at station 'q'"):
        exact.log_overflow(gq.Network(own, {"q": gq.Station(gq.Exponential(1))}), gq.Total(40))


def births(rate, level):
    """The generator of an M/M/1 queue that stops at the level."""
    generator = np.diag([rate] * level, 1) + np.diag([1.0] * (level - 1) + [0.0], -1)
    return generator - np.diag(generator.sum(axis=1))


@pytest.mark.parametrize(("rate", "t", "start"), [(0.5, 0.0, 12), (0.5, 30.0, 0), (1.5, 4.0, 3), (0.5, 2e4, 0)])
def test_a_horizon_matches_the_matrix_exponential(rate, t, start):
    found = exact.log_within(queue(gq.Poisson(rate)), gq.Total(12), t, {"q": start})
    assert found == near(expm(births(rate, 12) * t)[start, -1])


def test_a_very_short_horizon_needs_arrivals_alone():
    assert exact.log_within(queue(gq.Poisson(1), 1e-9), gq.Total(150), 1e-3) == pytest.approx(
        150 * math.log(1e-3) - 1e-3 * 150 / 151 - math.lgamma(151), rel=0, abs=1e-6
    )


def test_a_very_long_horizon_is_a_share_of_the_mean_time():
    network, event = queue(gq.Poisson(0.5)), gq.Total(100)
    assert exact.log_within(network, event, 1e12) == near(1e12 / math.exp(exact.log_time(network, event)))


def test_a_schedule_is_followed_piece_by_piece():
    network = queue(gq.Schedule([0.2, 1.4], [3, 2]))
    calm, busy = births(0.2, 10), births(1.4, 10)
    expected = expm(3 * calm) @ expm(2 * busy) @ expm(3 * calm) @ expm(0.5 * busy)
    assert exact.log_within(network, gq.Total(10), 8.5) == near(expected[0, -1])
    with pytest.raises(gq.InputError, match="schedule"):
        exact.log_tail(network, gq.Total(10))
