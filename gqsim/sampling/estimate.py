"""The answer to a question."""

import math
from dataclasses import asdict, dataclass
from html import escape
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A probability, ratio or mean time, with its interval and how it was found.

    `log10` and `relative_error` (the interval's half-width over the value) stay right where `value` underflows to 0 or
    overflows. `events` counts every simulated event, pilots included. `reliable` is false when the precision was not
    reached or the interval cannot be trusted, and `warnings` then says why. `note` gives the reason for an exact 0.
    """

    value: float
    log10: float
    stderr: float
    interval: tuple[float, float]
    method: str
    samples: int
    events: int
    seconds: float
    seed: int
    reliable: bool
    warnings: tuple[str, ...] = ()
    confidence: float = 0.95
    relative_error: float = 0.0
    quantity: str = "estimate"
    note: str = ""

    def __float__(self) -> float:
        return self.value

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values, with None for what is not finite."""
        fields = {name: _finite(value) for name, value in asdict(self).items()}
        return fields | {"interval": [_finite(end) for end in self.interval], "warnings": list(self.warnings)}

    def __str__(self) -> str:
        rows = [*self._rows(), *(("Warning", warning) for warning in self.warnings)]
        width = max(len(label) for label, _ in rows)
        return "\n".join(f"{label:{width}}  {text}" for label, text in rows)

    def _repr_html_(self) -> str:
        rows = [*self._rows(), *(("Warning", warning) for warning in self.warnings)]
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        return "<table>" + "".join(cell.format(escape(label), escape(text)) for label, text in rows) + "</table>"

    def _rows(self) -> list[tuple[str, str]]:
        label = self.quantity[:1].upper() + self.quantity[1:]
        if self.note:
            return [(label, scientific(self.log10)), ("Reason", self.note)]
        if self.method == "exact" and self.reliable:
            return [(label, scientific(self.log10, 7)), ("Method", f"exact, {self.seconds:.2f} s")]
        verdict = "" if self.reliable else "  (NOT RELIABLE)"
        effort = f"{self.samples:,} samples, {self.events:,} events, {self.seconds:.2f} s, seed {self.seed}"
        rows = [(label, f"unknown{verdict}"), ("Method", f"{self.method}, {effort}")]
        if math.isfinite(self.log10) and math.isfinite(error := self.relative_error):
            digits = min(10, max(4, 2 - math.floor(math.log10(error)))) if error > 0 else 4
            low = scientific(self.log10 + math.log10(1 - error), digits) if error < 1 else "0"
            high = min(self.log10 + math.log10(1 + error), 0.0 if self.interval[1] == 1 else math.inf)
            rows[:1] = [
                (label, f"{scientific(self.log10, digits)} ± {100 * error:.{2 if error < 1 else 3}g}%{verdict}"),
                (f"{100 * self.confidence:g}% interval", f"{low} to {scientific(high, digits)}"),
            ]
        return rows


def scientific(log10: float, digits: int = 4) -> str:
    """A number written from its logarithm, so that it can lie outside the range of a float."""
    if not math.isfinite(log10):
        return "0" if log10 < 0 else "infinite"
    if -2 <= log10 < digits - 1:
        return f"{10**log10:#.{digits}g}"
    exponent = math.floor(log10)
    mantissa, _, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".partition("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def exponential(logarithm: float) -> float:
    """exp, overflowing to infinity instead of raising."""
    return math.exp(logarithm) if logarithm < 709.78 else math.inf


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
