"""A static magnetic field, which shifts all the bands of a spin alike."""

from dataclasses import dataclass

from hpcdmft.arrays import ComplexArray
from hpcdmft.lattice.protocol import Green, Lattice, Spins
from hpcdmft.units import BOHR_MAGNETON


@dataclass(frozen=True)
class Shifted:
    lattice: Lattice
    energy: float

    @property
    def orbitals(self) -> int:
        return self.lattice.orbitals

    @property
    def energy_range(self) -> tuple[float, float]:
        bottom, top = self.lattice.energy_range
        return bottom + self.energy, top + self.energy

    @property
    def is_orthonormal(self) -> bool:
        return self.lattice.is_orthonormal

    @property
    def largest_weight(self) -> float:
        return self.lattice.largest_weight

    def green(self, z: ComplexArray, sigma: ComplexArray) -> Green:
        return self.lattice.green(z - self.energy, sigma)

    def is_costly(self, sigma: ComplexArray) -> bool:
        return self.lattice.is_costly(sigma)


def in_field(spins: Spins, tesla: float) -> Spins:
    """Shift the two spins, with g = 2. A positive field lowers spin up. Spinors have the field in their H already."""
    energy = BOHR_MAGNETON * tesla
    return (Shifted(spins[0], -energy), Shifted(spins[1], energy)) if tesla and len(spins) == 2 else spins
