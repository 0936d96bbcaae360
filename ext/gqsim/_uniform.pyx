"""Ordinary means of an all-exponential network, from its uniformised chain."""

import numpy as np

from gqsim._engine cimport address

from gqsim import _records


def run(jumps_array, servers_array, int64_t outside, x_array, words, int64_t steps):
    """Make `steps` tries from the counts in `x_array`, which is updated, as are the stream's four `words`.

    Returns each place's mean count and mean busy servers over the steps + 1 states, and how often each move was made
    and was blocked.
    """
    cdef Jump* jumps = <Jump*> address(jumps_array, _records.JUMP)
    cdef int64_t* servers = <int64_t*> address(servers_array, np.int64)
    cdef int64_t* x = <int64_t*> address(x_array, np.int64)
    cdef Stream* saved = <Stream*> address(words, np.uint64)
    cdef Stream stream = saved[0]
    # As in `Watch`, the sums assume that nothing changes, and each move corrects them.
    sums = np.array([x_array, np.minimum(x_array, servers_array)]) * (steps + 1)
    tried = np.zeros((len(jumps_array), 2), np.int64)
    cdef int64_t* area = <int64_t*> address(sums, np.int64)
    cdef int64_t* busy = area + len(x_array)
    cdef int64_t* counts = <int64_t*> address(tried, np.int64)
    cdef int64_t count = len(jumps_array), left = steps, m, go, weight, full, leaves, enters
    cdef bint several = jumps_array["servers"].max() > 1
    with nogil:
        while left > 0:
            m = pick_jump(jumps, count, &stream)
            go = is_at_work(jumps + m, x, several, &stream)
            leaves, enters, weight = jumps[m].leaves, jumps[m].enters, left & -go
            full = x[enters] >= jumps[m].limit
            enters = outside if full else enters
            counts[2 * m + full] += go
            busy[leaves] -= weight & -<int64_t> (x[leaves] <= servers[leaves])
            area[leaves] -= weight
            x[leaves] -= go
            busy[enters] += weight & -<int64_t> (x[enters] < servers[enters])
            area[enters] += weight
            x[enters] += go
            left -= 1
    saved[0] = stream
    return sums / (steps + 1), tried
