"""The loop with the solvers that need no sampling."""

import numpy as np
import pytest

import hpcdmft
from hpcdmft.errors import InputError
from tests.support.models import DMFT, EXAMPLES, SMALL, SRVO3, model_of, solve

HALF_FILLED = {"system": {"beta": 200.0, "electrons": 1.0}, "lattice": {"kind": "bethe"}, "impurity": {"U": 1.0}}


def is_metal(result):
    return result.impurities[0].g_iw[0, 0, 0].imag < -1


def test_ipt_has_a_mott_transition_with_hysteresis(tmp_path):
    def follow(values):
        path = None
        for u in values:
            start, path = path, tmp_path / f"{values[0]}_{u}.out.h5"
            result = solve(HALF_FILLED, {"solver.name": "ipt", "impurity.U": u}, path, start_from=start)
            assert result.converged
            yield is_metal(result)

    assert list(follow([2.5, 2.8, 3.0, 3.3])) == [True, True, True, False]
    assert list(follow([3.5, 3.0, 2.7, 2.5])) == [False, False, False, True]


def test_hartree_fock_antiferromagnet_obeys_the_gap_equation():
    changes = {"solver.name": "hartree_fock", "order.kind": "antiferromagnetic", "system.beta": 30.0, "impurity.U": 1.5}
    result = solve(HALF_FILLED, changes)
    band = np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    energies = np.hypot(band, 0.75 * result.impurities[0].magnetisation)
    assert 1.5 * np.mean((1 - band**2) * np.tanh(15 * energies) / energies) == pytest.approx(1, abs=3e-4)
    assert result.mu_in_gap


@pytest.mark.parametrize("name", ["hartree_fock", "ipt"])
@pytest.mark.parametrize("filling", [{"electrons": 1.0}, {"mu": 12.9}])
@pytest.mark.parametrize(("kmesh", "splits"), [([6, 6, 6], False), ([4, 4, 12], True)])
def test_mesh_with_less_symmetry_than_the_crystal_converges_with_a_warning(name, filling, kmesh, splits):
    settings = {
        "system": {"beta": 10.0, **filling},
        "lattice": {"kind": "wannier90", "file": SRVO3 / "srvo3_hr.dat", "kmesh": kmesh, "integration": "tetrahedron"},
        "impurity": {"U": 1.5},
        "solver": {"name": name},
    }
    result = solve(settings)
    assert result.converged
    assert any("are kept equal" in warning for warning in result.warnings) == splits
    in_lattice = result.iterations[-1].impurities[0].lattice_occupations
    assert (np.ptp(in_lattice) > 1e-3) == splits
    np.testing.assert_allclose(result.impurities[0].nn.diagonal(), in_lattice.mean(), atol=1e-4)


@pytest.mark.parametrize("name", ["nca", "hubbard_i", "ipt"])
def test_mott_insulator_has_its_hubbard_bands(name):
    result = solve(HALF_FILLED, {"solver.name": name, "impurity.U": 6.0, "system.beta": 20.0})
    assert result.converged and result.mu_in_gap and not result.warnings
    assert result.mu == pytest.approx(3.0)
    assert result.impurities[0].g_iw[0, 0, 0].imag == pytest.approx(-np.pi / 20 / 9, rel=0.1)


@pytest.mark.parametrize("name", ["ipt", "nca", "sunca"])
def test_resumed_run_ends_where_a_whole_one_does(name, tmp_path):
    changes = {"solver.name": name, "system.beta": 2.0}
    solve(SMALL, changes | {"loop.max_iterations": 2}, tmp_path / "a.out.h5")
    resumed, whole = solve(SMALL, changes, tmp_path / "a.out.h5"), solve(SMALL, changes)
    np.testing.assert_allclose(resumed.impurities[0].sigma_iw, whole.impurities[0].sigma_iw, atol=3e-4)
    assert hpcdmft.load(tmp_path / "a.out.h5").converged


