"""An atom's operators in Fock space. Bit f of a state's number is the occupation of flavour f."""

from functools import cache, cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from hpcdmft.arrays import Array, IntArray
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
        self.flavours, self._between_pairs = interaction.flavours, interaction.between_pairs
        self.numbers, self.annihilators = occupation_numbers(self.flavours), annihilators(self.flavours)
        self.charges: IntArray = self.numbers.sum(axis=1)

    @cached_property
    def interaction(self) -> sparse.csr_array:
        return self._operator(self._between_pairs, 2)

    def hamiltonian(self, levels: Array) -> sparse.csr_array:
        """Return H with these levels, which are a matrix or its diagonal."""
        return self.interaction + self.one_body(np.diag(levels) if levels.ndim == 1 else levels)

    def one_body(self, matrix: Array) -> sparse.csr_array:
        return self._operator(matrix, 1)

    def _operator(self, couplings: Array, electrons: int) -> sparse.csr_array:
        """Return sum couplings[p, q] C+_p C_q, where each C+ creates so many electrons, in rising order of flavours."""
        sets = np.array(list(combinations(range(self.flavours), electrons)))
        couplings = couplings.real if np.abs(couplings.imag).max() < NEGLIGIBLE else couplings
        couplings = np.where(np.abs(couplings) > NEGLIGIBLE, couplings, 0.0)
        masks, states = (2**sets).sum(axis=1), np.arange(2**self.flavours)
        signs = 1 - 2 * (np.cumsum(self.numbers, axis=1)[:, sets].sum(axis=2) % 2)
        total = sparse.csr_array((len(states),) * 2)
        for mask, sign, row in zip(masks, signs.T, couplings, strict=True):
            # The other electrons leave room for both sets.
            others, terms = states[states & mask == 0], np.flatnonzero(row)
            which, term = np.nonzero(others[:, None] & masks[terms] == 0)
            others, terms = others[which], terms[term]
            values = row[terms] * sign[others] * signs[others, terms]
            total = total + sparse.csr_array((values, (others | mask, others | masks[terms])), shape=total.shape)
        total.data[np.abs(total.data) < NEGLIGIBLE] = 0
        total.eliminate_zeros()
        return total
