"""The event loop's samplers: their laws, and their likelihood ratios."""

import math

import numpy as np
import pytest
from scipy import stats

import gqsim as gq
from gqsim._kernels import probe as _probe
from gqsim._kernels.laws import Family
from gqsim.analysis.steps import STEPPED, steps_of
from gqsim.engines.tilts import grid_of
from gqsim.laws import Tabulated

COUNT = 20_000
GAIN, CAP = 0.4, 2.0
PLAIN, SLOWED, SPED = 0, 1, -1
FISK = gq.Station(stats.fisk(4.0)).service
LIGHT = {
    "exponential": gq.Exponential(1.3),
    "erlang-2": gq.Erlang(2, 0.8),
    "erlang-3": gq.Erlang(3, 0.8),
    "gamma-0.6": gq.Gamma(0.6, 1.0),
    "gamma-7.5": gq.Gamma(7.5, 1.0),
    "uniform": gq.Uniform(0.2, 1.7),
    "triangular": gq.Triangular(0.1, 0.6, 2.0),
    "normal": gq.Normal(1.0, 0.4),
    "hyperexponential": gq.Hyperexponential([0.3, 0.7], [0.6, 3.0]),
    "phase-type": gq.PhaseType([0.5, 0.5, 0], [[-3, 1, 1], [0.5, -2, 1], [1, 0, -4]]),
    "weibull-1.7": gq.Weibull(1.7, 1.0),
    "few atoms": gq.Empirical([0, 0.5, 1, 2.5], [0.1, 0.4, 0.3, 0.2]),
    "many atoms": gq.Empirical(np.linspace(0.1, 1.5, 5000) ** 2),
    "half-normal": gq.Station(stats.halfnorm()).service,
}
HEAVY = {
    "weibull-0.6": gq.Weibull(0.6, 0.5),
    "pareto": gq.Pareto(2.5, 0.5),
    "lognormal": gq.Lognormal(mean=1.0, cv=1.0),
    "log-logistic": FISK,
}
LAWS = LIGHT | HEAVY


def grid(law, gain=GAIN):
    return grid_of(law, math.inf if law.abscissa else CAP, -gain, gain)


def sample(law, first, then=PLAIN, age=math.inf, count=COUNT, gain=GAIN):
    own = grid(law, gain)
    words = np.random.default_rng().integers(2**64, size=4, dtype=np.uint64)
    return _probe.sample(own, first % len(own.tilts), then % len(own.tilts), age, count, words)


def assert_same_law(times, others):
    assert stats.ks_2samp(times, others, method="asymp").pvalue > 1e-8


def assert_mean(values, exact):
    assert values.mean() == pytest.approx(exact, abs=6 * values.std() / math.sqrt(len(values)) + 10 / len(values))


def test_every_family_is_covered():
    families = {int(grid(law).tilts["family"][0]) for law in [*LAWS.values(), gq.Deterministic(1)]}
    assert families == set(Family)
    assert isinstance(FISK, Tabulated)


@pytest.mark.parametrize("name", LAWS)
def test_plain_times_follow_the_law(name):
    times, log_ratios = sample(LAWS[name], PLAIN)
    assert_same_law(times, LAWS[name].sample(np.random.default_rng(), COUNT))
    assert log_ratios == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("law", "reference"), [(gq.Exponential(1), stats.expon()), (gq.Lognormal(0, 1), stats.lognorm(1))]
)
def test_the_ziggurats_are_right_in_their_wedges_and_tails(law, reference):
    times = sample(law, PLAIN, count=2_000_000)[0]
    tails = np.geomspace(2e-5, 0.005, 8)
    shares = np.concatenate([[0], tails, np.linspace(0.01, 0.99, 197), 1 - tails[::-1], [1]])
    counts = np.histogram(times, reference.ppf(shares))[0]
    assert stats.chisquare(counts, len(times) * np.diff(shares)).pvalue > 1e-8


