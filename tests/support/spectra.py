"""Synthetic spectra, and noisy data from them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcdmft.arrays import diagonal
from hpcdmft.continuation.data import Data, Prior
from hpcdmft.continuation.methods import Request
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh, pole_in_time
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.greens.spline import MomentSpline
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.loop.state import SelfConsistent
from hpcdmft.postprocessing.dressed_lattice import DressedLattice
from hpcdmft.postprocessing.spectra import spectra_of
from hpcdmft.runtime.parallel import Team
from tests.support.models import model_of

# Gaussians as (weight, centre, standard deviation). The first and the last are the Hubbard bands.
SPECTRA = {
    "metal": [(0.35, -1.8, 0.55), (0.3, 0.0, 0.2), (0.35, 1.8, 0.55)],
    "insulator": [(0.5, -2.0, 0.45), (0.5, 2.0, 0.45)],
    "doped": [(0.25, -1.2, 0.4), (0.25, 0.05, 0.18), (0.5, 3.0, 0.7)],
}


def spectrum(name, w):
    return sum(a * np.exp(-0.5 * ((w - c) / s) ** 2) / (s * np.sqrt(2 * np.pi)) for a, c, s in SPECTRA[name])


def noisy(beta, w, density, seed, method="maxent", noise=1e-4):
    """G(tau) from 64 bins, whose noise is correlated over about three of 160 steps."""
    tau, random = np.linspace(0, beta, 161), np.random.default_rng(seed)
    exact = np.trapezoid(pole_in_time(w, tau[:, None], beta) * density, w)
    factor = np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(range(161), range(161))) / 3))
    bins = exact + 8 * noise * random.normal(size=(64, 161)) @ factor.T
    samples = np.vstack([bins.mean(axis=0), (bins.sum(axis=0) - bins) / 63])
    mean, square = (np.trapezoid(w**n * density, w) for n in (1, 2))
    prior = Prior.gaussian(beta, 1.0, mean, np.sqrt(square - mean**2))
    return Request(method, Data.from_jackknife(beta, tau, samples, np.zeros(161)), prior)


def draw(name, beta, seed, method="maxent"):
    w = np.linspace(-8, 9, 3401)
    return noisy(beta, w, spectrum(name, w), seed, method)


def measures(name, w, density):
    """The centres of gravity of the Hubbard bands, which end at the true spectrum's minima; and A(0)."""
    fine, peaks = np.linspace(-8, 9, 3401), SPECTRA[name]
    truth, ours = spectrum(name, fine), np.interp(fine, w, density)
    ends = [fine[np.argmin(np.where((fine > a[1]) & (fine < b[1]), truth, 9))] for a, b in (peaks[:2], peaks[-2:])]
    centres = [np.average(fine[part], weights=ours[part]) for part in (fine < ends[0], fine > ends[1])]
    return np.array([*centres, np.interp(0, w, density)])


def continued_back(settings, result, noise, seed, changes=None):
    """The spectra that Monte Carlo would have given, with this error in G(tau), for a result that has no noise."""
    site, mesh = result.impurities[0], MatsubaraMesh(result.beta, len(result.matsubara))
    steps = np.abs(np.subtract.outer(range(257), range(257))) * result.beta / 256
    bins = 8 * noise * np.random.default_rng(seed).normal(size=(64, 257)) @ np.linalg.cholesky(np.exp(-steps / 0.4)).T
    bins *= np.sqrt(np.sin(np.linspace(0, np.pi, 257)))
    g_tau = np.vstack([bins.mean(axis=0), (bins.sum(axis=0) - bins) / 63])[..., None]
    g_iw = diagonal(site.g_iw) + MomentSpline.through(result.beta, g_tau, *np.zeros((2, 65, 1))).to_matsubara(mesh)
    values = diagonal(site.sigma_iw) + 1 / diagonal(site.g_iw) - 1 / g_iw
    sigma = SelfEnergy(Estimate(values), *map(Estimate.exact, site.sigma_moments))
    solution = ImpuritySolution(sigma, Estimate(g_iw), Estimate(diagonal(site.g_tau) + g_tau), Estimate.exact(site.nn))
    mean = SelfConsistent((solution,), Estimate.exact(result.mu), Estimate.exact(result.electrons))
    model = model_of(settings | {"spectra": {}, "solver": {"slices": 4096}}, changes)
    return spectra_of(DressedLattice(Team(), model, model.settings.spectra, replace(result, omega=None), mean, Path()))
