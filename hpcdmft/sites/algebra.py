"""The matrices that a site's Sigma can reach, found without knowing its symmetry group.

The local G spans some Hermitian matrices. The loop multiplies them, and passes them through the interaction. All that
it can reach in this way form an algebra, which holds the blocks of the site and which of them are equal.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from hpcdmft.arrays import Array, ComplexArray, RealArray, hermitian_part, hermitian_power, packed, unpacked
from hpcdmft.greens.components import Components
from hpcdmft.impurity.atom import MOST_FLAVOURS
from hpcdmft.impurity.blocks import Blocks
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.lattice.symmetry import TOLERANCE

NEGLIGIBLE = 1e-7  # an element of the normalised generators


def closed(
    generators: RealArray, matrices: ComplexArray, interaction: Interaction, averaged: Callable[[Array], Array]
) -> RealArray:
    """Return the orthonormal `packed` generators of the least algebra with these `generators` and `matrices`.

    The matrices need not be Hermitian. Each new one is first `averaged`, as over time reversal.
    """
    random, size = np.random.default_rng(0), interaction.flavours
    matrices = matrices[np.abs(matrices).max(axis=(1, 2)) > 0]
    matrices = averaged(matrices) / np.linalg.norm(matrices, 2, axis=(1, 2))[:, None, None]
    generators = generators if len(generators) else packed(np.eye(size)[None] / np.sqrt(size))
    generators, count = _extended(generators, np.concatenate([matrices, 1j * matrices])), 0
    while count < (count := len(generators)) < size**2:
        generators = _extended(generators, averaged(np.array(list(_products(generators, interaction, random)))))
    return generators


def _products(generators: RealArray, interaction: Interaction, random: np.random.Generator) -> Iterator[ComplexArray]:
    """Yield squares of random elements, and their self-energies of first and of second order."""
    elements = unpacked(random.normal(size=(len(generators) + 2, len(generators))) @ generators)
    elements /= np.linalg.norm(elements, 2, axis=(1, 2))[:, None, None]
    yield from elements @ elements
    if (scale := np.linalg.norm(interaction.antisymmetric) / interaction.flavours) == 0:
        return
    yield from interaction.mean_field(elements) / scale
    if interaction.flavours <= MOST_FLAVOURS:  # only a static solver takes more
        vertex = interaction.antisymmetric / scale
        for pair, hole in zip(elements[:2], elements[-2:], strict=True):
            dressed = np.tensordot(pair.T @ vertex @ pair, hole, (1, 1))
            yield np.tensordot(dressed, vertex.conj(), ([3, 1, 2], [1, 2, 3])) / interaction.flavours


def _extended(generators: RealArray, matrices: ComplexArray) -> RealArray:
    """Add the directions in which the Hermitian parts of these matrices leave the generators' span."""
    rest = packed(hermitian_part(matrices))
    for _ in range(2):  # the second pass removes the rounding of the first
        rest = rest - rest @ generators.T @ generators
    directions, sizes, _ = qr(rest.T, mode="economic", pivoting=True)
    return np.concatenate([generators, directions.T[np.abs(sizes.diagonal()) > 2 * TOLERANCE]])


def blocks_of(generators: RealArray, spinors: bool) -> Blocks | None:
    """Return the algebra's blocks, or None if it is diagonal. Without spinors both spins get the same pairs."""
    matrices = unpacked(generators)
    coupled = np.linalg.norm(matrices, axis=0) > NEGLIGIBLE
    labels = connected_components(coupled if spinors else coupled[::2, ::2] | coupled[1::2, 1::2])[1]
    pairs = np.argwhere(np.triu(labels[:, None] == labels, 1))
    if not len(pairs):
        return None
    components = Components(len(coupled), pairs if spinors else (2 * pairs[:, None] + [[0], [1]]).reshape(-1, 2))
    kept = components.of_hermitian(matrices)
    return Blocks(components, hermitian_power(components.dual(kept) @ kept.T, -0.5) @ kept)
