"""Tetrahedron weights against quadrature, and the sums against their twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from hpcdmft.kernels import tetrahedra
from hpcdmft.kernels.hilbert import hilbert_weights
from hpcdmft.kernels.zone_sum import sum_inverses, sum_projected
from hpcdmft.lattice.block import ZoneBlock
from hpcdmft.lattice.kmesh import KMesh
from tests.support.models import random_hoppings, random_sigma, srvo3_hoppings
from tests.twins import zone as twin


def weights(z, corners):
    return tetrahedra.corner_weights(np.array([z - np.array(corners)], dtype=complex))[0]


def quadrature(z, corners):
    nodes, factors = np.polynomial.legendre.leggauss(70)
    a, b, c = np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij")
    shares = np.array([a, (1 - a) * b, (1 - a) * (1 - b) * c, (1 - a) * (1 - b) * (1 - c)])
    measure = 6 * (1 - a) ** 2 * (1 - b) * np.einsum("i,j,k->ijk", *[factors / 2] * 3)
    return (shares * measure / (z - np.tensordot(corners, shares, 1))).sum(axis=(1, 2, 3))


def whole_zone(hoppings, divisions):
    mesh = KMesh(divisions)
    return ZoneBlock.on_lines(hoppings, mesh, "tetrahedron", range(mesh.lines))


def test_tabulated_weights():
    distinct = [0.31206752 - 0.61041702j, 0.18471622 - 0.78827006j, 0.03181176 - 0.83059058j, -0.18503391 - 0.70602322j]
    np.testing.assert_allclose(weights(0.3 + 0.2j, [-0.5, 0.1, 0.4, 1]), distinct, rtol=0, atol=1e-8)
    paired = np.repeat([-0.16167542 - 0.77638948j, -0.41925835 - 0.49871942j], 2)
    np.testing.assert_allclose(weights(0.3 + 0.2j, [0, 0, 1, 1]), paired, rtol=0, atol=1e-8)


@pytest.mark.parametrize("z", [0.3 + 0.2j, -0.6 + 0.25j, 0.2 + 1.4j, 0.2 + 1.6j, 3 + 1e-10j, 1e3j, 1e5 + 1e5j])
@pytest.mark.parametrize(
    "corners",
    [
        [-0.5, 0.1, 0.4, 1],
        [0.2, 0.2, 0.2, 0.2],
        [0, 0, 0, 1],
        [0, 1e-8, 1, 1 + 1e-6],
        [0.1, 0.101, 0.15, 0.9],
        [-0.5 - 0.3j, 0.1 - 0.01j, 0.4 - 0.6j, 1],
    ],
)
def test_weights_match_quadrature(z, corners):
    exact = quadrature(z, corners)
    np.testing.assert_allclose(weights(z, corners), exact, rtol=0, atol=1e-10 * np.abs(exact).max())


@given(st.integers(0, 10**6), st.floats(-10, 5))
def test_weights_match_the_twin_and_the_sum_rule(seed, log_damping):
    random = np.random.default_rng(seed)
    corners = np.cumsum(random.normal(size=(50, 4)) * random.choice([0, 1e-9, 1e-4, 0.1, 1], (50, 4)), axis=1)
    x = random.normal(size=(50, 1)) + 1j * 10**log_damping - corners
    found, expected = tetrahedra.corner_weights(x), twin.corner_weights(x)
    assert (np.abs(found - expected).max(axis=1) < 1e-10 * np.abs(expected).max(axis=1)).all()
    np.testing.assert_allclose((found * x).sum(axis=1), 1, atol=1e-10)  # <x / x>


def test_weights_give_the_density_of_states_on_the_real_axis():
    """Below the second corner it is 3 (e - e1)^2 / (e21 e31 e41)."""
    density = -weights(-0.2 + 1e-12j, [-0.5, 0.1, 0.4, 1]).sum().imag / np.pi
    assert density == pytest.approx(3 * 0.3**2 / (0.6 * 0.9 * 1.5), rel=1e-10)


@pytest.mark.parametrize("orbitals", [1, 2, 3, 7])
def test_plain_sum_matches_its_twin(orbitals):
    hamiltonians = random_hoppings(orbitals, 1).at(np.random.default_rng(1).random((21, 3))).hamiltonians
    shifts = np.array([0.01j, 0.3 + 1j, 500j])[:, None, None] * np.eye(orbitals) - random_sigma(orbitals, 3, 2)
    np.testing.assert_allclose(sum_inverses(hamiltonians, shifts), twin.sum_inverses(hamiltonians, shifts), atol=1e-11)
    assert not sum_inverses(hamiltonians[:0], shifts).any()


@pytest.mark.parametrize("orbitals", [1, 2, 3, 6])
@pytest.mark.parametrize("z", [0.1 + 0.001j, 0.5j, 300j])
def test_matrix_tetrahedra_match_their_twin(orbitals, z):
    block = whole_zone(random_hoppings(orbitals, 3), (4, 3, 5))
    shift = z * np.eye(orbitals) - 0.3 * random_sigma(orbitals, 1, 4)[0]
    found = tetrahedra.matrix_sum(block.samples.hamiltonians, shift, block.cubes)
    np.testing.assert_allclose(found, twin.matrix_sum(block.samples.hamiltonians, shift, block.cubes), atol=1e-9)


def test_scalar_short_cut_is_the_matrix_sum_also_at_degenerate_corners():
    block, z = whole_zone(srvo3_hoppings(), (6, 6, 6)), 12.4 + 0.05j
    general = tetrahedra.matrix_sum(block.samples.hamiltonians, z * np.eye(3), block.cubes)
    np.testing.assert_allclose(
        block.scalar_sum(z)[:3, :3] / 216, general / 216, atol=1e-7
    )  # bands 1e-8 apart are parted
    x = z - block.bands.energies
    np.testing.assert_allclose(tetrahedra.band_weights(x, block.cubes), twin.band_weights(x, block.cubes), atol=1e-10)


def test_arbitrary_eigenvectors_of_degenerate_corners_do_not_matter():
    block, shift = whole_zone(srvo3_hoppings(), (4, 4, 4)), (12.4 + 0.1j) * np.eye(3)
    rotation = np.linalg.qr(random_sigma(3, 1, 5)[0]).Q
    rotated = tetrahedra.matrix_sum(rotation @ block.samples.hamiltonians @ rotation.conj().T, shift, block.cubes)
    plain = tetrahedra.matrix_sum(block.samples.hamiltonians, shift, block.cubes)
    np.testing.assert_allclose(rotated / 64, rotation @ plain @ rotation.conj().T / 64, atol=1e-7)


def test_exceptional_point_stays_finite():
    """At one k point H + Sigma has a single eigenvector. The sum is then close to that for a point nearby."""
    block = whole_zone(random_hoppings(2, 6), (6, 6, 6))
    shift = np.diag([0.3j, 0.7j])

    def with_coupling(coupling):
        block.samples.hamiltonians[17] = [[0, coupling], [coupling, 0]]
        return tetrahedra.matrix_sum(block.samples.hamiltonians, shift, block.cubes) / 216

    for coupling in (0.2, 0.2 + 1e-12, 0.2 - 1e-7, 0.2001):
        np.testing.assert_allclose(with_coupling(coupling), with_coupling(0.25), atol=0.01)


def test_non_causal_input_and_stray_corners_are_refused():
    block = whole_zone(random_hoppings(2, 1), (2, 2, 2))
    with pytest.raises(ValueError, match="causal"):
        tetrahedra.matrix_sum(block.samples.hamiltonians, -0.1j * np.eye(2), block.cubes)
    with pytest.raises(ValueError, match="eight of the k points"):
        tetrahedra.matrix_sum(block.samples.hamiltonians[:4], 1j * np.eye(2), block.cubes)


@pytest.mark.parametrize(("orbitals", "bands"), [(1, 1), (2, 5), (3, 3), (4, 2)])
def test_projected_sum_matches_its_twin(orbitals, bands):
    random = np.random.default_rng(1)
    energies, weights = random.normal(size=(13, bands)), random.random((13, 1)) * np.ones(bands)
    projectors = random.normal(size=(13, orbitals, bands, 2)) @ [1, 1j]
    arguments = (energies, projectors, weights, np.array([0.01j, 0.3 + 1j, 500j]), random_sigma(orbitals, 3, 2))
    for found, expected in zip(sum_projected(*arguments), twin.sum_projected(*arguments), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_hilbert_weights_match_their_twin_and_quadrature():
    nodes = np.sort(np.random.default_rng(1).normal(size=30))
    z = np.array([0.1 + 1e-9j, nodes[4] + 1e-3j, 0.5 + 0.3j, -4 + 0.1j])
    np.testing.assert_allclose(hilbert_weights(nodes, z), twin.hilbert_weights(nodes, z), atol=1e-10)
    for far in (0.5 + 0.3j, 40j, 1e5 + 1e5j):

        def integrand(e, far=far):
            return far * np.interp(e, nodes, np.cos(nodes)) / (far - e)

        exact = quad(integrand, nodes[0], nodes[-1], points=nodes[1:-1], complex_func=True, limit=200)[0]
        assert far * (hilbert_weights(nodes, np.array([far])) @ np.cos(nodes))[0] == pytest.approx(exact, rel=1e-11)
