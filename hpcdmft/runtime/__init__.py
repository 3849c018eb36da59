"""The machine that a job runs on: MPI, signals, launchers, memory and clocks.

This file imports nothing, because `launcher` must set the threads of BLAS before NumPy loads.
"""
