"""From a spectrum on the real axis to G and Sigma on both axes."""

from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.greens.matsubara import MatsubaraGreen
from hpcdmft.impurity.problem import ImpurityProblem, RealBath
from hpcdmft.solvers.deterministic import SiteAnswer, solution_of
from hpcdmft.solvers.protocol import OnRealAxis

NOTICEABLE_REPAIR = 2e-3  # relative change of G(i w)
NOTICEABLE_LOSS = 0.01  # of a spectral weight


def answer_from_spectrum(problem: ImpurityProblem, bath: RealBath, spectra: RealArray, nn: RealArray) -> SiteAnswer:
    """`spectra` were found in this `bath`, and are by (frequency, flavour).

    Where Dyson's equation gives Im Sigma > 0, the spectral function that cancels it is added to Sigma on both axes.
    """
    mesh, z, warnings = bath.mesh, problem.mesh.z[:, 0], []
    weights = mesh.widths @ spectra
    if (loss := np.abs(weights - 1).max()) > NOTICEABLE_LOSS:
        warnings.append(f"the spectral weight was off by {loss:.1%}, and is normalised. Raise solver.resolution.")
    spectra = spectra / weights
    mean, variance = mesh.mean_and_variance(spectra)
    bare = mesh.nodes[:, None] - mean - mesh.retarded(bath.density)
    dynamic = bare - 1 / (mesh.retarded(spectra) - 1e-14j)
    excess = np.maximum(dynamic.imag, 0.0) / np.pi
    dynamic += mesh.retarded(excess)
    g_iw, repair = hilbert_transform(mesh.nodes, np.stack([spectra, excess], axis=1), z).swapaxes(0, 1)
    if (effect := np.abs(g_iw * repair).max()) > NOTICEABLE_REPAIR:
        warnings.append(
            f"the approximation breaks down here: Im Sigma reached +{np.pi * excess.max():.2g} eV at "
            f"{mesh.nodes[excess.max(axis=1).argmax()]:.3f} eV, which is not causal. It was set to zero, "
            f"and that changed G(i w) by {effect:.1%}. Do not trust Sigma near that frequency."
        )
    green = MatsubaraGreen(problem.mesh, 1 / (1 / g_iw - repair), mean, variance + mesh.widths @ excess)
    solution = solution_of(problem, green, nn)
    solution = replace(solution, sigma=replace(solution.sigma, real_axis=Estimate.exact(dynamic)))
    return SiteAnswer(
        solution, OnRealAxis(1 / (bare - dynamic - 1e-14j), dynamic, np.pi * excess.max()), tuple(warnings)
    )


def without_interaction(problem: ImpurityProblem, bath: RealBath) -> SiteAnswer:
    """An expansion in the hybridisation would not find Sigma = 0."""
    green = problem.weiss(0 * problem.levels)
    n, nothing = green.occupations, np.zeros(bath.density.shape, dtype=complex)
    solution = solution_of(problem, green, np.where(np.eye(len(n)), n, np.outer(n, n)))
    solution = replace(solution, sigma=replace(solution.sigma, real_axis=Estimate.exact(nothing)))
    z = (bath.mesh.nodes + 1e-9j)[:, None]
    return SiteAnswer(solution, OnRealAxis(1 / (z - problem.levels - bath.mesh.retarded(bath.density)), nothing))
