"""Reading estimates back from text."""

import re
from typing import NamedTuple

NUMBER = r"\d+(?:\.\d*)?(?:e[-+]?\d+)?"


class Printed(NamedTuple):
    value: float
    stderr: float

    def agrees_with(self, other):
        """Within five standard errors, and the rounding of four digits."""
        other = other if isinstance(other, Printed) else Printed(float(other), 0.0)
        return abs(self.value - other.value) <= 5 * (self.stderr**2 + other.stderr**2) ** 0.5 + 1e-3 * other.value


def estimates(text):
    """Each `value ± half-width` of a 95% interval, whether in percent or not."""
    return [
        Printed(float(value), float(width) * (float(value) / 100 if percent else 1) / 1.96)
        for value, width, percent in re.findall(rf"({NUMBER}) ± ({NUMBER})(%?)", text)
    ]
