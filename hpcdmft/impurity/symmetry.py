"""The permutations of flavours that leave an impurity unchanged."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, IntArray, RealArray
from hpcdmft.impurity.density import occupation_numbers
from hpcdmft.impurity.interaction import Interaction

ALIKE_WITHIN = 1e-5  # of the largest interaction


@dataclass(frozen=True)
class FlavourSymmetry:
    """Flavours with the same number in `classes` are equivalent, and pairs likewise in `pair_classes`.

    `exchanges` are permutations that keep the interaction but change the bath. Only these are worth a
    global move: a true symmetry gives what averaging gives for nothing.

    The loop keeps flavours equal whose number in `degenerate` is the same. That can join classes: the cubic group
    maps the t2g orbitals of a d shell on each other, but by no permutation of all five.
    """

    classes: IntArray
    pair_classes: IntArray
    exchanges: IntArray
    symmetries: IntArray
    degenerate: IntArray

    @classmethod
    def find(cls, interaction: RealArray, baths: IntArray) -> Self:
        """`baths` labels the flavours; those with one label have the same level and hybridisation."""
        flavours = len(baths)
        kept = [p for p in _candidates(flavours) if np.allclose(interaction[p][:, p], interaction, 0, 1e-12)]
        symmetries = [p for p in kept if np.array_equal(baths[p], baths)]
        exchanges = {tuple(p) for p in kept if not np.array_equal(baths[p], baths)}
        pairs = np.arange(flavours**2).reshape(flavours, flavours)
        pair_symmetries = [pairs.T.ravel(), *(pairs[p][:, p].ravel() for p in symmetries)]
        return cls(
            classes := _orbits(flavours, symmetries),
            _orbits(flavours**2, pair_symmetries).reshape(flavours, flavours),
            np.array(sorted(exchanges), dtype=int).reshape(-1, flavours),
            np.array(symmetries, dtype=int).reshape(-1, flavours),
            classes,
        )

    @classmethod
    def of_site(cls, interaction: Interaction, baths: IntArray) -> Self:
        """Flavours with one bath are degenerate, unless the whole interaction tells them apart."""
        degenerate = _undistinguished(interaction, baths)
        return replace(cls.find(interaction.matrix, degenerate), degenerate=degenerate)

    @property
    def joins_classes(self) -> bool:
        return bool(self.degenerate.max() < self.classes.max())

    def evened(self, values: Array) -> Array:
        """The mean over degenerate flavours, which run along the last axis."""
        return class_means(values, self.degenerate)[..., self.degenerate]

    def average(self, values: Array) -> Array:
        """The mean over equivalent flavours, which run along the last axis."""
        return class_means(values, self.classes)[..., self.classes]

    def average_pairs(self, values: Array) -> Array:
        """The mean over equivalent pairs, on the last two axes."""
        flat = values.reshape(*values.shape[:-2], -1)
        return class_means(flat, self.pair_classes.ravel())[..., self.pair_classes]

    def average_states(self, values: Array) -> Array:
        """The mean over equivalent states of the atom, which run along the last axis."""
        flavours = len(self.classes)
        numbers = occupation_numbers(flavours)
        orbits = _orbits(2**flavours, [numbers @ 2**permutation for permutation in self.symmetries])
        return np.array([np.bincount(orbits, row) / np.bincount(orbits) for row in values])[:, orbits]


def class_means(values: Array, classes: IntArray) -> Array:
    """One mean for each class, along the last axis."""
    members = classes[:, None] == np.arange(classes.max() + 1)
    return values @ (members / members.sum(axis=0))


def _undistinguished(interaction: Interaction, labels: IntArray) -> IntArray:
    """Sets are split until each member sees the same sums over every set: of the interaction, and of its squares.
    No rotation within the sets changes these."""
    squares = np.abs(interaction.antisymmetric) ** 2
    partners, targets = squares.sum(axis=(2, 3)), squares.sum(axis=(1, 3))
    scale = max(float(np.abs(interaction.matrix).max()), 1e-12)
    tables = np.array([interaction.matrix / scale, partners / scale**2, targets / scale**2])
    while True:
        members = labels[:, None] == np.unique(labels)
        sums = np.concatenate([members, *(tables @ members)], axis=1)
        firsts = (np.abs(sums[:, None] - sums).max(axis=2) < ALIKE_WITHIN).argmax(axis=1)
        labels = np.unique(firsts, return_inverse=True)[1]
        if labels.max() < members.shape[1]:
            return labels


def _candidates(flavours: int) -> list[IntArray]:
    """The spin flip, and the exchanges of two orbitals or of two flavours."""
    identity = np.arange(flavours)
    swaps = [([a], [b]) for a, b in combinations(range(flavours), 2)]
    swaps += [([a, a + 1], [b, b + 1]) for a, b in combinations(range(0, flavours, 2), 2)]
    permutations = [identity ^ 1]
    for first, second in swaps:
        permutation = identity.copy()
        permutation[first + second] = second + first
        permutations.append(permutation)
    return permutations


def _orbits(size: int, permutations: list[IntArray]) -> IntArray:
    labels = np.arange(size)
    while True:
        lowest = np.min([labels, *(labels[p] for p in permutations)], axis=0)
        if np.array_equal(lowest, labels):
            return np.unique(labels, return_inverse=True)[1]
        labels = lowest
