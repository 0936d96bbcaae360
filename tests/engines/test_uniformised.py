"""The table from which the uniformised chain picks its moves."""

from fractions import Fraction

import numpy as np
import pytest

from gqsim.engines.uniformised import alias_table


@pytest.mark.parametrize("count", [1, 2, 3, 8, 37, 1000])
@pytest.mark.parametrize("spread", [0, 1, 8])
def test_each_move_has_its_share_of_the_table_and_padding_has_none(count, spread):
    rates = np.exp(spread * np.random.default_rng().standard_normal(count))
    table = alias_table(rates).tolist()
    size = len(table)
    shares = [Fraction(0)] * size
    for column, entry in enumerate(table):
        keep = Fraction(entry - entry % size, 2**64)
        shares[column] += keep / size
        shares[entry % size] += (1 - keep) / size
    assert list(map(float, shares[:count])) == pytest.approx(rates / rates.sum(), rel=1e-9, abs=1e-15)
    assert not any(shares[count:])
