"""The cubic spline through G(tau) that has given moments (Oudovenko 2004, appendix C)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.greens.matsubara import MatsubaraMesh


@dataclass(frozen=True)
class MomentSpline:
    """A spline on equally spaced knots from 0+ to beta-, along the last axis but one.

    Its transform is M0/z + M1/z^2 + M2/z^3 + O(1/z^4), because its ends obey

        G(0) + G(beta) = -M0,    G'(0) + G'(beta) = M1,    G''(0) + G''(beta) = -M2.

    The paper prints the last of these with the opposite sign, which makes Im Sigma positive.
    """

    beta: float
    knots: RealArray
    curvatures: RealArray
    first_moment: RealArray
    second_moment: RealArray

    @classmethod
    def through(cls, beta: float, knots: RealArray, first_moment: RealArray, second_moment: RealArray) -> Self:
        slices = knots.shape[-2] - 1
        step = beta / slices
        slopes = np.diff(knots, axis=-2) / step
        # Continuity of G' at each knot, with the one at 0 joined antiperiodically to the one at beta.
        bends = 6 / step * np.diff(slopes, axis=-2, prepend=-slopes[..., -1:, :])
        bends[..., 0, :] -= 6 / step * first_moment + 2 * second_moment
        bends[..., -1, :] += second_moment
        # The matrix (1, 4, 1) with -1 in its corners is diagonal in Matsubara space.
        twist = np.exp(1j * np.pi * np.arange(slices) / slices)[:, None]
        eigenvalues = 4 + 2 * np.cos(np.pi * (2 * np.arange(slices) + 1) / slices)[:, None]
        inner = (np.fft.fft(np.fft.ifft(bends * twist, axis=-2) / eigenvalues, axis=-2) / twist).real
        last = -second_moment[..., None, :] - inner[..., :1, :]
        return cls(beta, knots, np.concatenate([inner, last], axis=-2), first_moment, second_moment)

    @property
    def slices(self) -> int:
        return self.knots.shape[-2] - 1

    def to_matsubara(self, mesh: MatsubaraMesh) -> ComplexArray:
        """The exact Fourier integral, by parts: only the jumps of G''' are left to sum."""
        step, z = self.beta / self.slices, mesh.z
        twist = np.exp(1j * np.pi * np.arange(self.slices) / self.slices)[:, None]
        jumps = self.slices * np.fft.ifft(np.diff(self.curvatures, axis=-2) * twist, axis=-2)
        weight = -(self.knots[..., :1, :] + self.knots[..., -1:, :])
        return (
            weight * (1 / z)
            + self.first_moment[..., None, :] * z**-2
            + self.second_moment[..., None, :] * z**-3
            + jumps[..., np.arange(mesh.size) % self.slices, :] * ((1 - np.exp(z * step)) / (step * z**4))
        )

    def resampled(self, slices: int) -> RealArray:
        """The spline at `slices` + 1 equally spaced times."""
        position = np.linspace(0, self.slices, slices + 1)
        left = np.minimum(position.astype(int), self.slices - 1)
        t = (position - left)[:, None]
        bend = (2 - t) * self.curvatures[..., left, :] + (1 + t) * self.curvatures[..., left + 1, :]
        line = (1 - t) * self.knots[..., left, :] + t * self.knots[..., left + 1, :]
        return line - (self.beta / self.slices) ** 2 / 6 * t * (1 - t) * bend
