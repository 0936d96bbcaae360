# The uniformised chain: every move is tried at its greatest rate, and one that cannot be made does nothing.
# A step then costs the same whatever the number of stations, and has no branch to mispredict.

from libc.stdint cimport int64_t, uint64_t

from gqsim._kernels.random cimport Stream, bits, uniform

cdef struct Jump:
    int64_t place, servers  # one of `servers` is tried, and is at work if x[place] exceeds its number
    int64_t leaves, enters, limit

# A way in which the network enters the event.
cdef struct Entrance:
    double cumulative  # share of the flow, up to and including this one
    int64_t station  # whose level is reached, or -1 for the total
    int64_t feeder  # the station that the customer comes from, or -1 for a source


cdef inline int64_t pick_jump(uint64_t* aliases, uint64_t mask, Stream* stream) noexcept nogil:
    """Each of the mask + 1 columns holds its own share in its high bits, and its alias in those of the mask."""
    cdef uint64_t word = bits(stream), entry = aliases[word & mask]
    return (entry ^ ((entry ^ word) & -<uint64_t> ((word | mask) < entry))) & mask


cdef inline int64_t pick_server(int64_t servers, bint several, Stream* stream) noexcept nogil:
    return <int64_t> (uniform(stream) * servers) if several else 0