@pytest.mark.parametrize(("first", "second"), [("hirsch_fye", "nca"), ("nca", "hirsch_fye"), ("nca", "sunca")])
def test_solvers_start_one_another(first, second, tmp_path):
    solve(SMALL, {"solver.name": first}, tmp_path / "a.out.h5")
    started, cold = (solve(SMALL, {"solver.name": second}, start_from=path) for path in (tmp_path / "a.out.h5", None))
    assert started.iterations[0].sigma_change < cold.iterations[0].sigma_change / 2
    assert abs(started.mu - cold.mu) < 1e-3 + 4 * np.hypot(started.mu_error, cold.mu_error)


def test_noncausal_nca_is_repaired_recorded_and_warned_of():
    result = solve(SMALL, {"solver.name": "nca", "system.beta": 60.0, "impurity.U": 4.0})
    site = result.impurities[0]
    assert site.noncausal_sigma > 0.03 and site.sigma_w.imag.max() < 1e-9
    assert "not causal" in result.warnings[0]


def test_one_u_solvers_take_the_mean_and_say_so():
    changes = {"solver.name": "ipt", "lattice.orbitals": 3}
    with_j, mean = solve(SMALL, changes | {"impurity.U": 3.0, "impurity.J": 0.5}), solve(SMALL, changes)
    np.testing.assert_allclose(with_j.impurities[0].sigma_iw, mean.impurities[0].sigma_iw, atol=3e-4)
    assert "mean over pairs" in with_j.warnings[0] and not mean.warnings


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("ipt", {"lattice.orbitals": 3, "system.electrons": 1.05}, "up to one electron or hole"),
        ("ipt", {"system.magnetic_field": 100.0}, "equivalent flavours"),
        ("sunca", {"order.kind": "antiferromagnetic"}, "equivalent flavours"),
        ("sunca", {"system.beta": 500.0}, "reaches beta"),
        ("sunca", {"impurity.U": -1.0}, "needs a repulsion"),
        ("nca", {"lattice.orbitals": 7}, "hubbard_i"),
        ("hubbard_i", {"lattice.orbitals": 8}, "hartree_fock"),
        ("hubbard_i", {"order.kind": "ferromagnetic"}, "cannot order"),
    ],
)
def test_solver_refuses_what_is_outside_its_range_and_names_another(name, changes, message):
    with pytest.raises(InputError, match=message) as refusal:
        model_of(SMALL, {"solver.name": name} | changes)
    assert "Use solver.name" in str(refusal.value)


@pytest.mark.parametrize("u", [2.0, 4.0])
def test_ipt_example_converges(u):
    result = solve(EXAMPLES / "latio3_ipt/input.toml", {"impurity.U": u})
    assert result.converged and not result.warnings


@pytest.mark.slow
def test_nca_example_converges():
    assert solve(EXAMPLES / "latio3_nca/input.toml").converged


@pytest.mark.slow
def test_sunca_example_is_close_to_continuous_time_monte_carlo():
    result = solve(EXAMPLES / "bethe_sunca/input.toml")
    assert result.converged
    reference = np.array(DMFT["bethe_su6_doped"]["g_iw_im"])[:, 0]
    np.testing.assert_allclose(result.impurities[0].g_iw[:3, 0, 0].imag, reference, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "orbitals"), [("nca", 5), ("hubbard_i", 7)])
def test_largest_shells_converge(name, orbitals):
    changes = {"solver.name": name, "lattice.orbitals": orbitals, "impurity.interaction": "slater", "impurity.J": 0.7}
    result = solve(SMALL, changes | {"impurity.U": 5.0, "system.electrons": 1.8})
    assert result.converged and result.impurities[0].electrons == pytest.approx(1.8, abs=0.005)


def test_nca_converges_where_mu_swings_beside_a_mott_gap():
    lattice = {"kind": "bethe", "orbitals": 3, "half_bandwidth": 0.8}
    settings = {"system": {"beta": 50.0, "electrons": 0.95}, "lattice": lattice, "impurity": {"U": 6.0}}
    result = solve(settings, {"solver.name": "nca", "solver.resolution": 0.5, "loop.max_iterations": 50})
    steps = np.diff([iteration.mu for iteration in result.iterations])
    assert result.converged and np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 0.3]))) >= 2
