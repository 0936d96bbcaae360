"""The Markov-chain engine, for networks whose times are all exponential: no clocks, only the embedded jump chain."""

import numpy as np

from libc.stdint cimport int64_t

from gqsim._engine cimport CLIMBING, Engine, address, make
from gqsim._guide cimport TERMS, ratio, terms_ratio
from gqsim._network cimport Activity, made, speed
from gqsim._random cimport uniform

# What a step needs of one move, side by side.
cdef struct Choice:
    int64_t* count
    int64_t servers
    double unit_rate  # with one at work, at full speed
    double rate, ratio, cumulative


cdef class Chain(Engine):
    """Takes each move in proportion to its rate times the guide's ratio.

    `elapsed` is the mean holding time, which has the same expectation as a drawn one and less variance.
    """

    cdef object scratch
    cdef Choice* choices
    cdef bint constant  # no ratio depends on the state
    cdef bint coupled  # some speed does

    def __init__(self, job):
        cdef int64_t m
        cdef Activity* activity
        Engine.__init__(self, job)
        self.allocate(0)
        layout = job.layout
        self.scratch = np.zeros(layout.move_count * sizeof(Choice), np.uint8)
        self.choices = <Choice*> address(self.scratch, np.uint8)
        for m in range(layout.move_count):
            activity = self.network.activities + self.network.moves[m].activity
            rate, factor = activity.rate * self.network.moves[m].share, self.guide.steers[m].factor
            self.choices[m] = Choice(self.x + activity.place, activity.servers, rate, rate, factor, 0)
        self.constant = job.guide.form == TERMS and not len(job.guide.sums) and layout.move_count == len(layout.moves)
        self.coupled = layout.is_coupled

    cdef int64_t step(self) noexcept nogil:
        cdef Choice* choices = self.choices
        cdef int64_t m, chosen = 0, count = self.network.move_count
        cdef double rate, total = 0, tilted = 0, point = uniform(&self.stream)
        cdef bint tilts = self.tilts and self.path.stage == CLIMBING
        if self.coupled:
            self.find_speeds()
        if tilts and not self.constant:
            self.find_ratios()
        for m in range(count):
            rate = choices[m].rate * min(choices[m].count[0], choices[m].servers)
            total += rate
            tilted += rate * choices[m].ratio if tilts else rate
            choices[m].cumulative = tilted
        point *= tilted
        for m in range(count - 1):
            chosen += choices[m].cumulative <= point
        if tilts:
            self.path.weight *= tilted / (total * choices[chosen].ratio)
        else:
            self.elapsed = 1 / total
        if self.blocks:
            chosen = made(&self.network, self.x, chosen)
        make(self, chosen)
        return chosen

    cdef inline void find_speeds(self) noexcept nogil:
        cdef int64_t m
        cdef Activity* activity
        for m in range(self.network.move_count):
            activity = self.network.activities + self.network.moves[m].activity
            self.choices[m].rate = self.choices[m].unit_rate * speed(&self.network, activity, self.x)

    cdef inline void find_ratios(self) noexcept nogil:
        cdef int64_t m, form
        if self.guide.form == TERMS and not self.blocks:
            for m in range(self.network.move_count):
                self.choices[m].ratio = terms_ratio(&self.guide, m, self.x, self.terms)
            return
        for m in range(self.network.move_count):
            form = made(&self.network, self.x, m)
            self.choices[m].ratio = ratio(&self.guide, self.network.moves, form, self.x, self.terms, &self.path.height)
