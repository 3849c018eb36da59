"""What the loop asks of a lattice."""

from typing import NamedTuple, Protocol

from hpcdmft.arrays import ComplexArray


class Green(NamedTuple):
    """By frequency: the local G of the orbitals, and the trace Tr(O G) over all the bands, which counts electrons."""

    local: ComplexArray
    trace: ComplexArray


class Lattice(Protocol):
    @property
    def orbitals(self) -> int: ...

    @property
    def energy_range(self) -> tuple[float, float]:
        """Bounds of the spectrum without a self-energy."""

    @property
    def is_orthonormal(self) -> bool:
        """Whether the orbitals are an orthonormal basis of the bands, so that G tends to 1/z at every k."""

    @property
    def largest_weight(self) -> float:
        """The largest eigenvalue of z G(k, z) as z -> infinity, which bounds how far a Sigma moves a band."""

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        """The zone average of (z O(k) - H(k) - Sigma)^-1, where z includes mu and Im z > 0.

        `z` is a vector, and `sigma` holds one matrix for each of its elements.
        """

    def is_costly(self, sigma: ComplexArray) -> bool:
        """Whether it pays to compute `green` at few points and to interpolate."""


# One lattice for each spin, up first, or one in all for spinors. The two are the same object unless the spins differ.
Spins = tuple[Lattice, ...]
