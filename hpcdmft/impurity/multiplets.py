"""The multiplets of an atom in a bath, found without knowing its symmetry group.

The atom's resolvent is built from H by sums, products and the maps X -> sum d^+ X d and X -> sum d X d^+, where
each sum runs over flavours with the same bath. Such operators form an algebra. In the right basis it consists of
small matrices, each repeated for every member of a multiplet: one row for each time that the multiplet occurs.
Two random elements reveal that basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray, adjoint, hermitian_part, packed, unpacked
from hpcdmft.impurity.fock import Atom

EQUAL = 1e-9  # eigenvalues of a random element
ACCURACY = 1e-7  # to which an operator must fit the algebra
ROUNDS = 12


@dataclass(frozen=True)
class Sector:
    """The `states` of one charge. Each of `bases` is a kind of multiplet, by (state, occurrence, member).

    An element of the algebra is a real vector: the `packed` matrices of all the kinds, side by side.
    """

    states: IntArray
    bases: tuple[ComplexArray, ...]

    @property
    def sizes(self) -> list[int]:
        return [basis.shape[1] for basis in self.bases]

    @property
    def degeneracies(self) -> IntArray:
        """For each number of an element."""
        return np.repeat([basis.shape[2] for basis in self.bases], np.square(self.sizes))

    def reduced(self, operator: Array) -> RealArray:
        """The nearest element to a Hermitian operator."""
        blocks = (np.tensordot(b.conj(), np.tensordot(operator, b, 1), ([0, 2], [0, 2])) for b in self.bases)
        return np.concatenate([packed(block) for block in blocks]) / self.degeneracies

    def expanded(self, element: RealArray) -> ComplexArray:
        blocks = map(unpacked, np.split(element, np.cumsum(np.square(self.sizes))[:-1]))
        terms = (
            np.tensordot(block.T @ basis, basis.conj(), ([1, 2], [1, 2]))
            for basis, block in zip(self.bases, blocks, strict=True)
        )
        return sum(terms, np.zeros((len(self.states),) * 2))

    def holds(self, operator: Array) -> bool:
        return bool(np.abs(self.expanded(self.reduced(operator)) - operator).max() < ACCURACY)


def multiplets(atom: Atom, classes: IntArray, charges: range) -> list[Sector]:
    """Flavours of one class have the same level and bath."""
    random = np.random.default_rng(0)
    states = [np.flatnonzero(atom.charges == charge) for charge in charges]
    sectors = [Sector(own, (np.eye(len(own), dtype=complex)[:, None, :],)) for own in states]
    for _ in range(ROUNDS):
        members = [[s.expanded(random.normal(size=len(s.degeneracies))) for s in sectors] for _ in range(2)]
        closed = True
        for index, sector in enumerate(sectors):
            operators = [own[index] for own in members] + _generated(atom, classes, states, members[0], index)
            if not all(map(sector.holds, operators)):
                sectors[index], closed = _decomposed(sector.states, operators, random), False
        if closed:
            return sectors
    return [_without_symmetry(own) for own in states]


def transfer(atom: Atom, flavours: IntArray, low: Sector, high: Sector) -> RealArray:
    """C, such that Y . (C X) = sum_f Tr(Y d_f^+ X d_f) for elements X of `low` and Y of `high`."""
    creators = np.array([_lowering(atom, flavour, low.states, high.states).T for flavour in flavours])
    columns = []
    for right in low.bases:
        raised, rows = np.tensordot(creators, right, 1), []
        for left in high.bases:
            amplitudes = np.tensordot(left.conj(), raised, (0, 1))  # by (i, member, flavour, k, member)
            c = np.tensordot(amplitudes, amplitudes.conj(), ([1, 2, 4], [1, 2, 4])).transpose(0, 2, 1, 3)
            rows.append((c.real + c.imag.swapaxes(2, 3)).reshape(left.shape[1] ** 2, -1))
        columns.append(np.concatenate(rows))
    return np.concatenate(columns, axis=1)


def _lowering(atom: Atom, flavour: int, low: IntArray, high: IntArray) -> RealArray:
    return atom.annihilators[flavour][low][:, high].toarray()


def _generated(
    atom: Atom, classes: IntArray, states: Sequence[IntArray], members: Sequence[ComplexArray], index: int
) -> list[Array]:
    """What the Hamiltonian and one hop to or from the bath make in a sector."""
    own = states[index]
    found = [atom.interaction[own][:, own].toarray()]
    for label in np.unique(classes):
        flavours = np.flatnonzero(classes == label).tolist()
        found.append(np.diag(atom.numbers[own][:, flavours].sum(axis=1).astype(float)))
        if index > 0:
            hops = np.array([_lowering(atom, flavour, states[index - 1], own) for flavour in flavours])
            found.append((adjoint(hops) @ members[index - 1] @ hops).sum(axis=0))
        if index + 1 < len(states):
            hops = np.array([_lowering(atom, flavour, own, states[index + 1]) for flavour in flavours])
            found.append((hops @ members[index + 1] @ adjoint(hops)).sum(axis=0))
    return found


def _decomposed(states: IntArray, operators: Sequence[Array], random: np.random.Generator) -> Sector:
    """The eigenspaces of one random element are the multiplets. Another joins and aligns those of a kind."""
    scaled = np.array([operator / max(np.linalg.norm(operator, 2), 1.0) for operator in operators])

    def generic() -> ComplexArray:
        product = np.eye(len(states), dtype=complex)
        for _ in range(8):  # unitary factors lose no digits
            values, vectors = np.linalg.eigh(np.tensordot(random.normal(size=len(scaled)), scaled, 1))
            product = product @ (vectors * np.exp(2j * values)) @ adjoint(vectors)
        return hermitian_part(product)

    values, vectors = np.linalg.eigh(generic())
    edges = np.concatenate([[0], 1 + np.flatnonzero(np.diff(values) > EQUAL), [len(values)]])
    spaces, second = [vectors[:, first:last] for first, last in pairwise(edges)], generic()
    squares = np.abs(adjoint(vectors) @ second @ vectors) ** 2
    couplings = np.sqrt(np.add.reduceat(np.add.reduceat(squares, edges[:-1], 0), edges[:-1], 1))
    tree = minimum_spanning_tree(np.where(couplings > 100 * ACCURACY, 1 / (couplings + ACCURACY), 0))
    bases = []
    for root in np.unique(connected_components(tree, directed=False)[1], return_index=True)[1]:
        order, parents = breadth_first_order(tree, root, directed=False)
        if len({spaces[space].shape for space in order}) > 1:
            return _without_symmetry(states)
        for space in order[1:]:
            left, _, right = np.linalg.svd(adjoint(spaces[space]) @ second @ spaces[parents[space]])
            spaces[space] = spaces[space] @ left @ right
        bases.append(np.stack([spaces[space] for space in order], axis=1))
    return Sector(states, tuple(bases))


def _without_symmetry(states: IntArray) -> Sector:
    return Sector(states, (np.eye(len(states), dtype=complex)[:, :, None],))
