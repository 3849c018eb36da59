"""Where mu ends in an insulator, what the result says of it, and its energy."""

import numpy as np
import pytest

from hpcdmft.cli.text import result_lines
from tests.support.models import cubic, deviation, solve, tight_binding

MOTT = {
    "system": {"beta": 100.0, "electrons": 1.0},
    "lattice": {"kind": "bethe"},
    "impurity": {"U": 6.0},
    "solver": {"name": "ct_hyb", "sweeps": 200_000},
}
LIGHTLY_DOPED = {"system.beta": 10.0, "system.electrons": 1.0003, "lattice.half_bandwidth": 2.0, "impurity.U": 8.0}


def test_mott_insulator_keeps_mu_in_the_middle_and_has_no_quasiparticles():
    result = solve(MOTT)
    assert result.converged and result.mu_in_gap
    assert result.mu == pytest.approx(3.0, abs=0.05 * 4)
    assert any("meaningless" in line for line in result_lines(result))


def test_neel_insulator_holds_mu_though_its_gap_is_shallow():
    hoppings = [[x, y, 0, 1, 2, -1.0] for x in (0, -1) for y in (0, -1)]
    settings = {
        "system": {"beta": 10.0, "electrons": 2.0},
        "lattice": {"kind": "tight_binding", "hoppings": hoppings},
        "impurity": [{"orbitals": [site], "U": 4.0} for site in (1, 2)],
        "order": {"kind": "antiferromagnetic"},
        "solver": {"name": "ct_hyb", "sweeps": 50_000},
    }
    result = solve(settings)
    assert result.converged and result.mu_in_gap and len(result.iterations) <= 12
    assert deviation(result.mu, result.mu_error, 2.0) < 1


@pytest.mark.parametrize("widths", [(1.0, 1.0), (0.2, 2.0), (2.5, 0.5)], ids=str)
@pytest.mark.parametrize("beta", [20.0, 100.0])
def test_mu_ends_near_the_middle_between_bands_of_any_widths(widths, beta):
    """The gap is from -1 to 1 eV. The interaction is too weak to move it."""
    hoppings = [*cubic([1], widths[0] / 6, -1 - widths[0]), *cubic([2], widths[1] / 6, 1 + widths[1])]
    settings = {
        "system": {"beta": beta, "electrons": 2.0},
        "lattice": tight_binding(hoppings, [16] * 3, integration="sum"),
        "impurity": {"U": 1e-3},
        "solver": {"name": "hartree_fock"},
    }
    result = solve(settings)
    assert result.converged and result.mu_in_gap
    assert result.mu == pytest.approx(0.0, abs=0.05 * 2)


@pytest.mark.parametrize(("mu", "in_gap"), [(2.6, True), (0.9, False)])
def test_gap_is_found_at_a_given_mu(mu, in_gap):
    result = solve(MOTT, {"solver.name": "ipt", "system.beta": 20.0, "system.mu": mu})
    assert (result.converged, result.mu_in_gap, result.mu) == (True, in_gap, mu)


def test_few_carriers_put_mu_at_the_edge_or_are_said_to_be_unresolved():
    """DMFT by exact diagonalisation gives 5.70 eV; the middle of the gap is at 4 eV."""
    result = solve(MOTT, LIGHTLY_DOPED)
    assert not result.mu_in_gap and result.mu > 5.4
    assert (result.converged and 5.6 < result.mu < 5.8) or any("cannot resolve" in text for text in result.warnings)


def test_dilute_carriers_move_mu_by_t_ln_10_for_each_decade():
    settings = {
        "system": {"beta": 20.0},
        "lattice": tight_binding([*cubic([1], 0.1, -2.0), *cubic([2], 0.1, 2.0)], [12] * 3, integration="sum"),
        "impurity": {"U": 1e-3},
        "solver": {"name": "hartree_fock"},
    }
    more, fewer, fewest = (solve(settings, {"system.electrons": 2 + n}) for n in (2e-3, 2e-4, 2e-5))
    assert more.mu - fewer.mu == pytest.approx(np.log(10) / 20, rel=0.05)
    assert not any("cannot resolve" in text for text in more.warnings + fewer.warnings)
    assert fewest.mu_in_gap and any("cannot resolve" in text for text in fewest.warnings)


@pytest.mark.parametrize("solver", [{"sweeps": 10_000}, {"name": "ct_hyb", "sweeps": 100_000}], ids=str)
def test_energy_of_an_insulator_and_its_error_do_not_depend_on_the_zero(solver, tmp_path):
    energies, found = np.linspace(-0.5, 0.5, 201), []
    for centre in (0, 15):
        table = np.column_stack([energies + centre, np.sqrt(np.clip(1 - 4 * energies**2, 0, 1))])
        np.savetxt(path := tmp_path / f"{centre}.dat", table, fmt="%.6f")
        lattice = {"kind": "dos", "file": path, "orbitals": 2}
        result = solve(
            MOTT | {"lattice": lattice, "impurity": {"U": 4.0, "J": 0.5}, "solver": solver}, {"system.beta": 10.0}
        )
        assert result.converged and result.mu_in_gap
        found += [result.total_energy - centre, result.total_energy_error]
    assert deviation(*found) < 4
    assert 0.5 < found[3] / found[1] < 2
