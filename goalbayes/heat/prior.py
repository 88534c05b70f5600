"""The Matérn prior as the solution of γ (κ² − Δ) x = white noise."""

import math
from dataclasses import dataclass

from scipy.sparse import csr_array

from goalbayes.arrays import Array
from goalbayes.heat import assembly
from goalbayes.heat.mesh import Domain
from goalbayes.linalg.markov import MarkovRoot
from goalbayes.linalg.solvers import Solvers
from goalbayes.linalg.sparse import diagonal_matrix

# With ∂x/∂n + b κ x = 0, these b give a flat wall the variance of free space. By dimension, they
# solve (1 + b)² = 2; ∫₀^∞ (cosh t + b)⁻² dt = ½; and 1 + b = 2.
_ROBIN = {1: math.sqrt(2) - 1, 2: 0.5508, 3: 1.0}


@dataclass(frozen=True)
class Matern:
    """`std` is that of free space. The smoothness is ν = 2 − dimension / 2."""

    dimension: int
    correlation_length: float
    std: float

    @classmethod
    def from_gamma(cls, dimension: int, length: float, gamma: float) -> "Matern":
        return cls(dimension, length, cls(dimension, length, 1.0).gamma / gamma)

    @property
    def kappa(self) -> float:
        return math.sqrt(8 * (2 - self.dimension / 2)) / self.correlation_length

    @property
    def gamma(self) -> float:
        """From std² = Γ(ν) / ((4π)^(dimension/2) κ^(2ν) γ²)."""
        nu = 2 - self.dimension / 2
        constant = math.gamma(nu) / (4 * math.pi) ** (self.dimension / 2)
        return math.sqrt(constant) / (self.kappa**nu * self.std)


@dataclass(frozen=True)
class PriorMatrices:
    """The parts of the prior that do not depend on its scales."""

    lumped_mass: Array
    laplacian: csr_array
    boundary_mass: csr_array | None

    @classmethod
    def assemble(cls, domain: Domain, robin: bool) -> "PriorMatrices":
        return cls(
            assembly.volume_load(domain, None),
            assembly.stiffness_matrix(domain, None),
            assembly.boundary_mass(domain, None, None, ("prior", "boundary")) if robin else None,
        )

    def root(self, prior: Matern, solvers: Solvers) -> MarkovRoot:
        """S = L⁻¹ C^½, with L = γ (κ² C + K) and C the lumped mass."""
        matrix = self.laplacian + diagonal_matrix(prior.kappa**2 * self.lumped_mass, solvers.layout)
        if self.boundary_mass is not None:
            matrix = matrix + _ROBIN[prior.dimension] * prior.kappa * self.boundary_mass
        return MarkovRoot(prior.gamma * matrix, self.lumped_mass, solvers)
