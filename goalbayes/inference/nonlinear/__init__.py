"""Any differentiable model with a Gaussian prior and noise: Laplace's method, and sampling."""
