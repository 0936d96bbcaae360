"""Laws and sources fitted to measured data."""

from gqsim.fitting.result import Fit
from gqsim.fitting.selection import FAMILIES, KINDS, fit

__all__ = ["FAMILIES", "KINDS", "Fit", "fit"]
