"""Tilted laws given a clock's age: what lets a running clock change its tilt, or drop it."""

from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p, pow, sqrt

from gqsim._kernels.random cimport gamma_beyond, normal

# Keeps an atom that equals a clock's age but for rounding on the near side.
cdef double MARGIN = 1 + 1e-9


cdef inline int64_t count_up_to(double* values, int64_t size, double limit) noexcept nogil:
    """How many of the sorted values are at most `limit`."""
    cdef double* base = values
    cdef int64_t half
    while size > 1:
        half = size >> 1
        base += half if base[half - 1] <= limit else 0
        size -= half
    return base - values + (base[0] <= limit)


cdef inline bint has_come(double time, double age) noexcept nogil:
    return time <= age * MARGIN


cdef inline int64_t first_open(Draw* drawn, double age) noexcept nogil:
    """The first step in which a time can still end, once `is_settled` has looked at it at this age."""
    return drawn.phase + has_come(drawn.offer, age)


cdef inline double cut_exponential(Stream* stream, double width) noexcept nogil:
    """An exponential variate modulo a width has the law of one that is less than the width."""
    cdef double x = exponential(stream)
    if x < width:
        return x
    return max(x - <int64_t> (x / width) * width, 0.0) if width > 1e-6 else uniform(stream) * width


cdef double normal_between(Stream* stream, double low, double high) noexcept nogil:
    cdef double near = low if low + high > 0 else high, away
    while True:
        if high - low < INFINITY:
            away = uniform(stream) * (high - low) * (1 if near == low else -1)
            if exponential(stream) >= ((near + away) * (near + away) - (near * near if low * high > 0 else 0)) / 2:
                return near + away
        else:
            away = exponential(stream) / near
            if exponential(stream) >= away * away / 2:
                return near + away


cdef inline bint draws_deviate(Tilt* tilt) noexcept nogil:
    """Whether the variable that is drawn is a normal deviate. For the other continuous laws it is a hazard."""
    return tilt.family == LOGNORMAL or tilt.family == NORMAL


cdef inline double triangular(double low, double mode, double high, double hazard) noexcept nogil:
    cdef double rising = low + sqrt(-expm1(-hazard) * (high - low) * (mode - low))
    return rising if rising < mode else max(high - sqrt(exp(-hazard) * (high - low) * (high - mode)), mode)


cdef double quantile(Tilt* tilt, double* tables, double variable) noexcept nogil:
    """The time at a value of the variable that is drawn. Only a normal law's can be negative, and is then redrawn."""
    cdef double* hazards = tables + tilt.data + 2 * tilt.size + 1
    cdef double* times = hazards + tilt.points
    cdef int64_t i
    if tilt.family == WEIBULL:
        return tilt.b * pow(variable, tilt.a)
    if tilt.family == LOGNORMAL or tilt.family == PARETO:
        return exp(tilt.a + tilt.b * variable)
    if tilt.family == NORMAL:
        return tilt.a + tilt.b * variable
    if tilt.family == TRIANGULAR:
        return triangular(tilt.a, tilt.scale, tilt.b, variable)
    i = count_up_to(hazards, tilt.points - 1, variable) - 1
    return times[i] + (times[i + 1] - times[i]) * (variable - hazards[i]) / (hazards[i + 1] - hazards[i])


cdef double within_step(Tilt* tilt, double* tables, Stream* stream, int64_t step) noexcept nogil:
    """A time from the law itself, given its step."""
    cdef double low = tables[tilt.data + step], high = tables[tilt.data + step + 1]
    cdef double* atoms = tables + tilt.data + 2 * tilt.size + 1 + <int64_t> low if tilt.family == ATOMS else NULL
    cdef double* shares
    cdef double t = -1
    if tilt.family == ATOMS:
        shares = atoms + tilt.points  # of the step's mass that lies below each atom
        return atoms[count_up_to(shares, <int64_t> (high - low), uniform(stream)) - 1]
    if not draws_deviate(tilt):
        return quantile(tilt, tables, low + cut_exponential(stream, high - low))
    while t < 0:
        t = quantile(tilt, tables, normal_between(stream, low, high))
    return t


