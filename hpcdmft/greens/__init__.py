"""Green's functions: meshes, moments, Fourier transforms and jackknife estimates.

Energies are in eV, G(tau) = -<T c(tau) c+>, and arrays end in the axes (frequency or time, flavour).
"""
