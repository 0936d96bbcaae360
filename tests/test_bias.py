"""Comparisons so precise that a bias of 3% fails, one for each place where a path's weight changes."""

import math
import tracemalloc
from dataclasses import replace

import pytest
from agreement import BURSTY, PATIENCE, REACH, assert_exact, assert_right

import gqsim as gq
from gqsim.estimands import Loss, Overflow, Wait
from gqsim.methods.exact import MarkovChain
from gqsim.methods.guided import Guided, Splitting
from gqsim.methods.reversal import ReversalJob
from gqsim.methods.trial import Trial
from gqsim.sampling.lanes import Part
from gqsim.sampling.options import Options
from gqsim.sampling.run import Run
from gqsim.sampling.stopping import sample

# The tolerance is then 1.5%, and a bias of 3% lies as many standard errors beyond it again.
RTOL, MOST_ERROR = 0.005, 0.016
# In nats: a window that is raised by this much makes every path play roulette as it starts.
RAISED = 1.5
EVENT = gq.Total(7)
QUEUES = {"chain": gq.queue(0.3, 0.5, servers=2, capacity=7), "loop": gq.queue(0.3, gq.Erlang(2, 1.0), capacity=7)}


def planned(method, estimand, run):
    (part,) = method.plan(estimand, run, 0.02).parts
    return part.sampler


@pytest.fixture
def run():
    with Run(Options(method="guided", workers=1, time_limit=PATIENCE)) as run:
        yield run


def assert_unbiased(job, estimand, run):
    found = sample([Part(job)], run, RTOL, None, print).summary
    assert REACH * math.sqrt(found.variance) < MOST_ERROR
    log_true = MarkovChain().log_value(estimand, run.check_time)
    assert found.log_value == pytest.approx(log_true, abs=REACH * math.sqrt(found.variance))
    return found


@pytest.mark.parametrize(("kind", "arguments"), [(Overflow, [EVENT]), (Loss, [])])
@pytest.mark.parametrize("engine", QUEUES)
def test_the_likelihood_ratio(engine, kind, arguments, run):
    estimand = kind(QUEUES[engine], *arguments)
    job = planned(Guided(), estimand, run)
    assert job.tilts
    assert (job.clocks is None) == (engine == "chain")
    assert_unbiased(job, estimand, run)


@pytest.mark.parametrize("engine", QUEUES)
def test_the_roulette(engine, run):
    estimand = Overflow(QUEUES[engine], EVENT)
    job = planned(Guided(), estimand, run)
    found = assert_unbiased(
        replace(job, window=replace(job.window, centres=job.window.centres + RAISED)), estimand, run
    )
    unplayed = sample([Part(replace(job, window=None))], run, 0.05, None, print).summary
    assert found.hits / found.samples < unplayed.hits / unplayed.samples / 2


def test_splitting(run):
    estimand = Overflow(QUEUES["chain"], gq.Total(4))
    job = planned(Splitting(), estimand, run)
    assert not job.tilts
    assert_unbiased(job, estimand, run)


@pytest.mark.parametrize("engine", QUEUES)
def test_tilted_routing(engine, run):
    # The queue grows mainly because more customers than usual come back to it.
    service = gq.Exponential(2.0) if engine == "chain" else gq.Erlang(2, 0.5)
    estimand = Overflow(gq.jackson([0.25], [service], [[0.6]]), EVENT)
    job = planned(Guided(), estimand, run)
    assert job.tilts
    assert (job.clocks is None) == (engine == "chain")
    assert_unbiased(job, estimand, run)


def test_the_gates_and_a_tagged_customer(run):
    estimand = Wait(gq.queue(0.02, 0.5, capacity=4), "q1", 12.0)
    job = planned(Guided(), estimand, run)
    assert job.tagged_window and job.window
    window = replace(job.window, clear=1, log_thinning=0.4)
    assert_unbiased(replace(job, window=window), estimand, run)


@pytest.mark.parametrize(
    "service", [gq.Weibull(1.01, 1.0), gq.Hyperexponential([0.12, 0.88], [0.24, 1.75])], ids=["steps", "phases"]
)
def test_a_long_service_of_ones_own_is_not_slowed_so_much_that_its_nearer_pieces_hide(service):
    network, t = gq.queue(0.01, service, servers=math.inf), 7 * service.variance**0.5
    sources = {"other": gq.Source(gq.Poisson(0.01), "q1", service={"q1": gq.Deterministic(0.1)}), **network.sources}
    estimate = gq.delay_tail(network.changed(sources=sources), t, method="guided", rtol=0.012, workers=1)
    assert_right(estimate, service.log_survival(t) - math.log(2))


def test_a_pilot_leaves_its_jobs_windows_as_they_were(run):
    job = planned(Guided(), Wait(gq.queue(BURSTY, gq.Erlang(2, 1.0), capacity=30), "q1", 20.0), run)
    # Centres that are far too low are raised while the kernel runs.
    windows = {
        name: replace(own, centres=own.centres - 5)
        for name in ("window", "tagged_window")
        for own in [getattr(job, name)]
    }
    before = {name: window.centres.tolist() for name, window in windows.items()}
    trial = Trial(replace(job, **windows))
    trial.run(run.streams(1)[0], 100_000, run.check_time)
    for name, window in windows.items():
        assert window.centres.tolist() == before[name] != getattr(trial.job, name).centres.tolist()


def test_reversal_takes_little_memory_at_a_load_near_one():
    network = gq.tandem(1 - 1e-7, [1.0, 2.0])
    assert_exact("overflow", gq.tandem(0.5, [1.0, 2.0]), EVENT, method="reversal")  # its imports take memory too
    tracemalloc.start()
    try:
        assert_exact("overflow", network, EVENT, method="reversal")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_reversal_keeps_no_matrix_of_a_large_network():
    network = gq.tandem(0.2, [1.0] * 3000)
    tracemalloc.start()
    try:
        ReversalJob(network, gq.Level("q7", 30), RTOL)
        assert tracemalloc.get_traced_memory()[1] < 20e6  # one matrix would take 72e6
    finally:
        tracemalloc.stop()
