"""A Hilbert transform away from its band, as a power series that is sampled once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, adjoint

TERMS = 128
RADIUS = 0.78  # RADIUS^TERMS is the accuracy, 1e-14


@dataclass(frozen=True)
class FarField:
    """F(z) = int A(e) de / (z - e) for a spectrum A within `centre` +- `half_width`.

    With z = centre + half_width (w + 1/w) / 2, F is analytic in the disc |w| < 1. An FFT of its values
    on |w| = RADIUS gives its Taylor series, which then holds to rounding for smaller |w|: everywhere
    outside an ellipse around the band, whose height is a quarter of its width.
    """

    centre: float
    half_width: float
    coefficients: ComplexArray

    @classmethod
    def sample(cls, transform: Callable[[ComplexArray], ComplexArray], bottom: float, top: float) -> "FarField":
        centre, half_width = (top + bottom) / 2, max((top - bottom) / 2, 0.01)
        circle = RADIUS * np.exp(-2j * np.pi * (np.arange(TERMS) + 0.5) / TERMS)
        upper = transform(centre + half_width * (circle + 1 / circle)[: TERMS // 2] / 2)
        values = np.concatenate([upper, adjoint(upper)[::-1]]) / circle[:, None, None]
        twist = np.exp(1j * np.pi * np.arange(TERMS) / TERMS)
        return cls(centre, half_width, np.fft.ifft(values, axis=0) * twist[:, None, None])

    def covers(self, z: ComplexArray) -> np.ndarray:
        return np.abs(self._disc(z)) <= RADIUS

    def __call__(self, z: ComplexArray) -> ComplexArray:
        w = self._disc(z)
        return w[:, None, None] * np.tensordot(np.vander(w / RADIUS, TERMS, increasing=True), self.coefficients, 1)

    def _disc(self, z: ComplexArray) -> ComplexArray:
        x = (z - self.centre) / self.half_width
        return 1 / (x + np.sqrt(x - 1) * np.sqrt(x + 1))
