"""Where cycles begin and end, and what the plain run that starts them must see."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gqsim._kernels.cycles import Cut
from gqsim._kernels.goal import Reward
from gqsim.analysis.fluid import Fluid
from gqsim.analysis.memory import event_rate
from gqsim.common.frozen import Array
from gqsim.engines.jobs import Job
from gqsim.estimands.goals import Goal
from gqsim.importance.forms import Terms
from gqsim.methods.survey import Survey
from gqsim.table.draft import Role, Work
from gqsim.table.table import Counts, Table

# A set that holds fewer of the plain run's states than this is too long a way back.
HANDY = 0.01
# In the network's memories.
WARM_UP = 4
# Times that the plain run must make each move that matters.
SIGHTINGS = 50
# At least this share of the plain run's states lie above the cut, or cycles would seldom start.
ABOVE_THE_CUT = 0.2
# Keeps rounding from deciding on which side of the cut a state is.
MARGIN = 1e-6
# A service is bursty if its tail falls by less than this in one mean, or it can be so many means long.
SLOW_TAIL, LONGEST = 0.25, 10
# Where samples are spans of time: how many there are in a period, and the fewest events in one.
SPANS_IN_A_PERIOD, EVENTS_IN_A_SPAN = 256, 16


def cut_for(goals: Collection[Goal], survey: Survey) -> Cut:
    """Cycles run from empty to empty where those are independent and short, and else between states of low h."""
    used = np.count_nonzero(survey.table.network.throughput)
    # While a station that the guide ignores stays busy, a cycle would hold any number of attempts.
    if not survey.regenerates or not all(
        goal.is_first_entry and len(goal.watched(survey.table)) >= used for goal in goals
    ):
        return Cut.LOW
    is_own_cycle = used == 1 and all(goal.reward == Reward.OVERFLOWS for goal in goals)
    return Cut.EMPTY if survey.empty_share >= HANDY or is_own_cycle else Cut.LOW


def from_empty(job: Job, survey: Survey) -> Job:
    """The job with busy cycles as its cycles: each on its own where they are independent, else along a plain run."""
    job = replace(job, cut=Cut.EMPTY)
    return (
        replace(job, restarts=True)
        if job.goal.reward == Reward.OVERFLOWS and survey.regenerates
        else along_run(job, survey)
    )


def along_run(job: Job, survey: Survey) -> Job:
    """The job with a warm-up. Where something goes round by the clock, its samples are spans of time."""
    table, job = job.table, replace(job, warm_up=WARM_UP * survey.memory)
    is_clocked = np.isin(table.duties["work"], [Work.BREAKDOWN, Work.SOURCE]) & (table.activities["rate"] == 0)
    stages = [a for a in np.flatnonzero(is_clocked) if table.places["share"][table.activities["place"][a]] > 0]
    if not stages:
        return job
    period = max(table.laws[a].mean / table.places["share"][table.activities["place"][a]] for a in stages)
    pace = event_rate(table.network)
    return replace(job, span=max(period / SPANS_IN_A_PERIOD, EVENTS_IN_A_SPAN / pace), warm_time=job.warm_up / pace)


def low_cut(guide: Terms, states: Counts, outside: int) -> float:
    """The guide's median over `states`, or lower if too few of them would lie above it."""
    heights = np.sort(guide.log_h(states, outside))
    lower = heights[heights < heights[-math.ceil(ABOVE_THE_CUT * len(heights))] - 10 * MARGIN]
    return float(min(heights[(len(heights) - 1) // 2], lower[-1] if len(lower) else heights[0])) + MARGIN


def vacant_places(fluid: Fluid, watched: Collection[int], survey: Survey) -> Counts:
    """The places that must be empty where a cycle ends, as far as that leaves the plain run a way back.

    A service or a repair that can last very long has to start under the tilt: the plain run would seldom draw a long
    one, and the guide cannot see from the counts that it has. So has each trial of a server that seldom fails.
    """
    table, states = survey.table, survey.states
    is_bursty = [
        law.abscissa * law.mean < SLOW_TAIL or LONGEST * law.mean < law.support[1] < math.inf for law in table.laws
    ]
    places = table.activities["place"][: len(table.laws)]
    is_holding = (table.duties["work"][: len(places)] == Work.SERVICE) | (table.roles[places] == Role.REPAIR)
    bursty = [place for place in places[is_holding & is_bursty].tolist() if table.station_at[place] in watched]
    vacant = [place for place in table.trials.tolist() if table.station_at[place] in watched]
    for place in sorted(bursty, key=lambda place: (fluid.decays[table.station_at[place]], place)):
        if np.count_nonzero(states[:, place] == 0) >= HANDY * len(survey.states):
            states, vacant = states[states[:, place] == 0], [*vacant, place]
    return np.array(vacant, np.int64)


def move_rates(table: Table) -> Array:
    """About how often each move of a service, a source or a breakdown is tried in a unit of time."""
    network, count = table.network, len(table.laws)
    places, duties = table.activities["place"][:count], table.duties[:count]
    at_work = np.zeros(len(table.places))
    for first in np.flatnonzero(table.places["count"]):
        tokens, phases = table.places[["count", "phases"]][first]
        at_work[first : first + phases] = tokens * (
            table.places["share"][first : first + phases] if phases > 1 else 1.0
        )
    firings = at_work[places] / [law.mean for law in table.laws]
    served = network.throughput / np.maximum(network.loads, 1.0)
    for a in np.flatnonzero((duties["work"] == Work.SERVICE) & (table.roles[places] != Role.DISPLACED)):
        firings[a] = served[duties["station"][a]] * table.kinds[table.kind_at[places[a]]].mix
    moves = table.moves[: table.move_count]
    return moves["share"] * np.pad(firings, (0, len(table.activities) - count))[moves["activity"]]


def rarest_share(table: Table) -> float:
    """Of all events, the share of the move that is tried least."""
    rates = move_rates(table)
    return float(rates[rates > 0].min()) / event_rate(table.network)


def least_plain_events(job: Job, watched: Collection[int], rtol: float) -> float:
    """How long the plain run must be to have seen every rare move that can matter, since it alone starts the cycles.

    A move matters if the time that follows it, weighted by the guide, is a tenth of the precision. With no climb there
    is no guide to say, and every move does.
    """
    if job.cut == Cut.NOWHERE:
        return SIGHTINGS / rarest_share(job.table)
    table, pace = job.table, event_rate(job.table.network)
    enters, shares = table.moves["enters"][: table.move_count], move_rates(table) / pace
    stays, timed = np.zeros(len(table.places)), table.activities[: len(table.laws)]
    is_leaving = table.moves["leaves"][timed["first_move"]] == timed["place"]
    stays[timed["place"][is_leaving]] = np.array([law.mean for law in table.laws])[is_leaving]
    is_at = np.isin(table.roles, [Role.WAITING, Role.BATCH, Role.PENDING])
    stays[is_at] = table.network.traffic.service[table.station_at[is_at]]
    stays[(table.station_at >= 0) & ~np.isin(table.station_at, list(watched))] = 0.0
    effects = shares * np.exp(np.minimum(job.guide.high[: len(enters)], 700.0)) * stays[enters] * pace
    return SIGHTINGS / float(shares[effects > rtol / 10].min(initial=math.inf))
