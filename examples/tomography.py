"""X-ray tomography of a region of interest, from few angles.

The rays cross the whole object, so every pixel is unknown, but only 8 × 8 of them are wanted. Run
it with `python examples/tomography.py`.
"""

import numpy as np
from scipy import sparse

import goalbayes

NOISE = 0.02  # of a line integral through an object of width 1
GREY = 0.3  # the prior mean of the attenuation
REGION = 8  # pixels on each side


def radon(size, angles):
    """Parallel rays, `size` for each angle. Each pixel is shared by the two nearest rays."""
    centres = (np.arange(size) + 0.5) / size - 0.5
    x, y = (axis.ravel() for axis in np.meshgrid(centres, centres))
    pixels, views = np.arange(size**2), []
    for angle in np.linspace(0, np.pi, angles, endpoint=False):
        # The detector is as wide as the object's diagonal.
        place = ((x * np.cos(angle) + y * np.sin(angle)) / np.sqrt(2) + 0.5) * (size - 1)
        ray, share = np.floor(place).astype(int), place % 1
        places = np.append(ray, ray + 1), np.tile(pixels, 2)
        views.append(sparse.coo_array((np.append(1 - share, share), places), (size, size**2)))
    return sparse.vstack(views, format="csr") / (size * np.sqrt(2))


def smooth_precision(size, length=0.1, std=0.3):
    """The precision of a Matérn field with this correlation length: (κ² − Δ)², scaled."""
    second_difference = sparse.diags_array(
        [-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)
    )
    kappa = np.sqrt(8) / (length * size)
    operator = kappa**2 * sparse.eye_array(size**2) + sparse.kronsum(*[second_difference] * 2)
    return operator @ operator / (4 * np.pi * kappa**2 * std**2)


def phantom(size):
    """A disc, with a denser spot in the region of interest."""
    y, x = (np.indices((size, size)) + 0.5) / size
    disc = np.hypot(x - 0.5, y - 0.5) < 0.42
    spot = np.exp(-((x - 0.6) ** 2 + (y - 0.4) ** 2) / (2 * 0.04**2))
    return (0.4 * disc + 0.5 * spot).ravel()


def region_of_interest(size):
    """The numbers of the pixels around the spot."""
    row, column = (round(centre * size - REGION / 2) for centre in (0.4, 0.6))
    return (
        np.arange(size**2).reshape(size, size)[row : row + REGION, column : column + REGION].ravel()
    )


def set_up(size, angles):
    """The arguments of the problem, and noisy data from the phantom."""
    forward = radon(size, angles)
    noise = NOISE * np.random.default_rng(0).standard_normal(forward.shape[0])
    arguments = {
        "forward": forward,
        "prior_precision": smooth_precision(size),
        "prior_mean": GREY,
        "noise_std": NOISE,
        "goal": sparse.eye_array(size**2, format="csr")[region_of_interest(size)],
    }
    return arguments, forward @ phantom(size) + noise


if __name__ == "__main__":
    arguments, data = set_up(size=32, angles=30)
    posterior = goalbayes.solve(goalbayes.LinearProblem(**arguments), tolerance=0.1)
    mean, std = posterior.exact_mean(data), posterior.std()
    error = mean - arguments["goal"] @ phantom(32)
    densest = posterior.push_forward(lambda z: z.max(axis=1), data, 2000, seed=0)

    print(f"rank {posterior.rank} of {len(mean)}, from {posterior.applications} projections")
    print(f"std: {posterior.prior_std().mean():.3f} before the data, {std.mean():.3f} after")
    print(f"RMS error of the mean: {np.sqrt(np.mean(error**2)):.3f}")
    print(f"misfit: {posterior.misfit(data).ratio:.2f} times what the model expects")
    print(f"chance of an attenuation above 0.7: {densest.exceedance(0.7):.2f}")
