"""The loop with several sites, double counting, ordered states and gaps."""

import numpy as np
import pytest

import hpcdmft
from hpcdmft.units import BOHR_MAGNETON
from tests.support.models import EXAMPLES, SMALL, deviation, solve
from tests.support.processes import PROGRAM, mpirun, run

ANTIFERROMAGNET = {
    "order.kind": "antiferromagnetic",
    "system.electrons": 1.0,
    "solver.slices": 32,
    "solver.sweeps": 20_000,
}


def typed(hoppings, kmesh, impurity, **system):
    lattice = {"kind": "tight_binding", "hoppings": hoppings, "kmesh": kmesh, "integration": "sum"}
    return SMALL | {"system": system, "lattice": lattice, "impurity": impurity}


LIGAND = typed(
    [[0, 0, 0, 2, 2, -1.0], [0, 0, 0, 1, 2, 0.5], [1, 0, 0, 1, 2, -0.5], [1, 0, 0, 2, 2, -0.3]],
    [24, 1, 1],
    {"orbitals": [1], "U": 1.5},
    beta=4.0,
    electrons=2.6,
)
CHECKERBOARD = typed(
    [[x, y, 0, 1, 2, -0.25] for x in (0, 1) for y in (0, 1)],
    [12, 12, 1],
    [{"orbitals": [1], "U": 2.0}, {"orbitals": [2], "U": 2.0}],
    beta=14.0,
    electrons=2.0,
)


def test_antiferromagnet_orders_when_cold_and_not_when_hot():
    cold, hot = (solve(SMALL, ANTIFERROMAGNET | {"system.beta": beta}) for beta in (16, 5))
    assert cold.converged and hot.converged
    assert cold.impurities[0].magnetisation == -cold.impurities[1].magnetisation > 0.7
    assert deviation(hot.impurities[0].magnetisation, hot.impurities[0].magnetisation_error, 0.0) < 4
    assert hot.impurities[0].magnetisation_error < 0.02
    assert cold.electrons == pytest.approx(1.0, abs=1e-3)


def test_flipped_image_equals_a_sublattice_that_is_solved_on_its_own():
    changes = ANTIFERROMAGNET | {"system.electrons": 2.0}
    mapped, apart = solve(CHECKERBOARD, changes), solve(CHECKERBOARD, changes | {"impurity.2.equivalent_to": 2})
    assert [result.impurities[1].equivalent_to for result in (mapped, apart)] == [1, None]
    ours, theirs = mapped.impurities[1], apart.impurities[1]
    assert deviation(ours.nn, ours.nn_error, theirs.nn, theirs.nn_error) < 4
    assert ours.magnetisation < -0.6


def test_paramagnet_is_the_default_and_a_starting_field_leaves_no_trace():
    plain, started = solve(SMALL), solve(SMALL, {"order.kind": "ferromagnetic", "solver.sweeps": 20_000})
    assert plain.impurities[0].magnetisation == 0
    assert np.diff(started.iterations[0].impurities[0].lattice_occupations) < -0.3
    assert deviation(started.impurities[0].magnetisation, started.impurities[0].magnetisation_error, 0.0) < 4
    assert deviation(started.mu, started.mu_error, plain.mu, plain.mu_error) < 4


def test_nearly_free_spins_follow_curies_law_in_a_field():
    changes = {"system.electrons": 1.0, "lattice.half_bandwidth": 0.02, "impurity.U": 5.0, "solver.sweeps": 40_000}
    site = solve(SMALL, changes | {"system.magnetic_field": 0.1 / BOHR_MAGNETON}).impurities[0]
    assert deviation(site.magnetisation, site.magnetisation_error, np.tanh(4 * 0.1)) < 4
    assert site.magnetisation_error < 0.02


