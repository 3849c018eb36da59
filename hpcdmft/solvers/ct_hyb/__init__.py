"""Continuous-time quantum Monte Carlo: the hybridisation expansion, for density-density interactions."""
