# A network as the kernels see it (gqsim/table builds it), and the only compiled statement of how its state changes.
#
# The state x has a count for each *place*, and then the records of some lines. An *activity* is a server, a source or
# another timer at work, or an *instant* one, which fires as soon as it can. When an activity fires it makes one of its
# *moves*, which takes one from a place, adds one to a place, and may change further counts. A place that holds
# customers is a *seat*, and belongs to a *line* that keeps their order. The place `outside` holds minus the number in
# the network.

from libc.stdint cimport int64_t, uint64_t

from gqsim._kernels.random cimport Stream

# How an activity chooses among some of its moves.
cpdef enum Rule:
    CHANCE
    SHORTEST
    TWO_CHOICES
    ROUND_ROBIN
    FIRST  # the customer nearest the front of the line, of those who would not be refused
    LOWEST  # of places that count stations by their length, the first that counts any
    LOWER_OF_TWO  # of those places, the lower of two different stations'

# What becomes of the clock and the position of a customer who moves.
cpdef enum Carry:
    NOTHING
    CLOCK
    POSITION

# Where a moving customer stands, seen from the tagged one.
cdef enum Relation:
    APART
    AHEAD
    SELF
    BEHIND

cdef struct Change:
    int64_t place, by

cdef struct Move:
    int64_t leaves, enters
    int64_t first_change, changes
    int64_t gate, limit, own_gate, own_limit  # refused while x[gate] >= limit or x[own_gate] >= own_limit
    int64_t otherwise  # the move that is then made instead
    int64_t dropped  # the form in which its customer vanishes, for chains that must be kept finite
    int64_t activity
    double share  # of its activity's firings; for `FIRST`, of those that fall to its seat
    int64_t rule, among  # the rule chooses among this many moves, from the first that has it
    int64_t turn  # the place that counts a round robin's turns
    int64_t carries

# Multiplies an activity's speed while x[place] - low, taken modulo 2^64, is below `width`.
cdef struct Factor:
    int64_t place, low, width
    double speed

cdef struct Activity:
    int64_t place, servers  # min(x[place], servers) are at work
    int64_t first_move, moves
    int64_t chooses  # whether its moves' shares depend on the state
    double rate  # of one at work, if its times are exponential; else 0
    int64_t first_factor, factors
    int64_t halts  # so many of its factors, from the first, take the server away, and do not just slow it

cdef struct Line:
    int64_t length  # the place that counts it
    int64_t record, room  # where x lists its customers' seats, front first; `room` is 0 if it does not
    int64_t is_stack  # newcomers go to the front
    int64_t servers  # so many at its front are in service

cdef struct Place:
    int64_t first_dependent, dependents  # the activities that a change here can start, stop or slow
    int64_t line, timer  # for a seat: its line, and the activity that times those in it; else -1
    int64_t first_member, members  # the stations that share this one's server
    int64_t holder  # if shared, the place that holds the number of the station being served
    double weight
    int64_t count, phases  # at time 0 `count` are here, or spread over this place and the next `phases` - 1
    int64_t is_clocked  # they are spread only to start in the long run
    double share  # of them that start here

cdef struct Table:
    Move* moves
    Change* changes
    Activity* activities
    Factor* factors
    Place* places
    Line* lines
    int64_t* lists  # dependents and members
    int64_t* sums  # pairs of a place and one that counts what it holds
    int64_t sum_count
    int64_t move_count  # not counting the refused and dropped forms, which come last
    int64_t timed_count, activity_count  # instant activities come after the timed, in the order in which they fire
    int64_t place_count, size, outside
    int64_t tag, ahead  # the places that hold the tagged customer's seat plus 1, and how many are before it in its line
    int64_t timer, epoch  # those that hold 1 while a deadline runs, and how many parts of it have passed
    int64_t shares, keeps_order  # whether any server is shared, and any line has a record or a tag


cdef inline int64_t below(int64_t a, int64_t b) noexcept nogil:
    """-1 if a < b, else 0: a mask, which a comparison would take longer to give."""
    return (a - b) >> 63


cdef inline int64_t made(Table* table, int64_t* x, int64_t m) noexcept nogil:
    """The move that is made when `m` is tried."""
    cdef Move* move = table.moves + m
    return move.otherwise if (x[move.gate] >= move.limit) | (x[move.own_gate] >= move.own_limit) else m


cdef inline int64_t at_work(Activity* activity, int64_t* x) noexcept nogil:
    return min(x[activity.place], activity.servers)


