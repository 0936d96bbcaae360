# What a plain run keeps of each place.

from libc.stdint cimport int64_t

cdef struct Meter:
    double area, busy_area
    int64_t free_running, haltable  # its busy servers: those that follow from its count alone, and the others
    int64_t servers  # of the first kind
    int64_t halts  # whether a change here can start or stop any of the second
