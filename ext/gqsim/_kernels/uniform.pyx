"""Ordinary means of an all-exponential network, from its uniformised chain."""

import numpy as np

from gqsim._kernels.table cimport address, below

from gqsim._kernels import records

cdef enum:
    AHEAD = 256

# As in `Watch`, the sums assume that nothing changes, and each move corrects them.
cdef struct Queue:
    int64_t count, servers
    int64_t area, busy_area

# A move, with its places at hand.
cdef struct Route:
    Queue* place
    Queue* leaves
    Queue* enters
    int64_t servers, limit
    int64_t made, blocked


cdef inline void try_move(Route* route, int64_t server, int64_t left, bint plain) noexcept nogil:
    """With this one of its servers, and so many steps `left`. If `plain`, servers are single and none is blocked."""
    cdef int64_t go = below(server, route.place.count)
    cdef int64_t full = 0 if plain else go & ~below(route.enters.count, route.limit)
    cdef Queue* queue = route.leaves
    route.made -= go
    route.blocked -= full
    queue.count += go
    queue.area -= left & go
    queue.busy_area -= left & go & below(queue.count, 1 if plain else queue.servers)
    queue, go = route.enters, go ^ full
    queue.busy_area += left & go & below(queue.count, 1 if plain else queue.servers)
    queue.area += left & go
    queue.count -= go


cdef inline void try_moves(
    Route* routes, uint64_t* aliases, uint64_t mask, Stream* stream, int64_t steps, bint several, bint plain
) noexcept nogil:
    """Moves are picked well ahead, and no address depends on a count, so the processor can overlap the steps."""
    cdef Route* picks[AHEAD]
    cdef Route* route
    cdef int64_t i, left
    for i in range(AHEAD):
        picks[i] = routes + pick_jump(aliases, mask, stream)
    for left in range(steps, 0, -1):
        route = picks[left & (AHEAD - 1)]
        picks[left & (AHEAD - 1)] = routes + pick_jump(aliases, mask, stream)
        try_move(route, pick_server(route.servers, several, stream), left, plain)


def run(jumps_array, aliases_array, servers, x, words, int64_t steps):
    """Make `steps` tries from the counts `x`, which are updated, as are the stream's four `words`.

    Returns each place's mean count and mean busy servers over the steps + 1 states, and how often each move was made
    and was blocked.
    """
    cdef Jump* jumps = <Jump*> address(jumps_array, records.JUMP)
    cdef uint64_t* aliases = <uint64_t*> address(aliases_array, np.uint64)
    cdef uint64_t mask = len(aliases_array) - 1
    cdef Stream* saved = <Stream*> address(words, np.uint64)
    cdef Stream stream = saved[0]
    cdef int64_t count = len(jumps_array), m
    cdef bint several = False, blocks = False
    by_place = np.column_stack([x, servers, x * (steps + 1), np.minimum(x, servers) * (steps + 1)])
    by_move = np.zeros((count, sizeof(Route) // 8), np.int64)
    cdef Queue* queues = <Queue*> address(by_place, np.int64)
    cdef Route* routes = <Route*> address(by_move, np.int64)
    cdef Jump* jump
    with nogil:
        for m in range(count):
            jump = jumps + m
            routes[m] = Route(
                queues + jump.place, queues + jump.leaves, queues + jump.enters, jump.servers, jump.limit, 0, 0
            )
            several |= jump.servers > 1
            blocks |= queues[jump.enters].count + steps >= jump.limit
        # Each call is compiled for its own case.
        if several or blocks:
            try_moves(routes, aliases, mask, &stream, steps, several, False)
        else:
            try_moves(routes, aliases, mask, &stream, steps, False, True)
    saved[0], x[:] = stream, by_place[:, 0]
    return by_place[:, 2:].T / (steps + 1), by_move[:, -2] - by_move[:, -1], by_move[:, -1]
