"""The search alone, on noisy maps whose fixed points and eigenvalues are known."""

import numpy as np
import pytest

from tests.support.maps import ToyMap, search

SEEDS = range(12)
CUBIC = 1.9


def pitchfork(growth):
    """Its roots are 0 and +-sqrt((growth^2 - 1) / (2 CUBIC)), where the slope is 1 / growth^2."""
    return lambda m: growth * m / np.sqrt(1 + 2 * CUBIC * m**2)


def fold(height):
    """It has a stable root at -0.2. For a negative height there is another at 0.1 + sqrt(-height), and else a ghost."""
    return lambda m: m - 2 * ((m - 0.1) ** 2 + height) * np.tanh(3 * (m + 0.2))


def deviations(slow, noise, start, exact, seeds=SEEDS, **options):
    found = [search(ToyMap(slow, noise, seed), start, **options) for seed in seeds]
    assert all(outcome.converged for outcome in found)
    return found, np.array([(outcome.m - exact) / outcome.error for outcome in found])


@pytest.mark.parametrize("start", [0.2, 0.002], ids=["from afar", "from within the noise"])
def test_mode_of_098_is_measured_and_amplifies_the_error(start):
    found, errors_off = deviations(lambda m: 0.98 * m, 1e-4, start, 0.0)
    modes, errors = np.array([outcome.finding.slowest_mode for outcome in found]).T
    assert np.abs(errors_off).max() < 4
    assert np.abs((modes - 0.98) / errors).max() < 4 and errors.max() < 0.015
    ideal = [1e-4 / 0.02 / np.sqrt(outcome.finding.state.count) for outcome in found]
    assert np.median([outcome.error for outcome in found] / np.array(ideal)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("slope", "noise"), [(0.3, 1e-3), (0.9, 5e-4)])
def test_two_thirds_of_the_results_lie_within_one_error_bar(slope, noise):
    errors_off = deviations(lambda m: slope * m, noise, 0.2, 0.0, seeds=range(60))[1]
    assert np.mean(np.abs(errors_off) < 1) == pytest.approx(0.68, abs=3 * np.sqrt(0.68 * 0.32 / 60))
    assert abs(errors_off.mean()) < 3 / np.sqrt(60)


@pytest.mark.parametrize("growth", [0.94, 1.06])
def test_pitchfork_is_told_from_either_side(growth):
    exact = np.sqrt(max(growth**2 - 1, 0) / (2 * CUBIC))
    found, errors_off = deviations(pitchfork(growth), 7e-4, 0.35, exact)
    modes, errors = np.array([outcome.finding.slowest_mode for outcome in found]).T
    assert np.abs(errors_off).max() < 4
    assert np.abs((modes - min(growth, growth**-2)) / errors).max() < 4


def test_critical_point_is_not_called_settled_and_asks_for_more_sampling():
    for seed in SEEDS:
        outcome = search(ToyMap(pitchfork(1.0), 2e-3, seed), 0.35)
        assert not outcome.converged or abs(outcome.m) < 4 * outcome.error
        assert outcome.converged or (outcome.finding.shortfall > 1 and outcome.finding.nearest_to_critical > 0.85)


@pytest.mark.parametrize(("height", "exact"), [(-0.002, 0.1 + np.sqrt(0.002)), (0.001, -0.2)], ids=["root", "ghost"])
def test_fold_keeps_its_root_and_passes_its_ghost(height, exact):
    assert np.abs(deviations(fold(height), 2e-4, 0.3, exact, most=40)[1]).max() < 4


@pytest.mark.parametrize("noise", [0.0, 3e-4])
def test_unstable_root_is_left(noise):
    for seed in SEEDS if noise else [0]:
        outcome = search(ToyMap(pitchfork(1.1), noise, seed), 0.0, most=40)
        assert outcome.converged
        assert abs(outcome.m) == pytest.approx(np.sqrt(0.21 / (2 * CUBIC)), abs=4 * outcome.error + 1e-5)


@pytest.mark.parametrize("slope", [0.999, -4.0], ids=["creeping", "overshooting"])
def test_map_without_noise_is_solved_to_the_tolerance(slope):
    outcome = search(ToyMap(lambda m: slope * np.tanh(m), 0.0), 0.3, most=40, average=2)
    assert outcome.converged and abs(outcome.m) < 1e-6
    assert outcome.finding.slowest_mode[0] == pytest.approx(max(slope, 0.3), abs=0.02)


def test_mixing_lengthens_the_way_and_keeps_the_answer():
    whole, half = (search(ToyMap(lambda m: 0.5 * m + 0.05, 0.0), 0.3, 60, mixing=mixing) for mixing in (1.0, 0.5))
    assert half.iterations > whole.iterations
    assert (whole.m, half.m) == pytest.approx((0.1, 0.1), abs=1e-6)