cdef inline double product(Factor* factors, int64_t count, int64_t* x) noexcept nogil:
    cdef double result = 1
    cdef double choices[2]
    cdef int64_t i
    for i in range(count):
        # Looked up, since a branch here could not be predicted.
        choices[0], choices[1] = 1, factors[i].speed
        result *= choices[<uint64_t> (x[factors[i].place] - factors[i].low) < <uint64_t> factors[i].width]
    return result


cdef inline double speed(Table* table, Activity* activity, int64_t* x) noexcept nogil:
    """How fast each of an activity's clocks runs."""
    return product(table.factors + activity.first_factor, activity.factors, x)


cdef inline int64_t presence(Table* table, Activity* activity, int64_t* x) noexcept nogil:
    """0 while an activity's servers are taken away, else 1."""
    return <int64_t> product(table.factors + activity.first_factor, activity.halts, x)


cdef inline int64_t busy(Table* table, Activity* activity, int64_t* x) noexcept nogil:
    return at_work(activity, x) * presence(table, activity, x)


cdef inline void add_sums(Table* table, int64_t* x) noexcept nogil:
    cdef int64_t i
    for i in range(table.sum_count):
        x[table.sums[2 * i + 1]] += x[table.sums[2 * i]]


cdef void put_start(Table* table, int64_t* x, Stream* stream, bint is_stationary) noexcept nogil
cdef double find_shares(Table* table, Activity* activity, int64_t* x, double* shares) noexcept nogil
cdef bint is_enabled(Table* table, int64_t a, int64_t* x, double* shares) noexcept nogil
cdef int64_t first_instant(Table* table, int64_t* x, double* shares) noexcept nogil
cdef int64_t ahead_among_others(Table* table, int64_t* x, int64_t seat) noexcept nogil
cdef void put_tag(Table* table, int64_t* x, int64_t seat) noexcept nogil
cdef void move_tag(Table* table, int64_t* x, Move* move, Relation where) noexcept nogil
cdef bint move_in_lines(Table* table, int64_t* x, Move* move, int64_t rank) noexcept nogil
cdef Table unpack(object table) except *
cdef void* address(object array, object dtype) except NULL


cdef inline int64_t ahead_in(Table* table, int64_t* x, int64_t seat) noexcept nogil:
    """How many of a seat's customers are before the tagged one; -1 if that is not in the seat's line."""
    cdef int64_t tagged = x[table.tag] - 1
    if tagged < 0 or table.places[seat].line != table.places[tagged].line:
        return -1
    if seat == tagged and x[seat] == x[table.lines[table.places[seat].line].length]:
        return x[table.ahead]
    return ahead_among_others(table, x, seat)


cdef inline Relation relation(Table* table, int64_t* x, int64_t seat, int64_t rank) noexcept nogil:
    """Of the customer who has `rank` of the same seat before it."""
    cdef int64_t ahead = ahead_in(table, x, seat)
    if ahead < 0:
        return APART
    return AHEAD if rank < ahead else SELF if rank == ahead and seat == x[table.tag] - 1 else BEHIND


cdef inline void assign_server(Table* table, int64_t* x, Place* place) noexcept nogil:
    """Give a shared server to the longest queue; ties, up to rounding, go to the last listed."""
    cdef int64_t i, j, holder = 0
    cdef double length, longest = 0
    for i in range(place.first_member, place.first_member + place.members):
        j = table.lists[i]
        length = table.places[j].weight * x[j]
        holder += (j - holder) & -<int64_t> (length >= longest * (1 - 1e-12))
        longest = max(longest, length)
    x[place.holder] = holder


cdef inline void change_counts(Table* table, int64_t* x, Move* move) noexcept nogil:
    """Make a move. Where order is kept, `move_in_lines` comes before this and `move_tag` after it."""
    cdef Change* changes = table.changes + move.first_change
    cdef int64_t i, first
    x[move.leaves] -= 1
    x[move.enters] += 1
    for i in range(move.changes):
        x[changes[i].place] += changes[i].by
    if not table.shares:
        return
    # Most moves touch just one station, and which end that is cannot be predicted.
    first = move.enters + ((move.leaves - move.enters) & -<int64_t> (table.places[move.leaves].members > 0))
    if table.places[first].members:
        assign_server(table, x, table.places + first)
    if (first != move.enters) & (table.places[move.enters].members > 0):
        assign_server(table, x, table.places + move.enters)
    for i in range(move.changes):
        if table.places[changes[i].place].members:
            assign_server(table, x, table.places + changes[i].place)
