"""Scans: a grid of ordinary jobs in one folder, and the table of their results."""
