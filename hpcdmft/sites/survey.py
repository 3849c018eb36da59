"""What each site looks like in the LDA: its local G, its weight, its own basis and its time reversal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, hermitian_power
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.lattice.local import local_matrices, over_flavours
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.subspace import spectral_weights
from hpcdmft.lattice.symmetry import probe_energies
from hpcdmft.sites.basis import diagonal_basis
from hpcdmft.sites.layout import Shell, site_weights, subspaces
from hpcdmft.sites.spinors import TimeReversal, along_axis, spinor_basis

PROBE_FREQUENCIES = np.array([0.25, 0.75, 2.0])  # in units of the width of the correlated orbitals' spectra


@dataclass(frozen=True)
class SiteSurvey:
    """`mu` is the Fermi energy of the `spins`, and `width` that of the correlated orbitals' spectra.

    A site is `in_field` however weak the field is. If the solver `keeps_matrices`, any basis will do for it.
    """

    spins: Spins
    shells: Sequence[Shell]
    mu: float
    width: float
    in_field: bool = False
    keeps_matrices: bool = False

    @property
    def has_spinors(self) -> bool:
        return len(self.spins) == 1

    @cached_property
    def greens(self) -> list[ComplexArray]:
        """Each site's G in its normalised orbitals, by (lattice, energy, orbital, orbital); near mu, then far."""
        z = np.concatenate([self.mu + 1j * max(self.width, 0.01) * PROBE_FREQUENCIES, probe_energies(self.spins[0])])
        sizes = [len(shell.orbitals) for shell in self.shells]
        spaces = subspaces(self.spins, [shell.orbitals for shell in self.shells], list(map(np.eye, sizes)))
        green, ends = local_matrices(spaces, z, np.zeros((len(z), len(spaces) * sum(sizes)))), np.cumsum(sizes)
        return [green[..., end - size : end, end - size : end] for size, end in zip(sizes, ends, strict=True)]

    @cached_property
    def weights(self) -> list[ComplexArray]:
        """Each site's weight in the bands, by (flavour, flavour)."""
        spins = [spectral_weights(lattice) for lattice in self.spins]
        return [over_flavours(np.array([site_weights(own, shell.orbitals) for own in spins])) for shell in self.shells]

    @cached_property
    def interactions(self) -> list[Interaction]:
        """Each site's interaction in its normalised orbitals."""
        pairs = zip(self.shells, self.weights, strict=True)
        return [shell.interaction.transformed(hermitian_power(weights, 0.5)) for shell, weights in pairs]

    @cached_property
    def reversals(self) -> list[TimeReversal | None]:
        """The time reversal of each site of spinors, if it has one."""
        return [
            TimeReversal.found(shell, green[0, : len(PROBE_FREQUENCIES)], interaction) if self.has_spinors else None
            for shell, green, interaction in zip(self.shells, self.greens, self.interactions, strict=True)
        ]

    @cached_property
    def bases(self) -> list[ComplexArray]:
        """The basis that each site gets if it is solved."""
        return list(map(self._basis, range(len(self.shells))))

    def _basis(self, number: int) -> ComplexArray:
        shell, near_mu = self.shells[number], self.greens[number][:, : len(PROBE_FREQUENCIES)]
        if shell.basis is None and self.has_spinors:
            return spinor_basis(near_mu[0], shell, self.reversals[number])
        if shell.basis is None:
            return diagonal_basis(np.concatenate(near_mu))
        if len(shell.basis) == len(shell.orbitals):
            return shell.basis
        return along_axis(shell.basis, np.eye(3)[2] if self.keeps_matrices else shell.axis)

    def zeeman(self, number: int) -> ComplexArray:
        """Return L + 2 S along the field, between a site's flavours. It is 0 if there is no field."""
        shell = self.shells[number]
        return (shell.pauli[2] + shell.orbital_momentum[2] * self.has_spinors) * self.in_field
