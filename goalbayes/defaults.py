"""Defaults that the command shares with the Python functions. Imports nothing, so it is quick."""

CHECKPOINT_EVERY = 20.0  # seconds
