"""Any differentiable model with a Gaussian prior and noise: Laplace's method, and sampling."""

# A pickle of a release seeks this class here.
from goalbayes.inference.library.nonlinear_goal import Distribution as Distribution
