"""A config with radiation, tables, latent heat or feedback, made into a model."""
