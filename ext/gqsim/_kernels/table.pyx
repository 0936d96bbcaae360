"""The state at time 0, and the rules that few models need: balancers, the order of lines, and a tagged customer."""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memmove

from gqsim._kernels.random cimport uniform

from gqsim._kernels import records


cdef void* address(object array, object dtype) except NULL:
    """Where an array's items are. The caller keeps the array alive."""
    cdef Py_buffer view
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"expected a contiguous array of {dtype}")
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* items = view.buf
    PyBuffer_Release(&view)
    return items


cdef Table unpack(object table) except *:
    return Table(
        <Move*> address(table.moves, records.MOVE),
        <Change*> address(table.changes, records.CHANGE),
        <Activity*> address(table.activities, records.ACTIVITY),
        <Factor*> address(table.factors, records.FACTOR),
        <Place*> address(table.places, records.PLACE),
        <Line*> address(table.lines, records.LINE),
        <int64_t*> address(table.lists, np.int64),
        <int64_t*> address(table.sums, np.int64), len(table.sums),
        table.move_count, len(table.laws), len(table.activities), len(table.places), table.size, table.outside,
        table.tag, table.ahead, table.timer, table.epoch, bool(table.network.shared), table.keeps_order,
    )


cdef void put_start(Table* table, int64_t* x, Stream* stream, bint is_stationary) noexcept nogil:
    """Make a state of zeros that of time 0, with each source's copies spread over its phases."""
    cdef Place* places = table.places
    cdef int64_t i, phase
    cdef double u
    for i in range(table.place_count):
        if places[i].phases == 1 or (places[i].is_clocked and not is_stationary):
            x[i] += places[i].count
            continue
        for _ in range(places[i].count):
            u, phase = uniform(stream), i
            while u >= places[phase].share and phase + 1 < i + places[i].phases:
                u -= places[phase].share
                phase += 1
            x[phase] += 1
    add_sums(table, x)


def start_of(table, words):
    """A state at time 0, drawn from the stream with these four `words`, which are updated."""
    cdef Table unpacked = unpack(table)
    x = np.zeros(table.size, np.int64)
    put_start(&unpacked, <int64_t*> address(x, np.int64), <Stream*> address(words, np.uint64), False)
    return x


cdef void weigh_shortest(Move* moves, int64_t count, int64_t* x, double* shares) noexcept nogil:
    cdef int64_t i, least = x[moves.gate], ties = 0
    for i in range(count):
        least = min(least, x[moves[i].gate])
    for i in range(count):
        ties += x[moves[i].gate] == least
    for i in range(count):
        shares[i] = moves.share * count / ties if x[moves[i].gate] == least else 0


cdef void weigh_two_choices(Move* moves, int64_t count, int64_t* x, double* shares) noexcept nogil:
    """A station wins each pair with a longer one, and half of those with an equal. Equal lengths are done at once."""
    cdef int64_t i, k, length, wins
    for i in range(count):
        shares[i] = -1
    for i in range(count):
        if shares[i] >= 0:
            continue
        length, wins = x[moves[i].gate], -1
        for k in range(count):
            wins += (x[moves[k].gate] > length) + (x[moves[k].gate] >= length)
        for k in range(i, count):
            if x[moves[k].gate] == length:
                shares[k] = moves.share * wins / (count - 1)


cdef void weigh_counted(Move* moves, int64_t count, int64_t* x, double* shares) noexcept nogil:
    """The balancers, where move i takes a station of length i. The choice is so long if all that are looked at are."""
    cdef int64_t i, stations = 0, as_long = 0
    cdef double longer = 0, chance
    for i in range(count):
        stations += x[moves[i].leaves]
    for i in range(count - 1, -1, -1):
        as_long += x[moves[i].leaves]
        chance = as_long * (as_long - 1.0) / (stations * (stations - 1))
        chance = as_long == stations if moves.rule == LOWEST else chance
        shares[i], longer = chance - longer, chance


cdef void weigh_first(Table* table, int64_t first, int64_t* x, double* shares) noexcept nogil:
    cdef Move* moves = table.moves + first
    cdef Line* line = table.lines + table.places[moves.leaves].line
    cdef int64_t i, k, seat = -1, tagged = x[table.tag] - 1
    cdef bint is_tagged = tagged >= 0 and table.lines + table.places[tagged].line == line
    for k in range(min(x[line.length], line.room)):
        for i in range(moves.among):
            if moves[i].leaves == x[line.record + k] and made(table, x, first + i) == first + i:
                seat = moves[i].leaves
        if seat >= 0:
            break
    if is_tagged and not line.room and x[table.ahead] == 0:
        seat = tagged
    for i in range(moves.among):
        shares[i] = moves[i].share * (made(table, x, first + i) == first + i)
        if seat >= 0:
            shares[i] *= moves[i].leaves == seat and x[seat] > 0
        else:
            # With no record, any customer is as likely to be first as another.
            shares[i] *= x[moves[i].leaves] - (is_tagged and x[table.ahead] > 0 and moves[i].leaves == tagged)


