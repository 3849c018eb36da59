"""The atom as the NCA equations see it. A function of the atom's states is an array by (frequency, number),
where the numbers are those of `multiplets.Sector`, one charge after the other."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.impurity.fock import Atom
from hpcdmft.impurity.multiplets import Sector, multiplets, transfer


@dataclass(frozen=True)
class MultipletSpace:
    """`transfers` are by class of flavours and pair of neighbouring charges. Each of `groups` holds the numbers of
    all the multiplets with one size of matrix, by (multiplet, number)."""

    atom: Atom
    charges: range
    sectors: list[Sector]
    spans: list[slice]
    degeneracies: IntArray
    groups: list[IntArray]
    transfers: list[list[RealArray]]

    @classmethod
    def of(cls, atom: Atom, classes: IntArray, charges: range) -> Self:
        sectors = multiplets(atom, classes, charges)
        spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(s.degeneracies) for s in sectors)]))]
        counts = np.square([size for sector in sectors for size in sector.sizes])
        firsts = np.cumsum(counts) - counts
        groups = [firsts[counts == count][:, None] + np.arange(count) for count in np.unique(counts)]
        members = [np.flatnonzero(classes == label) for label in range(classes.max() + 1)]
        transfers = [[transfer(atom, flavours, *pair) for pair in pairwise(sectors)] for flavours in members]
        return cls(atom, charges, sectors, spans, np.concatenate([s.degeneracies for s in sectors]), groups, transfers)

    def hamiltonian(self, levels: RealArray) -> RealArray:
        whole = self.atom.hamiltonian(levels)
        return np.concatenate([s.reduced(whole[s.states][:, s.states].toarray()) for s in self.sectors])

    def raised(self, label: int, functions: RealArray) -> RealArray:
        """sum d^+ X d over a class of flavours."""
        result = np.zeros_like(functions)
        for matrix, (low, high) in zip(self.transfers[label], pairwise(self.spans), strict=True):
            result[:, high] = functions[:, low] @ matrix.T
        return result / self.degeneracies

    def lowered(self, label: int, functions: RealArray) -> RealArray:
        """sum d X d^+."""
        result = np.zeros_like(functions)
        for matrix, (low, high) in zip(self.transfers[label], pairwise(self.spans), strict=True):
            result[:, low] = functions[:, high] @ matrix
        return result / self.degeneracies

    def diagonal(self, element: RealArray) -> RealArray:
        """In Fock space."""
        found = np.zeros(len(self.atom.charges))
        for sector, span in zip(self.sectors, self.spans, strict=True):
            found[sector.states] = sector.expanded(element[span]).diagonal().real
        return found
