"""Lattices: the local Green's function for a given self-energy, and the chemical potential.

Matrices here are over the orbitals of one spin.
"""
