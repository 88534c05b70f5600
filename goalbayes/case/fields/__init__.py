"""Configs with an unknown field of conductivity: a `NonlinearProblem` on the whole mesh."""
