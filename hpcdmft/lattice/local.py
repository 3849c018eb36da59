"""The local Green's function on the Matsubara axis, with its tails, and the chemical potential."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, diagonal, diagonal_matrices
from hpcdmft.errors import RunError
from hpcdmft.greens.matsubara import MatsubaraGreen, MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.protocol import Lattice

CONTOUR_POINTS = 12  # on the upper half of a circle four times as wide as the spectrum: good to 4^-24
EXACT_FREQUENCIES = 24  # where the lattice is costly; above, each computed one is 15 % beyond the last
MU_STEP = 1e-3  # eV, for derivatives
# In a gap the electron count is flat to within its accuracy, about 1e-5. With fewer thermal carriers than
# GAP_ELECTRONS, mu is put midway between the places where the count is off by twice that. For dilute
# carriers that is exact.
GAP_ELECTRONS = 1e-4
PLATEAU_SLOPE = 0.5  # in the middle, at most this fraction of the mean slope between those places


@dataclass(frozen=True)
class LocalGreen:
    """`matrices` is G(i w_n) of one spin at `mu`, and `diagonal` its diagonal with the tails."""

    mu: float
    matrices: ComplexArray
    diagonal: MatsubaraGreen

    @cached_property
    def occupations(self) -> RealArray:
        """Per orbital and spin."""
        return self.diagonal.occupations

    @property
    def electrons(self) -> float:
        return float(2 * self.occupations.sum())


@dataclass(frozen=True)
class DressedLattice:
    """A lattice with a given self-energy, which is diagonal in its orbitals and equal for both spins."""

    lattice: Lattice
    mesh: MatsubaraMesh
    sigma: SelfEnergy
    _known: dict[float, LocalGreen] = field(default_factory=dict, init=False, repr=False)

    def at(self, mu: float) -> LocalGreen:
        if mu not in self._known:
            self._known[mu] = self._computed(mu)
        return self._known[mu]

    def _computed(self, mu: float) -> LocalGreen:
        z, sigma = 1j * self.mesh.frequencies + mu, diagonal_matrices(self.sigma.values.value)
        if self.lattice.is_costly(sigma) and len(z) > 2 * EXACT_FREQUENCIES:
            matrices = self._interpolated(z, sigma)
        else:
            matrices = self.lattice.green(z, sigma)
        mean, variance = self._moments
        return LocalGreen(mu, matrices, MatsubaraGreen(self.mesh, diagonal(matrices), mean - mu, variance))

    def holding(self, electrons: float, guess: float | None = None) -> tuple[LocalGreen, ...]:
        """G at the mu that gives so many electrons. In a gap that is its middle, and G at its edges follows."""
        start = float(self._moments[0].mean()) if guess is None else guess
        mu = self._mu_for(electrons, start)
        if electrons == round(electrons) and self._compressibility(mu) < self.mesh.beta * GAP_ELECTRONS:
            lower, upper = (self._mu_for(electrons + sign * 2 * GAP_ELECTRONS, mu) for sign in (-1, 1))
            middle = (lower + upper) / 2
            if self._compressibility(middle) < PLATEAU_SLOPE * 4 * GAP_ELECTRONS / (upper - lower):
                return self.at(middle), self.at(lower), self.at(upper)
        return (self.at(mu),)

    def _mu_for(self, electrons: float, start: float) -> float:
        return _rising_root(lambda mu: self.at(mu).electrons - electrons, start)

    def _compressibility(self, mu: float) -> float:
        return (self.at(mu + MU_STEP).electrons - self.at(mu).electrons) / MU_STEP

    @cached_property
    def _moments(self) -> tuple[RealArray, RealArray]:
        """The mean and the variance of each orbital's spectrum, on the lattice's energy scale.

        They are contour integrals of the lattice's own G, so they belong to the same integration
        rule. (Tetrahedra narrow a band slightly, and moments from H(k) would not match.)
        """
        static = self.sigma.static.value
        bottom, top = np.add(self.lattice.energy_range, (static.min(), static.max()))
        centre, radius = (top + bottom) / 2, 2 * max(top - bottom, 0.1)
        arc = radius * np.exp(1j * np.pi * (np.arange(CONTOUR_POINTS) + 0.5) / CONTOUR_POINTS)
        sigma = diagonal_matrices(np.tile(static + 0j, (CONTOUR_POINTS, 1)))
        green = diagonal(self.lattice.green(centre + arc, sigma))
        first, second = ((arc**power @ green).real / CONTOUR_POINTS for power in (2, 3))
        return centre + first, second - first**2 + self.sigma.weight.value

    def _interpolated(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        """G from a thinned mesh. What is interpolated is z - Sigma - 1/G, which is smooth though Sigma is noisy."""
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        steps = int(np.log(len(z) / EXACT_FREQUENCIES) / np.log(1.15)) + 2
        sparse = np.geomspace(EXACT_FREQUENCIES, len(z) - 1, steps).round().astype(int)
        chosen = np.union1d(np.arange(EXACT_FREQUENCIES), sparse)
        shifts = z[:, None, None] * np.eye(self.lattice.orbitals) - sigma
        embedding = shifts[chosen] - np.linalg.inv(self.lattice.green(z[chosen], sigma[chosen]))
        return np.linalg.inv(shifts - CubicSpline(-1 / z.imag[chosen], embedding)(-1 / z.imag))


def _rising_root(excess: Callable[[float], float], start: float) -> float:
    from scipy.optimize import brentq  # slow to import, and only rank 0 comes here

    def settled(mu: float) -> float:
        """Zero within the rounding of the sums, which ends the search."""
        return 0.0 if abs(value := excess(mu)) < 1e-13 else value

    if settled(start) == 0:
        return start
    direction = -1.0 if excess(start) > 0 else 1.0
    near = start
    for step in 0.05 * 4.0 ** np.arange(9):
        far = start + direction * step
        if direction * excess(far) >= 0:
            return brentq(settled, min(near, far), max(near, far), xtol=1e-13)
        near = far
    raise RunError("no chemical potential within 3000 eV gives the requested number of electrons")
