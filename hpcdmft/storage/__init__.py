"""The layout of our HDF5 files. No other package knows it.

A file is never changed in place: it is built in memory, and then takes the old one's name. So a kill
cannot corrupt it, and readers need no locks.
"""
