"""k sums against exact Green's functions, and against symmetry."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ellipkm1, expit

from hpcdmft.arrays import diagonal
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.block import ZoneBlock
from hpcdmft.lattice.chemical_potential import find_mu
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.local import DressedLattice
from hpcdmft.lattice.subspace import Frame, Subspace
from hpcdmft.lattice.survey import BandSurvey, fermi_energy
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.runtime.parallel import Team
from tests.support.models import SRVO3, cubic_band, random_hoppings, random_sigma, solve, srvo3_hoppings


def lattice_of(hoppings, divisions, integration):
    return ZoneLattice(Team(), hoppings, KMesh((divisions,) * 3), integration)


def whole(lattice):
    """All of its orbitals are correlated."""
    return (Subspace(lattice, Frame(np.eye(lattice.orbitals))),) * 2


def matrix_sums(block, z, sigma):
    if block.cubes is None:
        return block.plain_sums(z, sigma, slice(None))
    return np.array(list(map(block.tetrahedron_sum, z, sigma)))


def bare(lattice, beta, size):
    mesh = MatsubaraMesh(beta, size)
    return DressedLattice(whole(lattice), mesh, SelfEnergy.constant(mesh, np.zeros(2 * lattice.orbitals)))


def exact_cubic(z):
    """The square lattice's density of states, convolved with the chain's G."""

    def integrand(e):
        return 3 * ellipkm1((1.5 * e) ** 2) / np.pi**2 / (np.sqrt(z - e - 1 / 3) * np.sqrt(z - e + 1 / 3))

    return quad(integrand, -2 / 3, 2 / 3, points=[0, z.real - 1 / 3, z.real + 1 / 3], complex_func=True, limit=500)[0]


def cubic_error(z, divisions, integration):
    mesh = KMesh((divisions,) * 3)
    green = ZoneBlock.on_lines(cubic_band(), mesh, integration, range(mesh.lines)).scalar_sum(z)[0, 0] / mesh.points
    return abs(green / exact_cubic(z) - 1)


def test_tetrahedron_error_falls_as_the_step_squared():
    errors = np.array([cubic_error(0.3 + 0.1j, divisions, "tetrahedron") for divisions in (16, 32, 64)])
    np.testing.assert_allclose(errors[:-1] / errors[1:], 4, rtol=0.02)


def test_tetrahedra_reach_the_real_axis():
    assert cubic_error(0.3 + 0.002j, 64, "tetrahedron") < 0.003


@pytest.mark.parametrize("divisions", [16, 32])
@pytest.mark.parametrize("damping", [0.5, 0.1, 0.02, 0.002])
def test_auto_picks_the_better_rule(divisions, damping):
    errors = {rule: cubic_error(0.3 + 1j * damping, divisions, rule) for rule in ("sum", "tetrahedron")}
    assert BandSurvey.of(cubic_band()).best_integration(KMesh((divisions,) * 3), damping) == min(errors, key=errors.get)


def test_default_mesh_follows_temperature_and_dimension():
    band = cubic_band()
    flat = ~band.translations[:, 2].astype(bool)
    assert BandSurvey.of(Hoppings(band.translations[flat], band.matrices[flat])).default_mesh(30).divisions == (
        20,
        20,
        1,
    )
    assert BandSurvey.of(band).default_mesh(1e4).divisions == (32, 32, 32)


@pytest.mark.parametrize("integration", ["sum", "tetrahedron"])
def test_series_for_scalar_sigma_is_the_sum_itself(integration):
    lattice = lattice_of(random_hoppings(3, 1), 5, integration)
    z = np.array([0.1 + 0.05j, 0.7j, -2.5 + 0.001j, 1 + 1j, 40j, 1e4j])
    assert 0 < lattice._far_field.covers(z).sum() < len(z)
    block = ZoneBlock.on_lines(random_hoppings(3, 1), KMesh((5, 5, 5)), integration, range(25))
    direct = matrix_sums(block, z, np.zeros((6, 3, 3), dtype=complex))[:, :3, :3] / 125
    found = lattice.green(z + 0.2 - 0.1j, np.tile((0.2 - 0.1j) * np.eye(3), (6, 1, 1))).local
    np.testing.assert_allclose(found * z[:, None, None], direct * z[:, None, None], atol=1e-11)


@pytest.mark.parametrize("integration", ["sum", "tetrahedron"])
def test_blocks_add_up_to_the_zone(integration):
    hoppings, mesh, point = random_hoppings(2, 2), KMesh((3, 4, 2)), (np.full(2, 0.1j), random_sigma(2, 2, 1))
    parts = [ZoneBlock.on_lines(hoppings, mesh, integration, lines) for lines in (range(5), range(5, 5), range(5, 12))]
    zone = ZoneBlock.on_lines(hoppings, mesh, integration, range(12))
    np.testing.assert_allclose(sum(matrix_sums(part, *point) for part in parts), matrix_sums(zone, *point), atol=1e-12)


def test_matrix_tetrahedra_converge_to_the_plain_sum_where_bands_cross():
    """The orbitals differ in lifetime, so ordering the bands by energy would give an error of order h."""
    z, sigma = np.array([12.5 + 0.2j]), np.diag([-0.1j, -0.6j, 0.1 - 1.0j])[None]
    exact = lattice_of(srvo3_hoppings(), 40, "sum").green(z, sigma).local
    coarse, fine = (
        np.abs(lattice_of(srvo3_hoppings(), n, "tetrahedron").green(z, sigma).local - exact).max() for n in (16, 32)
    )
    assert fine < 0.003
    assert coarse / fine > 3.5


def test_cutting_breaks_cubic_symmetry_and_it_is_restored():
    sigma = np.diag([-0.1j, -0.1j, 0.3 - 0.2j])[None]
    raw = (
        ZoneBlock.on_lines(srvo3_hoppings(), KMesh((8, 8, 8)), "tetrahedron", range(64)).scalar_sum(12.3 + 0.02j)[
            :3, :3
        ]
        / 512
    )
    assert abs(raw[0, 1]) > 1e-5
    lattice = lattice_of(srvo3_hoppings(), 8, "tetrahedron")
    cubic, tetragonal = (lattice.green(np.array([12.3 + 0.02j]), s).local[0] for s in (0 * sigma, sigma))
    np.testing.assert_allclose(cubic, raw.trace() / 3 * np.eye(3), atol=1e-13)
    np.testing.assert_allclose(tetragonal, np.diag(tetragonal.diagonal()[[0, 0, 2]]), atol=1e-13)
    assert abs(tetragonal[0, 0] - tetragonal[2, 2]) > 0.05


def test_cubes_are_cut_along_their_shortest_diagonal():
    cell = np.array([[1, 0, 0], [-0.4, 1, 0], [0.1, -0.4, 1.0]])  # reciprocal vectors at acute angles
    mesh = KMesh((4, 4, 4))
    _, cubes = mesh.cubes(np.arange(16), cell)
    corners = np.stack(np.unravel_index(cubes[0], (4, 4, 4)), axis=1) @ np.linalg.inv(cell).T
    assert np.argmin(np.linalg.norm(corners[:4] - corners[:3:-1], axis=1)) == 0
    assert cubes[0, 0] != 0


def test_thinned_frequencies_give_the_same_green_function():
    lattice, mesh = lattice_of(random_hoppings(2, 1), 4, "tetrahedron"), MatsubaraMesh(20.0, 400)
    static, weight = np.repeat([0.5, -0.2], 2), np.repeat([1.0, 0.4], 2)
    sigma = SelfEnergy(*map(Estimate.exact, (static + weight / (mesh.z - 1), static, weight)))
    every = lattice.green(mesh.z[:, 0] + 0.1, sigma.values.value[:, ::2, None] * np.eye(2))
    thinned = DressedLattice(whole(lattice), mesh, sigma).at(0.1)
    np.testing.assert_allclose(thinned.matrices[0], every.local, atol=1e-7)
    np.testing.assert_allclose(2 * thinned.total.values[:, 0], every.trace, atol=1e-7)


def test_occupations_are_those_of_the_fermi_function():
    hoppings = random_hoppings(3, 4)
    energies, vectors = np.linalg.eigh(hoppings.at(np.indices((4, 4, 4)).reshape(3, -1).T / 4).hamiltonians)
    exact = (np.abs(vectors) ** 2 * expit(-20 * (energies - 0.2))[:, None, :]).sum(axis=2).mean(axis=0)
    np.testing.assert_allclose(
        bare(lattice_of(hoppings, 4, "sum"), 20.0, 400).at(0.2).occupations[::2], exact, atol=1e-7
    )


def test_bethe_lattice_is_a_semicircle():
    energies = np.linspace(-1.9, 1.9, 7)
    green = BetheLattice(2.0, 1).green(energies + 1e-12j, np.zeros((7, 1, 1))).local
    np.testing.assert_allclose(-diagonal(green)[:, 0].imag / np.pi, np.sqrt(4 - energies**2) / (2 * np.pi), atol=1e-10)


@pytest.mark.parametrize("guess", [-5.0, 0.9, 30.0])
def test_mu_sits_in_the_middle_of_a_gap(guess):
    band = cubic_band()
    matrices = np.concatenate([band.matrices * np.eye(2), [np.diag([-2.0, 4.0])]])
    insulator = Hoppings(np.concatenate([band.translations, [[0, 0, 0]]]), matrices)
    mu, _ = find_mu(bare(lattice_of(insulator, 6, "sum"), 40.0, 1000), 2.0, guess)
    assert mu == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize(
    ("divisions", "integration"), [(48, "sum"), pytest.param(48, "tetrahedron", marks=pytest.mark.slow)]
)
def test_srvo3_without_interaction_has_the_lda_fermi_energy(divisions, integration):
    changes = {"impurity.U": 0, "system.beta": 100}
    changes |= {"lattice.kmesh": [divisions] * 3, "lattice.integration": integration}
    result = solve(SRVO3 / "input.toml", changes)
    assert result.converged
    assert result.mu == pytest.approx(12.186, abs=0.005)
    assert np.abs(result.impurities[0].sigma_iw).max() < 1e-8


@pytest.mark.parametrize("beta", [10.0, 20.0, 40.0])
def test_mu_between_a_narrow_and_a_wide_band_balances_the_carriers(beta):
    band = cubic_band()
    matrices = np.concatenate([band.matrices * np.diag([0.2, 3.0]), [np.diag([-0.7, 3.5])]])
    hoppings = Hoppings(np.concatenate([band.translations, [[0, 0, 0]]]), matrices)
    low, high = np.linalg.eigvalsh(hoppings.at(np.indices((16,) * 3).reshape(3, -1).T / 16).hamiltonians).T
    exact = brentq(lambda mu: np.log(expit(beta * (mu - high)).sum() / expit(beta * (low - mu)).sum()), -1, 1)
    mu, _ = find_mu(bare(lattice_of(hoppings, 16, "sum"), beta, int(25 * beta)), 2.0)
    assert mu == pytest.approx(exact, abs=0.25 / beta)
    bands = hoppings.at(np.indices((16,) * 3).reshape(3, -1).T / 16).bands()
    assert fermi_energy([bands], beta, 2.0, 2) == pytest.approx(exact, abs=1e-8)
