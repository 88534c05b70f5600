"""The heat equation in time, on the whole mesh or mode by mode."""