cdef inline double hazard_between(Tilt* tilt, double* tables, int64_t first, int64_t below) noexcept nogil:
    return tables[tilt.table + below] - tables[tilt.table + first] if below < tilt.size else INFINITY


cdef inline double log_mass(Tilt* tilt, double* tables, int64_t first, int64_t below) noexcept nogil:
    cdef double log_share = log(-expm1(-hazard_between(tilt, tables, first, below))) if below < tilt.size else 0
    return log_share - tables[tilt.table + first]


cdef void draw_stepped(Tilt* tilt, double* tables, Stream* stream, double age, Draw* out) noexcept nogil:
    cdef double* hazards = tables + tilt.table
    cdef int64_t step = first_open(out, age)
    cdef double hazard
    if age < 0 and tilt.theta == 0 and tilt.family != ATOMS:
        out.work, out.log_ratio = -1, 0
        while out.work < 0:
            out.work = quantile(tilt, tables, normal(stream) if draws_deviate(tilt) else exponential(stream))
        return
    hazard = hazards[step] + cut_exponential(stream, hazard_between(tilt, tables, step, out.below))
    step = count_up_to(hazards, out.below, hazard) - 1
    out.work = out.offer if step == out.phase else within_step(tilt, tables, stream, step)
    out.log_ratio = hazards[tilt.size + step]
    out.is_long, out.below = step >= tilt.first_long, min(out.below, tilt.first_long)


cdef double tilted_uniform(Stream* stream, double low, double high, double theta) noexcept nogil:
    """By rejection, measured from the end that the tilt favours."""
    cdef double width = high - low, slope = fabs(theta), away
    while True:
        if slope * width < 1:
            away = uniform(stream) * width
            if exponential(stream) >= slope * away:
                break
        else:
            away = exponential(stream) / slope
            if away < width:
                break
    return low + away if theta > 0 else high - away


cdef inline int64_t pick(double* cumulative, int64_t size, Stream* stream) noexcept nogil:
    """An index below `size` by its cumulative chance, or `size` with the chance that remains."""
    return count_up_to(cumulative, size, uniform(stream))


cdef void draw_beyond(Tilt* tilt, double* tables, Stream* stream, double age, Draw* out) noexcept nogil:
    """A time given that it exceeds `age` (negative for a fresh clock) and, for a phase-type law, given the phase."""
    cdef double t = max(age, 0.0)
    if tilt.family > PHASES:
        draw_stepped(tilt, tables, stream, age, out)
        return
    if tilt.family == PHASES:
        if out.phase < 0:
            out.phase = pick(tables + tilt.table, tilt.size, stream)
        if out.phase < tilt.size:
            t += exponential(stream) * tables[tilt.table + tilt.size + out.phase]
    elif tilt.family == EXPONENTIAL:
        t += exponential(stream) * tilt.scale
    elif tilt.family == FIXED:
        t = tilt.a
    elif tilt.family == UNIFORM:
        t = tilted_uniform(stream, max(t, tilt.a), tilt.b, tilt.theta)
    else:
        t = gamma_beyond(stream, tilt.a, t / tilt.scale) * tilt.scale
    out.work = t
    out.log_ratio = tilt.theta * t - tilt.gain


cdef bint next_phase(Tilt* tilt, double* tables, Stream* stream, Draw* out) noexcept nogil:
    """Leave the present phase. True if the time goes on in another."""
    if out.phase < tilt.size:
        out.phase = pick(tables + tilt.table + (3 + out.phase) * tilt.size, tilt.size, stream)
    if out.phase == tilt.size:
        return False
    draw_beyond(tilt, tables, stream, out.work, out)
    return True


