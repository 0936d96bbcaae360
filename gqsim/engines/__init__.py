"""Running a model: packing it for the compiled kernels, and the SimPy engine."""
