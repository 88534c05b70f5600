"""Priors, sensors, goals and models on a user's own DOLFINx spaces and forms."""
