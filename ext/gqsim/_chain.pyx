"""The Markov-chain engine, for networks whose times are all exponential: no clocks, only the embedded jump chain."""

import numpy as np

from libc.stdint cimport int64_t

from gqsim._engine cimport CLIMBING, Engine, address, make
from gqsim._guide cimport TERMS, ratio, terms_ratio
from gqsim._network cimport Activity, Move, Network, Place, at_work, made, speed
from gqsim._random cimport uniform


cdef inline void update_rates(Network* network, int64_t* x, Place* place, double* shares, double* rates) noexcept nogil:
    cdef int64_t i, m
    cdef Activity* activity
    cdef double rate
    for i in range(place.first_dependent, place.first_dependent + place.dependents):
        activity = network.activities + network.lists[i]
        rate = at_work(activity, x) * speed(network, activity, x)
        for m in range(activity.first_move, activity.first_move + activity.moves):
            rates[m] = rate * shares[m]


cdef class Chain(Engine):
    """Takes each move in proportion to its rate times the guide's ratio.

    `elapsed` is the mean holding time, which has the same expectation as a drawn one and less variance.
    """

    cdef object scratch
    cdef double* rates  # of each move, in the path
    cdef double* unit_rates  # with one server at work
    cdef double* ratios
    cdef double* cumulative
    cdef bint constant  # no ratio depends on the state

    def __init__(self, job):
        Engine.__init__(self, job)
        layout = job.layout
        moves = layout.moves[:layout.move_count]
        self.rates = <double*> self.allocate(8 * len(moves))
        self.scratch = np.zeros((3, len(moves)))
        self.scratch[0] = moves["share"] * layout.activities["rate"][moves["activity"]]
        self.scratch[1] = job.guide.steers["factor"][:len(moves)]
        self.unit_rates = <double*> address(self.scratch, np.float64)
        self.ratios = self.unit_rates + len(moves)
        self.cumulative = self.ratios + len(moves)
        self.constant = job.guide.form == TERMS and not len(job.guide.sums) and len(moves) == len(layout.moves)

    cdef void begin(self) noexcept nogil:
        cdef int64_t i
        for i in range(self.network.outside + 1, self.network.place_count):
            update_rates(&self.network, self.x, self.network.places + i, self.unit_rates, self.rates)

    cdef int64_t step(self) noexcept nogil:
        cdef Network* network = &self.network
        cdef int64_t* x = self.x
        cdef double* rates = self.rates
        cdef double* ratios = self.ratios
        cdef double* cumulative = self.cumulative
        cdef int64_t m, chosen = 0, count = network.move_count
        cdef double total = 0, tilted = 0, point = uniform(&self.stream)
        cdef bint tilts = self.tilts and self.path.stage == CLIMBING
        cdef Move* move
        if not tilts:
            for m in range(count):
                total += rates[m]
                cumulative[m] = total
            point *= total
            self.elapsed = 1 / total
        else:
            if self.constant:
                pass
            elif self.guide.form == TERMS:
                for m in range(count):
                    ratios[m] = terms_ratio(&self.guide, made(network, x, m), self.terms)
            else:
                for m in range(count):
                    # A move that cannot be made may point outside the table.
                    chosen = made(network, x, m)
                    ratios[m] = ratio(&self.guide, network.moves, chosen, x, self.terms, &self.path.height) \
                        if rates[m] > 0 else 0
                chosen = 0
            for m in range(count):
                total += rates[m]
                tilted += rates[m] * ratios[m]
                cumulative[m] = tilted
            point *= tilted
        for m in range(count - 1):
            chosen += cumulative[m] <= point
        if tilts:
            self.path.weight *= tilted / (total * ratios[chosen])
        chosen = made(network, x, chosen)
        make(self, chosen)
        move = network.moves + chosen
        update_rates(network, x, network.places + move.leaves, self.unit_rates, rates)
        update_rates(network, x, network.places + move.enters, self.unit_rates, rates)
        return chosen
