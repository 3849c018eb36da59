"""Measurements of speed, for `hpcdmft bench`."""
