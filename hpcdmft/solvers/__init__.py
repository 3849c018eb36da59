"""Impurity solvers, behind the protocol of `solvers.protocol`."""
