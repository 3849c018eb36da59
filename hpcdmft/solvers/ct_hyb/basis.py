"""A compact basis for functions of imaginary time: the singular functions of the fermionic kernel."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.matsubara import pole_in_time

WEAKEST = 1e-8  # singular value, relative to the first
PRIOR_AMPLITUDE = 3.0  # far above that of any spectrum, so that little is lost where the noise takes over


@dataclass(frozen=True)
class CompactBasis:
    """Functions are sums of poles at the `energies`. Each basis function is linear between `steps` + 1 times,
    and `projection` has its values there. `kernel` gives the exact integrals of a pole against them, so the time
    grid of the measurement leaves no error."""

    beta: float
    energies: RealArray
    spreads: RealArray  # of the residues, before any data
    projection: RealArray
    kernel: RealArray

    @classmethod
    @lru_cache(maxsize=8)
    def of(cls, beta: float, scale: float, reach: float) -> Self:
        """For spectra that lie mostly within `scale` of mu, and wholly within `reach`."""
        extent = np.arcsinh(reach * beta / 2)
        half = 2 / beta * np.sinh((np.arange(count := 12 + int(12 * extent)) + 0.5) * extent / count)
        energies = np.concatenate([-half[::-1], half])
        spreads = PRIOR_AMPLITUDE * np.sqrt(np.gradient(energies) / scale) / (1 + (energies / (2 * scale)) ** 2)
        steps = 64 * (1 + int(beta * scale / 16))
        integrals = _hat_integrals(beta, steps, energies)
        vectors, strengths, _ = np.linalg.svd(integrals * spreads, full_matrices=False)
        projection = vectors[:, strengths > WEAKEST * strengths[0]].T
        projection *= np.sign(projection[:, :1])  # the same on every rank
        return cls(beta, energies, spreads, projection, projection @ integrals)

    @property
    def size(self) -> int:
        return len(self.projection)

    @property
    def steps(self) -> int:
        return self.projection.shape[1] - 1

    @cached_property
    def _conditions(self) -> RealArray:
        """The basis, then the coefficients of 1/z and of 1/z^2, and last -F(beta)."""
        return np.vstack(
            [self.kernel, self.energies**0, self.energies, -pole_in_time(self.energies, self.beta, self.beta)]
        )

    def residues(self, values: RealArray, errors: RealArray) -> RealArray:
        """The smallest residues that give these values of the conditions, by (sample, condition), within their errors.
        So a basis function counts only if it stands above the noise: some 20 to 30 do."""
        scaled = self._conditions[: len(errors)] * self.spreads / errors[:, None]
        left, strengths, right = np.linalg.svd(scaled, full_matrices=False)
        amounts = (values / errors) @ left * strengths / (1 + strengths**2)
        return amounts @ right * self.spreads


def _hat_integrals(beta: float, steps: int, energies: RealArray) -> RealArray:
    """Of a pole's F(tau) against the hat function of each time, by (time, pole)."""
    step = beta / steps
    x = np.abs(energies) * step
    values = pole_in_time(np.abs(energies), np.linspace(0, beta, steps + 1)[:-1, None], beta) * step
    near, far = (x + np.expm1(-x)) / x**2, (-np.expm1(-x) - x * np.exp(-x)) / x**2
    falling = np.pad(values * near, ((0, 1), (0, 0))) + np.pad(values * far, ((1, 0), (0, 0)))
    return np.where(energies > 0, falling, falling[::-1])
