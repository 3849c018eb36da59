"""What follows from Sigma(w): spectra, bands, Fermi-liquid parameters and transport. Frequencies count from mu."""
