# The guide h(x) and the ratio by which each move changes it (engines/guides.py packs it).

from libc.stdint cimport int64_t

from gqsim._network cimport Move

cpdef enum Form:
    TERMS  # exp(offset + linear·x) times a product of sums of exp(a·x + c(total)), each sum to the power 1 or -1
    LATTICE  # a table of h
    RATIOS  # a table of ratios, which need not come from any h

cdef struct Sum:
    int64_t first_term, terms, power
    int64_t first_place, places  # in `lists`: where its exponents are not all 0
    int64_t exponents  # offset in `values` of each term's a at those places
    int64_t offsets, top  # offset of each term's c, in a row for each total up to `top`

# How one move changes one sum.
cdef struct Link:
    int64_t first_term, terms, power  # the sum's reciprocal is stored after its terms
    int64_t first_changed, changed  # the run of terms that it changes; in a tandem, just one
    int64_t factors, top  # offset in `values` of their factors, in a row for each total up to `top`

# One axis of a table: min(x[place], top) * stride.
cdef struct Axis:
    int64_t place, stride, top

cdef struct Steer:
    double factor  # the part of the move's ratio that does not depend on the state; for a lattice, its least
    int64_t first, last  # its links, or its table's axes
    int64_t table

cdef struct Guide:
    int64_t form
    Steer* steers  # by move
    Link* links
    Sum* sums
    Axis* axes  # by place for a lattice
    int64_t* lists
    double* values
    double* linear
    double offset
    int64_t sum_count, place_count, outside
    int64_t latch_from, latch_level, latch  # x[latch] becomes 1 once x[latch_from] has reached the level

# h along one path is exp(log_scale) * value. `value` follows by multiplication, and `restate` folds it in.
cdef struct Height:
    double log_scale, value
    int64_t cell

cdef void restate(Guide* guide, int64_t* x, double* terms, Height* height) noexcept nogil


cdef inline int64_t cell_after(Guide* guide, Move* move, int64_t* x, int64_t cell) noexcept nogil:
    cdef Axis* up = guide.axes + move.enters
    cdef Axis* down = guide.axes + move.leaves
    # A move from an empty place is never made, but the chain looks it up all the same.
    cdef int64_t rises = x[move.enters] - (up == down) < up.top
    cdef int64_t falls = (0 < x[move.leaves]) & (x[move.leaves] <= down.top)
    return cell + (up.stride & -rises) - (down.stride & -falls)


cdef inline double* factors_of(Guide* guide, Link* link, int64_t* x) noexcept nogil:
    return guide.values + link.factors + link.changed * min(-x[guide.outside], link.top)


cdef inline double excess(double* terms, double* factors, int64_t count) noexcept nogil:
    """The sum of term * (factor - 1), in independent parts so that the additions can overlap."""
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef double* end = terms + count
    if count <= 2:
        return terms[0] * (factors[0] - 1) + (terms[1] * (factors[1] - 1) if count == 2 else 0)
    while terms + 4 <= end:
        a += terms[0] * (factors[0] - 1)
        b += terms[1] * (factors[1] - 1)
        c += terms[2] * (factors[2] - 1)
        d += terms[3] * (factors[3] - 1)
        terms += 4
        factors += 4
    while terms < end:
        a += terms[0] * (factors[0] - 1)
        terms += 1
        factors += 1
    return (a + c) + (b + d)


cdef inline double terms_ratio(Guide* guide, int64_t m, int64_t* x, double* terms) noexcept nogil:
    cdef Steer* steer = guide.steers + m
    cdef double result = steer.factor, total
    cdef double* factors
    cdef double* own
    cdef Link* link
    cdef int64_t i
    for i in range(steer.first, steer.last):
        link = guide.links + i
        own, factors = terms + link.first_changed, factors_of(guide, link, x)
        total = excess(own, factors, link.changed)
        # Rounding must not rule a move out. Any positive ratio is as unbiased as the true one.
        total = max(1 + total * terms[link.first_term + link.terms], 1e-14)
        result = result * total if link.power > 0 else result / total
    return result


cdef inline double ratio(Guide* guide, Move* moves, int64_t m, int64_t* x, double* terms, Height* h) noexcept nogil:
    """h after move `m` over h now."""
    cdef int64_t i, cell
    if guide.form == TERMS:
        return terms_ratio(guide, m, x, terms)
    if guide.form == LATTICE:
        return max(guide.values[cell_after(guide, moves + m, x, h.cell)] / h.value, guide.steers[m].factor)
    cell = guide.steers[m].table
    for i in range(guide.steers[m].first, guide.steers[m].last):
        cell += min(x[guide.axes[i].place], guide.axes[i].top) * guide.axes[i].stride
    return guide.values[cell]


cdef inline void follow(Guide* guide, Move* moves, int64_t m, int64_t* x, double* terms, Height* h) noexcept nogil:
    """Update h for move `m`, which is about to be made."""
    cdef Steer* steer = guide.steers + m
    cdef double total, change = steer.factor
    cdef double* factors
    cdef double* own
    cdef Link* link
    cdef int64_t i, k
    if guide.form == LATTICE:
        h.cell = cell_after(guide, moves + m, x, h.cell)
        h.value = guide.values[h.cell]
    elif guide.form == TERMS:
        for i in range(steer.first, steer.last):
            link = guide.links + i
            own, factors, total = terms + link.first_term, factors_of(guide, link, x), 0
            for k in range(link.changed):
                terms[link.first_changed + k] *= factors[k]
            for k in range(link.terms):
                total += own[k]
            change = change * (total * own[link.terms]) if link.power > 0 else change / (total * own[link.terms])
            own[link.terms] = 1 / total
        h.value *= change
    elif moves[m].enters == guide.latch_from and x[guide.latch_from] + 1 >= guide.latch_level:
        x[guide.latch] = 1
