"""Hirsch-Fye quantum Monte Carlo for density-density interactions (Oudovenko 2004, III A)."""
