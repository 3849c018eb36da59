"""Where mu ends in an insulator, what the result says of it, and its energy."""

import numpy as np
import pytest

from hpcdmft.cli.text import result_lines
from hpcdmft.solvers.chains import Sampling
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


def bethe(u, beta, electrons, **solver):
    tables = {"system": {"beta": beta, "electrons": electrons}, "lattice": {"kind": "bethe"}, "impurity": [{"U": u}]}
    return tables | {"solver": {"name": "ct_hyb", "sweeps": 100_000} | solver}


def test_mu_of_one_per_cent_of_holes_gives_those_holes_when_it_is_fixed():
    doped = solve(bethe(6.0, 10.0, 0.99))
    fixed = bethe(6.0, 10.0, 0.99, seed=2, sweeps=400_000) | {"system": {"beta": 10.0, "mu": doped.mu}}
    site = solve(fixed).impurities[0]
    assert doped.converged and doped.mu_error < 0.03
    # Thermal holes grow by a factor e for each T by which mu falls.
    assert abs(site.electrons - 0.99) < 4 * np.hypot(site.electrons_error, 10.0 * 0.01 * doped.mu_error)


def test_nearly_empty_band_has_nearly_the_mu_of_free_electrons():
    free, result = (solve(bethe(u, 20.0, 0.02)) for u in (0.0, 4.0))
    assert result.converged and abs(result.mu - free.mu) < 0.02 + 4 * result.mu_error


def test_mu_follows_the_count_of_bound_pairs_though_they_have_a_gap():
    result = solve(bethe(-4.0, 10.0, 1.0))
    assert result.converged and abs(result.mu + 2) < 4 * result.mu_error < 0.02


def test_timed_probes_get_enough_sampling_to_answer():
    assert Sampling(chains=4, seed=1, seconds=0.1).reduced(1 / 16).seconds == 0.1
    assert Sampling(chains=4, seed=1, seconds=32.0).reduced(1 / 16).seconds == 2.0


def test_hubbard_i_keeps_mu_in_the_gap_of_a_d_shell_though_it_miscounts():
    site, lattice = {"interaction": "slater", "U": 5.0, "J": 0.7}, {"kind": "bethe", "orbitals": 5}
    result = solve(bethe(5.0, 10.0, 2.0) | {"lattice": lattice, "impurity": site, "solver": {"name": "hubbard_i"}})
    assert result.converged and result.mu_in_gap and result.impurities[0].electrons == pytest.approx(2, abs=1e-6)
