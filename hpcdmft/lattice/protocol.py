"""What the loop asks of a lattice."""

from typing import Protocol

from hpcdmft.arrays import ComplexArray


class Lattice(Protocol):
    @property
    def orbitals(self) -> int: ...

    @property
    def energy_range(self) -> tuple[float, float]:
        """Bounds of the spectrum without a self-energy."""

    def green(self, z: ComplexArray, sigma: ComplexArray) -> ComplexArray:
        """The zone average of (z - H(k) - Sigma)^-1, where z includes mu and Im z > 0.

        `z` is a vector; `sigma` and the result hold one matrix for each of its elements.
        """

    def is_costly(self, sigma: ComplexArray) -> bool:
        """Whether it pays to compute `green` at few frequencies and to interpolate."""
