"""Physical constants, in the program's units."""

BOLTZMANN = 8.617333262e-5  # eV/K
BOHR_MAGNETON = 5.7883818e-5  # eV/T
HBAR = 6.582119569e-16  # eV s
VACUUM_PERMITTIVITY = 8.8541878e-12  # F/m
CONDUCTIVITY = 76470.6  # pi e^2 / (hbar angstrom), in 1/(Ohm cm)
