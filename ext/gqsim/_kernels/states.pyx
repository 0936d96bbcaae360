"""Lists the states that a table's moves can reach, and the transitions between them, breadth first."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from gqsim._kernels.goal cimport Goal, Worth, is_released
from gqsim._kernels.keys cimport Axis, key_of, scrambled
from gqsim._kernels.table cimport (
    APART, SELF, Activity, Move, Relation, Table, add_sums, address, ahead_in, assign_server, at_work, change_counts,
    find_shares, first_instant, made, move_in_lines, move_tag, put_tag, relation, speed, unpack
)

from gqsim._kernels import records

cpdef enum:
    END = 0  # stands for every state in which the path is over
    HIT = 1  # stands for every state in the event

# Tolls that sum to 1 but for rounding are within the bound.
cdef double ROUNDING = 1e-12


cdef class Growing:
    """An array that is resized in place, since a copy would double the memory."""

    cdef object array
    cdef void* items
    cdef int64_t room

    def __init__(self, dtype, *row):
        self.array = np.zeros((0, *row), dtype)
        self.fit(256)

    cdef object fit(self, int64_t rows):
        self.array.resize((rows, *self.array.shape[1:]), refcheck=False)
        self.items, self.room = <void*> <size_t> self.array.ctypes.data, rows
        return self.array

    cdef int reach(self, int64_t row) except -1:
        if row >= self.room:
            self.fit(row + row // 4 + 1)
        return 0


@cython.final
cdef class Explorer:
    """table/states.py describes the `scope` and the arrays. The first `reserved` states have no moves of their own."""

    cdef object given, scope, worth_records, memory, slot_memory
    cdef Table table
    cdef Goal goal
    cdef Axis* axes  # a set of them for each view
    cdef int64_t* mates
    cdef int64_t* view_at  # by x[tag]
    cdef char* is_seen  # by view and activity: whether it can change the key
    cdef int64_t* columns
    cdef int64_t* levels
    cdef int64_t* free
    cdef double* toll
    cdef double* gains  # NULL if nothing is counted
    cdef int64_t* blank
    cdef int64_t* frames  # a state for each depth of instant moves
    cdef double* shares  # and the shares at each
    cdef int64_t width, total, depth, reserved
    cdef bint ends_empty, keeps_hits, labelled, is_cut, tags

    cdef Growing states, keys, instant, earned, based, starts, targets, rates, labels
    cdef int32_t* slots  # open addressing: a state's number, or -1
    cdef uint64_t mask
    cdef int64_t origin
    cdef readonly int64_t size, moves
    cdef readonly bint truncated  # whether a customer was dropped to keep the chain finite

    def __init__(self, table, scope, int64_t reserved):
        self.given, self.scope, self.table = table, scope, unpack(table)
        self.goal.worths = <Worth*> address(scope.worths, records.WORTH)
        self.goal.waits, self.tags = scope.waits, scope.tags
        views = scope.views
        self.axes, self.mates = <Axis*> address(views.axes, records.AXIS), <int64_t*> address(views.mates, np.int64)
        self.view_at, self.is_seen = <int64_t*> address(views.at, np.int64), <char*> address(views.seen, np.bool)
        self.memory = columns, frames, shares = (
            table.columns, np.zeros((scope.depth + 4, table.size), np.int64),
            np.zeros((scope.depth + 3, table.move_count)),
        )
        frames[0, :len(table.places)] = table.places["count"]
        self.columns, self.width = <int64_t*> address(columns, np.int64), len(columns)
        self.blank, self.shares = <int64_t*> address(frames, np.int64), <double*> address(shares, np.float64)
        self.frames = self.blank + self.table.size
        self.levels, self.total = <int64_t*> address(scope.levels, np.int64), scope.total
        self.free, self.toll = <int64_t*> address(scope.free, np.int64), <double*> address(scope.toll, np.float64)
        if scope.gains is not None:
            self.gains = <double*> address(scope.gains, np.float64)
        self.depth, self.ends_empty, self.keeps_hits = scope.depth, scope.ends_empty, scope.keeps_hits
        self.labelled, self.is_cut = scope.labelled, scope.toll.any()
        self.states, self.keys, self.instant = Growing(np.int32, self.width), Growing(np.uint64), Growing(np.bool)
        self.earned, self.based, self.starts = Growing(float), Growing(float), Growing(np.int64)
        self.targets, self.rates, self.labels = Growing(np.int32), Growing(float), Growing(np.int32)
        self.size = self.reserved = reserved
        self.reach(reserved)
        self.index(1024)

    def number(self, states):
        """The numbers of some states, given by the table's `columns`. They are added to those to explore."""
        states = np.ascontiguousarray(states, np.int32)
        cdef int32_t* rows = <int32_t*> address(states, np.int32)
        numbers = np.zeros(len(states), np.int32)
        for i in range(len(states)):
            self.restore(rows + <int64_t> i * self.width, self.frames)
            numbers[i] = self.number_of(self.frames)
        return numbers

    def explore(self, reserved_rows, check):
        """The arrays of the chain, given a list of (target, rate) for each reserved state.

        `check(states, moves)` is called often with the counts so far. The explorer cannot be used again.
        """
        cdef int64_t checked = 0
        for state, row in enumerate(reserved_rows):
            for target, rate in row:
                self.record(target, rate, -1)
            (<int64_t*> self.starts.items)[<int64_t> state + 1] = self.moves
        self.origin = self.reserved
        while self.origin < self.size:
            if (self.moves + self.origin - checked) * self.width > 1 << 17:
                checked = self.moves + self.origin
                check(self.size, self.moves)
            self.expand()
            self.origin += 1
            (<int64_t*> self.starts.items)[self.origin] = self.moves
        return {
            "states": self.states.fit(self.size), "keys": self.keys.fit(self.size),
            "is_instant": self.instant.fit(self.size), "earned": self.earned.fit(self.size),
            "based": self.based.fit(self.size), "starts": self.starts.fit(self.size + 1),
            "targets": self.targets.fit(self.moves), "rates": self.rates.fit(self.moves),
            "labels": self.labels.fit(self.moves if self.labelled else 0),
        }

    cdef int expand(self) except -1:
        """Record every transition out of the state `origin`."""
        cdef int64_t* x = self.frames
        cdef Activity* activity
        cdef int64_t a
        cdef double rate
        self.restore(<int32_t*> self.states.items + self.origin * self.width, x)
        if self.is_hit(x):
            return 0
        a = first_instant(&self.table, x, self.shares)
        if a >= 0:
            (<char*> self.instant.items)[self.origin] = True
            return self.fire(a, 0, 0, 1, -1)
        for a in range(self.table.timed_count):
            activity = self.table.activities + a
            if x[activity.place] > 0 and self.sees(x, a):
                rate = (activity.rate or 1) * at_work(activity, x) * speed(&self.table, activity, x)
                if rate > 0:
                    self.fire_any(a, rate)
        return 0

    cdef int fire_any(self, int64_t a, double rate) except -1:
        """Fire a timed activity for each of those at work, taking together the ones that nothing tells apart."""
        cdef int64_t* x = self.frames
        cdef int64_t seat = self.table.activities[a].place, line = self.table.places[seat].line
        cdef int64_t rank, count = at_work(self.table.activities + a, x), ahead, own
        if not self.table.keeps_order or line < 0:
            return self.fire(a, 0, 0, rate, -1)
        if self.table.lines[line].room:
            for rank in range(count):
                self.fire(a, rank, 0, rate / count, -1)
            return 0
        ahead = min(ahead_in(&self.table, x, seat), count)
        own = 0 <= ahead < count and x[self.table.tag] - 1 == seat
        if ahead > 0:
            self.fire(a, 0, 0, rate * ahead / count, -1)
        if own:
            self.fire(a, ahead, 0, rate / count, -1)
        if max(ahead, 0) + own < count:
            self.fire(a, count - 1, 0, rate * (count - max(ahead, 0) - own) / count, -1)
        return 0

    cdef int fire(self, int64_t a, int64_t rank, int64_t depth, double rate, int64_t label) except -1:
        """Make each of an activity's moves from the state at `depth`. A transition is labelled by its first move."""
        cdef int64_t* x = self.frames + depth * self.table.size
        cdef int64_t* after = x + self.table.size
        cdef double* shares = self.shares + (depth + 1) * self.table.move_count
        cdef Activity* activity = self.table.activities + a
        cdef int64_t m, form
        cdef double part
        cdef Relation where
        cdef Worth* worth
        find_shares(&self.table, activity, x, shares)
        for m in range(activity.first_move, activity.first_move + activity.moves):
            part = rate * shares[m]
            if part == 0:
                continue
            form = made(&self.table, x, m)
            memcpy(after, x, 8 * self.table.size)
            where = self.make(after, form, rank)
            if self.is_cut and not self.is_within(after):
                self.truncated, form = True, self.table.moves[form].dropped
                memcpy(after, x, 8 * self.table.size)
                where = self.make(after, form, rank)
            worth = self.goal.worths + form
            if self.gains and (where == SELF or not x[self.table.tag]):
                self.gain(self.gains + 4 * form + 2 * (where == SELF), part)
            if x[self.table.tag]:
                if (where == SELF and worth.ends) or is_released(&self.goal, &self.table, after):
                    self.record(END, part, form if label < 0 else label)
                    continue
            elif self.tags and worth.reward:
                put_tag(&self.table, after, self.table.moves[form].enters)
                if not is_released(&self.goal, &self.table, after):
                    self.go_on(depth + 1, part, form if label < 0 else label)
                memcpy(after, x, 8 * self.table.size)
                self.make(after, form, rank)
            self.go_on(depth + 1, part, form if label < 0 else label)
        return 0

    cdef inline void gain(self, double* gains, double rate) noexcept:
        (<double*> self.earned.items)[self.origin] += rate * gains[0]
        (<double*> self.based.items)[self.origin] += rate * gains[1]

    cdef int go_on(self, int64_t depth, double rate, int64_t label) except -1:
        """Record a transition to the state at `depth`, or to where its instant moves lead."""
        cdef int64_t* x = self.frames + depth * self.table.size
        cdef int64_t m, a = first_instant(&self.table, x, self.shares)
        # A state has no key of its own while what is about to happen there cannot be seen.
        while a >= 0 and not self.sees(x, a):
            find_shares(&self.table, self.table.activities + a, x, self.shares)
            m = self.table.activities[a].first_move + self.table.activities[a].moves - 1
            while self.shares[m] == 0:
                m -= 1
            self.make(x, made(&self.table, x, m), 0)
            a = first_instant(&self.table, x, self.shares)
        if a >= 0 and depth <= self.depth and not self.is_hit(x):
            return self.fire(a, 0, depth, rate, label)
        return self.record(self.number_of(x), rate, label)

    cdef inline Relation make(self, int64_t* x, int64_t m, int64_t rank) noexcept:
        cdef Move* move = self.table.moves + m
        cdef Relation where = APART
        if self.table.keeps_order:
            where = relation(&self.table, x, move.leaves, rank)
            move_in_lines(&self.table, x, move, rank)
        change_counts(&self.table, x, move)
        if x[self.table.tag]:
            move_tag(&self.table, x, move, where)
        return where

    cdef inline bint sees(self, int64_t* x, int64_t a) noexcept:
        return self.is_seen[self.view_at[x[self.table.tag]] * self.table.activity_count + a]

    cdef inline bint is_hit(self, int64_t* x) noexcept:
        cdef int64_t j
        for j in range(self.table.outside):
            if x[j] >= self.levels[j]:
                return True
        return -x[self.table.outside] >= self.total

    cdef inline bint is_within(self, int64_t* x) noexcept:
        cdef double spent = 0
        cdef int64_t j
        for j in range(self.table.outside):
            if x[j] > self.free[j]:
                spent += self.toll[j] * (x[j] - self.free[j])
        return spent <= 1 + ROUNDING

    cdef void restore(self, int32_t* row, int64_t* x) noexcept:
        """A whole state from its stored columns."""
        cdef int64_t i
        memcpy(x, self.blank, 8 * self.table.size)
        for i in range(self.width):
            x[self.columns[i]] = row[i]
        add_sums(&self.table, x)
        for i in range(self.table.outside):
            x[self.table.outside] -= x[i]
            if self.table.places[i].members:
                assign_server(&self.table, x, self.table.places + i)

    cdef int64_t number_of(self, int64_t* x) except -1:
        """The state's number, which is the next one if its key is new."""
        cdef int64_t i, view = self.view_at[x[self.table.tag]]
        if not self.keeps_hits and self.is_hit(x):
            return HIT
        if self.ends_empty and x[self.table.outside] == 0 and first_instant(&self.table, x, self.shares) < 0:
            return END
        cdef uint64_t key = key_of(self.axes + view * self.table.size, self.mates, x, self.table.size)
        key += scrambled(x[self.table.tag])
        cdef uint64_t slot = self.slot_of(key)
        if self.slots[slot] >= 0:
            return self.slots[slot]
        self.reach(self.size)
        for i in range(self.width):
            (<int32_t*> self.states.items)[self.size * self.width + i] = x[self.columns[i]]
        (<uint64_t*> self.keys.items)[self.size], self.slots[slot] = key, self.size
        self.size += 1
        if 2 * <uint64_t> self.size > self.mask:
            self.index(2 * (self.mask + 1))
        return self.size - 1

    cdef inline uint64_t slot_of(self, uint64_t key) noexcept:
        cdef uint64_t slot = scrambled(key) & self.mask
        while self.slots[slot] >= 0 and (<uint64_t*> self.keys.items)[self.slots[slot]] != key:
            slot = (slot + 1) & self.mask
        return slot

    cdef int index(self, int64_t slots) except -1:
        cdef int64_t i
        self.slot_memory = np.full(slots, -1, np.int32)
        self.slots, self.mask = <int32_t*> address(self.slot_memory, np.int32), slots - 1
        for i in range(self.reserved, self.size):
            self.slots[self.slot_of((<uint64_t*> self.keys.items)[i])] = i
        return 0

    cdef int reach(self, int64_t state) except -1:
        cdef Growing each
        if state + 1 >= self.keys.room:
            for each in (self.states, self.keys, self.instant, self.earned, self.based, self.starts):
                each.reach(state + 1)
        return 0

    cdef int record(self, int64_t target, double rate, int64_t label) except -1:
        self.targets.reach(self.moves)
        self.rates.reach(self.moves)
        (<int32_t*> self.targets.items)[self.moves], (<double*> self.rates.items)[self.moves] = target, rate
        if self.labelled:
            self.labels.reach(self.moves)
            (<int32_t*> self.labels.items)[self.moves] = label
        self.moves += 1
        return 0