cdef double find_shares(Table* table, Activity* activity, int64_t* x, double* shares) noexcept nogil:
    """Put the chance of each of an activity's moves in `shares`, which is by move. Returns 0 if none can be made."""
    cdef int64_t i, m = activity.first_move, end = m + activity.moves
    cdef Move* move
    cdef double total = 0
    while m < end:
        move = table.moves + m
        if move.rule == SHORTEST:
            weigh_shortest(move, move.among, x, shares + m)
        elif move.rule == TWO_CHOICES:
            weigh_two_choices(move, move.among, x, shares + m)
        elif move.rule == ROUND_ROBIN:
            for i in range(move.among):
                shares[m + i] = move.share * move.among * (i == x[move.turn])
        elif move.rule == FIRST:
            weigh_first(table, m, x, shares + m)
        elif move.rule == CHANCE:
            shares[m] = move.share
        else:
            weigh_counted(move, move.among, x, shares + m)
        m += move.among
    if table.moves[activity.first_move].rule != FIRST:
        return 1
    for m in range(activity.first_move, end):
        total += shares[m]
    for m in range(activity.first_move, end if total else 0):
        shares[m] /= total
    return total


cdef bint is_enabled(Table* table, int64_t a, int64_t* x, double* shares) noexcept nogil:
    """Whether an instant activity fires now."""
    cdef Activity* activity = table.activities + a
    if x[activity.place] <= 0 or speed(table, activity, x) == 0:
        return False
    return not activity.chooses or find_shares(table, activity, x, shares) > 0


cdef int64_t first_instant(Table* table, int64_t* x, double* shares) noexcept nogil:
    """The instant activity that fires next, or -1."""
    cdef int64_t a
    for a in range(table.timed_count, table.activity_count):
        if is_enabled(table, a, x, shares):
            return a
    return -1


cdef int64_t ahead_among_others(Table* table, int64_t* x, int64_t seat) noexcept nogil:
    """`ahead_in`, for a seat of the tagged customer's line that does not hold all of that line."""
    cdef Line* line = table.lines + table.places[seat].line
    cdef int64_t k, count = 0, others = x[line.length] - 1
    if not line.room:
        # The seat's share of those ahead, rounded up.
        return ((x[seat] - (seat == x[table.tag] - 1)) * x[table.ahead] + others - 1) // others if others > 0 else 0
    for k in range(min(x[table.ahead], line.room)):
        count += x[line.record + k] == seat
    return count


cdef void put_tag(Table* table, int64_t* x, int64_t seat) noexcept nogil:
    """Tag the customer who has just come to a seat, or nobody if it has left the network."""
    if table.places[seat].line < 0:
        x[table.tag] = x[table.ahead] = x[table.timer] = 0
        return
    cdef Line* line = table.lines + table.places[seat].line
    x[table.tag], x[table.timer], x[table.ahead] = seat + 1, 1, 0 if line.is_stack else x[line.length] - 1


cdef void move_tag(Table* table, int64_t* x, Move* move, Relation where) noexcept nogil:
    cdef int64_t line = table.places[move.enters].line
    if move.carries == POSITION:
        x[table.tag] = move.enters + 1 if where == SELF else x[table.tag]
    elif where == SELF:
        put_tag(table, x, move.enters)
    else:
        x[table.ahead] -= where == AHEAD
        if line == table.places[x[table.tag] - 1].line:
            x[table.ahead] += table.lines[line].is_stack


cdef bint move_in_lines(Table* table, int64_t* x, Move* move, int64_t rank) noexcept nogil:
    """Move a customer in the lines' records. False if one of them has no room for it."""
    cdef int64_t leaves = table.places[move.leaves].line, enters = table.places[move.enters].line, k = 0, length
    cdef Line* line
    cdef int64_t* cells
    if leaves >= 0 and table.lines[leaves].room:
        line = table.lines + leaves
        cells, length = x + line.record, min(x[line.length], line.room)
        while k < length - 1 and (cells[k] != move.leaves or rank > 0):
            rank -= cells[k] == move.leaves
            k += 1
        if move.carries == POSITION:
            cells[k] = move.enters
            return True
        memmove(cells + k, cells + k + 1, 8 * (length - 1 - k))
        cells[length - 1] = 0
    if enters < 0 or not table.lines[enters].room:
        return True
    line = table.lines + enters
    cells, length = x + line.record, x[line.length] - (enters == leaves)
    if length >= line.room:
        return False
    if line.is_stack:
        memmove(cells + 1, cells, 8 * length)
    cells[0 if line.is_stack else length] = move.enters
    return True
