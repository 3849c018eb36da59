"""The Hartree-Fock approximation, whose self-energy is static."""
