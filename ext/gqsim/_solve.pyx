"""Solvers for Markov chains. None subtracts, so every probability is right to a relative error.

A chain is given by rows: state i moves to targets[k] at rates[k], for starts[i] <= k < starts[i + 1].
Distributions come and go as logarithms. `check` is called often, and stops the work by raising.
"""

import numpy as np

cimport cython
from libc.stdint cimport int64_t

from gqsim._wide cimport Wide, from_log, over, plus, times, to_log, wide

cdef enum:
    CHECK_EVERY = 1 << 16  # states: a millisecond or so
    RUN = 16


@cython.final
cdef class _Sums:
    """One running sum a state. Terms of ordinary size go to plain doubles, which is several times quicker."""

    cdef double[::1] plain
    cdef Wide[::1] extreme
    cdef bint any_extreme

    def __init__(self, Py_ssize_t size):
        self.plain = np.zeros(size)
        self.extreme = _wide_zeros(size)

    cdef inline void add(
        self, Wide factor, const int* where, const double* values, const int* scales, int64_t count
    ) noexcept:
        """Add factor * values[k] to sum where[k]. `scales` is NULL if those of the values are all 0."""
        cdef double* plain = &self.plain[0]
        cdef int64_t k
        if factor.scale == 0 and scales == NULL:
            for k in range(count):
                plain[where[k]] += factor.mantissa * values[k]
        else:
            self._add_extreme(factor, where, values, scales, count)

    cdef inline void add_sorted(
        self, Wide factor, const int* where, const double* values, const int* scales, int64_t count
    ) noexcept:
        """The same where `where` increases. Its runs of consecutive sums can use vector instructions."""
        cdef double* run
        cdef int k
        while count >= RUN:
            if factor.scale == 0 and scales == NULL and where[RUN - 1] - where[0] == RUN - 1:
                run = &self.plain[where[0]]
                for k in range(RUN):
                    run[k] += factor.mantissa * values[k]
            else:
                self.add(factor, where, values, scales, RUN)
            where, values, count = where + RUN, values + RUN, count - RUN
            if scales:
                scales += RUN
        self.add(factor, where, values, scales, count)

    cdef void _add_extreme(
        self, Wide factor, const int* where, const double* values, const int* scales, int64_t count
    ) noexcept:
        cdef Wide* extreme = &self.extreme[0]
        cdef int64_t k
        cdef Wide term
        self.any_extreme = True
        for k in range(count):
            term = wide(factor.mantissa * values[k], factor.scale + (scales[k] if scales else 0))
            extreme[where[k]] = plus(extreme[where[k]], term)

    cdef inline Wide take(self, Py_ssize_t i) noexcept:
        """Return a sum and reset it."""
        cdef Wide total = wide(self.plain[i], 0)
        if self.any_extreme:
            total = plus(total, self.extreme[i])
        self.clear(i)
        return total

    cdef inline void clear(self, Py_ssize_t i) noexcept:
        self.plain[i] = 0
        if self.any_extreme:
            self.extreme[i] = Wide(0, 0)


cdef Wide[::1] _wide_zeros(Py_ssize_t size):
    return np.zeros(size, np.dtype([("mantissa", np.double), ("scale", np.intc)], align=True))


cdef object _inverse(order):
    place = np.empty(len(order), np.intc)
    place[order] = np.arange(len(order))
    return place


cdef Wide[::1] _from_logs(const double[::1] logs):
    cdef Wide[::1] values = _wide_zeros(len(logs))
    cdef Py_ssize_t i
    for i in range(len(logs)):
        values[i] = from_log(logs[i])
    return values


cdef object _to_logs(Wide[::1] values):
    cdef double[::1] logs = np.empty(len(values))
    cdef Py_ssize_t i
    for i in range(len(values)):
        logs[i] = to_log(values[i])
    return np.asarray(logs)


