"""The SUNCA equations for one bath, on a uniform grid."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from scipy.special import comb

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.matsubara import fermi
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.fixed_point import FixedPoint, fixed_point
from hpcdmft.solvers.sunca import ladder
from hpcdmft.solvers.sunca.ladder import Ladder

MOST_STEPS = 300
LEAST_WIDTH = 1.5  # steps; a peak as wide as this is summed to 2e-4
ADDED_WINDOW = 8  # steps, over which any width is added

_keys = count()


@dataclass(frozen=True)
class Grid:
    """The pseudo-particles' energies and the bath's, in steps."""

    step: float
    points: range
    bath: range

    @property
    def energies(self) -> RealArray:
        return self.step * np.array(self.points)

    @property
    def bath_energies(self) -> RealArray:
        return self.step * np.array(self.bath)

    @property
    def margin(self) -> int:
        return 2 * max(-self.bath.start, self.bath.stop, 1)

    @property
    def frequencies(self) -> RealArray:
        """Of the electron's spectrum."""
        return self.step * np.arange(1 - len(self.points), len(self.points))


@dataclass(frozen=True)
class PseudoParticles:
    """G by (b f a, point) with the grid's margins, at the `threshold`; and the width that each had to be given."""

    propagators: ComplexArray
    threshold: float
    added_widths: RealArray


class SuncaEquations:
    """The unknowns are Re Sigma and Im Sigma / f(-w), by (part, b f a, point). Without `vertices` it is the NCA."""

    def __init__(self, team: Team, grid: Grid, beta: float, flavours: int, charge: int, vertices: bool = True) -> None:
        self.team, self.grid, self.beta, self.flavours, self.charge = team, grid, beta, flavours, charge
        self._key = ("sunca", next(_keys)) if vertices else None
        self._restart = True
        self._above, self._inside = fermi(-beta * grid.energies), slice(grid.margin, -grid.margin)
        self._energies, self._bath = np.zeros(3), np.zeros(len(grid.bath))

    def solve(
        self, energies: RealArray, bath: RealArray, guess: RealArray | None, tolerance: float, reduction: float = 0.0
    ) -> FixedPoint:
        """For the atom's three `energies`, and A_c on the grid."""
        self._energies, self._bath = energies, bath
        scale = 1 / np.sqrt(np.abs(self.grid.energies) + 1 / self.beta)

        def step(unknowns: RealArray, vertices: bool) -> tuple[RealArray, RealArray]:
            sigma = self._sigma(self._ladders(self.particles(unknowns)), vertices)
            found = np.stack([sigma.real, sigma.imag / self._above])
            return found, scale / (np.linalg.norm(scale * found) + 1e-6)

        if guess is None:
            width = max(np.sqrt(self.grid.step * bath.sum()), 1 / self.beta)
            flat = np.multiply.outer([[0.0] * 3, [-width] * 3], 1 / (1 + (self.grid.energies / (4 * width)) ** 4))
            guess = fixed_point(lambda unknowns: step(unknowns, False), flat, 1e-3, MOST_STEPS).point
        with_vertices = self._key is not None
        return fixed_point(lambda unknowns: step(unknowns, with_vertices), guess, tolerance, MOST_STEPS, reduction)

    def particles(self, unknowns: RealArray) -> PseudoParticles:
        """The zero of energy is put where the lowest of them has its peak. Beyond the grid they are free."""
        grid, (real, scaled) = self.grid, unknowns
        threshold = float((self._energies + real[:, -grid.points.start]).min())
        distances = grid.energies + threshold - self._energies[:, None] - real
        added, extra = self._widening(distances, np.maximum(-scaled, 0.0))
        wide = grid.step * np.arange(grid.points.start - grid.margin, grid.points.stop + grid.margin)
        inverses = wide + threshold - self._energies[:, None] + 0j
        inverses[:, : grid.margin] -= real[:, :1]
        inverses[:, -grid.margin :] -= real[:, -1:]
        inverses[:, self._inside] = distances - 1j * self._above * np.minimum(scaled, 0.0) - extra
        return PseudoParticles(1 / inverses, threshold, added)

    def weights(self, particles: PseudoParticles) -> RealArray:
        """The share of each charge in the partition function, times that, with energies from the threshold."""
        spectra = -particles.propagators[:, self._inside].imag / np.pi
        return comb(self.flavours, self.charge + np.arange(-1, 2)) * (spectra @ self._boltzmann) * self.grid.step

    def spectrum(self, particles: PseudoParticles) -> RealArray:
        """A_d at the grid's frequencies. Its weight is below 1 if N > 2."""
        terms = self.team.run(ladder.spectral_terms, self._key, self._ladders(particles), self._boltzmann).total
        return terms * self.grid.step / (np.pi**2 * self.weights(particles).sum())

    @cached_property
    def _boltzmann(self) -> RealArray:
        return np.exp(-self.beta * self.grid.energies)

    def _widening(self, distances: RealArray, damping: RealArray) -> tuple[RealArray, ComplexArray]:
        """A peak that is too sharp for the grid gets a Sigma of its own, which keeps detailed balance."""
        energies, least = self.grid.energies, LEAST_WIDTH * self.grid.step
        peaks = 1 / (distances**2 + (self._above * damping) ** 2 + least**2) ** 4
        peaks /= peaks.sum(axis=1, keepdims=True)
        centres = peaks @ energies
        added = np.maximum(least - (peaks * self._above * damping).sum(axis=1), 0.0)
        extra = np.zeros(distances.shape, dtype=complex)
        for index in np.flatnonzero(added):
            window = np.exp(-0.5 * ((energies - centres[index]) / (ADDED_WINDOW * self.grid.step)) ** 2)
            width = added[index] * self._above * window / fermi(-self.beta * max(centres[index], 0.0))
            lags = np.arange(1 - len(energies), len(energies))
            extra[index] = np.convolve(width, 2 / np.pi * (lags % 2) / (lags + (lags == 0)), "valid") - 1j * width
        return added, extra

    def _ladders(self, particles: PseudoParticles) -> tuple[Ladder, Ladder]:
        grid, flavours, g = self.grid, self.flavours, particles.propagators
        filled, empty = (grid.step * self._bath * fermi(sign * self.beta * grid.bath_energies) for sign in (1, -1))
        return (
            Ladder(flavours, self.charge, grid.bath.start, filled, empty, grid.margin, g),
            Ladder(flavours, flavours - self.charge, -grid.bath[-1], empty[::-1], filled[::-1], grid.margin, g[::-1]),
        )

    def _sigma(self, ladders: tuple[Ladder, Ladder], vertices: bool) -> ComplexArray:
        self.team.stop.check()
        terms = np.array([one.bare_terms() for one in ladders])
        if vertices:
            terms += self.team.run(ladder.vertex_sigmas, self._key, ladders, self._restart).total
            self._restart = False
        return (terms[0] + terms[1, ::-1])[:, self._inside]
