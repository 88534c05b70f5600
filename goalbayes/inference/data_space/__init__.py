"""A smoother for short records of large models, which works on the readings' own covariance."""
