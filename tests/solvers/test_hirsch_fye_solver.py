"""The solver against exact diagonalisation, the laws of a Green's function, and its own error bars."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from hpcdmft.arrays import diagonal
from hpcdmft.greens.estimate import Estimate
from hpcdmft.impurity.interaction import kanamori
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers import chains, health
from hpcdmft.solvers.chains import BINS, Sampling
from hpcdmft.solvers.hirsch_fye import analysis
from hpcdmft.solvers.hirsch_fye.solver import HirschFye
from hpcdmft.solvers.protocol import SolverRequest
from tests.support.models import ANDERSON, deviation, impurity, reference_array, reference_impurity, solve

DOPED = impurity(4.0, kanamori(1, 2.5, 0.0), [-0.8] * 2, [[-0.5, 0.7]] * 2, [[0.4, 0.5]] * 2, frequencies=100)


def answer(problem, slices, sweeps, seed=1, **sampling):
    solver = HirschFye(Team(), slices, replace(Sampling(2, seed, sweeps, warmup=200), **sampling))
    return solver.solve(SolverRequest([problem]))


def compare_with_diagonalisation(name, slices, sweeps, sigma_frequencies):
    case = ANDERSON[name]
    settings = {
        "system": {"beta": case["beta"]},
        "lattice": {"kind": "anderson"} | {key: case[key] for key in ("levels", "bath_energies", "bath_couplings")},
        "impurity": {"U": case["U"], "J": case["J"]},
        "solver": {"slices": slices, "sweeps": sweeps},
    }
    result = solve(settings)
    site, every = result.impurities[0], max(slices) // 40

    def by_orbital(name, rows):
        return (diagonal(getattr(site, name + suffix))[rows, ::2] for suffix in ("", "_error"))

    deviations = {
        "g_tau": deviation(*by_orbital("g_tau", slice(None, None, every)), np.array(case["g_tau"]).T),
        "nn": deviation(site.nn, site.nn_error, np.array(case["nn"])),
        "electrons": deviation(result.electrons, result.electrons_error, np.trace(case["nn"])),
    }
    for quantity in ("g_iw", "sigma_iw"):
        exact = reference_array(case, quantity)[:sigma_frequencies]
        deviations[quantity] = deviation(*by_orbital(quantity, slice(sigma_frequencies)), exact)
    largest = np.abs(reference_array(case, "g_iw")).max()
    print(name, deviations, "largest error over largest |G|:", np.abs(site.g_iw_error).max() / largest)
    assert max(deviations.values()) < 4
    assert site.g_tau_error.max() < 0.01 * np.abs(case["g_tau"]).max()
    return np.abs(site.g_iw_error).max() / largest


@pytest.mark.parametrize("name", ANDERSON)
def test_quick_extrapolation_agrees_with_diagonalisation(name):
    assert compare_with_diagonalisation(name, [40, 80], 16_000, sigma_frequencies=10) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("name", ANDERSON)
def test_extrapolation_agrees_with_diagonalisation(name):
    sweeps = 240_000 if name == "t2g_one_electron" else 150_000  # its moment turns slowly
    assert compare_with_diagonalisation(name, [80, 112, 160], sweeps, sigma_frequencies=40) < 0.01


@pytest.mark.parametrize("name", ANDERSON)
def test_exact_g_tau_gives_the_exact_self_energy(name):
    """The spline's own error at 40 slices. It peaks at the Nyquist frequency, n = 20."""
    case, problem = ANDERSON[name], reference_impurity(name)
    g_tau, nn = Estimate.exact(np.repeat(case["g_tau"], 2, axis=0).T), Estimate.exact(case["nn"])
    g_iw, resampled = analysis.transform(problem, g_tau, nn, 80)
    error = np.abs((problem.inverse_weiss - 1 / g_iw.value)[:40, ::2] - reference_array(case, "sigma_iw"))
    assert error[:5].max() < 1e-3
    assert error.max() < 0.04
    np.testing.assert_allclose(resampled.value[::2], g_tau.value, atol=1e-6)


@pytest.mark.parametrize("name", ANDERSON)
def test_sigma_is_causal_with_the_exact_tail(name):
    problem = reference_impurity(name)
    (solution,) = answer(problem, (40,), 6400).solutions
    sigma, z = solution.sigma, problem.mesh.z[-1]
    assert sigma.values.value.imag.max() < 0
    np.testing.assert_allclose(sigma.values.value[-1].real, sigma.static.value, atol=2e-3)
    np.testing.assert_allclose(-z.imag * sigma.values.value[-1].imag, sigma.weight.value, rtol=0.01)
    np.testing.assert_allclose(-solution.g_tau.value[-1], solution.nn.value.diagonal(), atol=1e-9)


def test_no_interaction_gives_no_self_energy():
    (solution,) = answer(replace(DOPED, interaction=np.zeros((2, 2))), (16,), 6400).solutions
    assert np.abs(solution.sigma.values.samples).max() < 1e-9


def test_particle_hole_symmetry():
    problem = impurity(4.0, kanamori(1, 2.0, 0.0), [-1.0] * 2, [[-0.5, 0.5]] * 2, [[0.4, 0.4]] * 2)
    (solution,) = answer(problem, (16,), 6400).solutions
    np.testing.assert_allclose(solution.sigma.values.value.real, 1.0, atol=1e-6)


