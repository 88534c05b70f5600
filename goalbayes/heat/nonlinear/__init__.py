"""Radiation, properties that vary, latent heat and feedback: the equation and its steps."""
