"""Samples cycles on either engine, with the likelihood ratio held in a window.

A plain run supplies the denominator, and the states in which cycles begin. At each such state a copy climbs under the
guide until it is back, and all that is earned in a few such cycles is one sample. Where an empty network forgets its
past, the plain run starts afresh for each sample instead.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from gqsim._kernels.engine cimport (
    ARRIVED, CLIMBING, FOLLOWING, PLAIN, Engine, Path, Step, fold, is_coasting, is_overdue, rough_log
)
from gqsim._kernels.goal cimport (
    AFTER, AT_ONCE, FOLLOWED, MOVES, OVERFLOWS, PASSAGE, RETURNS, TIME_IN, WITHIN, Goal, base_of, is_credited,
    is_in_own, is_released
)
from gqsim._kernels.guide cimport TERMS, Height, restate
from gqsim._kernels.lane cimport (
    CLEAR, CYCLE, GATES, SPLIT, START, TAG, TAGGING, Gate, Lane, Stack, bank, earn, is_picked, keep_near, log_worth,
    pop, push
)
from gqsim._kernels.random cimport Stream, uniform
from gqsim._kernels.table cimport Move, Table, address, put_tag
from gqsim._kernels.tally cimport close_sample, score
from gqsim._kernels.window cimport Window, band_of, record_flux

from gqsim._kernels import records

cdef enum:
    BLOCK = 256  # events in a sample of one plain run
    STACK_BYTES = 1 << 24
    LEAST_DEPTH = 256


cdef Window unpack_window(object window, object centres) except *:
    if window is None:
        return Window(NULL, 0, 0, 0, 0, 0, 0, NULL, 0, 0)
    cdef double* own = <double*> address(centres, np.float64)
    bands = window.low, 1 / window.band, len(centres) - 1
    return Window(own, bands[0], bands[1], bands[2], window.log_boost, window.clear, window.log_thinning, NULL, 0, 0)


@cython.final
cdef class Cycles:
    cdef Engine engine
    cdef object job, memory
    cdef Goal* goal
    cdef Lane lane
    cdef Path* path
    cdef Stack stack
    cdef int cut
    cdef double span
    cdef int64_t cycles  # or spans, in a sample
    cdef bint restarts, ends_at_empty, ends_at_event
    cdef int64_t* vacant
    cdef int64_t vacant_count
    cdef Window windows[2]  # by height; and by epoch, for paths with a tag
    cdef readonly list centres  # of the windows: this kernel's own, since learning moves them
    cdef readonly object found  # the last traced hit

    def __init__(self, Engine engine, job):
        self.engine, self.job, self.path, self.goal = engine, job, engine.path, &engine.goal
        self.stack.room = max(STACK_BYTES // engine.size, LEAST_DEPTH)
        self.memory = np.empty(self.stack.room * engine.size, np.uint8)
        self.stack.paths = <char*> address(self.memory, np.uint8)
        self.cut, self.restarts, self.span, self.cycles = job.cut, job.restarts, job.span, job.cycles
        # An empty network can be far from typical only through the phases of its sources and stations.
        self.ends_at_empty = job.cut == EMPTY or (job.cut == LOW and not job.table.has_phases)
        self.ends_at_event = (
            self.goal.reward in (RETURNS, WITHIN) or (self.goal.reward < RETURNS and self.ends_at_empty)
        )
        self.vacant, self.vacant_count = <int64_t*> address(job.vacant, np.int64), len(job.vacant)
        self.centres = [window and window.centres.copy() for window in (job.window, job.tagged_window)]
        self.windows[0] = unpack_window(job.window, self.centres[0])
        self.windows[1] = unpack_window(job.tagged_window, self.centres[1])

    def start(self, words):
        """A new lane's state, from four random words."""
        memset(&self.lane, 0, sizeof(Lane))
        self.engine.stream = Stream(words[0], words[1], words[2], words[3])
        self.engine.empty()
        self.lane.warming = self.job.warm_up
        self.open()
        if self.span:
            self.lane.time = -self.job.warm_time * (1 + uniform(&self.engine.stream))
        return self.save()

    def run(self, bytes state, int64_t samples, int64_t events):
        """Go on until the lane has `samples`, or for `events` more. The result does not depend on where runs stop."""
        cdef int64_t before
        self.load(state)
        with nogil:
            while events > 0 and self.lane.tally.samples < samples:
                before = self.reached()
                self.react(self.engine.step(), before)
                events -= 1
        return self.save()

    def learn(self, int which, flux, double samples_before, double population):
        """From now on add to a window's `flux`, and keep its paths to a few times `population` for each sample."""
        self.windows[which].flux = <double*> address(flux, np.float64)
        self.windows[which].samples, self.windows[which].population = samples_before, population

    def trace_hit(self, bytes state, int64_t events, steps):
        """Go on until a climbing path reaches the event, and set `found` to its log-weight, steps and final counts.

        Copies are taken up last first, so the steps before a split are still there.
        """
        cdef Path* path = self.path
        cdef Step* trace = <Step*> address(steps, records.STEP)
        cdef int64_t m, before, room = len(steps)
        self.load(state)
        self.found = None
        for _ in range(events):
            before, m = self.reached(), self.engine.step()
            if path.stage == CLIMBING and path.traced < room:
                trace[path.traced] = Step(self.engine.elapsed, m)
                path.traced += 1
                if is_in_own(self.reached()):
                    counts = [self.engine.x[i] for i in range(self.engine.table.outside)]
                    self.found = path.log_weight + log(path.weight) + path.paid, steps[:path.traced].copy(), counts
            self.react_slowly(m, before)
            if self.found:
                break
        return self.save()

    cdef bytes save(self):
        self.lane.stream = self.engine.stream
        self.lane.cut_short |= self.engine.spilled
        self.engine.spilled = False
        stack = self.stack.paths[:self.lane.depth * self.engine.size]
        return (<char*> &self.lane)[:sizeof(Lane)] + (<char*> self.path)[:self.engine.size] + stack

    cdef load(self, bytes state):
        cdef char* source = state
        memcpy(&self.lane, source, sizeof(Lane))
        memcpy(self.path, source + sizeof(Lane), self.engine.size)
        memcpy(self.stack.paths, source + sizeof(Lane) + self.engine.size, self.lane.depth * self.engine.size)
        self.engine.stream = self.lane.stream
        self.engine.take_guide()

    cdef inline void react(self, int64_t m, int64_t before) noexcept nogil:
        """Act on a step that made move `m`, from a state that had reached `before`."""
        cdef Path* path = self.path
        self.lane.tally.events[path.stage] += 1
        self.lane.promised[<int> CLEAR].events[0] += path.is_early
        path.countdown -= 1
        if path.countdown <= 0:
            fold(self.engine)
        # Most steps of most runs are of this kind.
        if path.stage == CLIMBING and not self.reached() and self.goal.reward != FOLLOWED and self.total():
            if not (self.goal.reward == MOVES and m >= 0 and self.goal.worths[m].reward):
                if self.is_inside() or not self.keep_in_window():
                    self.finish()
                return
        if not (self.follow(m) if path.stage == FOLLOWING else self.account(m, before)):
            self.finish()

    cdef void react_slowly(self, int64_t m, int64_t before) noexcept nogil:
        self.react(m, before)

    cdef inline int64_t total(self) noexcept nogil:
        return -self.engine.x[self.engine.table.outside]

    cdef inline int64_t reached(self) noexcept nogil:
        return self.path.reached + (self.goal.total_code if self.total() >= self.goal.total_level else 0)

    cdef inline bint is_inside(self) noexcept nogil:
        """Whether the path is where cycles end."""
        cdef int64_t i
        if self.cut == HORIZON:
            return is_overdue(self.engine) if self.path.stage != PLAIN else self.path.instant >= 0
        if self.cut == NOWHERE or (self.ends_at_empty and self.total() == 0 and self.path.instant < 0):
            return True
        if self.cut == EMPTY or self.path.height.value > self.path.cut or is_in_own(self.reached()):
            return False
        for i in range(self.vacant_count):
            if self.engine.x[self.vacant[i]]:
                return False
        return True

    cdef bint account(self, int64_t m, int64_t before) noexcept nogil:
        """Add the last step's reward and, on the plain run, its share of the denominator. False if the path ends."""
        cdef Path* path = self.path
        cdef int64_t now = self.reached(), kind = self.goal.reward
        cdef double reward = 0, base = base_of(self.goal, m, self.engine.elapsed, path.counted)
        cdef Move* move = self.engine.table.moves + max(m, 0)
        if kind >= MOVES:
            reward = self.goal.worths[m].reward if m >= 0 else 0
        elif kind == TIME_IN:
            reward = self.engine.elapsed if is_credited(before) else 0
        elif kind == PASSAGE:
            reward, path.counted = self.engine.elapsed, now != 0
        else:
            reward = is_credited(now) and not path.counted
            path.counted = (path.counted or now != 0) and self.total() > 0
        if kind == OVERFLOWS:
            base = m >= 0 and self.total() == 1 and move.leaves == self.engine.table.outside != move.enters
        if path.stage == PLAIN:
            self.lane.time += self.engine.elapsed
            self.lane.tally.base += 0 if self.lane.warming else base
        # Outside, the plain run's rewards are the climbing paths' to find.
        if reward > 0 and (path.stage != PLAIN or (path.inside and not self.lane.warming)):
            if kind == FOLLOWED:
                self.tag(move.enters)
            else:
                earn(&self.lane, self.engine, reward)
        return self.review()

    cdef bint review(self) noexcept nogil:
        """Act on where the path now is. False if it ends here."""
        cdef Path* path = self.path
        if path.stage == FOLLOWING:
            return self.keep_tagged_in_window()
        if path.stage == PLAIN and not self.review_plain():
            return True
        if self.is_inside():
            return False
        cdef bint goes_on = not (path.counted and self.ends_at_event)
        if path.stage == CLIMBING and is_in_own(self.reached()):
            self.arrive(goes_on)
        return goes_on and self.keep_in_window()

    cdef bint review_plain(self) noexcept nogil:
        """Begin a cycle if the plain run has just left the common set. True if the path in hand now climbs."""
        cdef Path* path = self.path
        cdef bint was_inside = path.inside
        path.inside = self.is_inside()
        if path.inside and self.goal.reward == RETURNS:
            path.counted = False
        if self.span:
            self.close_spans()
            if self.lane.warming:
                return False
        elif self.cut == NOWHERE:
            self.lane.block += 1
            if self.lane.warming:
                self.lane.warming -= 1
                self.lane.block = 0
            elif (self.restarts and path.counted) or (not self.restarts and self.lane.block == BLOCK):
                bank(&self.lane, path)
                self.close()
            return False
        elif self.lane.warming:
            # The warm-up ends where a sample does, or the first sample would be a part of one.
            self.lane.warming -= self.lane.warming > 1 or (was_inside and not path.inside)
            return False
        if path.inside or not was_inside:
            return False
        return self.begin_cycle()

    cdef bint begin_cycle(self) noexcept nogil:
        """True if a copy climbs. The lower a cycle starts, the more seldom one does."""
        cdef Path* path = self.path
        cdef Window* window = self.windows
        cdef bint is_gated = window.centres != NULL and not self.restarts
        cdef double height = path.height.log_scale + rough_log(path.height.value), log_chance = 0
        bank(&self.lane, path)
        path.highest = -1
        if is_gated and not is_coasting(path):
            self.count_into(window, band_of(window, height), height)
            log_chance = min(height - window.centres[band_of(window, height)], 0.0)
            if not self.passes(START, height, log_chance):
                self.end_cycle()
                return False
        if not self.restarts:
            push(&self.lane, &self.stack, self.engine, 1, CYCLE)
        path.stage, path.is_early, path.traced = CLIMBING, is_gated, 0
        path.log_weight -= log_chance
        self.engine.retilt(False)
        return True

    cdef inline bint passes(self, Gate gate, double worth, double log_chance) noexcept nogil:
        if self.windows[gate == TAGGING].flux != NULL and worth > -INFINITY:
            score(self.lane.promised + <int> gate, worth)
        return is_picked(&self.lane, gate, log_chance)

    cdef void end_cycle(self) noexcept nogil:
        self.lane.block += not self.span
        if self.lane.block == self.cycles:
            self.close()

    cdef void close_spans(self) noexcept nogil:
        """Where the network runs by the clock, equal numbers of cycles would favour its busy hours. Spans do not."""
        self.lane.warming = self.lane.time < 0
        if self.lane.time >= self.span:
            self.lane.time -= self.span
            self.lane.block += 1
            if self.lane.block == self.cycles:
                bank(&self.lane, self.path)
                self.close()

    cdef void arrive(self, bint goes_on) noexcept nogil:
        """Drop the tilt, unless it persists. The window stays, to thin the paths that go down and split the others."""
        cdef Path* path = self.path
        cdef double before, height = path.height.log_scale + rough_log(path.height.value)
        # Terms go on rising where the rewards do not.
        if self.engine.guide.form == TERMS:
            path.ceiling = height
        # Higher bands would otherwise seem hard to reach, and the few paths there be split for nothing.
        self.count_into(self.windows, <int64_t> self.windows[0].last_band, log_worth(path, height))
        if not goes_on:
            return
        path.stage, before = ARRIVED, log_worth(path, 0)
        self.engine.retilt(False)
        # The clocks that brought the path here are worth as much now as they were under the tilt.
        path.paid += before - log_worth(path, 0)

    cdef inline bint keep_in_window(self) noexcept nogil:
        cdef Path* path = self.path
        cdef Window* window = self.windows
        if window.centres == NULL or is_coasting(path):
            return True
        cdef double height = min(path.height.log_scale + rough_log(path.height.value), path.ceiling)
        cdef int64_t band = band_of(window, height)
        cdef double worth = log_worth(path, height)
        if path.stage == CLIMBING:
            self.count_into(window, band, worth)
        if not path.is_early:
            worth -= window.log_thinning
        elif band >= window.clear:
            bank(&self.lane, path)
            if not self.passes(CLEAR, worth, -window.log_thinning):
                return False
            path.is_early = False
            path.log_weight += window.log_thinning
        worth += window.log_boost * (path.stage == ARRIVED) - window.centres[band]
        if self.cut == HORIZON:
            worth = self.between_epochs(worth)
        return keep_near(&self.lane, &self.stack, self.engine, worth)

    cdef inline double between_epochs(self, double excess) noexcept nogil:
        """h knows the time only as an epoch begins, and later may be far too low. So only then is roulette played."""
        cdef int64_t epoch = self.engine.x[self.engine.table.epoch]
        excess, self.path.reviewed = max(excess, 0.0) if epoch == self.path.reviewed else excess, epoch
        return excess

    cdef inline void count_into(self, Window* window, int64_t band, double worth) noexcept nogil:
        if window.flux != NULL and band > self.path.highest:
            record_flux(window, self.path.highest + 1, band, worth, self.done())
            self.path.highest = band

    cdef inline int64_t done(self) noexcept nogil:
        """The cycles or spans so far; or the samples, where there are neither."""
        return self.lane.tally.samples * self.cycles + self.lane.block * (self.cut != NOWHERE)

    cdef void tag(self, int64_t seat) noexcept nogil:
        """Follow the customer who has just come to a seat on a copy of the path, the likelier to earn the oftener."""
        cdef Table* table = &self.engine.table
        cdef Window* window = self.windows + 1
        cdef double worth, excess = 0
        cdef Height height
        put_tag(table, self.engine.x, seat)
        cdef bint follows = not is_released(self.goal, table, self.engine.x)
        if follows and window.centres != NULL:
            height = self.engine.height_of(self.engine.x)
            worth = 0 if is_coasting(self.path) else min(height.log_scale + log(height.value), 0.0)
            worth = log_worth(self.path, worth)
            if window.flux != NULL and worth > -INFINITY:
                record_flux(window, 0, 0, worth, self.done())
            excess = min(worth - window.centres[0], 0.0)
            follows = self.passes(TAGGING, worth, excess)
        put_tag(table, self.engine.x, table.outside)
        if not follows:
            return
        push(&self.lane, &self.stack, self.engine, 1, TAG)
        put_tag(table, self.engine.x, seat)
        self.path.log_weight -= excess
        self.path.stage, self.path.highest, self.path.is_early = FOLLOWING, 0, False
        self.path.height.value = self.path.height.inverse = 1
        self.engine.take_guide()
        restate(&self.engine.guide, self.engine.x, self.engine.terms, &self.path.height)
        self.engine.start_timer()
        self.engine.retilt(False)

    cdef bint follow(self, int64_t m) noexcept nogil:
        """Act on a step of a path with a tag. False if it ends."""
        cdef bint is_late = is_overdue(self.engine)
        if m >= 0 and self.engine.tagged_moved and self.goal.worths[m].ends:
            if self.goal.worths[m].own and (is_late or self.goal.due != AFTER):
                earn(&self.lane, self.engine, self.goal.worths[m].own)
            return False
        if is_released(self.goal, &self.engine.table, self.engine.x):
            return False
        if is_late and self.goal.due == AT_ONCE:
            earn(&self.lane, self.engine, 1)
            return False
        if is_late and m >= 0 and self.engine.table.moves[m].enters == self.engine.table.epoch:
            self.engine.retilt(False)
        return self.keep_tagged_in_window()

    cdef inline bint keep_tagged_in_window(self) noexcept nogil:
        cdef Path* path = self.path
        cdef Window* window = self.windows + 1
        if window.centres == NULL or is_coasting(path) or is_overdue(self.engine):
            return True
        cdef int64_t epoch = self.engine.x[self.engine.table.epoch]
        cdef double worth = log_worth(path, min(path.height.log_scale + rough_log(path.height.value), 0.0))
        self.count_into(window, epoch, worth)
        return keep_near(&self.lane, &self.stack, self.engine, self.between_epochs(worth - window.centres[epoch]))

    cdef void finish(self) noexcept nogil:
        """End the path in hand, and take up the next that lives."""
        cdef int64_t purpose
        while True:
            bank(&self.lane, self.path)
            purpose = pop(&self.lane, &self.stack, self.engine) if self.lane.depth else CYCLE
            if purpose == CYCLE:
                self.end_cycle()
                return
            if purpose == SPLIT:
                # Copies that kept the same drawn times would mostly share one fate.
                self.engine.retilt(True)
            if self.review():
                return

    cdef void close(self) noexcept nogil:
        cdef int gate
        close_sample(&self.lane.tally)
        for gate in range(0 if self.restarts else <int> GATES):
            close_sample(self.lane.promised + gate)
        self.lane.tally.bounded += self.lane.cut_short | self.engine.spilled
        self.lane.splits = self.lane.block = self.lane.cut_short = self.engine.spilled = 0
        if self.restarts:
            self.engine.empty()
        else:
            self.open()

    cdef void open(self) noexcept nogil:
        cdef int gate
        for gate in range(<int> GATES):
            self.lane.until_pick[gate] = uniform(&self.engine.stream)
