# What the two engines have in common: one path's state, and the one way it changes.

from libc.math cimport exp, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from gqsim._kernels.goal cimport Goal, Target
from gqsim._kernels.guide cimport Guide, Height, dense_ratios, follow, judged, ratio, restate
from gqsim._kernels.random cimport Stream
from gqsim._kernels.table cimport AHEAD, APART, Activity, Change, Move, Relation, Table, change_counts, relation

cpdef enum Stage:
    PLAIN  # the network's own law, with weight 1
    CLIMBING  # under the guide's tilt
    ARRIVED  # the event has been reached: the window is still on, and the tilt only if the job `persists`
    FOLLOWING  # one customer is tagged, and a guide for its seat has taken over

# What `step` returns instead of a move.
cdef enum:
    SILENT = -1  # time passed, but no customer moved
    DEADLINE = -2

# The rank of a customer who is not yet known: any of those at work.
cdef enum:
    ANYONE = -1

# The start of a block that holds a whole path, so that copying the block copies the path. After it come the state x,
# the guide's terms and ratios, and whatever the engine needs.
cdef struct Path:
    # The log-likelihood ratio of what is over is log_weight + log(weight). The factor is folded in every so often.
    double log_weight, weight
    double paid  # for time elapsed on running clocks: the sum of theta * age
    Height height
    double cut  # the value of h at which a cycle ends
    double ceiling  # the window takes log h to be no more than this
    double now, deadline, theta
    double burden  # of the long services in progress: 1 is enough to bring the event about
    double earned  # reward not yet multiplied by the weight
    int64_t stage, reached, countdown
    int64_t instant  # the activity that fires before any time passes, or -1
    int64_t outdated  # 1 if the clocks' tilts are to be brought up to date, 2 if they are to be drawn afresh too
    int64_t until_refresh  # events until running clocks' tilts are next looked at
    int64_t stale  # how many activities' clocks have yet to follow the state
    int64_t copies, purpose  # while it is on the stack
    int64_t counted  # this cycle has had its overflow
    int64_t inside  # of the set where cycles end
    int64_t highest, reviewed  # the highest band that it has come to, and the last epoch in which the window saw it
    int64_t is_early  # it climbs, and has yet to get clear of its start
    int64_t traced

cdef struct Step:
    double elapsed
    int64_t move


