import math

import numpy as np
import pytest
from scipy import linalg

from gqsim.errors import InputError
from gqsim.laws import MMPP, Erlang, Poisson
from gqsim.laws.arrivals import dispersion

ON_OFF = MMPP([0, 0.12], [[-0.01, 0.01], [0.03, -0.03]])


def test_stationary_law_and_rate():
    assert ON_OFF.stationary == pytest.approx([0.75, 0.25])
    assert ON_OFF.rate == pytest.approx(0.03)
    lopsided = MMPP([1, 1, 1], [[-1e-12, 1e-12, 0], [1, -1 - 1e-12, 1e-12], [0, 1, -1]])
    assert lopsided.stationary == pytest.approx([1, 1e-12, 1e-24], rel=1e-9, abs=0)


@pytest.mark.parametrize("g", [-5, -0.1, 0.3, 25])
def test_perron_pair_solves_the_eigenproblem_in_every_entry(g):
    source = MMPP([0, 1, 5], [[-1, 1, 0], [0.5, -1, 0.5], [0, 2, -2]])
    root, vector = source.perron(g)
    matrix = source.generator + np.diag(source.rates) * math.expm1(g)
    assert matrix @ vector == pytest.approx(root * vector, rel=1e-9, abs=0)
    assert root == pytest.approx(linalg.eigvals(matrix).real.max())
    assert vector.min() > 0 and source.stationary @ vector == pytest.approx(1)


def test_perron_root_near_zero_gives_rate_and_dispersion():
    assert ON_OFF.perron(1e-14)[0] / 1e-14 == pytest.approx(ON_OFF.rate, rel=1e-10)
    curvature = (ON_OFF.perron(1e-4)[0] + ON_OFF.perron(-1e-4)[0]) / 1e-8
    assert dispersion(ON_OFF) == pytest.approx(curvature / ON_OFF.rate, rel=1e-5)
    assert [dispersion(p) for p in (Poisson(3), Erlang(4, 2), MMPP([2], [[0]]))] == pytest.approx([1, 0.25, 1])


def test_rows_that_miss_zero_by_rounding_are_mended():
    source = MMPP([1, 2, 3], [[-0.6667, 0.3333, 0.3333], [1, -1, 0], [1, 0, -1]])
    assert source.generator.sum(axis=1) == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("rates", "generator", "message"),
    [
        ([0, 0], [[-1, 1], [1, -1]], "include a positive number"),
        ([1, 2], [[0.9, 0.1], [0.2, 0.8]], r"sum to 0, but row 1, \[0.9, 0.1\], sums to 1"),
        ([1, 2], [[1, -1], [1, -1]], "off the diagonal"),
        ([1, 2], [[-1, 1], [0, 0]], "phase 2 never reaches phase 1"),
        ([1, 2, 3], [[-1, 1], [1, -1]], "3 by 3"),
    ],
)
def test_bad_parameters(rates, generator, message):
    with pytest.raises(InputError, match=message):
        MMPP(rates, generator)
