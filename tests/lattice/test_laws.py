"""What every lattice must obey."""

from dataclasses import replace

import numpy as np
import pytest

from hpcdmft.arrays import adjoint
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.chemical_potential import find_mu
from hpcdmft.lattice.dos import DosLattice
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.local import DressedLattice
from hpcdmft.lattice.samples import KPoints, Samples
from hpcdmft.lattice.zeeman import Shifted
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.runtime.parallel import Team
from hpcdmft.sites.layout import subspaces
from tests.support.models import random_hoppings, random_sigma

MESH = MatsubaraMesh(5.0, 200)


def zone(source, integration):
    return ZoneLattice(Team(), source, KMesh((5, 4, 6)), integration)


def with_overlaps(hoppings):
    unit = ~hoppings.translations.any(axis=1)[:, None, None] * np.eye(hoppings.orbitals)
    return replace(hoppings, overlaps=unit + 0.3 * random_hoppings(hoppings.orbitals, 7).matrices)


def projected():
    """Two orbitals from three or four bands, on weighted points."""
    random = np.random.default_rng(1)
    counts, weights = random.integers(3, 5, 120), random.random(120) + 0.5
    exists = np.arange(4) < counts[:, None]
    projectors = 0.3 * random.normal(size=(120, 2, 4, 2)) @ [1, 1j] * exists[:, None, :]
    energies = random.normal(size=(120, 4, 1)) * exists[..., None] * np.eye(4) / 2
    return KPoints(Samples(energies + 0j, None, projectors, counts, weights / weights.mean()))


LATTICES = {
    "bethe": lambda: BetheLattice(1.5, 2),
    "bipartite": lambda: BetheLattice(1.5, 2, bipartite=True),
    "anderson": lambda: AndersonBath(
        np.diag([-0.3, 0.2]), np.array([-1.0, 0.5, 0.1]), np.array([[0.3, 0.4, 0], [0, 0, 0.5]])
    ),
    "dos": lambda: DosLattice(np.array([-1, -0.3, 0.1, 1.2]), np.array([[0, 1], [2, 1], [0.5, 3], [0, 0.2]])),
    "in a field": lambda: Shifted(BetheLattice(1.0, 2), 0.2),
    "sum": lambda: zone(random_hoppings(2, 1), "sum"),
    "tetrahedron": lambda: zone(random_hoppings(2, 1), "tetrahedron"),
    "uncorrelated orbital": lambda: zone(random_hoppings(3, 1), "sum"),
    "overlaps, sum": lambda: zone(with_overlaps(random_hoppings(3, 1)), "sum"),
    "overlaps, tetrahedron": lambda: zone(with_overlaps(random_hoppings(3, 1)), "tetrahedron"),
    "projectors": lambda: zone(projected(), "sum"),
}


@pytest.fixture(params=LATTICES)
def lattice(request):
    return LATTICES[request.param]()


def correlated(lattice):
    """Its first two orbitals are."""
    return subspaces((lattice, lattice), [np.arange(2)], [np.eye(2)])


def dressed(lattice, static, weight):
    static, weight = np.repeat(static, 2), np.repeat(weight, 2)
    sigma = SelfEnergy(*map(Estimate.exact, (static + weight / (MESH.z - 0.7), static, weight)))
    return DressedLattice(correlated(lattice), MESH, sigma)


def causal_sigma(count, seed):
    return random_sigma(2, count, seed).diagonal(axis1=1, axis2=2)


def test_unit_weight(lattice):
    z = np.array([1e6j])
    np.testing.assert_allclose(z * correlated(lattice)[0].green(z, causal_sigma(1, 1)).local[0], np.eye(2), atol=1e-5)


def test_causality(lattice):
    z = np.linspace(-2, 2, 9) + 0.02j
    for sigma in (np.zeros((9, 2), dtype=complex), causal_sigma(9, 2) - 0.1j):
        green, trace = correlated(lattice)[0].green(z, sigma)
        assert np.linalg.eigvalsh((green - adjoint(green)) / 2j).max() < 0
        assert trace.imag.max() < 0


def test_no_spectrum_outside_the_energy_range(lattice):
    z = np.add(lattice.energy_range, [-0.01, 0.01]) + 1e-12j
    green = correlated(lattice)[0].green(z, np.zeros((2, 2), dtype=complex)).local
    np.testing.assert_allclose(green, adjoint(green), atol=1e-7)
    assert np.linalg.eigvalsh(green[0]).max() < 0 < np.linalg.eigvalsh(green[1]).min()


@pytest.mark.parametrize("part", ["diagonal", "total"])
def test_tail_belongs_to_the_computed_green_function(lattice, part):
    green = getattr(dressed(lattice, [0.4, 0.4], [0.6, 0.6]).at(0.3), part)
    z = MESH.z[-1]
    rest = z - 1 / green.values[-1]
    np.testing.assert_allclose(rest.real, green.mean, atol=1e-4)
    np.testing.assert_allclose((z * (rest - green.mean)).real, green.variance, atol=1e-3)


@pytest.mark.parametrize("electrons", [0.02, 1.3, 3.9])
def test_mu_gives_the_filling(lattice, electrons):
    mu, in_gap = find_mu(dressed(lattice, [0.4, -0.2], [0.6, 0.3]), electrons, guess=40.0)
    assert dressed(lattice, [0.4, -0.2], [0.6, 0.3]).at(mu).electrons == pytest.approx(electrons, abs=1e-9)
    assert not in_gap


@pytest.mark.parametrize("name", sorted(LATTICES.keys() - {"anderson"}))  # a bath holds uncounted electrons
def test_linear_response_predicts_the_filling(name):
    lattice = LATTICES[name]()
    response = LatticeResponse.at_mu(dressed(lattice, [0.4, -0.2], [0.6, 0.3]), 0.1)
    moved = dressed(lattice, [0.402, -0.199], [0.597, 0.302])
    gained = moved.at(0.1).electrons - response.local.electrons
    assert response.electrons_gained(moved.sigma).value == pytest.approx(gained, rel=0.05)
