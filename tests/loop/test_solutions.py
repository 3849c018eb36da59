"""The loop against the DMFT equations themselves, limits, and symmetries."""

import numpy as np
import pytest

from hpcdmft.arrays import diagonal
from hpcdmft.greens.matsubara import MatsubaraGreen, MatsubaraMesh
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.hoppings import Hoppings
from tests.support.models import SMALL, cubic_band, deviation, random_hoppings, solve, write_hr

PRECISE = {"solver.sweeps": 40_000}


@pytest.fixture(scope="module")
def doped():
    return solve(SMALL, PRECISE)


def low_sigma(result, site=0):
    impurity = result.impurities[site]
    return impurity.sigma_iw[:3, 0, 0], impurity.sigma_iw_error[:3, 0, 0]


def on_hoppings(tmp_path, hoppings, kmesh, **changes):
    lattice = {"kind": "wannier90", "file": write_hr(tmp_path / "model_hr.dat", hoppings), "kmesh": kmesh}
    return SMALL | {"lattice": lattice | {"integration": "sum"}} | changes


def test_result_solves_the_dmft_equations(doped):
    site = doped.impurities[0]
    local = BetheLattice(1.0, 2).green(1j * doped.matsubara + doped.mu, site.sigma_iw).local
    assert doped.converged
    assert deviation(diagonal(site.g_iw)[:5], diagonal(site.g_iw_error)[:5], diagonal(local)[:5]) < 4
    assert deviation(site.electrons, site.electrons_error, 0.9) < 4
    assert site.electrons_error < 1e-3


def test_early_iterations_are_cheaper_and_are_not_averaged(doped):
    steps = [iteration for iteration in doped.iterations if not iteration.probe]
    sweeps = [iteration.impurities[0].sweeps for iteration in steps]
    assert sweeps == sorted(sweeps)
    assert sweeps[0] < sweeps[-4] == 40_000
    assert [iteration.stationary for iteration in steps[-5:]] == [False, True, True, True, True]
    assert steps[0].pending == "distance" and not steps[-1].pending
    first_stationary = solve(SMALL, PRECISE | {"loop.average": 1})
    assert doped.mu_error / first_stationary.mu_error == pytest.approx(1 / np.sqrt(4), rel=0.3)


def test_fixing_mu_gives_back_the_filling(doped):
    result = solve(SMALL, PRECISE | {"system.mu": doped.mu, "solver.seed": 2})
    assert result.mu_error == 0
    assert deviation(result.electrons, result.electrons_error, 0.9, 0.5 * doped.mu_error) < 4  # dn/dmu < 0.5
    assert 0 < result.electrons_error < 2e-3


def test_electron_doping_mirrors_hole_doping(doped):
    mirrored = solve(SMALL, PRECISE | {"system.electrons": 1.1, "solver.seed": 3})
    (sigma, error), (other, other_error) = low_sigma(doped), low_sigma(mirrored)
    assert deviation(doped.mu, doped.mu_error, 2.0 - mirrored.mu, mirrored.mu_error) < 4
    assert deviation(sigma, error, 2.0 - other.conj(), other_error) < 4


def test_damping_changes_the_path_and_not_the_answer(doped):
    damped = solve(SMALL, PRECISE | {"loop.mixing": 0.5, "solver.seed": 4})
    assert damped.converged
    assert deviation(*low_sigma(damped), *low_sigma(doped)) < 4


def test_weak_coupling_is_second_order_perturbation_theory():
    """Sigma(tau) = U^2 G0(tau)^3 at half filling. This is also the atomic limit, so the rest is tiny."""
    result = solve(SMALL, {"system.electrons": 1.0, "impurity.U": 0.4, "solver.sweeps": 60_000})
    site, mesh = result.impurities[0], MatsubaraMesh(4.0, len(result.matsubara))
    weiss = MatsubaraGreen(mesh, 1 / (mesh.z - site.g_iw[:, 0, :1] / 4), np.zeros(1), np.array([0.25]))
    tau = mesh.times(2000)
    second_order = 0.4**2 * np.trapezoid(weiss.to_tau(2000)[:, 0] ** 3 * np.sin(result.matsubara[0] * tau), tau)
    assert result.mu == pytest.approx(0.2, abs=1e-6)
    assert deviation(site.sigma_iw[0, 0, 0].imag, site.sigma_iw_error[0, 0, 0].imag, second_order) < 4
    assert site.sigma_iw_error[0, 0, 0].imag < 0.03 * abs(second_order)