@cython.final
cdef class Rows:
    """A chain's moves. Those from a state to itself are harmless."""

    cdef readonly Py_ssize_t size
    cdef const int64_t[::1] starts
    cdef const int[::1] targets
    cdef const double[::1] rates
    cdef double[::1] leaving  # total rate to other states

    def __init__(self, starts, targets, rates):
        self.starts, self.targets, self.rates = starts, targets, rates
        self.size = len(starts) - 1
        self.leaving = np.zeros(self.size)
        cdef Py_ssize_t i, k
        for i in range(self.size):
            for k in range(self.starts[i], self.starts[i + 1]):
                if self.targets[k] != i:
                    self.leaving[i] += self.rates[k]

    @property
    def moves(self):
        return len(self.targets)

    @property
    def fastest(self):
        """The largest rate at which a state is left."""
        return np.max(self.leaving)

    @property
    def slowest(self):
        """The smallest rate of a move."""
        return np.min(self.rates, initial=1)

    cdef inline void _send(self, _Sums sums, Py_ssize_t i, Wide mass) noexcept:
        """Add the flows out of state i to the sums of the others. Its own sum must be 0, and stays so."""
        cdef int64_t k = self.starts[i], count = self.starts[i + 1] - k
        if count:
            sums.add(mass, &self.targets[k], &self.rates[k], NULL, count)
            sums.clear(i)

    def relax(self, const double[::1] logs, int sweeps, check):
        """Return a better guess at the stationary law, up to a factor, by Gauss-Seidel sweeps."""
        cdef Wide[::1] mass = _from_logs(logs)
        cdef const double[::1] stay = np.reciprocal(self.leaving)
        cdef _Sums inflow = _Sums(self.size)
        cdef Py_ssize_t i
        cdef int sweep
        cdef Wide balanced
        # Sweep 0 only fills each state's sum with the flow from later states.
        for sweep in range(sweeps + 1):
            for i in range(self.size):
                if i % CHECK_EVERY == 0:
                    check()
                balanced = inflow.take(i)
                balanced = wide(balanced.mantissa * stay[i], balanced.scale)
                if sweep == sweeps:
                    # Half a step, because plain sweeps can go round a cycle for ever.
                    mass[i] = times(plus(mass[i], balanced), Wide(0.5, 0))
                elif sweep == 0 or balanced.mantissa == 0:
                    balanced = mass[i]
                elif sweep == sweeps - 1:
                    mass[i] = balanced
                self._send(inflow, i, balanced)
        return _to_logs(mass)

    def survive(self, const double[::1] logs, double rate, Py_ssize_t steps, check):
        """Return the log of the mass outside state 0 after 0, 1, ... steps of the chain uniformised at `rate`."""
        cdef Wide[::1] mass = _from_logs(logs)
        cdef Wide[::1] alive = _wide_zeros(steps + 1)
        cdef _Sums inflow = _Sums(self.size)
        cdef Py_ssize_t i, step
        cdef Wide before
        for step in range(steps + 1):
            for i in range(1, self.size):
                if i % CHECK_EVERY == 1:
                    check()
                alive[step] = plus(alive[step], mass[i])
                before = inflow.take(i)
                self._send(inflow, i, mass[i])
                mass[i] = plus(before, times(mass[i], wide(rate - self.leaving[i], 0)))
            for i in range(1, self.size):
                mass[i] = over(plus(mass[i], inflow.take(i)), wide(rate, 0))
        return _to_logs(alive)

    def pair(self):
        """Return a group number for each state, joining it to a neighbour that it moves to quickly."""
        cdef int[::1] group = np.full(self.size, -1, np.intc)
        cdef Py_ssize_t i, k
        cdef int j, free, taken, groups = 0
        cdef double to_free, to_taken
        for i in range(self.size):
            if group[i] >= 0:
                continue
            free = taken = -1
            to_free = to_taken = 0
            for k in range(self.starts[i], self.starts[i + 1]):
                j = self.targets[k]
                if group[j] >= 0 and self.rates[k] > to_taken:
                    taken, to_taken = j, self.rates[k]
                elif group[j] < 0 and j != i and self.rates[k] > to_free:
                    free, to_free = j, self.rates[k]
            # A slow move stays between groups, where the coarser chain can see it.
            if 10 * to_free > to_taken:
                group[i] = group[free] = groups
                groups += 1
            else:
                group[i] = group[taken]
        return np.asarray(group)

    def lump(self, const int[::1] group, const double[::1] shares, check):
        """Return the chain between groups, where each state has the given share of its group's probability."""
        cdef int64_t[::1] ends = np.cumsum(np.bincount(group))
        cdef int[::1] members = np.empty(self.size, np.intc)
        cdef Py_ssize_t groups = len(ends), m, i, k
        for i in range(self.size):
            ends[group[i]] -= 1
            members[ends[group[i]]] = i
        cdef int64_t[::1] starts = np.zeros(groups + 1, np.int64), slot = np.full(groups, -1, np.int64)
        cdef int[::1] targets = np.empty(self.moves, np.intc)
        cdef double[::1] rates = np.empty(self.moves)
        cdef int64_t count = 0
        cdef int here, there
        for m in range(self.size):
            if m % CHECK_EVERY == 0:
                check()
            i = members[m]
            here = group[i]
            for k in range(self.starts[i], self.starts[i + 1]):
                there = group[self.targets[k]]
                if there == here:
                    continue
                if slot[there] < starts[here]:
                    slot[there], targets[count], rates[count] = count, there, 0
                    count += 1
                rates[slot[there]] += shares[i] * self.rates[k]
            starts[here + 1] = count
        return Rows(starts, targets[:count], rates[:count])


