"""The atom's levels, and the algebra that its symmetry leaves."""

import numpy as np
import pytest

from hpcdmft.arrays import packed, unpacked
from hpcdmft.impurity import slater
from hpcdmft.impurity.fock import Atom
from hpcdmft.impurity.interaction import Interaction
from hpcdmft.impurity.multiplets import multiplets, transfer
from tests.support.diagonalisation import Diagonalised
from tests.support.models import random_sigma

U, J = 4.96, 0.6
T2G = Interaction.kanamori(3, U, J)
D_SHELL = Interaction.coulomb(slater.coulomb_integrals(slater.SUBSETS["d"], slater.slater_integrals("d", 4.0, 0.7)))
TURNED = Interaction.kanamori(3, U, J, 3.0).transformed(np.linalg.qr(random_sigma(3, 1, 0)[0])[0])


def levels(interaction, charge):
    atom = Atom(interaction)
    sector = multiplets(atom, np.zeros(atom.flavours, dtype=int), range(charge + 1))[charge]
    element = sector.reduced(atom.interaction[sector.states][:, sector.states].toarray())
    return sorted(zip(element, sector.degeneracies, strict=True))


def test_t2g_multiplets():
    between = U - 2 * J
    np.testing.assert_allclose(levels(T2G, 2), [(between - J, 9), (between + J, 5), (U + 2 * J, 1)])
    np.testing.assert_allclose(levels(T2G, 3), [(3 * between - 3 * J, 4), (3 * between, 10), (3 * between + 2 * J, 6)])


def test_two_d_electrons_have_the_terms_of_atomic_physics():
    assert [count for _, count in levels(D_SHELL, 2)] == [21, 5, 9, 9, 1]  # 3F, 1D, 3P, 1G, 1S


@pytest.mark.parametrize("interaction", [T2G, TURNED], ids=["real", "complex"])
def test_hamiltonian_has_the_spectrum_of_a_direct_construction(interaction):
    split = np.array([0.1, 0.2, 0.3, 0.5, 0.7, 1.1])
    exact = Diagonalised(1.0, interaction, split, np.zeros((6, 0)), np.zeros((6, 0))).energies
    np.testing.assert_allclose(
        np.linalg.eigvalsh(Atom(interaction).hamiltonian(split).toarray()), sorted(exact), 0, 1e-9
    )


@pytest.mark.parametrize(
    ("interaction", "classes", "largest"),
    [(T2G, [0] * 6, 1), (T2G, [0, 0, 0, 0, 1, 1], 2), (T2G, range(6), 3), (TURNED, [0, 0, 1, 1, 2, 2], 8)],
)
def test_hops_stay_within_the_algebra(interaction, classes, largest):
    atom, classes = Atom(interaction), np.array(classes)
    sectors, flavours = multiplets(atom, classes, range(7)), np.flatnonzero(classes == 0)
    low, high = sectors[2:4]
    element = np.random.default_rng(1).normal(size=len(low.degeneracies))
    hops = [atom.annihilators[f][low.states][:, high.states].toarray() for f in flavours]
    direct = sum(d.T @ low.expanded(element) @ d for d in hops)
    reduced = transfer(atom, flavours, low, high) @ element / high.degeneracies
    np.testing.assert_allclose(high.expanded(reduced), direct, atol=1e-7)
    assert max(max(sector.sizes) for sector in sectors) == largest


def test_packing_keeps_hermitian_matrices_and_their_traces():
    a, b = (x + x.conj().T for x in random_sigma(3, 2, 1))
    np.testing.assert_allclose(unpacked(packed(a)), a)
    assert packed(a) @ packed(b) == pytest.approx(np.trace(a @ b).real)
