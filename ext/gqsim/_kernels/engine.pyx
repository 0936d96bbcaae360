"""The base of both engines: it owns a path, and chooses moves and their customers under the guide."""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from gqsim._kernels.goal cimport ANY_TIME, Worth
from gqsim._kernels.guide cimport LATTICE, unpack_guide
from gqsim._kernels.random cimport uniform
from gqsim._kernels.table cimport (
    SELF, address, ahead_in, at_work, find_shares, made, move_in_lines, move_tag, put_start, unpack
)

from gqsim._kernels import records

# The ratio of a move that the guide would rule out, or favour without bound, is held within this factor of 1.
cdef double EXTREME = 1e6


cdef class Engine:
    """Moves one path on, an event at a time. Subclasses supply `begin`, `step` and `retilt`."""

    def __init__(self, job):
        cdef int64_t i
        table, goal, guides = job.table, job.goal, [job.guide, *job.tagged_guides]
        self.job, self.table = job, unpack(table)
        self.goal = Goal(
            goal.reward, <Target*> address(goal.targets, records.TARGET), goal.total[0], goal.total[1],
            <Worth*> address(goal.worths, records.WORTH), table.epochs or 2**62, goal.due, goal.waits,
        )
        self.guide_memory = np.zeros(len(guides) * sizeof(Guide), np.uint8), job.guide_at
        self.guides = <Guide*> address(self.guide_memory[0], np.uint8)
        self.guide_at = <int64_t*> address(self.guide_memory[1], np.int64)
        for i in range(len(guides)):
            self.guides[i] = unpack_guide(guides[i], &self.table)
        self.guide = self.guides[0]
        self.interval = min([guide.interval for guide in guides])
        self.tilted_stages = job.tilts << CLIMBING | job.persists << ARRIVED | job.tilts_tagged << FOLLOWING
        self.tilts_moves = job.clocks is None or not job.clocks.heavy_only
        self.log_cut, self.is_stationary = job.log_cut, job.warm_up > 0 and not job.restarts
        self.guided = any([guide.varies for guide in guides])
        self.refuses = table.refuses
        self.ratio_count = max(job.guide.width, table.move_count) if job.is_eager else 0

    cdef char* allocate(self, int64_t extra) except NULL:
        """Lay out a path with `extra` bytes for the engine, and return where those are."""
        cdef int64_t term_count = max([guide.term_count for guide in (self.job.guide, *self.job.tagged_guides)])
        cdef int64_t common = sizeof(Path) + 8 * (self.table.size + term_count + self.ratio_count)
        self.size = common + (extra + 7) // 8 * 8
        self.memory = np.zeros(self.size, np.uint8)
        self.path = <Path*> address(self.memory, np.uint8)
        self.x = <int64_t*> (self.path + 1)
        self.terms = <double*> (self.x + self.table.size)
        self.ratios = self.terms + term_count
        self.workspace = np.zeros(self.table.move_count + self.table.place_count + term_count)
        self.shares = <double*> address(self.workspace, np.float64)
        self.trial = <int64_t*> (self.shares + self.table.move_count)
        if self.job.table.places["phases"].max() == 1:
            self.clear()
            self.blank_memory = self.memory.copy()
            self.blank = <char*> address(self.blank_memory, np.uint8)
        return <char*> self.path + common

    cdef void empty(self) noexcept nogil:
        """Go to the state at time 0."""
        if self.blank == NULL:
            self.clear()
        else:
            memcpy(self.path, self.blank, self.size)
        self.begin()

    cdef void clear(self) noexcept nogil:
        memset(self.path, 0, self.size)
        self.path.weight, self.path.inside, self.path.instant = 1, True, -1
        self.path.height.value = self.path.height.inverse = 1
        self.path.ceiling = self.path.deadline = INFINITY
        put_start(&self.table, self.x, &self.stream, self.is_stationary)
        self.take_guide()
        fold(self)

    cdef void begin(self) noexcept nogil:
        """Set the engine's own part of an empty path."""

    cdef int64_t step(self) noexcept nogil:
        """Run to the next event, set `elapsed`, and return the move that was made."""
        return DEADLINE

    cdef void retilt(self, bint afresh) noexcept nogil:
        """Give running clocks the tilt that the path now calls for; if `afresh`, draw anew even those that have it."""

    cdef void start_timer(self) noexcept nogil:
        """Start the deadline of a customer who has just been tagged."""

    cdef double running_ratio(self) noexcept nogil:
        """The log-likelihood ratio of the running clocks having lasted until now."""
        return 0

    cdef void take_guide(self) noexcept nogil:
        """Put in force the guide for the tagged customer's seat, or for a path with none."""
        if self.guide_at[self.x[self.table.tag]] >= 0:
            self.guide = self.guides[self.guide_at[self.x[self.table.tag]]]

    cdef Height height_of(self, int64_t* x) noexcept nogil:
        """h in a state with a tag, from scratch. A state that its guide does not know is as high as can be."""
        cdef Height height = Height(0, 1, 1, 0)
        cdef int64_t guide = self.guide_at[x[self.table.tag]]
        if guide >= 0:
            restate(self.guides + guide, x, <double*> self.trial + self.table.place_count, &height)
        return height

    cdef double tried_ratio(self, int64_t m, Relation where) noexcept nogil:
        """A guide's ratios assume that whoever leaves the tagged customer's line is ahead. For others, try the move."""
        cdef int64_t form = made(&self.table, self.x, m)
        cdef bint ends = where == SELF and self.goal.worths[form].ends
        if ends and self.goal.due == ANY_TIME:
            return 1
        if ends and self.guide.form == LATTICE:
            return self.guide.steers[form].factor
        memcpy(self.trial, self.x, 8 * self.table.place_count)
        if ends:
            # Terms keep the worth of the tagged customer's last step on the timer's place.
            self.trial[self.table.timer] = 0
        else:
            change_counts(&self.table, self.trial, self.table.moves + form)
            move_tag(&self.table, self.trial, self.table.moves + form, where)
        cdef Height after = self.height_of(self.trial)
        cdef double change = after.value / self.path.height.value
        if after.log_scale != self.path.height.log_scale:
            change *= exp(after.log_scale - self.path.height.log_scale)
        return min(max(change, self.guide.steers[form].factor if self.guide.form == LATTICE else 1 / EXTREME), EXTREME)

    cdef double mean_ratio(self, Activity* activity, int64_t rank) noexcept nogil:
        """The factor by which the activity's firing changes h, in the mean over its moves.

        For a given rank, it leaves each move's part of that in `shares`.
        """
        cdef double total = 0, share
        cdef int64_t m, ahead, own, count
        if rank == ANYONE and self.path.stage == FOLLOWING:
            ahead, count = ahead_in(&self.table, self.x, activity.place), at_work(activity, self.x)
            if 0 <= ahead < count:
                own = self.x[self.table.tag] - 1 == activity.place
                total = ahead * self.mean_ratio(activity, 0) if ahead else 0
                total += self.mean_ratio(activity, ahead) if own else 0
                total += (count - ahead - own) * self.mean_ratio(activity, count - 1) if ahead + own < count else 0
                return total / count
        if activity.chooses:
            find_shares(&self.table, activity, self.x, self.shares)
        for m in range(activity.first_move, activity.first_move + activity.moves):
            share = self.shares[m] if activity.chooses else self.table.moves[m].share
            self.shares[m] = share * move_ratio(self, m, max(rank, 0)) if share > 0 else 0
            total += self.shares[m]
        return total

    cdef int64_t pick_rank(self, Activity* activity) noexcept nogil:
        """Which of those at work an exponential time has come up for."""
        cdef int64_t count = at_work(activity, self.x), rank = <int64_t> (uniform(&self.stream) * count), ahead, own
        if count < 2 or self.path.stage != FOLLOWING or not (self.tilts_moves and is_tilting(self)):
            return rank
        ahead, own = ahead_in(&self.table, self.x, activity.place), self.x[self.table.tag] - 1 == activity.place
        if not 0 <= ahead < count:
            return rank
        cdef double mean = self.mean_ratio(activity, ANYONE), point = uniform(&self.stream) * mean * count
        point -= ahead * self.mean_ratio(activity, 0) if ahead else 0
        if point < 0:
            rank = <int64_t> (uniform(&self.stream) * ahead)
        elif own and (ahead + 1 == count or point < self.mean_ratio(activity, ahead)):
            rank = ahead
        else:
            rank = ahead + own + <int64_t> (uniform(&self.stream) * (count - ahead - own))
        self.path.weight *= mean / self.mean_ratio(activity, rank)
        return rank

    cdef int64_t pick_move(self, Activity* activity, int64_t rank) noexcept nogil:
        """The move that an activity with several tries, in proportion to its share times its ratio."""
        cdef int64_t m, chosen = -1
        cdef bint tilts = self.tilts_moves and is_tilting(self)
        cdef double total = 1, point, share
        if tilts:
            total = self.mean_ratio(activity, rank)
        elif activity.chooses:
            find_shares(&self.table, activity, self.x, self.shares)
        point = uniform(&self.stream) * total
        for m in range(activity.first_move, activity.first_move + activity.moves):
            share = self.shares[m] if tilts or activity.chooses else self.table.moves[m].share
            if share > 0:
                chosen, point = m, point - share
                if point < 0:
                    break
        if tilts:
            self.path.weight *= total / move_ratio(self, chosen, rank)
        return chosen

    cdef void make_in_order(self, int64_t m, int64_t rank) noexcept nogil:
        cdef Move* move = self.table.moves + m
        cdef Relation where = relation(&self.table, self.x, move.leaves, rank)
        cdef bint is_foreseen = where == APART or where == AHEAD
        self.tagged_moved = where == SELF
        if self.guided and is_foreseen:
            follow(&self.guide, &self.table, m, self.x, self.terms, &self.path.height)
        self.spilled |= not move_in_lines(&self.table, self.x, move, rank)
        make_counts(self, move)
        if self.x[self.table.tag]:
            move_tag(&self.table, self.x, move, where)
        if not is_foreseen and self.x[self.table.tag]:
            self.take_guide()
            restate(&self.guide, self.x, self.terms, &self.path.height)
            self.path.outdated = max(self.path.outdated, <int64_t> self.tagged_moved)
