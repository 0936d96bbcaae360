"""What a table keeps track of. The order and the classes of customers are kept only where something needs them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Detail:
    """Stations and sources are given by position."""

    apart: Collection[int] = ()  # sources whose customers are told from all others throughout
    start: Mapping[int, int] = field(default_factory=dict)  # the lengths at time 0
    waited: Collection[int] = ()  # stations at which it matters just when a service starts
    seated: Collection[int] = ()  # stations that keep those who wait apart from those in service, needed or not
    tags: bool = False  # a customer may be tagged and followed
    tags_class: bool = False  # and then must keep its class, which therefore cannot be drawn late
    deadline: float | None = None  # from the tag or, with no tags, from time 0
    epochs: int = 1  # the equal parts of the deadline, which let a guide depend on the time
    staged: bool = False  # long and steady times are cut into stages, for the same reason
    tries_failures: bool = False  # a rare failure is one of many trials, each of which a guide can favour
    phased: bool = False  # phase-type times are written out as places
    phased_at: Collection[int] = ()  # or only the services of these stations
    drops: bool = False  # each move that brings a customer has a form that drops it, to keep a chain finite
    forgets_order: bool = False  # no line has a record, so the next customer is one drawn at random
    forgets_routes: bool = False  # classes that differ only in where they go next are merged
    lumped: bool = False  # the network is one balanced pool, and only the number at each length is kept
    room: int = 8192  # the longest line that is recorded, where no capacity bounds it
