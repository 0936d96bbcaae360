"""Lets the tests draw from the event loop's samplers."""

import numpy as np

from gqsim._kernels.laws cimport PHASES, Draw, Tilt, draw, draw_beyond, is_settled, log_tail_ratio, next_phase
from gqsim._kernels.random cimport Stream
from gqsim._kernels.table cimport address

from gqsim._kernels import records


def sample(grid, int first, int then, double age, int count, words):
    """A row of times and a row of their log-likelihood ratios.

    Each clock starts under the grid's tilt `first`, and changes to `then` if it lasts beyond `age`.
    """
    cdef Tilt* tilts = <Tilt*> address(grid.tilts, records.TILT)
    cdef double* tables = <double*> address(grid.tables, np.float64)
    cdef Stream stream = Stream(words[0], words[1], words[2], words[3])
    cdef double[:, ::1] out = np.zeros((2, count))
    cdef Tilt* tilt
    cdef Draw drawn
    cdef bint goes_on
    cdef int i
    for i in range(count):
        tilt, goes_on = tilts + first, tilts.family == PHASES
        draw(tilt, tables, &stream, &drawn)
        while goes_on and drawn.work <= age:
            goes_on = next_phase(tilt, tables, &stream, &drawn)
        if drawn.work > age and not is_settled(tilt, tables, &stream, age, &drawn):
            out[1, i] = log_tail_ratio(tilt, tilts, tables, age, &drawn)
            tilt = tilts + then
            out[1, i] -= log_tail_ratio(tilt, tilts, tables, age, &drawn)
            draw_beyond(tilt, tables, &stream, age, &drawn)
        while goes_on:
            goes_on = next_phase(tilt, tables, &stream, &drawn)
        out[0, i] = drawn.work
        out[1, i] += drawn.log_ratio
    return np.asarray(out)
