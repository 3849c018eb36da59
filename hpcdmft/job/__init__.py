"""A job: its settings, the model that they describe, its files, and running it."""
