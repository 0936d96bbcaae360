"""Time reversal: start where a product-form network enters the event, and see whether its past is a whole cycle."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from gqsim._kernels.random cimport Stream, exponential, uniform
from gqsim._kernels.table cimport address, below
from gqsim._kernels.tally cimport Tally, close_sample, score
from gqsim._kernels.uniform cimport Entrance, Jump, pick_jump, pick_server

from gqsim._kernels import records

# A lane's state is this and the counts.
cdef struct Lane:
    Tally tally
    Stream stream
    int64_t walking

# A move, with all that a step needs at hand.
cdef struct Route:
    int64_t* place
    int64_t* leaves
    int64_t* enters
    int64_t servers
    int64_t level  # of the place that it enters
    int64_t gain  # in the total


@cython.final
cdef class Reversal:
    """See methods/reversal.py for the tables."""

    cdef object job, counts, memory
    cdef Lane lane
    cdef int64_t* x
    cdef Route* routes
    cdef uint64_t* aliases
    cdef uint64_t mask
    cdef Entrance* entrances
    cdef double* marginals  # cumulative, below the number of servers; from there on the law falls by `slopes`
    cdef double* slopes
    cdef int64_t* servers
    cdef double* weights
    cdef double* convolutions
    cdef int64_t* levels
    cdef int64_t* typical
    cdef int64_t stations, entrance_count, width, total
    cdef bint several
    cdef double log_flow

    def __init__(self, job):
        cdef Jump* jump = <Jump*> address(job.jumps, records.JUMP)
        cdef int64_t m
        self.job, self.stations = job, len(job.levels) - 1
        self.counts = np.zeros(self.stations + 2, np.int64)
        self.x = <int64_t*> address(self.counts, np.int64)
        self.aliases, self.mask = <uint64_t*> address(job.aliases, np.uint64), len(job.aliases) - 1
        self.entrances, self.entrance_count = <Entrance*> address(job.entrances, records.ENTRANCE), len(job.entrances)
        self.marginals, self.width = <double*> address(job.marginals, np.float64), job.marginals.shape[1]
        self.slopes, self.servers = <double*> address(job.slopes, np.float64), <int64_t*> address(job.servers, np.int64)
        self.weights = <double*> address(job.weights, np.float64)
        self.convolutions = <double*> address(job.convolutions, np.float64)
        self.levels = <int64_t*> address(job.levels, np.int64)
        self.typical = <int64_t*> address(job.typical, np.int64)
        self.total, self.log_flow = job.total, job.log_flow
        self.memory = np.zeros(len(job.jumps) * sizeof(Route), np.uint8)
        self.routes = <Route*> address(self.memory, np.uint8)
        for m in range(len(job.jumps)):
            self.routes[m] = Route(
                self.x + jump.place, self.x + jump.leaves, self.x + jump.enters, jump.servers,
                self.levels[jump.enters], (jump.leaves == self.stations) - (jump.enters == self.stations),
            )
            self.several |= jump.servers > 1
            jump += 1

    def start(self, words):
        """A new lane's state, from four random words."""
        memset(&self.lane, 0, sizeof(Lane))
        self.lane.stream = Stream(words[0], words[1], words[2], words[3])
        self.x[self.stations + 1] = 1
        return self.save()

    def run(self, bytes state, int64_t samples, int64_t events):
        """Go on until the lane has `samples`, or for `events` more. The result does not depend on where runs stop."""
        cdef char* source = state
        memcpy(&self.lane, source, sizeof(Lane))
        memcpy(self.x, source + sizeof(Lane), self.counts.nbytes)
        with nogil:
            while events > 0 and self.lane.tally.samples < samples:
                self.lane.walking = self.lane.walking or self.enter()
                if self.lane.walking:
                    # Each call is compiled for its own case.
                    events -= self.walk(events, True) if self.several else self.walk(events, False)
                else:
                    events -= 1
                if not self.lane.walking:
                    self.lane.tally.base += 1
                    close_sample(&self.lane.tally)
        return self.save()

    cdef bytes save(self):
        return (<char*> &self.lane)[:sizeof(Lane)] + self.counts.tobytes()

    cdef bint enter(self) noexcept nogil:
        """Draw the state just before a move into the event. False if it is in the event already, or counted twice."""
        cdef Entrance* entrance = self.entrances
        cdef double point = uniform(&self.lane.stream)
        cdef int64_t j, held = 0
        cdef bint outside = True
        while point >= entrance.cumulative and entrance + 1 < self.entrances + self.entrance_count:
            entrance += 1
        for j in range(self.stations):
            if entrance.station < 0:
                self.x[j] = self.draw_share(j, self.total - 1 - held)
            elif j == entrance.station:
                self.x[j] = self.levels[j] - 1
            else:
                # Weighted by its rate of service, a feeder holds one more than usual.
                self.x[j] = self.draw_length(j) + (j == entrance.feeder)
            held += self.x[j]
            outside &= self.x[j] < self.levels[j]
        self.x[self.stations] = -held
        return outside and held + (entrance.station >= 0 and entrance.feeder < 0) < self.total

    cdef inline int64_t draw_length(self, int64_t j) noexcept nogil:
        cdef double point = uniform(&self.lane.stream)
        cdef int64_t n = 0
        while n < self.servers[j] and point >= self.marginals[j * self.width + n]:
            n += 1
        return n if n < self.servers[j] else n + <int64_t> (exponential(&self.lane.stream) / self.slopes[j])

    cdef inline int64_t draw_share(self, int64_t j, int64_t left) noexcept nogil:
        """How many of `left` customers are at station j, when the rest are at later stations."""
        cdef double* later = self.convolutions + (j + 1) * self.total
        cdef double point = uniform(&self.lane.stream) * self.convolutions[j * self.total + left]
        cdef int64_t n
        for n in range(left):
            point -= self.weights[j * self.total + n] * later[left - n]
            if point < 0:
                return n
        return left

    cdef inline int64_t walk(self, int64_t events, bint several) noexcept nogil:
        """Run the reversed network until it is in the event again, or safely away. Returns the tries made."""
        cdef Stream stream = self.lane.stream
        cdef int64_t held = -self.x[self.stations], typical = self.typical[self.stations], total = self.total
        cdef int64_t left = events, moved = 0, go, entered
        cdef Route* route
        while left > 0:
            if held <= typical and self.is_typical():
                score(&self.lane.tally, self.log_flow)
                self.lane.walking = False
                break
            route = self.routes + pick_jump(self.aliases, self.mask, &stream)
            go = below(pick_server(route.servers, several, &stream), route.place[0])
            route.leaves[0] += go
            entered = route.enters[0] - go
            route.enters[0] = entered
            held += go & route.gain
            left -= 1
            moved -= go
            if entered >= route.level or held >= total:
                self.lane.walking = False
                break
        self.lane.stream = stream
        self.lane.tally.events[0] += moved
        return max(events - left, 1)

    cdef inline bint is_typical(self) noexcept nogil:
        cdef int64_t j
        for j in range(self.stations):
            if self.x[j] > self.typical[j]:
                return False
        return True
