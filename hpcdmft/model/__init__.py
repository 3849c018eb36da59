"""From the settings and the lattice's data to a lattice, its correlated sites and a solver."""
