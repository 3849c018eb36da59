"""The three methods on data from known spectra."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hpcdmft.continuation.data import Data, Prior, Whitened
from hpcdmft.continuation.maxent import maximum_entropy
from hpcdmft.continuation.methods import Request, continued
from hpcdmft.continuation.pade import approximant, causal_approximants
from hpcdmft.continuation.singular_values import LARGEST_NOISE
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.runtime.parallel import Team
from tests.support.models import solve
from tests.support.spectra import SPECTRA, continued_back, draw, measures, spectrum

POINTS = (2 * np.arange(200) + 1) * np.pi / 20
DOPED = {"system": {"beta": 10.0, "electrons": 0.8}, "lattice": {"kind": "bethe"}, "impurity": {"U": 3.0}}


def poles(z):
    return 0.3 / (z + 1.2 + 0.3j) + 0.5 / (z - 0.1 + 0.1j) + 0.2 / (z - 2 + 0.5j)


@pytest.mark.parametrize("name", SPECTRA)
def test_maximum_entropy_finds_hubbard_bands_and_the_peak(name):
    requests = [draw(name, 40, seed) for seed in range(10)]
    w = requests[0].prior.mesh.nodes
    found = [measures(name, w, maximum_entropy(Whitened.of(r.data, r.prior), r.prior)) for r in requests]
    lower, upper, peak = np.abs(np.array(found) / measures(name, w, spectrum(name, w)) - 1).mean(axis=0)
    assert max(lower, upper) < 0.1
    assert np.max(found, axis=0)[2] < 1e-3 if name == "insulator" else peak < 0.05


@pytest.mark.parametrize("method", ["maxent", "svd"])
def test_fit_is_within_the_noise_and_the_band_holds_the_truth(method):
    (found,) = continued(Team(), [draw("metal", 40, 1, method)])
    truth = spectrum("metal", found.mesh.nodes)
    assert 0.6 < found.misfit < 1.4
    assert np.mean((np.abs(found.spectrum - truth) < 2 * found.spectrum_error)[truth > 0.05]) > 0.8
    assert found.mesh.widths @ found.spectrum == pytest.approx(1, abs=1e-3)


def test_singular_values_take_what_the_data_leave_open_from_the_default():
    request = draw("metal", 10, 1, "svd")
    w = request.prior.mesh.nodes
    informed = replace(request, prior=request.prior.shaped_like(w, spectrum("metal", w)))
    errors = [np.abs(found.spectrum - spectrum("metal", w)).max() for found in continued(Team(), [request, informed])]
    assert errors[1] < min(errors[0], LARGEST_NOISE * spectrum("metal", 0.0))


def test_data_that_no_spectrum_fits_show_in_the_misfit():
    request = draw("metal", 10, 1)
    bent = replace(request.data, values=request.data.values + 0.003 * np.sin(5 * request.data.points))
    assert continued(Team(), [replace(request, data=bent)])[0].misfit > 3


def test_pade_recovers_a_few_poles():
    prior = Prior.gaussian(20, 1.0, 0.0, 1.0)
    (found,) = continued(Team(), [Request("pade", Data(20, POINTS, poles(1j * POINTS), 0j * POINTS), prior)])
    assert found.method == "pade"
    np.testing.assert_allclose(found.samples[0], poles(prior.mesh.nodes), rtol=0, atol=1e-8)


def test_pade_passes_through_its_points_and_rejects_what_is_not_causal():
    z, w = 1j * POINTS, np.linspace(-5, 5, 200) + 0j
    np.testing.assert_allclose(approximant(z[:9], np.log(z[:9] + 2), z[:9]), np.log(z[:9] + 2), rtol=1e-12)
    assert len(causal_approximants(POINTS, poles(z) - 0.2 / (z + 3 + 0.2j), w, 1.0)[0]) == 0


@cache
def by_nca():
    return solve(DOPED | {"spectra": {}}, {"solver.name": "nca"})


@pytest.mark.parametrize("route", ["sigma", "dyson"])
def test_nca_comes_back_from_imaginary_time(route):
    truth, found = by_nca().spectra, continued_back(DOPED, by_nca(), 1e-4, 1, {"spectra.route": route})

    def features(spectra):
        w, total, site = spectra.omega, spectra.total, spectra.impurities[0]
        centres = [np.average(w[part], weights=(total * np.gradient(w))[part]) for part in (w < 0, w > 1.5)]
        return [*centres, np.interp(0, w, total), site.scattering_rate[0], site.effective_mass[0]]

    np.testing.assert_allclose(features(found)[:2], features(truth)[:2], rtol=0.1)
    np.testing.assert_allclose(features(found)[2:], features(truth)[2:], rtol=0.3)  # all that beta = 10 allows


def test_continued_sigma_is_causal_obeys_kramers_kronig_and_gives_back_the_data():
    site, found = by_nca().impurities[0], continued_back(DOPED, by_nca(), 1e-4, 2)
    sigma = found.impurities[0].sigma[:, 0] - site.sigma_moments[0, 0]
    assert sigma.imag.max() <= 0
    np.testing.assert_allclose(
        hilbert_transform(found.omega, -sigma.imag / np.pi, found.omega + 1e-9j), sigma, atol=0.02 * np.abs(sigma).max()
    )
    assert found.impurities[0].matsubara_misfit < 0.01


def test_time_step_error_is_not_fitted():
    """Twelve slices leave Sigma with an error far above its noise."""
    changes = {"system.beta": 5.0, "solver.slices": 12, "solver.sweeps": 200_000}
    spectra = solve(DOPED | {"spectra": {}}, changes).spectra
    damping = -spectra.impurities[0].sigma[:, 0].imag
    peaks = (damping[1:-1] > np.maximum(damping[2:], damping[:-2])) & (damping[1:-1] > 0.1 * damping.max())
    assert spectra.impurities[0].misfit < 1.5 and peaks.sum() <= 3