@pytest.mark.parametrize("tilt", [SLOWED, SPED])
@pytest.mark.parametrize("name", LIGHT)
def test_tilted_times_follow_the_exponential_tilt(name, tilt):
    law = LIGHT[name]
    theta, gain = grid(law).tilts[["theta", "gain"]][tilt].item()
    times, log_ratios = sample(law, tilt)
    assert gain == pytest.approx(-GAIN * tilt, abs=0.01)
    assert_same_law(times, law.tilt(-theta).sample(np.random.default_rng(), COUNT))
    exact = theta * times + law.log_mgf(-theta)
    assert log_ratios == pytest.approx(exact, abs=0.02 if isinstance(law, STEPPED) else 1e-9)


@pytest.mark.parametrize("tilt", [SLOWED, SPED])
@pytest.mark.parametrize("name", [name for name, law in LAWS.items() if isinstance(law, STEPPED)])
def test_stepped_tilts_reweight_whole_steps(name, tilt):
    law, steps = LAWS[name], steps_of(LAWS[name])
    factors = np.exp(steps.log_factors(-grid(law).tilts["theta"][tilt], math.inf if law.abscissa else CAP) / 2)
    masses = np.exp(steps.log_masses) * factors * factors
    times, log_ratios = sample(law, tilt)
    found = np.searchsorted(steps.starts, times, side="right") - 1
    assert_same_law(found, np.random.default_rng().choice(len(masses), COUNT, p=masses / masses.sum()))
    assert log_ratios == pytest.approx(np.log(masses.sum() / factors[found] ** 2), abs=1e-9)


@pytest.mark.parametrize("age", [0.0, 0.5, 1.4])
@pytest.mark.parametrize("tilt", [PLAIN, SLOWED, SPED])
@pytest.mark.parametrize("name", LAWS)
def test_drawing_again_at_an_age_leaves_the_law_as_it_was(name, tilt, age):
    again, fresh = sample(LAWS[name], tilt, tilt, age)[0], sample(LAWS[name], tilt)[0]
    assert_same_law(again[again > age], fresh[fresh > age])


def test_a_gamma_time_is_right_far_beyond_its_mean():
    times = sample(gq.Gamma(2.5, 2.5), SLOWED, PLAIN, 30.0, gain=8.0)[0]
    law = stats.gamma(2.5)
    assert stats.kstest(law.sf(times[times > 30]) / law.sf(30), "uniform").pvalue > 1e-8


@pytest.mark.parametrize(
    ("first", "then", "age"),
    [(SLOWED, PLAIN, math.inf), (SPED, PLAIN, 0.0), (SPED, PLAIN, 1.0), (SPED, SLOWED, 0.5), (SLOWED, PLAIN, 1.4)],
)
@pytest.mark.parametrize("name", LAWS)
def test_the_likelihood_ratio_restores_the_law_across_a_change_of_tilt(name, first, then, age):
    law = LAWS[name]
    times, log_ratios = sample(law, first, then, age, 5 * COUNT)
    ratios, plain = np.exp(log_ratios), law.sample(np.random.default_rng(), len(times))
    assert_mean(ratios, 1)
    for limit in (0.4, 0.9, 1.6):
        assert_mean(ratios * (times > limit) - (plain > limit), 0)


@pytest.mark.parametrize("name", ["weibull-1.7", "normal", "triangular", "many atoms", "half-normal"])
def test_a_slowed_clock_that_is_let_go_has_no_rare_large_weight(name):
    """Its weight is about that of having lasted, even if it was to end within the step that it is in."""
    times, log_ratios = sample(LAWS[name], SLOWED, PLAIN, 0.8, 10 * COUNT, gain=2.0)
    assert np.ptp(log_ratios[times > 0.8]) < 0.05


def test_a_fixed_time_has_nothing_to_tilt():
    times, log_ratios = sample(gq.Deterministic(0.7), SLOWED, SPED, 0.3, 10)
    assert times == pytest.approx(0.7)
    assert log_ratios == pytest.approx(0, abs=1e-12)


def test_a_capped_tilt_makes_one_very_long_time_common_enough_to_measure():
    law = HEAVY["pareto"]
    words = np.random.default_rng().integers(2**64, size=4, dtype=np.uint64)
    times, log_ratios = _probe.sample(grid_of(law, 18.0, -0.1, -0.1), 1, 0, math.inf, 5 * COUNT, words)
    assert (times > 2000).sum() > 100
    assert_mean(np.exp(log_ratios) * (times > 2000) / (0.5 / 2000) ** 2.5, 1)
