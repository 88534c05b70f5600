"""Modes, profiles and Gaussian approximations of densities of a few parameters."""
