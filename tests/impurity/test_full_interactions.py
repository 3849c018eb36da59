"""Slater's and Kanamori's interactions with all their terms, and the double counting."""

import numpy as np
import pytest
from scipy.stats import ortho_group

from hpcdmft.impurity import slater
from hpcdmft.impurity.double_counting import DoubleCounting, shell_averages
from hpcdmft.impurity.interaction import Interaction, kanamori
from tests.support.models import random_sigma


def shell(name, u=4.0, j=1.0):
    names = slater.SUBSETS[name]
    return Interaction.coulomb(slater.coulomb_integrals(names, slater.slater_integrals(slater.shell_of(names), u, j)))


def terms(interaction):
    """The energies of two electrons with opposite spins, and their degeneracies."""
    levels = np.linalg.eigvalsh(interaction.tensor[::2, 1::2, ::2, 1::2].reshape(interaction.orbitals**2, -1))
    return np.unique(levels.round(8), return_counts=True)


def potential(rule, interaction, occupations):
    spins = np.outer([0, 0, 1], np.resize([1, -1], len(occupations)))
    return rule.potential(interaction, occupations.sum(), spins @ occupations, spins)


def test_t2g_block_of_slater_is_kanamori():
    t2g = shell("t2g")
    u, u_prime, exchange = t2g.matrix[0, 1], t2g.matrix[0, 3], t2g.matrix[0, 3] - t2g.matrix[0, 2]
    assert [u - 4, u_prime - 4, exchange] == pytest.approx([1.1429, -0.4005, 0.7717], abs=1e-4)
    assert t2g.distance(Interaction.kanamori(3, u, exchange)) < 1e-12


@pytest.mark.parametrize(("name", "momentum"), [("p", 1), ("d", 2), ("f", 3)])
def test_whole_shell_has_its_averages_and_one_term_for_each_angular_momentum(name, momentum):
    assert shell_averages(shell(name).matrix) == pytest.approx((4.0, 1.0))
    assert sorted(terms(shell(name))[1]) == list(range(1, 4 * momentum + 2, 2))


def test_terms_of_d2_are_condon_and_shortleys():
    f0, f2, f4 = np.array([4.0, 8.0, 5.0]) / [1, 49, 441]
    exact = [
        f0 - 8 * f2 - 9 * f4,
        f0 - 3 * f2 + 36 * f4,
        f0 + 7 * f2 - 84 * f4,
        f0 + 4 * f2 + f4,
        f0 + 14 * f2 + 126 * f4,
    ]
    found = terms(Interaction.coulomb(slater.coulomb_integrals(slater.SUBSETS["d"], [4.0, 8.0, 5.0])))[0]
    np.testing.assert_allclose(found, sorted(exact), atol=1e-8)


def test_d_orbitals_are_in_wannier90s_order():
    """z2 overlaps most with xz and yz, and x2-y2 with xy."""
    opposite = shell("d").matrix[0::2, 1::2]
    assert opposite[0, 1] == opposite[0, 2] > opposite[0, 3] == opposite[0, 4]
    assert opposite[3, 4] == (opposite - np.diag(opposite.diagonal())).max()


def test_kanamori_is_invariant_only_with_all_its_terms():
    rotation, full = ortho_group.rvs(3, random_state=1), Interaction.kanamori(3, 5.0, 1.0)
    assert full.transformed(rotation).distance(full) < 1e-12
    for options in ({"spin_flip": False}, {"pair_hopping": False}):
        partial = Interaction.kanamori(3, 5.0, 1.0, **options)
        np.testing.assert_array_equal(partial.matrix, full.matrix)
        assert partial.transformed(rotation).distance(partial) > 0.1
    assert Interaction.kanamori(3, 5.0, 1.0, None, False, False).largest_other_term == 0
    assert full.largest_other_term == 1


def test_rotated_interaction_gives_the_repulsion_within_the_new_orbitals():
    basis, d = np.linalg.qr(random_sigma(5, 1, 1)[0]).Q, shell("d")
    pair = np.kron(basis[:, 2], basis[:, 4])
    assert d.transformed(basis).matrix[4, 9] == pytest.approx(
        (pair.conj() @ d.tensor[::2, 1::2, ::2, 1::2].reshape(25, 25) @ pair).real
    )


def test_double_counting_formulas():
    d, n = shell("d").matrix, np.tile([0.7, 0.3], 5)
    assert potential(DoubleCounting("fll"), d, n) == pytest.approx(4 * 4.5 - 0.5 * 4)
    assert potential(DoubleCounting("fll", by_spin=True), d, n)[:2] == pytest.approx([18 - 3, 18 - 1])
    assert potential(DoubleCounting("fll", 1.0), d, n) == pytest.approx(2.0)
    np.testing.assert_allclose(potential(DoubleCounting("amf", by_spin=True), d, n), d @ n)  # the mean field itself
    assert potential(DoubleCounting("kanamori"), kanamori(3, 5.0, 1.0), np.full(6, 0.25)) == pytest.approx(3.0)
    assert potential(DoubleCounting(1.25), d, n) == pytest.approx(1.25)
