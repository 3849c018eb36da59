"""The continuous-time solver against exact results, and its error bars."""

import numpy as np
import pytest

from hpcdmft.arrays import diagonal
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import fermi
from hpcdmft.impurity.interaction import Interaction, kanamori
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.chains import Sampling
from hpcdmft.solvers.ct_hyb.solver import CtHyb
from hpcdmft.solvers.protocol import SolverRequest
from tests.loop.test_materials import LIGAND
from tests.solvers.test_hirsch_fye_solver import DOPED
from tests.support.diagonalisation import Diagonalised
from tests.support.models import ANDERSON, SMALL, deviation, impurity, reference_array, reference_impurity, solve

HALF_FILLED = SMALL | {"system": {"beta": 5.0, "electrons": 1.0}}


def answer(problem, sweeps, seed=1, chains=2):
    return CtHyb(Team(), Sampling(chains, seed, sweeps, warmup=200)).solve(SolverRequest([problem]))


@pytest.mark.parametrize("sweeps", [300_000, pytest.param(20_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ANDERSON)
def test_agrees_with_diagonalisation(name, sweeps):
    case, (found,) = ANDERSON[name], answer(reference_impurity(name), sweeps).solutions
    deviations = {
        "g_tau": deviation(found.g_tau.value[::5, ::2], found.g_tau.error[::5, ::2], np.array(case["g_tau"]).T),
        "nn": deviation(found.nn.value, found.nn.error, np.array(case["nn"])),
    }
    for key, ours in (("g_iw", found.g_iw), ("sigma_iw", found.sigma.values)):
        deviations[key] = deviation(ours.value[:40, ::2], ours.error[:40, ::2], reference_array(case, key))
    print(name, deviations, "error of G:", np.abs(found.g_iw.error).max() / np.abs(found.g_iw.value).max())
    assert max(deviations.values()) < 4
    assert np.abs(found.g_iw.error).max() < 0.015 * np.abs(found.g_iw.value).max()


def test_two_thirds_of_the_results_lie_within_one_error_bar():
    def observables(found):
        sigma, mass = found.sigma.values.samples, found.sigma.effective_mass(DOPED.mesh).samples
        columns = (sigma[:, 0, 0].real, sigma[:, 3, 0].imag, 1 / mass[:, 0], found.g_tau.samples[:, 60, 0])
        return Estimate(
            np.column_stack([*columns, found.nn.samples[:, 0], found.statistics.spin_susceptibility.samples])
        )

    long = observables(answer(DOPED, 3_000_000, seed=0).solutions[0])
    runs = [observables(answer(DOPED, 25_600, seed).solutions[0]) for seed in range(1, 151)]
    within = np.mean([np.abs(run.value - long.value) < run.error for run in runs], axis=0)
    print("within one error bar:", within.round(2))
    np.testing.assert_allclose(within, 0.68, atol=3.3 * np.sqrt(0.68 * 0.32 / 150))


@pytest.mark.parametrize(
    ("u", "j", "levels"),
    [(6.0, 1.0, [-4.4, -4.38, -4.4, -4.38]), (-3.0, 0.0, [1.49, 1.49]), (5.0, 0.0, [-2.0, -2.0, -1.95, -1.95])],
    ids=["high spin in a field", "attractive", "split Mott insulator"],
)
def test_stays_ergodic_where_the_charge_is_frozen(u, j, levels):
    flavours = len(levels)
    bath = np.tile([-3.0, 3.0], (flavours, 1)), np.full((flavours, 2), 0.3)
    interaction = kanamori(flavours // 2, u, j)
    (found,) = answer(impurity(30.0, interaction, levels, *bath, 800), 1_000_000, chains=1).solutions
    exact = Diagonalised(30.0, Interaction.density_density(interaction), levels, *bath)
    assert deviation(found.nn.value, found.nn.error, exact.nn) < 4
    assert found.nn.error.max() < 0.03


def test_statistics_of_the_atom():
    bath = np.tile([-0.5, 0.7], (2, 1)), np.tile([0.4, 0.5], (2, 1))
    (found,) = answer(DOPED, 400_000).solutions

    def exact(field):
        return Diagonalised(4.0, Interaction.kanamori(1, 2.5, 0), [-0.8 - field, -0.8 + field], *bath)

    nn, ours = exact(0).nn, found.statistics
    probabilities = [1 - 2 * nn[0, 0] + nn[0, 1], nn[0, 0] - nn[0, 1], nn[0, 0] - nn[0, 1], nn[0, 1]]
    assert deviation(ours.state_probabilities.value, ours.state_probabilities.error, probabilities) < 4
    susceptibility = -np.diff(exact(1e-4).nn.diagonal())[0] / 1e-4
    assert deviation(ours.spin_susceptibility.value, ours.spin_susceptibility.error, susceptibility) < 4
    integral = Estimate(np.trapezoid(ours.spin_correlation.samples, dx=4 / 128))
    assert deviation(integral.value, integral.error, susceptibility) < 4
    z = 1j * np.pi / 4 * np.arange(1, 40_000, 2)
    order = -2 * (exact(0).green(z[:2000]) * (0.16 / (z[:2000] + 0.5) + 0.25 / (z[:2000] - 0.7))).real.sum()
    assert (
        deviation(ours.expansion_order.value, ours.expansion_order.error, order + 0.41 * 16 / (2 * np.pi**2 * 2000)) < 4
    )


def test_f_shell_runs_and_atomic_limit_is_warned_of():
    bath = np.tile([-1.0, 1.0], (14, 1)), np.full((14, 2), 0.15)
    (found,) = answer(impurity(10.0, kanamori(7, 6.0, 0.0), [-2.5] * 14, *bath), 20_000).solutions
    assert found.electrons.value == pytest.approx(1, abs=0.05) and found.sigma.values.value.imag.max() < 0
    assert (
        "hardly ever hops"
        in answer(impurity(4.0, 1 - np.eye(2), [-0.5] * 2, [[0.0]] * 2, [[0.0]] * 2), 6400).warnings[-1]
    )


def test_magnet_agrees_with_hirsch_fye():
    changes = {
        "order.kind": "antiferromagnetic",
        "system.beta": 14.0,
        "solver.slices": [32, 48],
        "solver.sweeps": 12_000,
    }
    theirs = solve(HALF_FILLED, changes).impurities[0]
    ours = solve(HALF_FILLED, changes | {"solver.name": "ct_hyb", "solver.sweeps": 200_000})
    assert ours.converged
    first, second = ours.impurities
    assert (
        deviation(first.magnetisation, first.magnetisation_error, theirs.magnetisation, theirs.magnetisation_error) < 4
    )
    assert first.state_probabilities[1] == second.state_probabilities[2] > 0.7


def test_both_solvers_give_the_same_energy():
    ours = solve(HALF_FILLED, {"solver.name": "ct_hyb", "solver.sweeps": 300_000})
    theirs = solve(HALF_FILLED, {"solver.slices": [24, 40], "solver.sweeps": 30_000})
    for name in ("kinetic_energy", "interaction_energy"):
        pairs = [getattr(result, name + end) for result in (ours, theirs) for end in ("", "_error")]
        print(name, pairs)
        assert deviation(*pairs) < 4 and max(pairs[1::2]) < 1e-3
    g = diagonal(ours.impurities[0].g_iw)[:, 0]
    by_squares = 2 * 0.25 * (2 / 5 * (g**2).real.sum() - 5 / (2 * np.pi**2 * len(g)))  # 2 t^2 T sum G^2
    assert deviation(ours.kinetic_energy, ours.kinetic_energy_error, by_squares) < 4


@pytest.mark.parametrize("name", ["hirsch_fye", "ct_hyb"])
def test_energy_without_interaction_is_the_bands(name):
    changes = {"solver.name": name, "impurity.U": 0}
    result, band = solve(HALF_FILLED, changes), np.cos(np.pi * (np.arange(400) + 0.5) / 400)
    assert result.kinetic_energy == pytest.approx(4 * np.mean((1 - band**2) * band * fermi(5 * band)), abs=1e-6)
    assert result.interaction_energy == 0
    result, k = solve(LIGAND, changes), np.exp(2j * np.pi * np.arange(24) / 24)
    bands = np.linalg.eigvalsh(np.array([[0 * k, 0.5 - 0.5 * k], [0.5 - 0.5 / k, -1 - 0.6 * k.real]]).T)
    assert result.total_energy == pytest.approx(2 * (bands * fermi(4 * (bands - result.mu))).sum() / 24, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [SMALL, HALF_FILLED], ids=["doped", "half filled"])
def test_error_bars_of_the_loop(settings):
    changes = {"solver.name": "ct_hyb", "solver.sweeps": 40_000}
    runs = [solve(settings, changes | {"solver.seed": seed}) for seed in range(40)]
    for name in ("mu", "kinetic_energy", "interaction_energy"):
        values, errors = (np.array([getattr(run, name + end) for run in runs]) for end in ("", "_error"))
        print(name, values.std(ddof=1) / errors.mean(), errors.mean())
        assert values.std(ddof=1) == pytest.approx(errors.mean(), rel=3.3 / np.sqrt(80))
