# The continuous-time engine's own records.

from libc.stdint cimport int64_t

from gqsim._kernels.laws cimport Draw

# An activity's clocks and tilts.
cdef struct Timer:
    int64_t first_clock, clocks
    int64_t pooled  # one exponential clock stands for all at work, and runs that many times faster
    int64_t plain, tilts  # its law's entries: untilted, then a grid over the guide's ratio
    double low, density  # the grid is even in a ratio's `position` (engines/tilts.py)
    int64_t is_abrupt  # its firing can change every ratio at once
    double burden  # that one long service puts on the path
    int64_t is_ordered, is_stack  # whether it matters whose each clock is, and whether its seat's newest is in front

# The short way through a move that changes no clock's speed: `own` starts again if it still
# has work, and `next` starts if this is its only customer. For any other move `own` is -1.
cdef struct Shortcut:
    int64_t own, own_place
    int64_t next, next_place  # if no station gains a customer the place is the outside, which never holds 1
    int64_t next_clock

# What is needed of a clock as soon as it fires.
cdef struct Owner:
    int64_t activity, first_move, moves
    int64_t staged  # its law's times come in phases

cdef struct Clock:
    Draw draw
    double theta  # what the path pays for each unit of this clock's work
    double prepaid  # what it will have paid by the end of this phase
    double left  # work that remains, while the clock stands still
    int64_t tilt  # -1 while it is idle
    int64_t slot  # where it is in its activity's list, which has the running clocks first, oldest first

# An activity's state along a path.
cdef struct Pace:
    double speed, slowness
    int64_t running
    int64_t is_stale
    int64_t drawn_at  # the path's `countdown` when a clock was last set
