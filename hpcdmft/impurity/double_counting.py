"""The part of the interaction that LDA already holds, as a potential on a site's orbitals."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.impurity.density import mean_interaction

Formula = Literal["fll", "amf", "kanamori"]


@dataclass(frozen=True)
class DoubleCounting:
    """A `formula`, or a fixed value in eV. The `occupation` in it is that of the LDA, of the impurity, or a number.

    It depends on the spin only if the LDA did.
    """

    formula: Formula | float
    occupation: Literal["lda", "current"] | float = "lda"
    by_spin: bool = False

    def potential(self, interaction: RealArray, electrons: RealArray, moment: RealArray, pauli: RealArray) -> RealArray:
        """Return the potential, in the components in which the three Pauli matrices are given.

        The site has so many `electrons`, unless `self.occupation` is a number, and the vector `moment`, which is
        N_up - N_down along each axis. `interaction` is that between orbitals with a definite spin.
        """
        excess = moment @ pauli / 2 * self.by_spin
        if not isinstance(self.formula, str):
            return np.full(excess.shape, float(self.formula))
        orbitals = len(interaction) // 2
        total = np.asarray(electrons)[..., None] if isinstance(self.occupation, str) else float(self.occupation)
        own, (u, j) = total / 2 + excess, shell_averages(interaction)
        match self.formula:
            case "fll":
                return u * (total - 0.5) - j * (own - 0.5)
            case "amf":
                return u * (total - own / orbitals) - j * (own - own / orbitals)
            case "kanamori":
                return np.broadcast_to(mean_interaction(interaction) * (total - 0.5), own.shape)


def shell_averages(interaction: RealArray) -> tuple[float, float]:
    """U is the mean for opposite spins, and U - J that for equal ones. For a whole shell they are Slater's."""
    orbitals = len(interaction) // 2
    u = float(interaction[0::2, 1::2].mean())
    equal = interaction[0::2, 0::2].sum() + interaction[1::2, 1::2].sum()
    return u, u - float(equal) / (2 * orbitals * (orbitals - 1)) if orbitals > 1 else 0.0
