# Drawing a clock's time from a tilted law, and the likelihood ratio of having done so.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from gqsim._kernels.random cimport Stream, exponential, gamma, uniform

cpdef enum Family:
    EXPONENTIAL
    FIXED
    ERLANG  # of so few stages that adding exponentials is the quickest way
    GAMMA
    UNIFORM
    PHASES
    # The rest take stepped tilts (laws/steps.py).
    WEIBULL
    PARETO
    LOGNORMAL
    TABULATED
    ATOMS
    NORMAL
    TRIANGULAR

# One law under one tilt. A law's tilts are consecutive, its own law first.
cdef struct Tilt:
    int64_t family
    double a, b  # the family's parameters
    double scale  # of the tilted exponential or gamma; a triangular law's mode
    double theta, gain  # the density is f(t) exp(gain - theta t)
    int64_t first_long  # the step from which a time is so long that it alone can bring the event about
    int64_t size  # phases or steps
    int64_t points  # knots or atoms
    int64_t data  # offset in the tables of: step edges [size + 1], start times [size], and two arrays of points
    int64_t table  # offset of: for steps, hazards and log-ratios [size]; for phases, see engines/tilts.py
    int64_t plain  # index of the law's untilted entry

# A drawn time. A phase-type time is drawn one phase at a time.
cdef struct Draw:
    double work  # from the clock's start to the end of this phase
    double log_ratio  # log-likelihood ratio of the whole time; not yet known for a phase-type law
    int64_t phase  # or the step that the clock was in when it was last looked at; -1 before that
    double offer  # the time that it has if it ends in that step; see `is_settled`
    int64_t below  # a stepped time is known to lie below this step, since a long one is made known at once
    int64_t is_long

cdef void draw_beyond(Tilt* tilt, double* tables, Stream* stream, double age, Draw* out) noexcept nogil
cdef bint next_phase(Tilt* tilt, double* tables, Stream* stream, Draw* out) noexcept nogil
cdef bint is_settled(Tilt* tilt, double* tables, Stream* stream, double age, Draw* drawn) noexcept nogil
cdef void forget_phase(Tilt* tilt, double* tables, double age, Draw* drawn) noexcept nogil
cdef bint can_redraw(Tilt* tilt, double* tables, double age, Draw* drawn) noexcept nogil
cdef double log_tail_ratio(Tilt* tilt, Tilt* plain, double* tables, double age, Draw* drawn) noexcept nogil


cdef inline void draw(Tilt* tilt, double* tables, Stream* stream, Draw* out) noexcept nogil:
    """A fresh time."""
    cdef double t
    out.is_long = False
    if tilt.family == EXPONENTIAL:
        t = exponential(stream) * tilt.scale
    elif tilt.family == FIXED:
        t = tilt.a
    elif tilt.family == ERLANG:
        t = exponential(stream)
        t += exponential(stream)
        if tilt.a > 2:
            t += exponential(stream)
        t *= tilt.scale
    elif tilt.family == GAMMA:
        t = gamma(stream, tilt.a) * tilt.scale
    elif tilt.family == UNIFORM and tilt.theta == 0:
        t = tilt.a + uniform(stream) * (tilt.b - tilt.a)
    else:
        out.phase, out.offer, out.below = -1, -INFINITY, tilt.size
        draw_beyond(tilt, tables, stream, -1, out)
        return
    out.work = t
    out.log_ratio = tilt.theta * t - tilt.gain


cdef inline void draw_whole(Tilt* tilt, double* tables, Stream* stream, Draw* out) noexcept nogil:
    """A fresh time, through all its phases."""
    draw(tilt, tables, stream, out)
    while tilt.family == PHASES and next_phase(tilt, tables, stream, out):
        pass
