"""An atom's operators in Fock space. Bit f of a state's number is the occupation of flavour f."""

from functools import cache, cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.impurity.density import occupation_numbers
from hpcdmft.impurity.interaction import Interaction

NEGLIGIBLE = 1e-11  # eV; what a rotation's rounding leaves of a term that symmetry forbids


@cache
def annihilators(flavours: int) -> tuple[sparse.csr_array, ...]:
    numbers, found = occupation_numbers(flavours), []
    for flavour in range(flavours):
        filled = np.flatnonzero(numbers[:, flavour])
        signs = 1.0 - 2 * (numbers[filled, :flavour].sum(axis=1) % 2)
        found.append(sparse.csr_array((signs, (filled - 2**flavour, filled)), shape=(2**flavours,) * 2))
    return tuple(found)


class Atom:
    def __init__(self, interaction: Interaction) -> None:
        self.flavours = 2 * interaction.orbitals
        self.numbers, self.annihilators = occupation_numbers(self.flavours), annihilators(self.flavours)
        self.charges: IntArray = self.numbers.sum(axis=1)
        self.interaction = _two_body_operator(interaction)

    def hamiltonian(self, levels: RealArray) -> sparse.csr_array:
        return sparse.csr_array(self.interaction + sparse.diags_array(self.numbers @ levels))

    @cached_property
    def sectors(self) -> list[IntArray]:
        """The sets of states that the interaction joins. Each has one charge and one S_z."""
        count, labels = connected_components(abs(self.interaction), directed=False)
        return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def _two_body_operator(interaction: Interaction) -> sparse.csr_array:
    """sum V_(fg),(hk) (c_g c_f)^+ c_k c_h, over pairs f < g and h < k."""
    flavours, spins = 2 * interaction.orbitals, np.eye(2)
    direct = np.einsum("stabcd,su,tv->asbtcudv", interaction.tensor, spins, spins).reshape([flavours] * 4)
    direct = (direct + direct.transpose(1, 0, 3, 2)) / 2
    first, second = np.array(list(combinations(range(flavours), 2))).T
    couplings = (direct - direct.swapaxes(2, 3))[first, second][:, first, second]
    couplings = couplings.real if np.abs(couplings.imag).max() < NEGLIGIBLE else couplings
    c = annihilators(flavours)
    pairs = [c[g] @ c[f] for f, g in zip(first, second, strict=True)]
    total = sparse.csr_array((2**flavours,) * 2)
    for pair, row in zip(pairs, couplings, strict=True):
        if terms := [row[index] * pairs[index] for index in np.flatnonzero(np.abs(row) > NEGLIGIBLE)]:
            total = total + pair.T @ sum(terms[1:], terms[0])
    total.data[np.abs(total.data) < NEGLIGIBLE] = 0
    total.eliminate_zeros()
    return total
