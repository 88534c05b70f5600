"""The unknowns on which the readings do not depend linearly: materials, instruments and doubts.

A new kind is one function in `priors`. If it acts on the equation, its terms name its key.
"""
