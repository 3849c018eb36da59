import numpy as np
import pytest

from hpcdmft.impurity import density, interaction
from hpcdmft.impurity.symmetry import FlavourSymmetry
from tests.support.models import ANDERSON, reference_array, reference_impurity


def test_kanamori_elements():
    assert interaction.kanamori(3, 5.0, 1.0)[0].tolist() == [0, 5, 2, 3, 2, 3]
    assert interaction.kanamori(2, 5.0, 1.0, 4.0)[1].tolist() == [5, 0, 4, 3]
    assert density.mean_interaction(interaction.kanamori(3, 5.0, 1.0)) == pytest.approx(3.0)  # U - 2J


@pytest.mark.parametrize("name", ANDERSON)
def test_moments_from_nn_are_the_tail_of_the_exact_self_energy(name):
    problem, nn = reference_impurity(name), np.array(ANDERSON[name]["nn"])
    sigma, w = reference_array(ANDERSON[name], "sigma_iw")[-6::2], problem.mesh.frequencies[34:40:2, None]
    at_infinity = [np.polyfit(w[:, 0] ** -2, part, 2)[-1] for part in (sigma.real, -w * sigma.imag)]
    np.testing.assert_allclose(density.hartree_energy(problem.interaction, nn)[::2], at_infinity[0], rtol=1e-3)
    np.testing.assert_allclose(density.hartree_variance(problem.interaction, nn)[::2], at_infinity[1], rtol=1e-3)


def test_moment_and_double_occupancy_of_a_pure_state():
    n = np.array([1, 0, 1, 0, 1, 1.0])
    assert density.local_moment(np.outer(n, n)) == 2
    assert density.double_occupancy(np.outer(n, n)).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("j", "baths", "classes", "pair_classes", "exchanges"),
    [(1.0, [0] * 6, 1, 4, 0), (0.0, [0] * 6, 1, 2, 0), (1.0, [0, 0, 0, 0, 1, 1], 2, 8, 2), (1.0, [0, 1] * 3, 2, 6, 1)],
    ids=["cubic", "SU(6)", "tetragonal", "magnetic"],
)
def test_symmetry_classes(j, baths, classes, pair_classes, exchanges):
    symmetry = FlavourSymmetry.find(interaction.kanamori(3, 5.0, j), np.array(baths))
    found = (symmetry.classes.max() + 1, symmetry.pair_classes.max() + 1, len(symmetry.exchanges))
    assert found == (classes, pair_classes, exchanges)


def test_equal_baths_with_unequal_interactions_are_not_averaged():
    u = interaction.kanamori(2, 4.0, 0.5)
    u[2, 3] = u[3, 2] = 2.0
    assert FlavourSymmetry.find(u, np.zeros(4, dtype=int)).classes.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("name", ANDERSON)
def test_averaging_leaves_exact_correlations_alone(name):
    nn = np.array(ANDERSON[name]["nn"])
    np.testing.assert_allclose(reference_impurity(name).symmetry.average_pairs(nn), nn, atol=1e-9)
