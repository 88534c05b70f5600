"""Sharpen one patch of a blurred, noisy image, with plain SciPy operators.

Run it with `python examples/deblurring.py`.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, splu

import goalbayes

SIZE = 32
PIXELS = SIZE**2
NOISE = 0.02
GREY = 0.5


def blur(pixels):
    """With zeros beyond the edges, a symmetric kernel is its own adjoint."""
    return ndimage.gaussian_filter(pixels.reshape(SIZE, SIZE), 2.0, mode="constant").ravel()


forward = LinearOperator((PIXELS, PIXELS), matvec=blur, rmatvec=blur, dtype=float)

# A smooth prior, with the root S = (0.5 I − 5 Δ)⁻¹.
second_difference = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE))
laplacian = sparse.kronsum(second_difference, second_difference)
smooth = splu(sparse.csc_array(0.5 * sparse.eye_array(PIXELS) + 5 * laplacian)).solve
prior_sqrt = LinearOperator((PIXELS, PIXELS), matvec=smooth, rmatvec=smooth, dtype=float)

# The goal picks 6 × 6 pixels.
patch = np.arange(PIXELS).reshape(SIZE, SIZE)[10:16, 12:18].ravel()
goal = sparse.eye_array(PIXELS, format="csr")[patch]

generator = np.random.default_rng(0)
image = GREY + prior_sqrt @ generator.standard_normal(PIXELS)
data = forward @ image + NOISE * generator.standard_normal(PIXELS)

problem = goalbayes.LinearProblem(forward, prior_sqrt, NOISE, goal, prior_mean=GREY)
posterior = goalbayes.solve(problem, tolerance=0.01)
mean, std = posterior.exact_mean(data), posterior.std()
brightest = posterior.push_forward(lambda z: z.max(axis=1), data, 2000, seed=0)

print(f"rank {posterior.rank} of {len(patch)}, Rao distance {posterior.rao_distance:.4f}")
print(f"std: {posterior.prior_std().mean():.3f} before the data, {std.mean():.3f} after")
print(f"RMS error of the mean: {np.sqrt(np.mean((mean - image[patch]) ** 2)):.3f}")
print(f"brightest pixel: {brightest.mean:.2f} ± {brightest.std:.2f}, true {image[patch].max():.2f}")