def test_orbital_order_is_antiferromagnetism_by_another_name():
    """Flavours that repel only within a spin make two Hubbard models, in which the orbital is the spin."""
    matrix = 2.0 * np.kron(1 - np.eye(2), np.eye(2))
    sites = [{"orbitals": orbitals, "matrix": matrix} for orbitals in ([1, 2], [3, 4])]
    hoppings = [[x, y, 0, m, m + 2, -0.25] for x in (0, 1) for y in (0, 1) for m in (1, 2)]
    ordered = solve(
        typed(hoppings, [12, 12, 1], sites, beta=14.0, electrons=4.0),
        ANTIFERROMAGNET | {"order.kind": "orbital", "system.electrons": 4.0},
    )
    magnet, (first, second) = (
        solve(CHECKERBOARD, ANTIFERROMAGNET | {"system.electrons": 2.0}).impurities[0],
        ordered.impurities,
    )
    assert (second.equivalent_to, second.nn[0, 0]) == (1, first.nn[2, 2])
    polarisation = first.orbital_polarisation, first.orbital_polarisation_error
    assert deviation(*polarisation, magnet.magnetisation, magnet.magnetisation_error) < 4


def test_double_counting_of_the_current_occupation_is_self_consistent(tmp_path):
    current = {"impurity.double_counting_occupation": "current", "solver.sweeps": 20_000}
    solve(LIGAND, current | {"loop.max_iterations": 2}, tmp_path / "a.out.h5")
    result = solve(LIGAND, current, tmp_path / "a.out.h5")
    site = result.impurities[0]
    assert result.converged
    assert site.double_counting == pytest.approx(1.5 * (site.electrons - 0.5))
    fixed = solve(
        LIGAND,
        {"impurity.double_counting": site.double_counting[0], "solver.seed": 2},
        start_from=tmp_path / "a.out.h5",
    )
    assert (
        deviation(
            fixed.impurities[0].electrons, fixed.impurities[0].electrons_error, site.electrons, site.electrons_error
        )
        < 4
    )


def test_mean_field_double_counting_cancels_a_weak_interaction_in_first_order():
    lda = solve(LIGAND, {"impurity.U": 0}).impurities[0].electrons
    without, cancelled = (
        solve(LIGAND, {"impurity.U": 0.1, "impurity.double_counting": form, "solver.sweeps": 40_000})
        .impurities[0]
        .electrons
        - lda
        for form in ("none", "amf")
    )
    assert abs(cancelled) < 0.1 * abs(without)


def test_inequivalent_sites_keep_their_own_interaction():
    """They are not coupled, and at a fixed mu they do not know of each other."""
    changes = {"system.mu": 0.5, "impurity.double_counting": "none"}
    both = solve(SMALL | {"impurity": [{"orbitals": [1], "U": 1.0}, {"orbitals": [2], "U": 2.5}]}, changes)
    for site, u in zip(both.impurities, (1.0, 2.5), strict=True):
        alone = solve(SMALL, changes | {"impurity.U": u, "solver.seed": 2}).impurities[0]
        assert deviation(site.nn, site.nn_error, alone.nn, alone.nn_error) < 4


def test_mu_of_a_mott_insulator_goes_to_the_middle_of_the_gap_and_stays_under_noise():
    """One electron in two orbitals has no particle-hole symmetry. The Hubbard bands are centred on 0 and U."""
    changes = {"system.beta": 8.0, "system.electrons": 1.0, "lattice.orbitals": 2, "lattice.half_bandwidth": 0.5}
    result = solve(SMALL, changes | {"impurity.U": 5.0, "solver.slices": 40, "loop.average": 8})
    assert result.converged and result.mu_in_gap
    assert len({iteration.mu for iteration in result.iterations[-8:]}) == 1
    assert result.mu == pytest.approx(2.3, abs=0.6)  # the middle third of the gap, which is from 0.5 to 4.1 eV
    assert result.electrons == pytest.approx(1.0, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["latio3", "latio3_pbnm", "srvo3_dp", "antiferromagnet"])
def test_example_converges_without_warnings(name, tmp_path):
    done = run(*mpirun(2), *PROGRAM, EXAMPLES / name / "input.toml", "-o", "a.out.h5", cwd=tmp_path, patience=900)
    print(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert hpcdmft.load(tmp_path / "a.out.h5").converged
