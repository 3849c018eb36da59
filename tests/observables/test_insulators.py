"""Gaps, and the transport across them."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.sharp_poles import LARGEST_SIGMA, SigmaOnMesh
from hpcdmft.observables.local import gap
from tests.support.models import cubic, solve, tight_binding

MOTT = {"system": {"beta": 10.0, "electrons": 1.0}, "lattice": {"kind": "bethe"}, "impurity": {"U": 5.0}}


def free(hoppings, electrons, beta=20.0, **tables):
    settings = {"system": {"beta": beta, "electrons": electrons}, "lattice": tight_binding(hoppings, [24] * 3)}
    rest = {"impurity": {"orbitals": [1], "U": 0.0}, "solver": {"name": "hartree_fock"}}
    return solve(settings | rest | {"spectra": {"cuts": [], "path_points": 2}} | tables)


@pytest.mark.parametrize("pole", [0.0, 0.4321])
def test_sigma_passes_a_pole_between_its_nodes_through_infinity(pole):
    mesh = RealMesh.graded(0.1, 0.05, 3.0, 200.0)
    sigma = SigmaOnMesh(mesh, (6.0 / (mesh.nodes[:, None] - pole) + 0j))
    near = pole + np.array([-1e-3, -1e-4, 2e-4])
    np.testing.assert_allclose(1 / sigma.at(near)[:, 0], (near - pole) / 6, rtol=0, atol=1.01 / LARGEST_SIGMA)
    assert sigma.dynamic_at(np.array([1j]))[0, 0] == pytest.approx(6 / (1j - pole), rel=1e-4)


@pytest.mark.parametrize("name", ["ipt", "nca"])
def test_mott_insulator_does_not_conduct(name):
    result = solve(MOTT | {"spectra": {"window": [-5, 0.5], "points": 111}, "transport": {}}, {"solver.name": name})
    spectra, transport = result.spectra, result.transport
    assert spectra.gap == pytest.approx(5 - 2, abs=0.6)  # U less the bandwidth, though the window ends within it
    assert spectra.specific_heat == 0
    assert spectra.total[np.abs(spectra.omega) < 0.2].max() < 1e-3
    assert 0 < transport.conductivity[0, 0] < 100 * np.exp(-10 * spectra.gap / 2) * transport.optics.conductivity.max()
    assert name == "ipt" or abs(transport.thermopower[0, 0]) < 0.01  # Pade does not fix the tails in a gap
    assert any("there is a gap" in warning for warning in transport.warnings)


def test_gap_of_hubbard_i_is_not_filled_by_the_tails_of_its_poles():
    found = solve(MOTT | {"spectra": {}}, {"solver.name": "hubbard_i"}).spectra.gap
    assert found == pytest.approx(np.hypot(5, 1) - 1, abs=0.35)


def test_narrow_bands_do_not_hide_a_wide_one():
    shell = (2, 3, 4)
    metal = free(cubic([1], -1.0) + cubic(shell, -0.05, -2.0), 7.0).spectra
    assert metal.gap == 0
    assert metal.specific_heat == pytest.approx(2.3571 * 2 * 0.14267, rel=0.02)  # the cubic band's centre
    assert free(cubic([1], -1.0, 7.0) + cubic(shell, -0.05, -0.3), 6.0).spectra.gap == pytest.approx(1.0, abs=0.1)


def test_boltzmann_thermopower_of_a_cold_semiconductor():
    beta, k = 40.0, (np.arange(60) + 0.5) / 60 * np.pi
    band, squares = np.add.outer(np.add.outer(np.cos(k), np.cos(k)), np.cos(k)), np.sin(k) ** 2
    bands = {0.1: 0.2 * band - 1.6, 0.2: -0.4 * band + 2.2}
    mu = brentq(lambda m: np.log(expit(beta * (m - bands[0.2])).sum() / expit(beta * (bands[0.1] - m)).sum()), -1, 1)
    x = {t: beta * (energies - mu) for t, energies in bands.items()}
    l0, l1 = (sum((t**2 * squares * expit(x[t]) * expit(-x[t]) * x[t] ** n).sum() for t in x) for n in (0, 1))
    transport = {"scattering": 0.001, "optics": False, "kmesh": [40] * 3}
    found = free(cubic([1], 0.1, -1.6) + cubic([2], -0.2, 2.2), 2.0, beta, transport=transport).transport
    assert found.boltzmann_thermopower[0, 0] == pytest.approx(-86.173 * l1 / l0, rel=0.05)
    assert any("there is a gap" in warning for warning in found.warnings)


def test_faint_thermal_weight_leaves_a_gap():
    mesh = RealMesh.graded(0.05, 0.01, 2.0, 10.0)
    spectrum = 0.01 + 2.0 * ((np.abs(mesh.nodes) > 0.25) & (np.abs(mesh.nodes) < 1))
    assert gap(mesh, spectrum[None], 2, 0 * mesh.nodes)[0] == pytest.approx(0.5, abs=0.02)
