"""Uncertain materials: their estimate from a record, and what it adds to the results."""
