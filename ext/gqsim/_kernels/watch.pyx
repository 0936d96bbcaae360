"""Runs an engine plainly, for ordinary means and for traces."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t

from gqsim._kernels.engine cimport DEADLINE, Engine, Path, Step
from gqsim._kernels.random cimport Stream
from gqsim._kernels.table cimport Activity, Move, Place, Table, address, busy

from gqsim._kernels import records


@cython.final
cdef class Watch:
    """`areas` holds the time integral of each place's count, `busy_areas` that of each service's busy servers, and
    `counts` how often each move was made.
    """

    cdef Engine engine
    cdef readonly object counts, state
    cdef object meters
    cdef Meter* meter
    cdef int64_t* count

    def __init__(self, Engine engine, words):
        cdef Place* place
        cdef int64_t p, i
        table = engine.job.table
        self.engine = engine
        engine.stream = Stream(words[0], words[1], words[2], words[3])
        engine.empty()
        self.state = np.frombuffer(engine.memory, np.int64, len(table.places), sizeof(Path))
        self.meters = np.zeros(len(table.places), records.METER)
        self.meter = <Meter*> address(self.meters, records.METER)
        self.counts = np.zeros(len(table.moves), np.int64)
        self.count = <int64_t*> address(self.counts, np.int64)
        timers = table.activities[table.places["timer"]]
        self.meters["servers"] = timers["servers"] * (table.places["timer"] >= 0) * (timers["halts"] == 0)
        for p in range(engine.table.place_count):
            place = engine.table.places + p
            for i in range(place.first_dependent, place.first_dependent + place.dependents):
                self.meter[p].halts |= engine.table.activities[engine.table.lists[i]].halts

    @property
    def areas(self):
        return self.meters["area"]

    @property
    def busy_areas(self):
        return self.meters["busy_area"][self.engine.job.table.activities["place"]]

    @property
    def spilled(self):
        """Whether a line has outgrown its record or its clocks."""
        return self.engine.spilled

    @property
    def is_settled(self):
        """Whether time must pass before the next move."""
        return self.engine.path.instant < 0

    def stop_after(self, double span):
        self.engine.path.deadline = self.engine.path.now + span

    def open(self, double span):
        """Begin a span of time. The integrals assume that nothing changes to its end, and each move corrects them."""
        self.stop_after(span)
        self.meters["area"], self.counts[:] = span * self.state, 0
        self.meters["busy_area"] = span * (self.meters["free_running"] + self.meters["haltable"])

    def tally(self, int64_t events):
        """Run on for at most `events`. True once the span is over."""
        cdef Engine engine = self.engine
        cdef int64_t i, m = 0
        cdef double left
        cdef Move* move
        with nogil:
            while events > 0 and m != DEADLINE:
                events -= 1
                m = engine.step()
                if m >= 0:
                    move, left = engine.table.moves + m, engine.path.deadline - engine.path.now
                    self.count[m] += 1
                    self.recount(move.leaves, -1, left)
                    self.recount(move.enters, 1, left)
                    for i in range(move.first_change, move.first_change + move.changes):
                        self.recount(engine.table.changes[i].place, engine.table.changes[i].by, left)
        return m == DEADLINE

    def trace(self, steps):
        """Fill `steps` with the moves that come next, until the span is over. Returns how many, and whether it is."""
        cdef Step* out = <Step*> address(steps, records.STEP)
        cdef int64_t m = 0, done = 0, room = len(steps)
        cdef double elapsed = 0
        with nogil:
            while done < room and m != DEADLINE:
                m = self.engine.step()
                elapsed += self.engine.elapsed
                if m >= 0:
                    out[done], done, elapsed = Step(elapsed, m), done + 1, 0
        return done, m == DEADLINE

    def saved(self):
        """What `restore` needs in order to come back to this moment."""
        return self.engine.memory.copy(), self.engine.stream

    def restore(self, saved):
        self.engine.memory[:], self.engine.stream = saved

    cdef inline void recount(self, int64_t p, int64_t by, double left) noexcept nogil:
        cdef Meter* meter = self.meter + p
        cdef int64_t now
        meter.area += by * left
        if meter.halts:
            self.recount_halted(self.engine.table.places + p, left)
        # No branch on the count, which could not be predicted.
        now = min(max(self.engine.x[p], 0), meter.servers)
        meter.busy_area += (now - meter.free_running) * left
        meter.free_running = now

    cdef inline void recount_halted(self, Place* place, double left) noexcept nogil:
        cdef Table* table = &self.engine.table
        cdef Activity* activity
        cdef Meter* meter
        cdef int64_t i, now
        for i in range(place.first_dependent, place.first_dependent + place.dependents):
            activity = table.activities + table.lists[i]
            if activity.halts and table.places[activity.place].timer == table.lists[i]:
                meter, now = self.meter + activity.place, busy(table, activity, self.engine.x)
                meter.busy_area += (now - meter.haltable) * left
                meter.haltable = now
