"""Goal-oriented Bayesian inference for linear-Gaussian inverse problems."""
