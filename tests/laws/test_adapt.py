import math

import numpy as np
import pytest
from scipy import special, stats

from gqsim import laws
from gqsim.errors import InputError
from gqsim.laws.tabulate import MOST_KNOTS, tolerance
from gqsim.model import queue

newer_objects = pytest.mark.skipif(not hasattr(stats, "make_distribution"), reason="needs SciPy 1.15")


@pytest.mark.parametrize(
    ("given", "law"),
    [
        (stats.expon(scale=3), laws.Exponential(mean=3)),
        (stats.expon, laws.Exponential(1)),
        (stats.gamma(2, scale=3e-9), laws.Gamma(2, 6e-9)),
        (stats.chi2(5), laws.Gamma(2.5, 5)),
        (stats.uniform(0.2, 1), laws.Uniform(0.2, 1.2)),
        (stats.weibull_min(0.5, 0, 2), laws.Weibull(0.5, 2)),
        (stats.lognorm(s=0.7), laws.Lognormal(0, 0.7)),
        (stats.pareto(2.5, scale=4), laws.Pareto(2.5, 4)),
    ],
)
def test_known_families_become_exact_laws(given, law):
    assert queue(given, given) == queue(law, law)


@newer_objects
def test_newer_distribution_objects():
    assert laws.as_law(stats.Uniform(a=1, b=2)) == laws.Uniform(1, 2)
    assert laws.as_law(stats.exp(stats.Normal())) == laws.Lognormal(0, 1)
    assert laws.as_law(stats.make_distribution(stats.gamma)(a=2) * 0.3) == laws.Gamma(2, 0.6)
    assert laws.as_law(stats.truncate(stats.Normal(), lb=0)).mean == pytest.approx(math.sqrt(2 / math.pi), rel=1e-5)
    with pytest.raises(InputError, match="never be negative"):
        laws.as_law(stats.Normal(mu=5, sigma=1))


class DensityOnly(stats.rv_continuous):
    """Its survival function is 1 - cdf, which is 0 from 1e-16 on."""

    def _pdf(self, t):
        return 2 * np.exp(-t) * -np.expm1(-t)

    def _cdf(self, t):
        return np.expm1(-t) ** 2


@pytest.mark.parametrize(
    ("given", "quantile", "abscissa"),
    [
        (stats.expon(loc=1, scale=2), lambda q: 1 - 2 * np.log(q), 0.5),
        (stats.gamma(0.3, loc=1e9, scale=1e9), lambda q: 1e9 + 1e9 * special.gammainccinv(0.3, q), 1e-9),
        (stats.halfnorm(scale=1e-9), lambda q: -1e-9 * special.ndtri(q / 2), math.sqrt(2 * 450) * 1e9),
        (DensityOnly(a=0)(), lambda q: -np.log(q / (1 + np.sqrt(1 - q))), 1),
        (stats.lomax(6), lambda q: q ** (-1 / 6) - 1, 0),
        (stats.weibull_min(0.9, loc=1), lambda q: 1 + (-np.log(q)) ** (1 / 0.9), 0),
        (stats.beta(1, 3), lambda q: 1 - q ** (1 / 3), math.inf),
    ],
)
def test_tables_keep_their_bound_far_into_the_tail(given, quantile, abscissa):
    law = laws.as_law(given)
    hazards = np.geomspace(1e-6, 450, 5000)
    exact = quantile(np.exp(-hazards))
    error = np.abs(np.interp(hazards, law.hazards, law.times) - exact) / np.maximum(exact, given.median())
    assert np.all(error <= tolerance(hazards))
    assert len(law.times) <= MOST_KNOTS
    assert law.support == given.support()
    assert law.abscissa == pytest.approx(abscissa, rel=0.03, abs=0)


def test_a_histogram_with_a_gap():
    given = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))
    law = laws.as_law(given)
    assert (law.mean, law.variance) == pytest.approx((given.mean(), given.var()), rel=1e-4)
    draws = law.tilt(1.0).sample(None, 10_000)
    assert not np.any((draws > 1.001) & (draws < 1.999))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.norm(10, 1), "never be negative.*Gamma or Lognormal.*truncnorm"),
        (stats.expon(loc=-1), "down to -1"),
        (stats.poisson(3), "use Empirical"),
        (stats.gamma, "with its parameters"),
        (stats.gamma(-1), "valid parameters"),
        (stats.gamma([1, 2]), "one distribution"),
        (stats.halfcauchy(), "mean is infinite"),
        ("exponential", "must be a law"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        laws.as_law(given)
