import numpy as np
import pytest
from agreement import BURSTY
from scipy import stats

import gqsim as gq

D = gq.Deterministic
NETWORK = gq.tandem(BURSTY, [gq.Hyperexponential([0.5, 0.5], [0.4, 2.0]), gq.Pareto(2.5, 1)], capacity=[None, 2])


def test_steps_through_a_path_worked_out_by_hand():
    simulation = gq.Simulation(gq.tandem(D(2), [D(1), D(3)], capacity=1))
    assert (simulation.now, simulation.peek()) == (0, 2)
    simulation.step()
    assert (simulation.now, simulation.lengths.tolist()) == (2, [1, 0])
    simulation.run(until=6)
    assert (simulation.now, simulation.peek(), simulation.lengths.tolist()) == (6, 6, [0, 1])
    simulation.run(until=6.5)
    assert simulation.trace.tolist() == [
        (2, 0, -1, 0, False),
        (3, -1, 0, 1, False),
        (4, 0, -1, 0, False),
        (5, -1, 0, 1, True),
        (6, -1, 1, -1, False),
        (6, 0, -1, 0, False),
    ]


@pytest.mark.parametrize("unit", [1e-9, 0.1, 1 / 3, 3.15e7])
@pytest.mark.parametrize("stations", [2, 9])
def test_ties_hold_through_a_long_run_in_any_unit(unit, stations):
    simulation = gq.Simulation(gq.tandem(D(3 * unit), [D(unit + unit + unit)] * stations, capacity=1))
    simulation.run(until=60_001 * unit)
    trace = simulation.trace
    assert not trace["lost"].any()
    assert trace["left"][-stations - 1 :].tolist() == list(range(stations - 1, -2, -1))
    assert trace["time"][-1] == pytest.approx(60_000 * unit, rel=1e-9)


def test_peeking_stepping_and_running_follow_one_path():
    stepped = gq.Simulation(NETWORK)
    for _ in range(300):
        due = stepped.peek()
        stepped.step()
        assert stepped.now == pytest.approx(due)
    ran = gq.Simulation(NETWORK, stepped.seed)
    for until in np.linspace(0, (stepped.now + stepped.peek()) / 2, 50):
        ran.run(until)
    assert ran.trace["time"] == pytest.approx(stepped.trace["time"])
    assert (ran.trace["entered"] == stepped.trace["entered"]).all()


def test_the_trace_adds_up_to_the_lengths():
    simulation = gq.Simulation(NETWORK)
    simulation.run(100_000)
    trace = simulation.trace
    held = [((trace["entered"] == j) & ~trace["lost"]).sum() - (trace["left"] == j).sum() for j in (0, 1)]
    assert held == simulation.lengths.tolist()


def test_departures_from_an_mm2_queue_are_poisson():
    simulation = gq.Simulation(gq.queue(1.5, 1.0, servers=2))
    simulation.run(20_000)
    gaps = np.diff(simulation.trace["time"][simulation.trace["left"] == 0])[200:]
    assert stats.kstest(1.5 * gaps, "expon").pvalue > 1e-8


@pytest.mark.parametrize("until", [4, float("nan"), float("inf"), "9", True])
def test_refuses_a_time_that_it_cannot_run_to(until):
    simulation = gq.Simulation(NETWORK, trace=False)
    simulation.run(5)
    with pytest.raises(gq.InputError, match="until"):
        simulation.run(until)
    with pytest.raises(gq.InputError, match="trace=True"):
        len(simulation.trace)