cdef class Engine:
    cdef object job, memory, blank_memory, workspace, guide_memory
    cdef char* blank  # the path at time 0, before its clocks are set; NULL if that is random
    cdef Table table
    cdef Goal goal
    cdef Guide guide  # the one in force
    cdef Guide* guides
    cdef int64_t* guide_at  # by x[tag]; -1 for a seat that has none
    cdef Stream stream
    cdef Path* path
    cdef int64_t* x
    cdef double* terms
    cdef double* ratios  # by move; see `find_ratios`
    cdef double* shares  # by move: room for `find_shares`, and for shares times ratios
    cdef int64_t* trial  # room for a state that is only looked at, and then for its terms
    cdef int64_t ratio_count  # 0 if each is found only when it is needed
    cdef int64_t size  # of a path, in bytes
    cdef int64_t interval  # events between folds
    cdef double log_cut
    cdef bint guided, refuses, is_stationary  # whether h varies, a move can be refused, and runs start in the long run
    cdef bint tilts_moves
    cdef int64_t tilted_stages  # a bit for each stage that is tilted
    cdef bint spilled  # a line outgrew its record or its clocks
    cdef double elapsed  # during the last step
    cdef bint tagged_moved  # in the last step

    cdef char* allocate(self, int64_t extra) except NULL
    cdef void empty(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef int64_t step(self) noexcept nogil
    cdef void retilt(self, bint afresh) noexcept nogil
    cdef void start_timer(self) noexcept nogil
    cdef double running_ratio(self) noexcept nogil
    cdef void take_guide(self) noexcept nogil
    cdef Height height_of(self, int64_t* x) noexcept nogil
    cdef double tried_ratio(self, int64_t m, Relation where) noexcept nogil
    cdef double mean_ratio(self, Activity* activity, int64_t rank) noexcept nogil
    cdef int64_t pick_rank(self, Activity* activity) noexcept nogil
    cdef int64_t pick_move(self, Activity* activity, int64_t rank) noexcept nogil
    cdef void make_in_order(self, int64_t m, int64_t rank) noexcept nogil


cdef inline double rough_log(double value) noexcept nogil:
    """Within 0.03 of the logarithm, from the float's bits. Any rule for splitting is unbiased, so this will do."""
    cdef int64_t word
    memcpy(&word, &value, 8)
    return word * 1.5390959186233239e-16 - 709.0598


cdef inline bint is_coasting(Path* path) noexcept nogil:
    """While long services carry a path up, a tilt would only add variance, and h says nothing of its worth."""
    return path.burden > 0.999


cdef inline bint is_overdue(Engine engine) noexcept nogil:
    return engine.x[engine.table.epoch] >= engine.goal.epochs


cdef inline bint is_tilting(Engine engine) noexcept nogil:
    if not engine.tilted_stages >> engine.path.stage & 1 or is_coasting(engine.path):
        return False
    return engine.path.stage != FOLLOWING or not is_overdue(engine)


cdef inline double guide_ratio(Engine engine, int64_t m) noexcept nogil:
    """The guide's ratio for trying move `m`, unless the tagged customer or one behind it would make it."""
    if engine.refuses:
        m = judged(&engine.guide, &engine.table, m, engine.x)
    return ratio(&engine.guide, m, engine.x, engine.terms, &engine.path.height)


cdef inline double move_ratio(Engine engine, int64_t m, int64_t rank) noexcept nogil:
    """The same for the customer of this rank, whoever that is."""
    cdef Relation where
    if engine.path.stage == FOLLOWING:
        where = relation(&engine.table, engine.x, engine.table.moves[m].leaves, rank)
        if where != APART and where != AHEAD:
            return engine.tried_ratio(m, where)
    elif engine.ratio_count:
        return engine.ratios[m]
    return guide_ratio(engine, m)


cdef inline void find_ratios(Engine engine) noexcept nogil:
    """Put every move's `guide_ratio` in `ratios`."""
    cdef int64_t m
    if engine.guide.width:
        dense_ratios(&engine.guide, engine.x, engine.terms, engine.ratios)
        for m in range(engine.table.move_count if engine.refuses else 0):
            engine.ratios[m] = engine.ratios[judged(&engine.guide, &engine.table, m, engine.x)]
    else:
        for m in range(engine.table.move_count):
            engine.ratios[m] = guide_ratio(engine, m)


cdef inline void fold(Engine engine) noexcept nogil:
    """Move the running products into their logarithms, long before they can underflow."""
    cdef Path* path = engine.path
    if path.weight != 1:
        path.log_weight += log(path.weight)
        path.weight = 1
    restate(&engine.guide, engine.x, engine.terms, &path.height)
    path.cut = exp(engine.log_cut - path.height.log_scale)
    path.countdown = engine.interval


cdef inline int64_t crossing(Target* target, int64_t count, int64_t by) noexcept nogil:
    return target.code * ((count + by >= target.level) - (count >= target.level))


cdef inline void make_counts(Engine engine, Move* move) noexcept nogil:
    """Change the counts, and note the levels that they cross."""
    cdef Target* targets = engine.goal.targets
    cdef Change* changes = engine.table.changes + move.first_change
    cdef int64_t* x = engine.x
    cdef int64_t i
    if x[move.leaves] == targets[move.leaves].level:
        engine.path.reached -= targets[move.leaves].code
    for i in range(move.changes):
        engine.path.reached += crossing(targets + changes[i].place, x[changes[i].place], changes[i].by)
    change_counts(&engine.table, x, move)
    if x[move.enters] == targets[move.enters].level:
        engine.path.reached += targets[move.enters].code


cdef inline void make(Engine engine, int64_t m, int64_t rank) noexcept nogil:
    """Make move `m` with the customer who has `rank` of its seat before it."""
    if engine.table.keeps_order:
        engine.make_in_order(m, rank)
        return
    if engine.guided:
        follow(&engine.guide, &engine.table, m, engine.x, engine.terms, &engine.path.height)
    make_counts(engine, engine.table.moves + m)
