"""The compiled kernels, built from ext/: arrays in, arrays out; no MPI, no files."""
