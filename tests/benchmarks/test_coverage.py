"""A small, seeded version of the coverage study."""

import statistics

from coverage_study import study

MODELS = 35


def test_intervals_cover_the_exact_answers_of_random_networks():
    results = [result for number in range(MODELS) for result in study(number, 2, method="guided", rtol=0.1)]
    reliable = [result for result in results if result.estimate.reliable]
    assert {result.kind for result in results} == {"overflow", "loss", "tail", "time", "wait"}
    assert len(reliable) >= len(results) - 4
    # Of 70 intervals at 95%, more than 12 miss once in 20,000 sets of seeds.
    assert sum(not result.covers for result in reliable) <= 12
    assert max(abs(result.error) for result in reliable) < 5
    assert abs(statistics.mean(result.error for result in reliable)) < 0.6
