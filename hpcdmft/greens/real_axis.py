"""Functions of a real frequency, linear between the nodes of a mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.kernels.hilbert import hilbert_weights

GROWTH = 0.05  # of the spacing from node to node, near zero and far away


@dataclass(frozen=True, eq=False)
class RealMesh:
    """Frequencies from mu. Functions on it have them along the first axis."""

    nodes: RealArray

    @classmethod
    def graded(cls, temperature: float, spacing: float, core: float, reach: float, resolution: float = 1.0) -> Self:
        """Steps of T/10 at zero, of about `spacing` up to the `core`, and growing from there to the `reach`.

        It is symmetric, and has no node at zero, where the Sigma of a Mott insulator can have its pole.
        """

        def count(x: Array | float) -> Array:
            return resolution * (np.arcsinh(x / (2 * temperature)) / GROWTH + core / spacing * np.arctan(x / core))

        wanted = np.arange(int(count(reach)) + 1) + 0.5
        low, high = np.zeros_like(wanted), np.full_like(wanted, 4 * reach)
        for _ in range(60):
            middle = (low + high) / 2
            low, high = np.where(count(middle) < wanted, (middle, high), (low, middle))
        return cls(np.concatenate([-low[::-1], low]))

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def widths(self) -> RealArray:
        """`widths @ values` is the integral."""
        return np.convolve(np.diff(self.nodes), [0.5, 0.5])

    @cached_property
    def principal_value(self) -> RealArray:
        """The matrix that takes a spectrum A to the real part of int A(e) de / (w - e)."""
        return np.ascontiguousarray(hilbert_weights(self.nodes, self.nodes + 1e-12j).real)

    def retarded(self, spectra: Array) -> ComplexArray:
        return self.principal_value @ spectra - 1j * np.pi * spectra

    def mean_and_variance(self, spectra: RealArray) -> tuple[RealArray, RealArray]:
        """Of spectra with the weight 1, by (frequency, flavour). Simpson's rule on each segment is exact."""
        x, steps = self.nodes[:, None], np.diff(self.nodes)
        middles, between = (x[1:] + x[:-1]) / 2, (spectra[1:] + spectra[:-1]) / 2
        first, second = (self.widths @ (x**n * spectra) / 3 + 2 / 3 * steps @ (middles**n * between) for n in (1, 2))
        return first, second - first**2

    def interpolated(self, values: Array, frequencies: RealArray) -> Array:
        """Values by (frequency, flavour), at other frequencies. Beyond the mesh they keep their last values."""
        return np.stack([np.interp(frequencies, self.nodes, column) for column in values.T], axis=1)
