"""Iterated perturbation theory, for equivalent flavours with one U."""
