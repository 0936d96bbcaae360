"""Accepting SciPy's distributions wherever a law is."""

from typing import Any

from gqsim.laws import checks
from gqsim.laws.base import Law


def as_law(value: Any, key: str = "law") -> Law:
    """`value` as a gqsim law. `key` names it in messages."""
    if not isinstance(value, Law):
        checks.refuse(key, "be a law, such as Exponential(rate=2) or a continuous scipy.stats distribution", value)
    return value