@pytest.mark.parametrize(("u", "j"), [(2.0, 0.4), (2.0, 0.9), (-1.0, 0.0)], ids=["repulsive", "mixed", "attractive"])
def test_isolated_atom_has_boltzmann_weights_at_any_time_step(u, j):
    levels, interaction = np.array([-1.2, -1.2, -0.4, -0.4]) * np.sign(u), kanamori(2, u, j)
    states = np.arange(16)[:, None] >> np.arange(4) & 1
    weights = np.exp(-1.5 * (states @ levels + ((states @ interaction) * states).sum(axis=1) / 2))
    problem = impurity(1.5, interaction, levels, np.zeros((4, 1)), np.zeros((4, 1)))
    (solution,) = answer(problem, (6,), 40_000).solutions
    assert deviation(solution.nn.value, solution.nn.error, states.T * weights @ states / weights.sum()) < 4
    assert solution.nn.error.max() < 0.005


@pytest.mark.parametrize("slices", [(16,), (12, 20)], ids=["one time step", "extrapolated"])
def test_two_thirds_of_the_results_lie_within_one_error_bar(slices):
    def observables(solution):
        sigma, mass = solution.sigma.values.samples, solution.sigma.effective_mass(DOPED.mesh).samples
        columns = (sigma[:, 0, 0].real, sigma[:, 3, 0].imag, 1 / mass[:, 0], solution.g_tau.samples[:, 5, 0])
        return Estimate(np.column_stack([*columns, solution.nn.samples[:, 0]]))

    long = observables(answer(DOPED, slices, 400_000, seed=0).solutions[0])
    runs = [observables(answer(DOPED, slices, 3200, seed).solutions[0]) for seed in range(1, 151)]
    within = np.mean([np.abs(run.value - long.value) < run.error for run in runs], axis=0)
    print("within one error bar:", within.round(2))
    np.testing.assert_allclose(within, 0.68, atol=3.3 * np.sqrt(0.68 * 0.32 / 150))


def test_autocorrelation_time_of_an_autoregressive_series():
    series = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=(400, 2000)).ravel()).reshape(400, -1)
    bins = np.zeros(400, [("sweeps", float), ("probes", float, (2, 1))])
    bins["sweeps"], bins["probes"][:, :, 0] = 2000, np.stack([series.sum(axis=1), (series**2).sum(axis=1)], axis=1)
    assert health.autocorrelation_time(bins) == pytest.approx(0.5 * 1.8 / 0.2, rel=3 * np.sqrt(2 / 400))


def test_short_runs_and_bent_extrapolations_are_warned_of():
    assert "error bars are too small" in answer(reference_impurity("t2g_one_electron"), (40,), 640).warnings[0]
    assert "not linear in dtau^2" in answer(reference_impurity("one_orbital"), (6, 12, 24), 30_000).warnings[0]
    assert not answer(DOPED, (16, 24, 32), 6400).warnings


def test_extrapolation_is_exact_for_a_line_in_dtau_squared():
    slices = np.array([40, 56, 80])
    np.testing.assert_allclose(
        analysis.fit_in_time_step(list(slices)) @ (3 + 500 / slices**2), [3, 0, 0, 0], atol=1e-12
    )


def test_sampling_by_the_clock_agrees_with_sampling_by_count():
    timed, counted = answer(DOPED, (16,), None, seconds=0.2, chains=3), answer(DOPED, (16,), 20_000, seed=2)
    a, b = timed.solutions[0].nn, counted.solutions[0].nn
    assert timed.reports[0].sweeps >= BINS
    assert deviation(a.value, a.error, b.value, b.error) < 5  # the timed run is not repeatable


@given(st.integers(640, 5000), st.integers(1, 200), st.integers(1, 300))
def test_every_sweep_falls_in_one_of_equal_bins(sweeps, count, burst):
    bins = np.zeros(BINS, dtype=int)
    for chain in range(count):
        for number, size, _ in chains._by_count(sweeps, count, chain, burst):
            assert 0 < size <= burst
            bins[number] += size
    assert bins.sum() == sweeps
    assert np.ptp(bins) <= 1


def test_sites_and_time_steps_are_spread_when_chains_are_few():
    assert sorted(chains.assign_chains([1.0, 8.0, 3.0], 1, 3)) == [[(0, 0)], [(1, 0)], [(2, 0)]]
    assert all(sorted(p for p, _ in units) == [0, 1] for units in chains.assign_chains([1.0, 8.0], 4, 4))


def test_attractive_impurity_visits_both_the_empty_and_the_full_shell():
    problem = impurity(10.0, kanamori(1, -6.0, 0.0), [3.0] * 2, [[0.0]] * 2, [[0.1]] * 2)
    (solution,) = answer(problem, (48,), 10_000, chains=1).solutions
    assert deviation(solution.electrons.value, solution.electrons.error, 1.0) < 4
    assert solution.electrons.error < 0.1


def test_chains_stuck_in_different_states_are_warned_of():
    """High and low spin are nearly degenerate here, and no move joins them."""
    lattice = {"kind": "anderson", "levels": [-8.5, -4.5], "bath_energies": [[0.0]] * 2, "bath_couplings": [[0.05]] * 2}
    settings = {"system": {"beta": 10}, "lattice": lattice, "impurity": {"U": 6, "J": 1.3}, "solver": {"sweeps": 2000}}
    assert any("stuck" in warning for warning in solve(settings).warnings)


def test_field_between_two_empty_flavours_forgets_its_start():
    """Every flip of it is neutral. The self-energy of an empty shell is zero."""
    empty = impurity(4.0, kanamori(1, 1.0, 0.0), [5.0] * 2, [[4.0]] * 2, [[0.3]] * 2)
    sigma = answer(empty, (32,), 20_000, chains=1).solutions[0].sigma.values
    assert deviation(sigma.value[:5], sigma.error[:5], 0j) < 4