@cython.final
cdef class Elimination:
    """Sparse Grassmann-Taksar-Heyman elimination of the states in a given order.

    Making one only counts: `fill` is the number of entries (it stops once past `most`), and `work` the multiplications.
    """

    cdef readonly int64_t fill
    cdef readonly double work
    cdef Rows rows
    cdef object check
    cdef const int[::1] order
    # From here on states are numbered by their place in the order.
    cdef int[::1] place
    cdef int64_t[::1] link_starts  # row i of `links` lists the earlier states with a move to or from i
    cdef int[::1] links
    cdef int[::1] parent  # the elimination tree
    cdef int[::1] seen, stack
    cdef int64_t[::1] counts  # later states linked to each, once the earlier ones are gone

    def __init__(self, Rows rows, order, int64_t most, check):
        cdef int n = rows.size, i, top
        self.rows, self.check = rows, check
        self._arrange(order)
        self.parent, self.seen, self.stack = np.full((3, n), -1, np.intc)
        self.counts = np.zeros(n, np.int64)
        for i in range(n):
            for top in range(self._reach(i), n):
                self.work += 2 * self.counts[self.stack[top]] + 1
                self.counts[self.stack[top]] += 1
                self.fill += 1
            if self.fill > most:
                break

    cdef int _arrange(self, order) except -1:
        cdef Rows rows = self.rows
        self.order, self.place = order, _inverse(order)
        cdef Py_ssize_t i, k
        cdef int a, b
        cdef int64_t[::1] ends = np.zeros(rows.size + 1, np.int64)
        for i in range(rows.size):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                ends[max(self.place[i], self.place[rows.targets[k]])] += 1
        self.check()
        self.link_starts = np.cumsum(ends)
        self.links = np.empty(rows.moves, np.intc)
        for i in range(rows.size):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                a, b = self.place[i], self.place[rows.targets[k]]
                self.link_starts[max(a, b)] -= 1
                self.links[self.link_starts[max(a, b)]] = min(a, b)
        return 0

    cdef int _postorder(self) except -1:
        """Make each subtree consecutive. The arithmetic is the same, but it stays in the cache."""
        cdef int n = self.rows.size, j
        cdef int[::1] size = np.ones(n, np.intc), moved = np.full(n, n - 1, np.intc), lowest = np.array(moved)
        for j in range(n - 1):
            size[self.parent[j]] += size[j]
        for j in range(n - 2, -1, -1):
            moved[j] = lowest[j] = lowest[self.parent[j]] - 1
            lowest[self.parent[j]] -= size[j]
        came = _inverse(moved)
        self.parent, self.counts = np.take(moved, self.parent)[came], np.take(self.counts, came)
        return self._arrange(np.take(self.order, came))

    cdef int _reach(self, int i) except -1:
        """Put the earlier states that row i meets in stack[top:], each before its parent, and return top."""
        cdef int top = self.rows.size, depth, j
        cdef int64_t k
        if i % 16 == 0:
            self.check()
        self.seen[i] = i
        for k in range(self.link_starts[i], self.link_starts[i + 1]):
            j, depth = self.links[k], 0
            while self.seen[j] != i:
                self.seen[j], self.stack[depth] = i, j
                depth += 1
                if self.parent[j] < 0:
                    self.parent[j] = i
                j = self.parent[j]
            while depth:
                depth -= 1
                top -= 1
                self.stack[top] = self.stack[depth]
        return top

    def solve(self):
        """Return the logs of the stationary law, up to a factor. Every state must lead to the last in the order."""
        cdef Rows rows = self.rows
        cdef int n = rows.size, i, j, top
        cdef int64_t k, first
        self._postorder()
        cdef int64_t[::1] starts = np.concatenate([[0], np.cumsum(self.counts)])
        cdef int64_t[::1] cursor = np.array(starts)
        cdef int[::1] later = np.empty(self.fill + 1, np.intc)
        self.seen[:] = -1
        for i in range(n):
            for top in range(self._reach(i), n):
                later[cursor[self.stack[top]]] = i
                cursor[self.stack[top]] += 1

        # Entry k of state j, in the chain watched only at j and later states: the rate from j to later[k],
        # and the time spent at j for each unit spent at later[k].
        cdef double[::1] out = np.empty(self.fill + 1), back = np.empty(self.fill + 1)
        cdef int[::1] out_scale = np.empty(self.fill + 1, np.intc), back_scale = np.empty(self.fill + 1, np.intc)
        cdef char[::1] extreme = np.zeros(n, np.int8)
        cdef Wide[::1] leaving = _wide_zeros(n)
        cdef _Sums row = _Sums(n)
        cdef Wide value
        cdef int* scales
        cursor[:] = starts
        self.seen[:] = -1
        for i in range(n):
            for k in range(rows.starts[self.order[i]], rows.starts[self.order[i] + 1]):
                row.plain[self.place[rows.targets[k]]] += rows.rates[k]
            for top in range(self._reach(i), n):
                j = self.stack[top]
                value = over(row.take(j), leaving[j])
                back[cursor[j]], back_scale[cursor[j]] = value.mantissa, value.scale
                cursor[j] += 1
                first = starts[j]
                scales = &out_scale[first] if extreme[j] else NULL
                if value.mantissa != 0:
                    row.add_sorted(value, &later[first], &out[first], scales, self.counts[j])
            row.clear(i)
            for k in range(starts[i], starts[i + 1]):
                value = row.take(later[k])
                out[k], out_scale[k] = value.mantissa, value.scale
                extreme[i] |= value.scale != 0
                leaving[i] = plus(leaving[i], value)

        cdef Wide[::1] mass = _wide_zeros(n)
        mass[n - 1] = Wide(1, 0)
        for j in range(n - 2, -1, -1):
            for k in range(starts[j], starts[j + 1]):
                mass[j] = plus(mass[j], times(mass[later[k]], Wide(back[k], back_scale[k])))
        return _to_logs(mass)[self.place]
