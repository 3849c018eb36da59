"""Fourier transforms against sums of poles, which have closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraGreen, MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.greens.spline import MomentSpline

spectra = st.lists(st.tuples(st.floats(-3, 3), st.floats(0.1, 1)), min_size=1, max_size=6).map(
    lambda poles: (np.array(poles)[:, 0], np.array(poles)[:, 1] / np.array(poles)[:, 1].sum())
)


def in_time(energies, weights, tau, beta):
    return -(weights * np.exp(-energies * (tau[:, None] - beta / 2)) / (2 * np.cosh(beta * energies / 2))).sum(
        axis=1, keepdims=True
    )


def in_frequency(energies, weights, mesh):
    return (weights / (mesh.z - energies)).sum(axis=1, keepdims=True)


def spline_of(energies, weights, beta, slices):
    knots = in_time(energies, weights, np.linspace(0, beta, slices + 1), beta)
    return MomentSpline.through(beta, knots, np.array([weights @ energies]), np.array([weights @ energies**2]))


@given(spectra, st.sampled_from([1.0, 10.0, 100.0]), st.sampled_from([1, 7, 40, 5000]))
def test_frequency_to_time_loses_only_the_third_moment(spectrum, beta, slices):
    energies, weights = spectrum
    mesh, mean = MatsubaraMesh(beta, int(20 * beta) + 50), weights @ energies
    variance = weights @ (energies - mean) ** 2
    green = MatsubaraGreen(mesh, in_frequency(*spectrum, mesh), np.array([mean]), np.array([variance]))
    bound = weights @ np.abs(energies - mean) ** 3 / (2 * np.pi * mesh.frequencies[-1] ** 3) + 1e-12
    np.testing.assert_allclose(green.to_tau(slices), in_time(*spectrum, mesh.times(slices), beta), rtol=0, atol=bound)


@given(spectra)
def test_spline_has_the_exact_tail(spectrum):
    mesh = MatsubaraMesh(5.0, 3000)
    error = spline_of(*spectrum, 5.0, 40).to_matsubara(mesh) - in_frequency(*spectrum, mesh)
    assert np.abs(error).max() < 1e-4
    assert np.abs(error * mesh.z**3)[-200:].max() < 0.01  # the term in 1/z^3 is right


def test_spline_error_is_of_fourth_order():
    spectrum, mesh = (np.array([-2.0, 0.3, 3.0]), np.array([0.3, 0.5, 0.2])), MatsubaraMesh(5.0, 5)
    coarse, fine = (
        np.abs(spline_of(*spectrum, 5.0, slices).to_matsubara(mesh) - in_frequency(*spectrum, mesh)).max()
        for slices in (40, 80)
    )
    assert coarse / fine == pytest.approx(16, rel=0.2)


def test_spline_is_scipys_with_the_same_ends():
    spline = spline_of(np.array([-2.0, 1.0]), np.array([0.4, 0.6]), 5.0, 11)
    ends = ((2, spline.curvatures[0]), (2, spline.curvatures[-1]))
    other = CubicSpline(np.linspace(0, 5, 12), spline.knots, bc_type=ends)
    np.testing.assert_allclose(spline.resampled(50), other(np.linspace(0, 5, 51)), atol=1e-13)
    np.testing.assert_allclose(other(0, 1) + other(5, 1), spline.first_moment, atol=1e-12)


def test_jackknife_of_a_mean_is_the_standard_error():
    data = np.random.default_rng(1).normal(size=(64, 3, 2)) @ [1, 3j]
    error = Estimate.from_bins(data, np.ones(64)).error
    np.testing.assert_allclose(error, (data.real.std(axis=0, ddof=1) + 1j * data.imag.std(axis=0, ddof=1)) / 8)


def test_estimates_keep_correlations_and_add_independent_variances():
    a, b = (Estimate.from_bins(x, np.ones(64)) for x in np.random.default_rng(2).normal(size=(2, 64, 2000)))
    assert not (a - a).error.any()
    assert np.mean((a + b).error ** 2) == pytest.approx(2 / 64, rel=0.02)
    np.testing.assert_allclose((a * 3.0 + Estimate.exact(np.ones(2000))).error, 3 * a.error)


@pytest.mark.parametrize("beta", [5.0, 80.0])
@pytest.mark.parametrize("form", [lambda z: 1 / z, lambda z: z / (z**2 - 9)], ids=["insulator", "metal"])
def test_self_energy_carries_over_to_another_temperature(form, beta):
    old, new = MatsubaraMesh(20.0, 100), MatsubaraMesh(beta, 600)
    sigma = SelfEnergy(Estimate.exact(2 + form(old.z)), Estimate.exact([2.0]), Estimate.exact([1.0]))
    moved = sigma.on_mesh(old, new).values.value
    np.testing.assert_allclose(moved - 2, form(new.z), rtol=0.35)
    np.testing.assert_allclose(moved[[0, -1]] - 2, form(new.z)[[0, -1]], rtol=0.1)
