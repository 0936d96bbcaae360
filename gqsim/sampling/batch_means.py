"""Intervals for ratios from the batches of one run.

`above` and `below` are numerators and denominators, with a row for each batch and a column for each ratio. Results
have the rows value, standard error, low end and high end.
"""

import numpy as np

from gqsim.common.frozen import Array
from gqsim.sampling.summary import quantile

# Of 32 independent batches, neighbours are this correlated less than once in 100,000 runs.
MOST_CORRELATION = 0.7
# Few batches understate a third cumulant, so a step is at least this many times the variance over the mean. That is 1
# for episodes of one size, and 1.5 for exponential ones; the areas of busy periods vary far more.
LEAST_STEP = 4.0


def without_intervals(above: Array, below: Array) -> Array:
    values = _deviations(above, below)[0]
    return np.vstack([values, np.full((3, len(values)), np.nan)])


def with_intervals(above: Array, below: Array, missed: Array, confidence: float, most: Array) -> Array:
    """Score intervals, in which the variance grows with the mean.

    A queue's means are made of episodes, and a run that had too few of the large ones has both a low mean and a low
    variance. So a mean that is d higher is taken to have a variance that is d × step higher, where `step` is what one
    episode adds: the third cumulant over the second, or `missed` if the model says that it is more. For a Poisson
    count this is the usual score interval, and in a long run it tends to Student's. Both sides get the longer reach.
    """
    count = len(above)
    if count < 2:
        return without_intervals(above, below)
    values, deviations = _deviations(above, below)
    squares = (deviations**2).sum(axis=0)
    errors = np.sqrt(squares * count / (count - 1))
    seen = np.abs((deviations**3).sum(axis=0)) / np.where(squares > 0, squares, 1.0)
    step = np.max([seen, LEAST_STEP * squares / np.where(values > 0, values, 1.0), missed], axis=0)
    z = quantile(confidence, count - 1)
    reach = z * (z * step / 2 + np.hypot(errors, z * step / 2))
    return np.array([values, errors, np.maximum(values - reach, 0.0), np.minimum(values + reach, most)])


def drifts(above: Array, below: Array, missed: Array) -> bool:
    """Whether some ratio's batches follow their neighbours, by more than the `missed` that its interval allows for."""
    deviations = _deviations(above, below)[1]
    squares, products = (deviations**2).sum(axis=0), (deviations[1:] * deviations[:-1]).sum(axis=0)
    return bool(((products > MOST_CORRELATION * squares) & (squares > missed**2)).any())


def _deviations(above: Array, below: Array) -> tuple[Array, Array]:
    """The ratios, and what each batch adds to their errors."""
    total = below.sum(axis=0)
    total = np.where(total > 0, total, np.nan)
    values = np.maximum(above.sum(axis=0) / total, 0.0)
    return values, (above - values * below) / total
