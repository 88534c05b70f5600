"""A config made concrete: its mesh, unknowns, sensors and goals, as operators."""
