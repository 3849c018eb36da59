"""Sigma and mu as one real vector, which is all that the search sees of them.

Sigma itself would be a poor coordinate: in a Mott insulator it has a pole, which moves with mu. So each impurity is
described by the Green's function that it would have in a featureless bath,

    g(z) = 1 / (z + i Gamma + mu - level - (Sigma(z) - double counting)),

where the level is the LDA's. This g is bounded, a mean of causal ones is causal, and it stays the same when mu and
Re Sigma drift together. The frequencies are weighted by d(ln w), so that a narrow quasiparticle peak counts as much
as a Hubbard band. The vector holds g, its two moments and the double counting of each impurity, and last mu.
Matrices enter by their coefficients in the impurity's blocks, so no change of basis changes a length.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate, joined
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.blocks import Blocks
from hpcdmft.loop.embedding import Embedding

MOMENT_WEIGHT = 0.1  # g shows the moments already, so they count little
REAL_AXIS_WEIGHT = 0.03  # structure there is sharp, and so far from linear


@dataclass(frozen=True)
class Coordinates:
    embedding: Embedding

    @cached_property
    def width(self) -> float:
        """Gamma: the hopping, or a quarter of U if that is more."""
        lda = self.embedding.lda
        return max(
            float(np.sqrt(abs(lda.components.trace(lda.variance)) / lda.components.size)), self.embedding.largest_u / 4
        )

    @property
    def energy(self) -> float:
        """The unit of mu and of the levels in the vector."""
        return self.embedding.largest_u / 2 + 2 * (self.width + self.embedding.mesh.frequencies[0])

    @cached_property
    def levels(self) -> list[RealArray]:
        """The LDA's levels of each impurity, by component."""
        return self.embedding.layout.gathered(self.embedding.lda.projected.mean + self.embedding.lda.mu)

    @cached_property
    def _frequencies(self) -> tuple[ComplexArray, RealArray]:
        """The Matsubara frequencies and then any real ones, and their weights, as columns."""
        mesh, real = self.embedding.mesh, self.embedding.real_axis
        z, lowest = mesh.z[:, 0], mesh.frequencies[0]
        weights = np.sqrt(lowest / mesh.frequencies)
        if real is not None:
            z = np.concatenate([z, real.mesh.nodes])
            weights = np.append(
                weights, REAL_AXIS_WEIGHT * np.sqrt(real.mesh.widths / (np.abs(real.mesh.nodes) + lowest))
            )
        return z[:, None], (self.width + lowest) * weights[:, None]

    @cached_property
    def _blocks(self) -> list[Blocks]:
        return [impurity.blocks for impurity in self.embedding.layout.impurities]

    @cached_property
    def _share(self) -> float:
        """The factor on all the coefficients that makes the length a root mean square over the flavours."""
        return float(1 / np.sqrt(sum(blocks.components.size for blocks in self._blocks)))

    @property
    def _static_units(self) -> RealArray:
        """The scales of the two moments and the double counting, as a column."""
        return np.array([[MOMENT_WEIGHT], [MOMENT_WEIGHT / self.energy], [1.0]]) / self.energy

    def vector(self, sigmas: Sequence[SelfEnergy], mu: Estimate) -> Estimate:
        (z, weights), parts = self._frequencies, []
        for sigma, levels, blocks in zip(sigmas, self.levels, self._blocks, strict=True):
            mean = levels - mu.samples[:, None] + sigma.static.samples - sigma.double_counting.samples
            dynamic = sigma.values.samples - sigma.static.samples[:, None]
            if sigma.has_real_axis:
                dynamic = np.concatenate([dynamic, sigma.real_axis.samples], axis=1)
            green = blocks.reduced(blocks.components.inverse(z + 1j * self.width - mean[:, None] - dynamic))
            second = blocks.components.square(mean) + sigma.weight.samples
            moments = np.stack(np.broadcast_arrays(mean, second, sigma.double_counting.samples), 1)
            parts += [green.real * weights * self._share, green.imag * weights * self._share]
            parts.append(blocks.reduced(moments) * self._static_units * self._share)
        return joined([*map(Estimate, parts), mu * (1 / self.energy)])

    def point(self, sigmas: Sequence[SelfEnergy], mu: float) -> RealArray:
        return self.vector([sigma.without_noise() for sigma in sigmas], Estimate.exact(mu)).value

    def sigmas_and_mu(self, vector: Estimate) -> tuple[tuple[SelfEnergy, ...], Estimate]:
        """The inverse of `vector`."""
        (z, weights), size, mu, sigmas = self._frequencies, self.embedding.mesh.size, vector.samples[:, -1], []
        for impurity, levels, part in zip(
            self.embedding.layout.impurities, self.levels, self._parts(vector.samples), strict=True
        ):
            real, imaginary, moments = np.split(
                impurity.blocks.expanded(part / self._share), [len(z), 2 * len(z)], axis=1
            )
            mean, second, potential = np.moveaxis(moments / self._static_units, 1, 0)
            dynamic = z + 1j * self.width - mean[:, None] - weights * impurity.components.inverse(real + 1j * imaginary)
            static, weight = (
                mean - levels + self.energy * mu[:, None] + potential,
                second - impurity.components.square(mean),
            )
            sigma = SelfEnergy(*map(Estimate, (static[:, None] + dynamic[:, :size], static, weight)))
            if impurity.double_counting is not None:
                sigma = replace(sigma, double_counting=Estimate(potential))
            sigmas.append(replace(sigma, real_axis=Estimate(dynamic[:, size:])) if len(z) > size else sigma)
        return tuple(sigmas), Estimate(self.energy * mu)

    def admissible(self, point: RealArray) -> RealArray:
        """Return the nearest point with Im Sigma <= Im z / 2, which is a disc for each g, or a ball of matrices.

        That keeps the lattice's G finite. Noise may leave Im Sigma a little above zero. Cutting that off would bias
        the electron count.
        """
        (z, weights), point = self._frequencies, point.copy()
        radius = weights * self._share / (2 * self.width + z.imag)
        for blocks, (part,) in zip(self._blocks, self._parts(point[None]), strict=True):
            real, imaginary = part[: len(z)], part[len(z) : 2 * len(z)]
            from_centre = blocks.expanded(real + 1j * imaginary) + 1j * radius
            excess = blocks.components.excess_norm(from_centre, radius)
            # A point that is moved stays just inside, since g = 0 would be an infinite Sigma.
            excess = blocks.reduced(excess + 1e-9 * from_centre * excess.any(axis=1, keepdims=True))
            real -= excess.real
            imaginary -= excess.imag
        return point

    def inputs(self, point: RealArray) -> tuple[tuple[SelfEnergy, ...], float]:
        """Return the self-energies and the mu of the nearest admissible point."""
        sigmas, mu = self.sigmas_and_mu(Estimate.exact(self.admissible(point)))
        return sigmas, float(mu.value)

    def per_electronvolt(self, sigmas: Sequence[SelfEnergy], mu: float) -> float:
        """Return how far the vector moves for 1 eV added to Sigma, or to mu if that moves it less."""
        step = 1e-4 * self.energy
        moved = self.point([sigma.shifted(Estimate.exact(step)) for sigma in sigmas], mu) - self.point(sigmas, mu)
        return min(float(np.linalg.norm(moved)) / step, 1 / self.energy)

    def _parts(self, vectors: RealArray) -> list[RealArray]:
        """Return views of each impurity's part, by (vector, row, generator of its blocks)."""
        rows = 2 * len(self._frequencies[0]) + 3
        ends = np.cumsum([rows * len(blocks) for blocks in self._blocks])
        return [part.reshape(len(vectors), rows, -1) for part in np.split(vectors, ends, axis=1)[:-1]]
