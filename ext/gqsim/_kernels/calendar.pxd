# Which clock is due next: a tournament tree, so that a change costs the logarithm of the number of clocks.
#
# Times within `tie` of each other are one instant, and then the clock with the lower number wins.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

cdef enum:
    FEW = 4  # so few clocks are scanned, and the inner nodes left unused
    NO_CLOCK = -1  # may then be scheduled, to no effect

# Times are never negative, so their bits are in the same order as they are, and can be selected without a branch.
cdef union Time:
    double value
    int64_t bits

cdef struct Node:
    Time due
    int64_t clock

cdef struct Calendar:
    Node* nodes  # node i is the winner of nodes 2i and 2i + 1; clock c is node leaves + c
    int64_t leaves  # a power of 2, at least FEW
    double tie
    double horizon  # time starts again from 0 here, which keeps its rounding error below `tie`


cdef inline int64_t leaves_for(int64_t clocks) noexcept nogil:
    cdef int64_t leaves = FEW
    while leaves < clocks:
        leaves *= 2
    return leaves


cdef inline void cancel_all(Calendar* calendar) noexcept nogil:
    cdef int64_t i
    for i in range(1, 2 * calendar.leaves):
        calendar.nodes[i].due.value, calendar.nodes[i].clock = INFINITY, max(i - calendar.leaves, 0)


cdef inline double due_time(Calendar* calendar, int64_t clock) noexcept nogil:
    return calendar.nodes[calendar.leaves + clock].due.value


cdef inline void schedule(Calendar* calendar, int64_t clock, double time) noexcept nogil:
    cdef Node* nodes = calendar.nodes
    cdef int64_t i = calendar.leaves + clock, loses
    cdef Time due, rival
    due.value = time
    nodes[i].due = due
    if calendar.leaves == FEW:
        return
    while i > 1:
        rival.value = nodes[i ^ 1].due.value + calendar.tie * (1 - 2 * (i & 1))
        loses = -<int64_t> (rival.bits < due.bits)
        due.bits ^= (due.bits ^ nodes[i ^ 1].due.bits) & loses
        clock ^= (clock ^ nodes[i ^ 1].clock) & loses
        i >>= 1
        nodes[i].due.bits, nodes[i].clock = due.bits, clock


cdef inline int64_t earliest(Calendar* calendar, double* time) noexcept nogil:
    """The next clock to fire, and when."""
    cdef Node* nodes = calendar.nodes
    cdef double left, latest
    if calendar.leaves > FEW:
        time[0] = nodes[1].due.value
        return nodes[1].clock
    left = min(nodes[4].due.value, nodes[5].due.value)
    time[0] = min(left, min(nodes[6].due.value, nodes[7].due.value))
    latest = time[0] + calendar.tie
    return (nodes[4].due.value > latest) + (left > latest) + (min(left, nodes[6].due.value) > latest)


cdef inline void restart_at(Calendar* calendar, double now) noexcept nogil:
    """Count time from `now`."""
    cdef int64_t i
    for i in range(1, 2 * calendar.leaves):
        calendar.nodes[i].due.value = max(calendar.nodes[i].due.value - now, 0.0)
