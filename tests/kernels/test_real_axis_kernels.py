"""The correlation and histogram kernels against their twins, and the tabulated lattice against direct sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcdmft.kernels.correlation import shifted_integrals, shifted_weights
from hpcdmft.kernels.histogram import histogram
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.nca.resolvents import node_weights
from tests.support.models import random_hoppings, random_sigma, srvo3_hoppings
from tests.twins import real_axis as twin


@given(st.integers(0, 1000))
def test_shifted_integrals_are_exact(seed):
    random = np.random.default_rng(seed)
    nodes, others = np.sort(random.normal(size=9)), np.sort(random.normal(size=6))
    (left, second), right, shifts = random.normal(size=(2, 9)), random.normal(size=6), np.array([0, 0.3, -1.1, 40])
    expected = [twin.shifted_integral(nodes, left, others, right, shift) for shift in shifts]
    np.testing.assert_allclose(shifted_weights(nodes, others, right, shifts) @ left, expected, atol=1e-12)
    expected = [twin.shifted_integral(nodes, left, nodes, second, shift) for shift in shifts]
    np.testing.assert_allclose(shifted_integrals(nodes, np.outer(left, second), shifts), expected, atol=1e-12)


def test_histogram_has_the_exact_weight_in_each_bin():
    random, cubes = np.random.default_rng(1), np.arange(16, dtype=np.intc).reshape(2, 8)
    positions, values = random.uniform(1, 58, (16, 2)), random.normal(size=(16, 2, 3))
    positions[1] = positions[0]
    np.testing.assert_allclose(
        histogram(positions, values, cubes, 60), twin.histogram(positions, values, cubes, 60), atol=1e-9
    )


def test_histogram_keeps_the_energy_of_a_flat_band():
    filled = histogram(np.full((8, 1), 3.3), np.ones((8, 1, 1)), np.arange(8, dtype=np.intc)[None], 6)
    np.testing.assert_allclose(filled[:, 0], [0, 0, 0, 0.7, 0.3, 0])


@pytest.mark.parametrize("hoppings", [srvo3_hoppings, lambda: random_hoppings(2, 3)])
def test_tabulated_lattice_agrees_with_its_direct_sums(hoppings):
    direct, table = (ZoneLattice(Team(), hoppings(), KMesh((6, 6, 6)), "tetrahedron", t) for t in (False, True))
    z = np.linspace(*direct.energy_range, 7) + 0.03j
    sigma = np.zeros((7, direct.orbitals, direct.orbitals))
    for ours, exact in zip(table.green(z, sigma), direct.green(z, sigma), strict=True):
        np.testing.assert_allclose(ours, exact, atol=5e-4 * np.abs(exact).max())  # (bin / damping)^2 / 10


@pytest.mark.parametrize("width", [1e-8, 1e-3, 0.3])
def test_resolvent_keeps_its_weight_however_sharp_its_peaks(width):
    nodes, (h, b) = np.sinh(np.linspace(-12, 12, 200)), random_sigma(3, 2, 5)
    damping = np.broadcast_to(width * (b @ b.conj().T + 0.1 * np.eye(3)), (200, 1, 3, 3))
    inverses = nodes[:, None, None, None] * np.eye(3) - (h + h.conj().T) + 1j * np.pi * damping
    np.testing.assert_allclose(node_weights(nodes, inverses, damping).sum(axis=0)[0], np.eye(3), atol=2e-5)
