"""From binned G(tau) and <n n> to Matsubara data, with the jackknife carried through."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.greens.estimate import Estimate, Linear
from hpcdmft.greens.matsubara import MatsubaraGreen
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.greens.spline import MomentSpline
from hpcdmft.impurity.density import hartree_energy, hartree_variance
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution


@dataclass(frozen=True)
class Measured(Linear):
    """The quantities that are linear in the measurements, and so may be extrapolated."""

    g_iw: Estimate
    g_tau: Estimate
    nn: Estimate


def measured_from_bins(problem: ImpurityProblem, bins: Array, output_slices: int) -> Measured:
    symmetry = problem.symmetry
    nn = Estimate.from_bins(symmetry.average_pairs(bins["nn"]), bins["sign"])
    inner = -Estimate.from_bins(symmetry.average(bins["g_tau"].swapaxes(1, 2)), bins["sign"]).samples
    g_tau = np.concatenate([inner, -1 - inner[:, :1]], axis=1)
    return Measured(*transform(problem, Estimate(g_tau), nn, output_slices), nn)


def transform(problem: ImpurityProblem, g_tau: Estimate, nn: Estimate, output_slices: int) -> tuple[Estimate, Estimate]:
    """G(i w_n), and G(tau) on `output_slices`, from G(tau) on the solver's grid.

    G(tau) is too steep at its ends for a spline. So the spline goes through its difference from a
    model with the same three moments, whose Sigma = static + weight / (z - pole). The pole sets the
    next moment; it is read off Sigma itself, at half the Nyquist frequency.
    """
    mesh, slices = problem.mesh, g_tau.value.shape[0] - 1
    # Equivalent flavours hold equal data, so one of each class is enough.
    classes = problem.symmetry.classes
    kept = np.unique(classes, return_index=True)[1]
    knots, inverse_weiss = g_tau.samples[..., kept], problem.inverse_weiss[:, kept]
    static = hartree_energy(problem.interaction, nn.samples)[:, kept]
    weight = hartree_variance(problem.interaction, nn.samples)[:, kept]
    mean = problem.levels[kept] + static
    variance = problem.hybridisation_weight[kept] + weight

    def model_and_spline(pole: RealArray, samples: slice) -> tuple[MatsubaraGreen, MomentSpline]:
        values = 1 / (inverse_weiss - static[0] - weight[0] / (mesh.z - pole))
        model = MatsubaraGreen(mesh, values, mean[0], variance[0])
        first, second = mean - mean[0], mean**2 + variance - (mean[0] ** 2 + variance[0])
        rest = knots[samples] - model.to_tau(slices)
        return model, MomentSpline.through(mesh.beta, rest, first[samples], second[samples])

    pole, probe = mean[0], min(slices // 4, mesh.size - 1)
    reach = np.abs(problem.interaction).sum(axis=1)[kept]
    for _ in range(2):
        model, spline = model_and_spline(pole, slice(1))
        g_probe: ComplexArray = (model.values + spline.to_matsubara(mesh)[0])[probe]
        dynamic = inverse_weiss[probe] - 1 / g_probe - static[0]
        # Where Sigma is no larger than its noise the pole is arbitrary, and of no consequence.
        pole = -weight[0] * dynamic.real / (np.abs(dynamic) ** 2 + 1e-20)
        pole = np.clip(pole, mean[0] - reach, mean[0] + reach)
    model, spline = model_and_spline(pole, slice(None))
    return (
        Estimate((model.values + spline.to_matsubara(mesh))[..., classes]),
        Estimate((model.to_tau(output_slices) + spline.resampled(output_slices))[..., classes]),
    )


def fit_in_time_step(slices: Sequence[int]) -> RealArray:
    """Row 0 gives the least-squares line in dtau^2 at 0; the other rows give its residuals."""
    if len(slices) == 1:
        return np.ones((1, 1))
    design = np.stack([np.ones(len(slices)), (min(slices) / np.array(slices)) ** 2], axis=1)
    inverse = np.linalg.pinv(design)
    residuals = np.eye(len(slices)) - design @ inverse
    return np.vstack([inverse[:1], residuals]) if len(slices) > 2 else inverse[:1]


def weighted_sum(runs: Sequence[Measured], weights: RealArray) -> Measured:
    terms = [run * float(weight) for run, weight in zip(runs, weights, strict=True)]
    return sum(terms[1:], terms[0])


def solution_from(problem: ImpurityProblem, measured: Measured) -> ImpuritySolution:
    """Dyson's equation for every jackknife sample."""
    nn, average = measured.nn.samples, problem.symmetry.average
    sigma = SelfEnergy(
        values=Estimate(problem.inverse_weiss - 1 / measured.g_iw.samples),
        static=Estimate(average(hartree_energy(problem.interaction, nn))),
        weight=Estimate(average(hartree_variance(problem.interaction, nn))),
    )
    return ImpuritySolution(sigma, measured.g_iw, measured.g_tau, measured.nn)
