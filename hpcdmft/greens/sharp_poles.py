"""A self-energy with poles between the nodes of its mesh, as in the gap of a Mott insulator.

Re Sigma passes such a pole through infinity. A straight line would pass through every finite value instead, and put
the bare bands into the gap. So across it, 1 / (Sigma - its static part) is taken as linear.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.greens.real_axis import RealMesh

LARGEST_SIGMA = 1e6  # eV, on the pole itself


@dataclass(frozen=True)
class SigmaOnMesh:
    """`values` are by (frequency, flavour)."""

    mesh: RealMesh
    values: ComplexArray

    @cached_property
    def _static(self) -> RealArray:
        return (self.values[0] + self.values[-1]).real / 2

    @cached_property
    def _has_pole(self) -> Array:
        """By (segment, flavour): Re Sigma rises through its static part, by more than damping allows."""
        left, right = self.values[:-1] - self._static, self.values[1:] - self._static
        return (left.real < 0) & (right.real > 0) & ((right - left).real > 1e-3 + 2 * np.abs((left + right).imag))

    def at(self, frequencies: RealArray) -> ComplexArray:
        found, nodes = self.mesh.interpolated(self.values, frequencies), self.mesh.nodes
        for segment, flavour in np.argwhere(self._has_pole):
            ends, static = slice(segment, segment + 2), self._static[flavour]
            inside = (nodes[segment] < frequencies) & (frequencies < nodes[segment + 1])
            inverse = np.interp(frequencies[inside], nodes[ends], 1 / (self.values[ends, flavour] - static))
            found[inside, flavour] = static + 1 / (inverse.real + 1j * np.maximum(inverse.imag, 1 / LARGEST_SIGMA))
        return found

    def dynamic_at(self, z: ComplexArray) -> ComplexArray:
        """Above the axis, from Im Sigma and the sharp poles."""
        found = hilbert_transform(self.mesh.nodes, -self.values.imag / np.pi, z)
        for segment, flavour in np.argwhere(self._has_pole):
            left, right = (1 / (self.values[segment : segment + 2, flavour] - self._static[flavour])).real
            weight = (self.mesh.nodes[segment + 1] - self.mesh.nodes[segment]) / (right - left)
            found[:, flavour] += weight / (z - self.mesh.nodes[segment] + weight * left)
        return found
