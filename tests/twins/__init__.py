"""Plain NumPy versions of the kernels, for the tests and the benchmarks."""
