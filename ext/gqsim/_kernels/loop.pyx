"""The continuous-time engine: a clock for each server and source at work, and the earliest fires next.

Clocks are numbered in the order in which they fire at one instant.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from gqsim._kernels.calendar cimport (
    FEW, Calendar, Node, cancel_all, due_time, earliest, leaves_for, restart_at, schedule
)
from gqsim._kernels.engine cimport (
    ANYONE, DEADLINE, FOLLOWING, PLAIN, SILENT, Engine, Path, find_ratios, is_coasting, is_tilting, make, move_ratio,
    rough_log
)
from gqsim._kernels.laws cimport (
    EXPONENTIAL, FIXED, Draw, Tilt, can_redraw, draw, draw_beyond, forget_phase, is_settled, log_tail_ratio,
    next_phase
)
from gqsim._kernels.table cimport CLOCK, Activity, Move, Place, address, at_work, is_enabled, made, speed

from gqsim._kernels import records

cdef extern from *:
    # A double's bits, less those of 1, are close to its base-2 logarithm.
    const int64_t ONE "0x3FF0000000000000"
    const double OCTAVES_IN_A_BIT "0x1p-52"

# The window must see a path at least this often, in nats of its weight. One long wait for a sped-up clock would
# otherwise give a weight with a Pareto tail.
cdef double STRIDE = 1.2
# A running clock takes a new tilt once its gain has moved this far: under an old one, the events that now matter are
# rare, and have large weights. The errors of an activity's running clocks add up, so they share a tolerance.
cdef double TOLERANCE = 0.4, JOINT_TOLERANCE = 0.6
# A clock with a lower gain than this is looked at after every event. Were it left so once the reason had gone, the
# paths on which it fires next would hardly ever be sampled.
cdef double HELD_BACK = -2.0


@cython.final
cdef class Loop(Engine):
    cdef Timer* timers
    cdef Tilt* laws
    cdef double* tables
    cdef Owner* owners
    cdef Shortcut* shortcuts
    cdef int64_t clock_count
    cdef bint refreshes, pauses
    cdef int64_t sluggishness
    # In the path:
    cdef Calendar calendar
    cdef Clock* clocks
    cdef Pace* paces
    cdef int64_t* slots  # each activity's clocks, the running ones first
    cdef int64_t* stale  # the activities that have yet to follow the state

    def __init__(self, job):
        Engine.__init__(self, job)
        clocks = job.clocks
        self.timers = <Timer*> address(clocks.timers, records.TIMER)
        self.laws = <Tilt*> address(clocks.tilts, records.TILT)
        self.tables = <double*> address(clocks.tables, np.float64)
        self.owners = <Owner*> address(clocks.owners, records.OWNER)
        self.shortcuts = <Shortcut*> address(clocks.shortcuts, records.SHORTCUT)
        self.clock_count = len(clocks.owners)
        self.calendar = Calendar(NULL, leaves_for(self.clock_count), clocks.tie, clocks.horizon)
        self.refreshes, self.sluggishness, self.pauses = job.is_curved, job.sluggishness, job.window is not None
        self.calendar.nodes = <Node*> self.allocate(
            2 * sizeof(Node) * self.calendar.leaves + (sizeof(Clock) + 8) * self.clock_count
            + (sizeof(Pace) + 8) * self.table.activity_count
        )
        self.clocks = <Clock*> (self.calendar.nodes + 2 * self.calendar.leaves)
        self.paces = <Pace*> (self.clocks + self.clock_count)
        self.slots = <int64_t*> (self.paces + self.table.activity_count)
        self.stale = self.slots + self.clock_count

    cdef void begin(self) noexcept nogil:
        cdef int64_t i
        cancel_all(&self.calendar)
        for i in range(self.clock_count):
            self.slots[i], self.clocks[i].slot, self.clocks[i].tilt = i, i, -1
        for i in range(self.table.activity_count):
            # A schedule has many stages, and one at a time.
            if self.table.activities[i].place <= self.table.outside or self.x[self.table.activities[i].place]:
                self.mark_stale(i)
        self.settle()

    cdef int64_t step(self) noexcept nogil:
        cdef Path* path = self.path
        if path.instant >= 0:
            self.elapsed = 0
            return self.fire_instant(self.table.activities + path.instant)
        cdef double due, tie = self.calendar.tie
        cdef int64_t c = earliest(&self.calendar, &due), a = self.owners[c].activity, m = self.owners[c].first_move
        cdef int64_t rank = 0
        # A span leaves the events at its end to the next.
        if due + tie >= path.deadline:
            self.pass_to(max(path.deadline, path.now))
            return DEADLINE
        if path.theta * (due - path.now) > STRIDE and self.pauses:
            self.pass_to(path.now + STRIDE / path.theta)
            return SILENT
        self.pass_to(due if due - path.now > tie else path.now)
        if self.owners[c].staged and self.goes_on(c, a):
            return SILENT
        if self.clocks[c].draw.is_long:
            self.add_burden(-self.timers[a].burden)
        if self.table.keeps_order or self.timers[a].is_ordered:
            rank = self.pick_rank(self.table.activities + a) if self.timers[a].pooled else self.rank_of(c, a)
        if self.owners[c].moves > 1:
            m = self.pick_move(self.table.activities + a, rank)
        if self.refuses:
            m = made(&self.table, self.x, m)
        make(self, m, rank)
        if self.shortcuts[m].own >= 0:
            self.update_ratios()
            self.take_shortcut(c, a, self.shortcuts + m)
        else:
            path.until_refresh *= not self.timers[a].is_abrupt
            self.stop(c, a, self.clocks[c].draw.log_ratio, self.clocks[c].prepaid)
            self.follow_up(self.table.moves + m, a)
            if self.clocks[c].tilt < 0:
                schedule(&self.calendar, c, INFINITY)
        self.review_tilts()
        return m

    cdef inline void take_shortcut(self, int64_t c, int64_t a, Shortcut* short) noexcept nogil:
        cdef Path* path = self.path
        cdef Clock* clock = self.clocks + c
        path.log_weight += clock.draw.log_ratio
        path.paid -= clock.prepaid
        path.theta -= clock.theta * self.paces[a].speed
        if self.x[short.own_place] > 0:
            schedule(&self.calendar, c, path.now + self.set_clock(c, a, self.paces[a].speed) * self.paces[a].slowness)
        else:
            clock.tilt, self.paces[a].running = -1, 0
            schedule(&self.calendar, c, INFINITY)
        if self.x[short.next_place] == 1:
            self.paces[short.next].running = 1
            schedule(&self.calendar, short.next_clock, path.now + self.set_clock(short.next_clock, short.next, 1))

    cdef int64_t fire_instant(self, Activity* activity) noexcept nogil:
        """Move the customer at the front of a seat, and stop or hand on the clock that it has there."""
        cdef int64_t tried = self.pick_move(activity, 0) if activity.moves > 1 else activity.first_move
        cdef int64_t m = made(&self.table, self.x, tried)
        cdef Move* move = self.table.moves + m
        cdef int64_t a = self.table.places[move.leaves].timer, age_rank, c
        if a >= 0 and not self.timers[a].pooled:
            age_rank = self.x[move.leaves] - 1 if self.timers[a].is_stack else 0
            if age_rank < self.paces[a].running:
                c = self.slots[self.timers[a].first_clock + age_rank]
                if move.carries == CLOCK:
                    self.hand_on(c, a, self.table.places[move.enters].timer)
                else:
                    self.cancel(c, a)
        make(self, m, 0)
        self.follow_up(move, move.activity)
        self.review_tilts()
        return m

    cdef void follow_up(self, Move* move, int64_t a) noexcept nogil:
        """The long way after a move of activity `a`: see to every activity that it can have changed."""
        cdef int64_t i
        self.update_ratios()
        # Otherwise it is among the dependents of the place that was left.
        if self.table.activities[a].place != move.leaves:
            self.mark_stale(a)
        self.mark_dependents(self.table.places + move.leaves)
        self.mark_dependents(self.table.places + move.enters)
        for i in range(move.first_change, move.first_change + move.changes):
            self.mark_dependents(self.table.places + self.table.changes[i].place)
        self.settle()

    cdef inline void mark_dependents(self, Place* place) noexcept nogil:
        cdef int64_t i
        for i in range(place.first_dependent, place.first_dependent + place.dependents):
            self.mark_stale(self.table.lists[i])

    cdef inline void mark_stale(self, int64_t a) noexcept nogil:
        if self.table.activity_count == self.table.timed_count:
            # With no instant activities, the state will not change again before time passes.
            self.update_clocks(a)
        elif not self.paces[a].is_stale:
            self.paces[a].is_stale, self.stale[self.path.stale] = True, a
            self.path.stale += 1

    cdef inline void settle(self) noexcept nogil:
        if self.path.stale:
            self.settle_stale()

    cdef void settle_stale(self) noexcept nogil:
        """Find the next instant activity. Only when there is none do the clocks follow the state."""
        cdef int64_t i, a, first = self.table.activity_count
        for i in range(self.path.stale if first > self.table.timed_count else 0):
            a = self.stale[i]
            if self.table.timed_count <= a < first and is_enabled(&self.table, a, self.x, self.shares):
                first = a
        self.path.instant = first if first < self.table.activity_count else -1
        if self.path.instant >= 0:
            return
        for i in range(self.path.stale):
            a = self.stale[i]
            self.paces[a].is_stale = False
            if a < self.table.timed_count:
                self.update_clocks(a)
        self.path.stale = 0

    cdef void start_timer(self) noexcept nogil:
        self.mark_dependents(self.table.places + self.table.timer)
        if self.path.instant < 0:
            self.settle()

    cdef inline void review_tilts(self) noexcept nogil:
        if self.path.outdated:
            self.retilt(False)
        elif self.refreshes and is_tilting(self):
            self.path.until_refresh -= 1
            if self.path.until_refresh <= 0 and self.path.instant < 0:
                self.refresh_tilts()

    cdef void retilt(self, bint afresh) noexcept nogil:
        cdef int64_t a, i, c, wanted
        self.update_ratios()
        afresh |= self.path.outdated == 2
        # Between instant moves a timed one cannot happen, and has no ratio to speak of.
        self.path.outdated = (1 + afresh) * (self.path.instant >= 0 and is_tilting(self))
        if self.path.outdated:
            return
        for a in range(self.table.timed_count):
            wanted = -1
            for i in range(self.timers[a].first_clock, self.timers[a].first_clock + self.paces[a].running):
                c = self.slots[i]
                if self.clocks[c].draw.is_long and is_tilting(self):
                    continue
                if wanted < 0 or self.path.stage == FOLLOWING:
                    wanted = self.tilt_for(c, a)
                if wanted != self.clocks[c].tilt or (afresh and self.laws[wanted].family != FIXED):
                    self.redraw(c, a, wanted)
        if self.path.outdated:
            self.retilt(False)

    cdef double running_ratio(self) noexcept nogil:
        cdef double total = 0
        cdef int64_t a, i
        for a in range(self.table.timed_count):
            for i in range(self.timers[a].first_clock, self.timers[a].first_clock + self.paces[a].running):
                total += self.ratio_so_far(self.slots[i], a)
        return total

    cdef inline double ratio_so_far(self, int64_t c, int64_t a) noexcept nogil:
        cdef Tilt* tilt = self.laws + self.clocks[c].tilt
        cdef Draw* drawn = &self.clocks[c].draw
        cdef double age = drawn.work - self.work_left(c, a)
        if is_settled(tilt, self.tables, &self.stream, age, drawn):
            return drawn.log_ratio
        return log_tail_ratio(tilt, self.laws + tilt.plain, self.tables, age, drawn)

    cdef void refresh_tilts(self) noexcept nogil:
        """The more clocks run, the more seldom this is done, so that the cost of an event stays flat."""
        cdef int64_t a, i, c, wanted, running = 0
        cdef double gain, tolerance, ratio = 1
        for a in range(self.table.timed_count):
            running += self.paces[a].running
            if self.paces[a].running <= (self.paces[a].drawn_at == self.path.countdown):
                continue
            if self.timers[a].tilts < 2 or self.paces[a].speed == 0:
                continue
            tolerance = TOLERANCE if self.paces[a].running < 3 else JOINT_TOLERANCE / sqrt(self.paces[a].running)
            for i in range(self.paces[a].running):
                c = self.slots[self.timers[a].first_clock + i]
                if i == 0 or self.path.stage == FOLLOWING:
                    ratio = self.clock_ratio(c, a)
                # Most clocks are cleared by the first test, which is the cheap one.
                gain = self.laws[self.clocks[c].tilt].gain
                if fabs(rough_log(ratio) - gain) > tolerance:
                    wanted = self.tilt_at(a, ratio)
                    if fabs(self.laws[wanted].gain - gain) > tolerance and not self.clocks[c].draw.is_long:
                        self.redraw(c, a, wanted)
        self.path.until_refresh = (running + FEW - 1) // FEW * self.sluggishness
        if self.path.until_refresh > 1 and self.is_any_held_back():
            self.path.until_refresh = 1
        if self.path.outdated:
            self.retilt(False)

    cdef inline bint is_any_held_back(self) noexcept nogil:
        cdef int64_t a, i
        for a in range(self.table.timed_count):
            for i in range(self.timers[a].first_clock, self.timers[a].first_clock + self.paces[a].running):
                if self.laws[self.clocks[self.slots[i]].tilt].gain < HELD_BACK:
                    return True
        return False

    cdef inline void pass_to(self, double time) noexcept nogil:
        cdef Path* path = self.path
        self.elapsed = time - path.now
        path.paid += path.theta * self.elapsed
        path.now = time
        if time > self.calendar.horizon:
            restart_at(&self.calendar, time)
            path.deadline -= time
            path.now = 0

    cdef inline void run_for(self, int64_t c, int64_t a, double work) noexcept nogil:
        cdef double time = work * self.paces[a].slowness if self.paces[a].speed > 0 else INFINITY
        self.clocks[c].left = work
        schedule(&self.calendar, c, self.path.now + time)

    cdef inline double work_left(self, int64_t c, int64_t a) noexcept nogil:
        if self.paces[a].speed == 0:
            return self.clocks[c].left
        # Exactly, since a clock of age 0 is a special case.
        if due_time(&self.calendar, c) == self.path.now + self.clocks[c].draw.work * self.paces[a].slowness:
            return self.clocks[c].draw.work
        cdef double time = max(due_time(&self.calendar, c) - self.path.now, 0.0)
        return min(time * self.paces[a].speed, self.clocks[c].draw.work)

    cdef inline int64_t rank_of(self, int64_t c, int64_t a) noexcept nogil:
        """How many of its seat are before the customer whose clock this is."""
        cdef int64_t older = self.clocks[c].slot - self.timers[a].first_clock
        return self.x[self.table.activities[a].place] - 1 - older if self.timers[a].is_stack else older

    cdef inline void update_ratios(self) noexcept nogil:
        if self.ratio_count and PLAIN < self.path.stage < FOLLOWING:
            find_ratios(self)

    cdef inline double clock_ratio(self, int64_t c, int64_t a) noexcept nogil:
        cdef Activity* activity = self.table.activities + a
        if activity.moves == 1 and self.path.stage != FOLLOWING:
            return move_ratio(self, activity.first_move, 0)
        return self.mean_ratio(activity, ANYONE if self.timers[a].pooled else self.rank_of(c, a))

    cdef inline int64_t tilt_at(self, int64_t a, double ratio) noexcept nogil:
        cdef Timer* timer = self.timers + a
        cdef int64_t word
        memcpy(&word, &ratio, 8)
        cdef double octaves = (word - ONE) * OCTAVES_IN_A_BIT, position = octaves / (fabs(octaves) + 1)
        return timer.plain + <int64_t> min(max((position - timer.low) * timer.density + 1.5, 1.0), <double> timer.tilts)

    cdef inline int64_t tilt_for(self, int64_t c, int64_t a) noexcept nogil:
        cdef Timer* timer = self.timers + a
        if not is_tilting(self):
            return timer.plain
        return timer.plain + timer.tilts if timer.tilts < 2 else self.tilt_at(a, self.clock_ratio(c, a))

    cdef inline double set_clock(self, int64_t c, int64_t a, double pace) noexcept nogil:
        """Draw a clock's work, under the tilt that the path calls for now."""
        cdef Clock* clock = self.clocks + c
        cdef int64_t tilt = self.timers[a].plain if self.path.stage == PLAIN else self.tilt_for(c, a)
        draw(self.laws + tilt, self.tables, &self.stream, &clock.draw)
        clock.tilt, clock.theta, self.paces[a].drawn_at = tilt, self.laws[tilt].theta, self.path.countdown
        clock.prepaid = clock.theta * clock.draw.work
        self.path.theta += clock.theta * pace
        self.path.until_refresh *= self.laws[tilt].gain >= HELD_BACK
        if clock.draw.is_long:
            self.add_burden(self.timers[a].burden)
        return clock.draw.work

    cdef inline int64_t take_idle(self, int64_t a) noexcept nogil:
        self.paces[a].running += 1
        return self.slots[self.timers[a].first_clock + self.paces[a].running - 1]

    cdef inline void stop(self, int64_t c, int64_t a, double log_ratio, double paid) noexcept nogil:
        """Make a clock idle, and trade what was paid on account for its true likelihood ratio."""
        cdef int64_t slot = self.clocks[c].slot, last = self.timers[a].first_clock + self.paces[a].running - 1, later
        self.path.log_weight += log_ratio
        self.path.paid -= paid
        self.path.theta -= self.clocks[c].theta * self.paces[a].speed
        self.clocks[c].tilt = -1
        self.paces[a].running -= 1
        while slot < last:
            later = slot + 1 if self.timers[a].is_ordered else last
            self.slots[slot] = self.slots[later]
            self.clocks[self.slots[slot]].slot, slot = slot, later
        self.slots[last], self.clocks[c].slot = c, last

    cdef void cancel(self, int64_t c, int64_t a) noexcept nogil:
        """Stop a clock before its time."""
        cdef Clock* clock = self.clocks + c
        if clock.draw.is_long:
            self.add_burden(-self.timers[a].burden)
        self.stop(c, a, self.ratio_so_far(c, a), clock.prepaid - clock.theta * self.work_left(c, a))
        schedule(&self.calendar, c, INFINITY)

    cdef void hand_on(self, int64_t c, int64_t a, int64_t b) noexcept nogil:
        """Let a clock go on as one of activity `b`, which has the same law."""
        cdef double left = self.work_left(c, a)
        cdef Clock clock = self.clocks[c]
        self.stop(c, a, 0, 0)
        schedule(&self.calendar, c, INFINITY)
        # Those who came to the seat earlier in this instant get their clocks first, which keeps the order.
        self.update_clocks(b)
        if self.paces[b].running == self.timers[b].clocks:
            self.spilled = True
            return
        c = self.take_idle(b)
        clock.slot = self.clocks[c].slot
        self.clocks[c] = clock
        self.path.theta += clock.theta * self.paces[b].speed
        self.run_for(c, b, left)

    cdef inline void update_clocks(self, int64_t a) noexcept nogil:
        """Bring an activity's clocks into line with the state."""
        cdef Activity* activity = self.table.activities + a
        cdef int64_t wanted = at_work(activity, self.x)
        cdef double pace = speed(&self.table, activity, self.x)
        if self.timers[a].pooled:
            pace *= max(wanted, 1)
            wanted = wanted > 0 and pace > 0
        if pace != self.paces[a].speed or wanted < self.paces[a].running:
            self.change_speed(a, pace)
        if self.paces[a].running < wanted:
            self.start_clocks(a, wanted)

    cdef void start_clocks(self, int64_t a, int64_t wanted) noexcept nogil:
        cdef int64_t c
        if wanted > self.timers[a].clocks:
            self.spilled, wanted = True, self.timers[a].clocks
        while self.paces[a].running < wanted:
            c = self.take_idle(a)
            self.run_for(c, a, self.set_clock(c, a, self.paces[a].speed))

    cdef void change_speed(self, int64_t a, double factor) noexcept nogil:
        cdef Pace* pace = self.paces + a
        cdef int64_t* slots = self.slots + self.timers[a].first_clock
        cdef int64_t i, c = slots[0]
        cdef double paid
        if self.timers[a].pooled and pace.running:
            # It has no memory, so it can start afresh, with a tilt that is up to date.
            paid = self.clocks[c].prepaid - self.clocks[c].theta * self.work_left(c, a)
            self.stop(c, a, paid, paid)
            schedule(&self.calendar, c, INFINITY)
        for i in range(pace.running):
            self.clocks[slots[i]].left = self.work_left(slots[i], a)
            self.path.theta += self.clocks[slots[i]].theta * (factor - pace.speed)
        pace.speed, pace.slowness = factor, 1 / factor if factor > 0 else 0
        for i in range(pace.running):
            self.run_for(slots[i], a, self.clocks[slots[i]].left)

    cdef bint goes_on(self, int64_t c, int64_t a) noexcept nogil:
        """Move a phase-type clock to its next phase. False if its time is up."""
        cdef Clock* clock = self.clocks + c
        cdef double done = clock.draw.work
        if not next_phase(self.laws + clock.tilt, self.tables, &self.stream, &clock.draw):
            return False
        clock.prepaid = clock.theta * clock.draw.work
        self.run_for(c, a, clock.draw.work - done)
        return True

    cdef void add_burden(self, double burden) noexcept nogil:
        cdef bint was_coasting = is_coasting(self.path)
        self.path.burden += burden
        self.path.outdated = max(self.path.outdated, <int64_t> (was_coasting != is_coasting(self.path)))

    cdef void redraw(self, int64_t c, int64_t a, int64_t wanted) noexcept nogil:
        """Replace a running clock by one of the same age that began under another tilt."""
        cdef Path* path = self.path
        cdef Clock* clock = self.clocks + c
        cdef Tilt* old = self.laws + clock.tilt
        cdef Tilt* new = self.laws + wanted
        cdef Tilt* plain = self.laws + old.plain
        cdef double left = self.work_left(c, a), age = clock.draw.work - left
        path.paid -= clock.prepaid - clock.theta * left
        path.theta -= clock.theta * self.paces[a].speed
        forget_phase(old, self.tables, age, &clock.draw)
        if is_settled(old, self.tables, &self.stream, age, &clock.draw):
            path.log_weight += clock.draw.log_ratio
            clock.tilt, clock.draw.log_ratio, clock.theta, clock.prepaid = old.plain, 0, 0, 0
            return
        path.log_weight += log_tail_ratio(old, plain, self.tables, age, &clock.draw)
        if old.family == EXPONENTIAL:
            age = 0
        elif not can_redraw(new, self.tables, age, &clock.draw):
            new, wanted = plain, old.plain
        path.log_weight -= log_tail_ratio(new, plain, self.tables, age, &clock.draw)
        draw_beyond(new, self.tables, &self.stream, age, &clock.draw)
        clock.tilt, clock.theta = wanted, new.theta
        path.until_refresh *= new.gain >= HELD_BACK
        clock.prepaid = new.theta * clock.draw.work
        path.paid += new.theta * age
        path.theta += new.theta * self.paces[a].speed
        self.run_for(c, a, max(clock.draw.work - age, 0.0))
        if clock.draw.is_long:
            self.add_burden(self.timers[a].burden)
