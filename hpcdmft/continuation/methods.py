"""A continuation with its uncertainty, by any method, on all the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.continuation.data import RESAMPLES, Continued, Data, Method, Prior, Whitened
from hpcdmft.continuation.maxent import maximum_entropy
from hpcdmft.continuation.pade import causal_approximants
from hpcdmft.continuation.shapes import fitted_default
from hpcdmft.continuation.singular_values import singular_values
from hpcdmft.runtime.parallel import Share, Team, Worker

FALLBACK_ERROR = 1e-4  # relative; for exact data that have no causal approximant
BAD_MISFIT = 3.0
_FITS = {"maxent": maximum_entropy, "svd": singular_values}


@dataclass(frozen=True)
class Request:
    """For the self-energy of a `metal`, a default is first fitted to the data."""

    method: Method
    data: Data
    prior: Prior
    metal: bool = False


def continued(team: Team, requests: Sequence[Request]) -> list[Continued]:
    """Where no approximant is causal, maximum entropy takes Pade's place; the result names its method."""
    results = {index: _by_pade(request) for index, request in enumerate(requests) if request.method == "pade"}
    fits = {index: _as_fit(request) for index, request in enumerate(requests) if results.get(index) is None}
    whitened = {index: Whitened.of(fit.data, fit.prior) for index, fit in fits.items()}
    jobs = [(index, sample) for index in fits for sample in range(1 + RESAMPLES)]
    problems = {index: (fit, whitened[index]) for index, fit in fits.items()}
    spectra = {job: found for item in team.run(_fit, problems, jobs).items for job, found in item.items()}
    for index, fit in fits.items():
        samples = np.array([spectra[index, sample] for sample in range(1 + RESAMPLES)])
        mesh = fit.prior.mesh
        results[index] = Continued(fit.method, mesh, mesh.retarded(samples.T).T, whitened[index].misfit(samples[0]))
    return [found for _, found in sorted(results.items()) if found]


def _as_fit(request: Request) -> Request:
    data = request.data
    if data.noise is None and not data.errors.any():
        errors = FALLBACK_ERROR * np.abs(data.values) * (1 + 1j if data.is_matsubara else 1)
        request = replace(request, data=replace(data, errors=errors))
    return replace(request, method="maxent") if request.method == "pade" else request


def _by_pade(request: Request) -> Continued | None:
    data, prior = request.data, request.prior
    found, misfit = causal_approximants(data.points, data.values, prior.mesh.nodes + 0j, prior.weight)
    if len(found) == 0:
        return None
    distances = np.abs(found - np.median(found.real, axis=0) - 1j * np.median(found.imag, axis=0)) @ prior.mesh.widths
    found = found[distances <= 2 * np.median(distances)]  # one stray pole would spoil the mean
    some = np.linspace(0, len(found) - 1, RESAMPLES).round().astype(int)
    return Continued("pade", prior.mesh, np.vstack([found.mean(axis=0), found[some]]), misfit)


def _fit(worker: Worker, problems: dict[int, tuple[Request, Whitened]], jobs: list[tuple[int, int]]) -> Share:
    own = worker.polling(jobs[worker.rank :: worker.size])
    return Share(np.zeros(1), {(index, sample): _sample(*problems[index], sample) for index, sample in own})


def _sample(request: Request, data: Whitened, number: int) -> RealArray:
    """A resample has new noise. The data leave much open, so it also has another default and smoothness."""
    random, prior = np.random.default_rng(number) if number else None, request.prior
    if random is not None:
        data = replace(data, values=data.values + random.normal(size=len(data.values)))
    if request.metal:
        prior = fitted_default(data, prior, request.data.beta, random)
    if random is None:
        return _FITS[request.method](data, prior)
    position = np.cumsum(prior.mesh.widths * prior.spectrum) / prior.weight
    bends = random.normal(size=8) @ np.cos(np.pi * np.outer(np.arange(1, 9), position)) / 3
    other = replace(prior, spectrum=prior.spectrum * np.exp(bends * (0.3 if request.metal else 1))).with_weight(
        prior.weight
    )
    return _FITS[request.method](data, other, 4 ** random.uniform(-1, 1))
