"""Ordinary means of a network whose customers are only counted, in a loop with few branches to mispredict.

Nothing is tilted, so times can be drawn ahead in batches, and starting a clock is a selection instead of a branch.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from gqsim._kernels.calendar cimport (
    FEW, NO_CLOCK, Calendar, Node, Time, cancel_all, due_time, earliest, leaves_for, restart_at, schedule
)
from gqsim._kernels.laws cimport Draw, Tilt, draw_whole
from gqsim._kernels.loop cimport Owner, Timer
from gqsim._kernels.random cimport Stream, uniform
from gqsim._kernels.table cimport (
    Activity, Move, Place, Table, address, at_work, below, busy, change_counts, made, presence, put_start, speed, unpack
)

from gqsim._kernels import records

cdef enum:
    BATCH = 32
cdef int64_t NEVER = 2**61
# A clock at speed 0 runs this many times slower instead, so that its due time still tells how much work is left.
cdef double STOPPED = 2.0**400
# The least work, in horizons. It keeps a stopped clock that has none left from firing.
cdef double LEAST_WORK = 2.0**-200

# An activity's clocks.
cdef struct Server:
    int64_t place, servers
    int64_t clocks  # that start and stop with its customers; 0 if its clocks always run
    int64_t most  # the customers for whom those are enough
    int64_t* idle  # at n, the clock that an nth customer would start; at 0, NO_CLOCK; at -1, a spare
    int64_t used  # of the times
    int64_t present
    double slowness, busy_area
    double times[BATCH]

# A move.
cdef struct Route:
    int64_t count
    Server* fed  # the one that gains a customer
    int64_t* entered  # its count
    int64_t added  # to that
    int64_t retimes  # whether the move can change a speed


@cython.final
cdef class PlainLoop:
    """For a table that `is_counted`. Its `open`, `tally`, `spilled` and sums are as in `Watch`."""

    cdef readonly object areas, counts
    cdef readonly bint spilled
    cdef object memory, state
    cdef Table table
    cdef Calendar calendar
    cdef Stream stream
    cdef Server* servers  # by activity, and one more for places that have none
    cdef Route* routes
    cdef Owner* owners
    cdef Timer* timers
    cdef Tilt* tilts
    cdef double* tables
    cdef int64_t* x
    cdef double* area
    cdef double now, deadline

    def __init__(self, table, clocks, words):
        self.memory, self.table = [table, clocks], unpack(table)
        self.stream = Stream(words[0], words[1], words[2], words[3])
        self.owners = <Owner*> address(clocks.owners, records.OWNER)
        self.timers = <Timer*> address(clocks.timers, records.TIMER)
        self.tilts = <Tilt*> address(clocks.tilts, records.TILT)
        self.tables = <double*> address(clocks.tables, np.float64)
        self.state, self.areas = np.zeros(table.size, np.int64), np.zeros(table.size)
        self.x, self.area = <int64_t*> address(self.state, np.int64), <double*> address(self.areas, np.float64)
        put_start(&self.table, self.x, &self.stream, False)
        self.calendar = Calendar(NULL, leaves_for(len(clocks.owners)), clocks.tie, clocks.horizon)
        self.calendar.nodes = <Node*> self.allocate(2 * self.calendar.leaves * sizeof(Node))
        cancel_all(&self.calendar)
        self.servers = <Server*> self.allocate((self.table.timed_count + 1) * sizeof(Server))
        self.set_up_servers(<int64_t*> self.allocate(8 * (len(clocks.owners) + 2 * self.table.timed_count + 1)))
        routes = np.zeros((len(table.moves), sizeof(Route) // 8), np.int64)
        self.routes, self.counts = <Route*> address(routes, np.int64), routes[:, 0]
        self.set_up_routes(len(routes))

    cdef char* allocate(self, int64_t size) except NULL:
        block = np.zeros(size, np.uint8)
        self.memory.append(block)
        return <char*> address(block, np.uint8)

    cdef void set_up_servers(self, int64_t* idle) noexcept:
        cdef Server* server = self.servers + self.table.timed_count
        cdef Activity* activity
        cdef Timer* timer
        cdef int64_t a, i
        server.servers, server.clocks, server.most, server.idle, idle[0] = -NEVER, -NEVER, NEVER, idle, NO_CLOCK
        for a in range(self.table.timed_count):
            server, activity, timer = self.servers + a, self.table.activities + a, self.timers + a
            server.place, server.servers, server.slowness = activity.place, activity.servers, 1
            # A source never runs out of customers, and a pooled clock follows its count by its speed.
            if self.table.moves[activity.first_move].leaves == activity.place:
                server.clocks = timer.clocks * (not timer.pooled or (self.is_service(a) and activity.servers == 1))
            server.most = NEVER if timer.pooled or timer.clocks == activity.servers else timer.clocks
            server.idle, idle = idle + 2, idle + 2 + timer.clocks
            server.idle[0] = NO_CLOCK
            self.spilled |= self.x[server.place] > server.most
            self.refill(server)
            for i in range(timer.clocks):
                server.idle[i + 1] = timer.first_clock + i
                if i < self.x[server.place] or self.is_pool(a):
                    self.start_if(-1, server, timer.first_clock + i)
            self.retime(a, 0)

    cdef void set_up_routes(self, int64_t count) except *:
        cdef int64_t* server_at = <int64_t*> self.allocate(8 * self.table.place_count)  # plus 1
        cdef char* sets_speed = self.allocate(self.table.place_count)
        cdef Activity* activity
        cdef Move* move
        cdef int64_t a, i, m
        for a in range(self.table.timed_count):
            activity = self.table.activities + a
            if self.servers[a].clocks or self.is_service(a):
                server_at[activity.place] = a + 1
            sets_speed[activity.place] |= self.is_pool(a) or self.table.places[activity.place].members
            for i in range(activity.first_factor, activity.first_factor + activity.factors):
                sets_speed[self.table.factors[i].place] = True
        for m in range(count):
            move = self.table.moves + m
            a = server_at[move.enters] - 1 if server_at[move.enters] else self.table.timed_count
            self.routes[m] = Route(
                0, self.servers + a, self.x + move.enters, move.leaves != move.enters,
                sets_speed[move.leaves] | sets_speed[move.enters],
            )

    cdef inline bint is_service(self, int64_t a) noexcept nogil:
        return self.table.places[self.servers[a].place].timer == a

    cdef inline bint is_pool(self, int64_t a) noexcept nogil:
        return self.timers[a].pooled and not self.servers[a].clocks

    @property
    def busy_areas(self):
        return np.array([self.servers[a].busy_area for a in range(self.table.timed_count)])

    def open(self, double span):
        cdef int64_t a
        self.deadline, self.counts[:], self.areas[:] = self.now + span, 0, span * self.state
        for a in range(self.table.timed_count):
            self.servers[a].busy_area = span * busy(&self.table, self.table.activities + a, self.x)

    def tally(self, int64_t events):
        cdef int64_t c
        cdef double due
        with nogil:
            while events > 0:
                c = earliest(&self.calendar, &due)
                if due + self.calendar.tie >= self.deadline:
                    self.now = max(self.now, self.deadline)
                    break
                self.now = due if due - self.now > self.calendar.tie else self.now
                if self.now > self.calendar.horizon:
                    restart_at(&self.calendar, self.now)
                    self.deadline, self.now = self.deadline - self.now, 0
                self.fire(c, self.deadline - self.now)
                events -= 1
        return events > 0

    cdef inline void fire(self, int64_t c, double left) noexcept nogil:
        cdef int64_t m = made(&self.table, self.x, self.pick_move(c))
        cdef Move* move = self.table.moves + m
        cdef Route* route = self.routes + m
        cdef Server* server = self.servers + self.owners[c].activity
        cdef Server* fed = route.fed
        # The server's count before the move, and that of the one that it feeds after it.
        cdef int64_t before = self.x[server.place], after = route.entered[0] + route.added
        cdef int64_t stays = below(server.clocks, before), wakes = ~below(fed.clocks, after)
        server.idle[before | stays] = c
        self.start_if(stays, server, c)
        # A dummy is cheaper than a branch only where there is no tree to climb.
        if self.calendar.leaves == FEW or wakes:
            schedule(&self.calendar, fed.idle[after & wakes], self.next_due(fed))
            self.use_if(wakes, fed)
        change_counts(&self.table, self.x, move)
        route.count += 1
        self.area[move.leaves] -= left
        self.area[move.enters] += left
        server.busy_area -= left * (server.present & ~below(server.servers, before))
        fed.busy_area += left * (fed.present & ~below(fed.servers, after))
        self.spilled |= after > fed.most
        if route.retimes:
            self.retime_dependents(self.table.places + move.leaves, left)
            self.retime_dependents(self.table.places + move.enters, left)

    cdef inline int64_t pick_move(self, int64_t c) noexcept nogil:
        cdef int64_t m = self.owners[c].first_move, last = m + self.owners[c].moves - 1
        cdef double point
        if m < last:
            point = uniform(&self.stream) - self.table.moves[m].share
            while point >= 0 and m < last:
                m += 1
                point -= self.table.moves[m].share
        return m

    cdef inline double next_due(self, Server* server) noexcept nogil:
        return self.now + server.times[server.used] * server.slowness

    cdef inline void start_if(self, int64_t mask, Server* server, int64_t c) noexcept nogil:
        """Start a clock if the mask is -1, and make it idle if it is 0."""
        cdef Time due, never
        due.value, never.value = self.next_due(server), INFINITY
        due.bits = never.bits ^ ((never.bits ^ due.bits) & mask)
        schedule(&self.calendar, c, due.value)
        self.use_if(mask, server)

    cdef inline void use_if(self, int64_t mask, Server* server) noexcept nogil:
        server.used -= mask
        if server.used == BATCH:
            self.refill(server)

    cdef void refill(self, Server* server) noexcept nogil:
        cdef Tilt* law = self.tilts + self.timers[server - self.servers].plain
        cdef double least = LEAST_WORK * self.calendar.horizon
        cdef Draw drawn
        cdef int64_t i
        for i in range(BATCH):
            draw_whole(law, self.tables, &self.stream, &drawn)
            server.times[i] = max(drawn.work, least)
        server.used = 0

    cdef inline void retime_dependents(self, Place* place, double left) noexcept nogil:
        cdef int64_t i
        for i in range(place.first_dependent, place.first_dependent + place.dependents):
            self.retime(self.table.lists[i], left)

    cdef inline void retime(self, int64_t a, double left) noexcept nogil:
        """Bring an activity's speed into line with the state."""
        cdef Activity* activity = self.table.activities + a
        cdef Server* server = self.servers + a
        cdef int64_t c, working = at_work(activity, self.x), present = presence(&self.table, activity, self.x)
        cdef double pace = speed(&self.table, activity, self.x) * (working if self.is_pool(a) else 1)
        cdef double work, slowness = min(1 / pace, STOPPED)
        server.busy_area += left * (working * (present - server.present))
        server.present = present
        if slowness == server.slowness:
            return
        for c in range(self.timers[a].first_clock, self.timers[a].first_clock + self.timers[a].clocks):
            work = (due_time(&self.calendar, c) - self.now) / server.slowness
            schedule(&self.calendar, c, self.now + max(work, LEAST_WORK * self.calendar.horizon) * slowness)
        server.slowness = slowness
