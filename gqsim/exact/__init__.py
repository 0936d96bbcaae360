"""Exact answers for Markov models, as natural logarithms."""

from gqsim.exact.measures import log_loss, log_overflow, log_tail, log_time, log_wait
from gqsim.exact.prediction import cost

__all__ = ["cost", "log_loss", "log_overflow", "log_tail", "log_time", "log_wait"]
