"""From the binned measurements to Sigma, with the jackknife carried through."""

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray, diagonal
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraGreen
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.density import hartree_energy, hartree_variance, occupation_numbers
from hpcdmft.impurity.problem import AtomicStatistics, ImpurityProblem, ImpuritySolution
from hpcdmft.impurity.symmetry import class_means
from hpcdmft.solvers.ct_hyb.basis import CompactBasis

TIME_STEPS = 200  # of the G(tau) that is reported
CONTROL_ERRORS = 5  # a control variate further from 0 is not noise, and is not used
EXACT = 1e-7  # the error that the moments are given, beside those of the data


def solution_from(problem: ImpurityProblem, basis: CompactBasis, bins: Array) -> ImpuritySolution:
    """Sigma = (Sigma G) / G, and G then follows from it."""
    mesh, symmetry, numbers = problem.mesh, problem.symmetry, occupation_numbers(len(problem.levels))
    probabilities = Estimate.from_bins(bins["states"] / mesh.beta, bins["sign"])
    nn = symmetry.average_pairs(np.array([numbers.T * row @ numbers for row in probabilities.samples]))
    static, weight = (
        symmetry.average(moment(problem.interaction, nn)) for moment in (hartree_energy, hartree_variance)
    )
    # The coefficients of 1/z and 1/z^2 and the value at beta, for G and for (Sigma - static) G.
    mean, n = problem.levels + static, diagonal(nn)
    known = np.array([[1 + 0 * n, mean, n], [0 * n, weight, (nn * problem.interaction).sum(axis=-1) - static * n]])
    known = class_means(known, symmetry.classes)

    measured = Estimate.from_bins(-bins["green"] / mesh.beta, bins["sign"]).samples
    columns, lowest = [], []
    for label, count in enumerate(np.bincount(symmetry.classes)):
        green, product = np.moveaxis(measured[:, label] / count, -1, 0)
        product = product - static[:, symmetry.classes == label][:, :1] * green
        unit = max(float(np.sqrt(abs(weight[0, symmetry.classes == label][0]))), 1e-3)
        denominator = _fitted(problem, basis, green, known[0, ..., label].T)
        lowest.append(denominator[:, 0])
        columns.append(unit * _fitted(problem, basis, product / unit, known[1, ..., label].T / unit) / denominator)
    dynamic, firsts = np.stack(columns, axis=-1), np.unique(symmetry.classes, return_index=True)[1]

    def by_dyson(dynamic: ComplexArray) -> list[MatsubaraGreen]:
        values = 1 / (problem.inverse_weiss[:, firsts] - static[:, None, firsts] - dynamic)
        moments = zip(values, mean[:, firsts], (problem.hybridisation_weight + weight)[:, firsts], strict=True)
        return [MatsubaraGreen(mesh, *sample) for sample in moments]

    # The measured occupation and G(i w_0) can be far sharper than those that Sigma implies, and mu follows the latter.
    implied = by_dyson(dynamic)
    excess = np.array([green.occupations for green in implied]) - n[:, firsts]
    apart = np.array([green.values[0] for green in implied]) - np.transpose(lowest)
    # The moments stay as they are: static + tail has them, and vanishes at low frequencies.
    width = np.sqrt(np.abs(weight[0, firsts]))
    tail = (static[:, None, firsts] * width**2 + weight[:, None, firsts] * mesh.z) / (mesh.z + 1j * width) ** 2
    for label, controls in enumerate(np.transpose([excess, apart.real, apart.imag])):
        dynamic[..., label] = tail[..., label] + _controlled((dynamic - tail)[..., label], controls)

    values, greens = static[:, None] + dynamic[..., symmetry.classes], by_dyson(dynamic)
    g_iw = np.array([green.values for green in greens])[..., symmetry.classes]
    g_tau = np.array([green.to_tau(TIME_STEPS) for green in greens])[..., symmetry.classes]
    sigma = SelfEnergy(Estimate(values), Estimate(static), Estimate(weight))
    statistics = _statistics(problem, bins, probabilities, nn)
    return ImpuritySolution(sigma, Estimate(g_iw), Estimate(g_tau), Estimate(nn), statistics)


def _controlled(samples: ComplexArray, controls: RealArray) -> ComplexArray:
    """Less the noise that goes with that of the control variates, by (sample, control), whose true values are 0."""
    errors = Estimate(controls).error
    used = (errors > EXACT) & (np.abs(controls[0]) < CONTROL_ERRORS * errors)
    controls, bins = controls[:, used] / errors[used], len(controls) - 1
    slopes = np.linalg.pinv(controls[1:] - controls[1:].mean(axis=0), 1e-3) @ (samples[1:] - samples[0])
    left = samples - controls @ slopes
    return left[0] + (left - left[0]) * (bins - 1) / (bins - 1 - used.sum())  # the slopes are fitted to the same bins


def _fitted(problem: ImpurityProblem, basis: CompactBasis, data: RealArray, known: RealArray) -> ComplexArray:
    """On the Matsubara axis, by (sample, frequency)."""
    errors = Estimate(data).error
    errors = np.maximum(errors, max(np.median(errors) / 2, EXACT)) if errors.any() else np.full(len(errors), 1e3)
    residues = basis.residues(np.hstack([data, known]), np.concatenate([errors, np.full(known.shape[1], EXACT)]))
    return residues @ (1 / (problem.mesh.z - basis.energies)).T


def _statistics(problem: ImpurityProblem, bins: Array, probabilities: Estimate, nn: RealArray) -> AtomicStatistics:
    beta, spin = problem.mesh.beta, bins["spin"]
    magnetisation = diagonal(nn) @ np.resize([1.0, -1.0], nn.shape[-1])
    static = Estimate.from_bins(spin[:, 0] / beta, bins["sign"]).samples - beta * magnetisation**2
    # The correlation is periodic and even, so its bends and its value at 0 give it at every node.
    measured = Estimate.from_bins(spin[:, 2:] / beta, spin[:, 1]).samples
    bends, times = measured[:, 1:] + measured[:, :0:-1], np.linspace(0, beta, measured.shape[1] - 1)
    pinned = np.minimum.outer(times, times) * (beta - np.maximum.outer(times, times)) / beta
    return AtomicStatistics(
        state_probabilities=Estimate(problem.symmetry.average_states(probabilities.samples)),
        expansion_order=Estimate(problem.symmetry.average(Estimate.from_bins(bins["orders"], bins["sign"]).samples)),
        spin_correlation=Estimate(measured[:, :1] + bends @ pinned),
        spin_susceptibility=Estimate(static),
    )