cdef bint is_settled(Tilt* tilt, double* tables, Stream* stream, double age, Draw* drawn) noexcept nogil:
    """Whether the time must be kept and paid for in full, because nothing that the tilt acts on is left to draw.

    Each step offers a time of its own, whatever the tilt, and the tilt chooses among them. Only the offer of the step
    in hand is made known. To reveal that it was chosen would give a much slowed clock a rare and very large weight.
    """
    if tilt.family <= PHASES:
        return drawn.phase == tilt.size if tilt.family == PHASES else tilt.family == UNIFORM and age >= tilt.b
    cdef double* starts = tables + tilt.data + tilt.size + 1
    cdef int64_t begun = count_up_to(starts, tilt.size, age * MARGIN)
    if drawn.is_long or begun >= drawn.below or has_come(drawn.work, age):
        return True
    if drawn.phase < begun - 1:
        drawn.phase = begun - 1
        drawn.offer = drawn.work if drawn.work < starts[begun] else within_step(tilt, tables, stream, drawn.phase)
    return False


cdef void forget_phase(Tilt* tilt, double* tables, double age, Draw* drawn) noexcept nogil:
    """Nothing is known yet of a time that has only just begun, so a new tilt may choose its first phase too."""
    if tilt.family == PHASES and age == 0 and tables[tilt.table + tilt.size - 1] > 1 - 1e-12:
        drawn.phase = -1


cdef bint can_redraw(Tilt* tilt, double* tables, double age, Draw* drawn) noexcept nogil:
    """Whether the steps where the time may still lie have enough of this tilt's mass to be told apart."""
    return tilt.family <= PHASES or hazard_between(tilt, tables, first_open(drawn, age), drawn.below) > 1e-6


cdef double log_gamma_tail(double shape, double log_gamma, double x) noexcept nogil:
    """log P(X > x) for X gamma of scale 1: the series below the mode, Legendre's continued fraction above."""
    cdef double front = shape * log(x) - x - log_gamma, term, total, n = 0, b, c, d
    if x < shape + 1:
        term = total = 1 / shape
        while term > 1e-16 * total:
            n += 1
            term *= x / (shape + n)
            total += term
        return log1p(-total * exp(front))
    b = x + 1 - shape
    c, d = INFINITY, 1 / b
    total, term = d, 0
    while fabs(term - 1) > 1e-15:
        n += 1
        b += 2
        d = 1 / (b + n * (shape - n) * d)
        c = b + n * (shape - n) / c
        term = c * d
        total *= term
    return front + log(total)


cdef inline double erlang_sum(double stages, double x) noexcept nogil:
    return 1 + x + (x * x / 2 if stages > 2 else 0)


cdef double log_tail_ratio(Tilt* tilt, Tilt* plain, double* tables, double age, Draw* drawn) noexcept nogil:
    """The log-likelihood ratio of a clock having run for `age` so far.

    Paying for the whole drawn time instead would be as unbiased, but has infinite variance for a much sped-up clock.
    """
    cdef double theta = tilt.theta, past, left
    cdef int64_t first
    if theta == 0 or tilt.family == FIXED:
        return 0
    if tilt.family > PHASES:
        first = first_open(drawn, age)
        return log_mass(plain, tables, first, drawn.below) - log_mass(tilt, tables, first, drawn.below)
    if tilt.family == PHASES and drawn.phase >= 0:
        return theta * age - tilt.gain - tables[tilt.table + 2 * tilt.size + drawn.phase]
    if tilt.family == EXPONENTIAL or age == 0:
        return theta * age
    if tilt.family == ERLANG:
        return theta * age + log(erlang_sum(tilt.a, age / plain.scale) / erlang_sum(tilt.a, age / tilt.scale))
    if tilt.family == GAMMA:
        return log_gamma_tail(tilt.a, tilt.b, age / plain.scale) - log_gamma_tail(tilt.a, tilt.b, age / tilt.scale)
    past = max(age - tilt.a, 0.0)
    left = tilt.b - tilt.a - past
    return max(theta, 0.0) * past + log(
        left / (left + past) * expm1(-fabs(theta) * (left + past)) / expm1(-fabs(theta) * left)
    )
