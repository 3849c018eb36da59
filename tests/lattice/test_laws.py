"""What every lattice must obey."""

import numpy as np
import pytest

from hpcdmft.arrays import adjoint
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.local import DressedLattice
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.parallel import Team
from tests.support.models import random_hoppings, random_sigma

MESH = MatsubaraMesh(5.0, 200)
LATTICES = {
    "bethe": lambda: BetheLattice(1.5, 2),
    "anderson": lambda: AndersonBath(
        np.array([-0.3, 0.2]), (np.array([-1.0, 0.5]), np.array([0.1])), (np.array([0.3, 0.4]), np.array([0.5]))
    ),
    "sum": lambda: ZoneLattice(Team(), random_hoppings(2, 1), KMesh((5, 4, 6)), "sum"),
    "tetrahedron": lambda: ZoneLattice(Team(), random_hoppings(2, 1), KMesh((5, 4, 6)), "tetrahedron"),
}


@pytest.fixture(params=LATTICES)
def lattice(request):
    return LATTICES[request.param]()


def one_pole(static, weight):
    static, weight = np.array(static), np.array(weight)
    return SelfEnergy(*map(Estimate.exact, (static + weight / (MESH.z - 0.7), static, weight)))


def test_unit_weight(lattice):
    z = np.array([1e6j])
    np.testing.assert_allclose(z * lattice.green(z, random_sigma(2, 1, 1))[0], np.eye(2), atol=1e-5)


def test_causality(lattice):
    z = np.linspace(-2, 2, 9) + 0.02j
    for sigma in (np.zeros((9, 2, 2), dtype=complex), random_sigma(2, 9, 2) - 0.1j * np.eye(2)):
        green = lattice.green(z, sigma)
        assert np.linalg.eigvalsh((green - adjoint(green)) / 2j).max() < 0


def test_no_spectrum_outside_the_energy_range(lattice):
    z = np.add(lattice.energy_range, [-0.01, 0.01]) + 1e-12j
    green = lattice.green(z, np.zeros((2, 2, 2), dtype=complex))
    np.testing.assert_allclose(green, adjoint(green), atol=1e-7)
    assert np.linalg.eigvalsh(green[0]).max() < 0 < np.linalg.eigvalsh(green[1]).min()


def test_tail_belongs_to_the_computed_green_function(lattice):
    green = DressedLattice(lattice, MESH, one_pole([0.4, 0.4], [0.6, 0.6])).at(0.3).diagonal
    z = MESH.z[-1]
    rest = z - 1 / green.values[-1]
    np.testing.assert_allclose(rest.real, green.mean, atol=1e-4)
    np.testing.assert_allclose((z * (rest - green.mean)).real, green.variance, atol=1e-3)


@pytest.mark.parametrize("electrons", [0.02, 1.3, 3.9])
def test_mu_gives_the_filling(lattice, electrons):
    (local,) = DressedLattice(lattice, MESH, one_pole([0.4, -0.2], [0.6, 0.3])).holding(electrons, guess=40.0)
    assert local.electrons == pytest.approx(electrons, abs=1e-11)


@pytest.mark.parametrize("name", ["bethe", "sum", "tetrahedron"])  # a bath holds uncounted electrons
def test_linear_response_predicts_the_filling(name):
    lattice = LATTICES[name]()
    sigma, moved = one_pole([0.4, -0.2], [0.6, 0.3]), one_pole([0.402, -0.199], [0.597, 0.302])
    response = LatticeResponse.at_mu(DressedLattice(lattice, MESH, sigma), 0.1)
    gained = DressedLattice(lattice, MESH, moved).at(0.1).electrons - response.local.electrons
    predicted = response.mu_and_electrons(moved)[1].value - response.local.electrons
    assert predicted == pytest.approx(gained, rel=0.05)