def test_mott_insulator_has_mu_in_its_gap():
    result = solve(SMALL, {"system.electrons": 1.0, "impurity.U": 5.0, "solver.slices": 32, "solver.sweeps": 20_000})
    assert result.converged
    assert result.mu == pytest.approx(2.5, abs=1e-3)
    assert result.impurities[0].double_occupancy[0] == pytest.approx(1 / (8 * 5.0**2), rel=0.25)  # t^2 / (2 U^2)


def test_band_insulator_converges_with_mu_in_its_gap(tmp_path):
    band = cubic_band()
    matrices = np.concatenate([band.matrices * np.eye(2), [np.diag([-3.0, 3.0])]])
    hoppings = Hoppings(np.concatenate([band.translations, [[0, 0, 0]]]), matrices)
    settings = on_hoppings(tmp_path, hoppings, [6, 6, 6], system={"beta": 6.0, "electrons": 2.0})
    result = solve(settings, {"impurity.U": 0.5, "solver.slices": 24})
    assert result.converged
    assert result.mu_in_gap
    assert result.mu == pytest.approx(0.75, abs=0.05 * 4)  # between the Hartree shifts U and 2 U; the gap is 4 eV


def test_doubling_the_cell_changes_nothing(tmp_path):
    band = cubic_band()
    inner, outer = np.array([[0, 1], [1, 0.0]]) / -6, np.array([[0, 0], [1, 0.0]]) / -6
    sideways = band.translations[band.translations[:, 0] == 0]
    matrices = np.array([inner, outer, outer.T, *[np.eye(2) / -6] * 4], dtype=complex)
    doubled = Hoppings(np.concatenate([[[0, 0, 0], [1, 0, 0], [-1, 0, 0]], sideways]), matrices)
    single = solve(on_hoppings(tmp_path, band, [8, 8, 8]), PRECISE)
    sites = [{"orbitals": [2], "U": 2.0}, {"orbitals": [1], "U": 2.0}]
    double = solve(on_hoppings(tmp_path, doubled, [4, 8, 8], impurity=sites), PRECISE | {"system.electrons": 1.8})
    assert double.converged
    assert deviation(double.mu, double.mu_error, single.mu, single.mu_error) < 4
    for site in (0, 1):
        assert deviation(*low_sigma(double, site), *low_sigma(single)) < 4


@pytest.mark.parametrize("integration", ["sum", "tetrahedron"])
def test_split_orbitals_reach_the_lattices_occupations_and_report_what_is_dropped(tmp_path, integration):
    settings = on_hoppings(
        tmp_path,
        random_hoppings(2, 1),
        [4, 4, 4],
        impurity={"orbitals": [2, 1], "U": 2.0, "J": 0.3, "basis": "lattice"},
    )
    result = solve(settings, {"lattice.integration": integration, "solver.sweeps": 20_000})
    site, lattice = result.impurities[0], result.iterations[-1].impurities[0].lattice_occupations
    assert result.converged
    assert abs(site.nn[0, 0] - site.nn[2, 2]) > 0.05
    np.testing.assert_allclose(site.nn.diagonal(), lattice, atol=0.004)
    assert site.off_diagonal_weight > 0.02
    assert any("off-diagonal" in warning for warning in result.warnings)


def test_run_that_starts_at_its_solution_probes_the_loop_for_its_error_bars(tmp_path):
    """Near the Mott crossover the loop amplifies the noise several times."""
    changes = {
        "system.beta": 12,
        "system.electrons": 1,
        "impurity.U": 2.2,
        "solver.slices": 24,
        "solver.sweeps": 30_000,
    }
    cold = solve(SMALL, changes, tmp_path / "cold.out.h5")
    warm = solve(SMALL, changes | {"solver.seed": 2}, start_from=tmp_path / "cold.out.h5")
    one_solve = warm.iterations[-1].impurities[0].sigma_iw_error[0, 0].imag
    assert any(iteration.probe for iteration in warm.iterations)
    assert low_sigma(warm)[1][0].imag > 1.5 * one_solve / np.sqrt(4)
    assert deviation(*low_sigma(warm), *low_sigma(cold)) < 4
