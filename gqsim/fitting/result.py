"""The result of a fit."""

import textwrap
from dataclasses import dataclass, fields
from typing import Any

from gqsim.laws import Arrivals


@dataclass(frozen=True)
class Fit:
    """A law or an arrival process fitted to measured data.

    `law` goes to `Station` if `kind` is "durations", and to `Source` if it is "timestamps"; `line` says the same in
    a model file. `count`, `mean`, `cv` and `largest` describe the durations, or the gaps between arrivals.
    `distance` is the largest gap between their distribution function and the law's (Kolmogorov-Smirnov), and the fit
    is `good` if that is at most `tolerance`. `alternatives` holds (family, distance) for the others tried, best first.
    """

    kind: str
    family: str
    law: Arrivals
    line: str
    count: int
    mean: float
    cv: float
    largest: float
    distance: float
    tolerance: float
    alternatives: tuple[tuple[str, float], ...]
    warnings: tuple[str, ...]

    @property
    def good(self) -> bool:
        """Whether the law is as close to the data as chance or practical use allows."""
        return self.distance <= self.tolerance

    def to_dict(self) -> dict[str, Any]:
        """Everything but `law`, as JSON can hold it."""
        plain = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "law"}
        return plain | {"good": self.good, "alternatives": dict(self.alternatives), "warnings": list(self.warnings)}

    def summary(self) -> str:
        """The line to paste and how well it fits, without the warnings."""
        what = "durations" if self.kind == "durations" else "gaps between arrivals"
        verdict = "good" if self.good else "poor"
        rows = [
            self.line,
            "",
            f"data   {self.count:,} {what}: mean {self.mean:.6g}, cv {self.cv:.3g}, largest {self.largest:.6g}",
            f"fit    {self.family}, {verdict}: Kolmogorov-Smirnov distance {self.distance:.2g} "
            f"(up to {self.tolerance:.2g} is good)",
        ]
        if self.alternatives:
            rows.append("others " + ", ".join(f"{name} {distance:.2g}" for name, distance in self.alternatives[:4]))
        return "\n".join(rows)

    def __str__(self) -> str:
        notes = [textwrap.fill(f"warning: {warning}", 100, subsequent_indent="  ") for warning in self.warnings]
        return "\n".join([self.summary(), "", *notes])
