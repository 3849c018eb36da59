"""Estimates of an impurity's charge susceptibility chi = dN/dmu in a fixed bath. They set the length of mu's steps."""

import numpy as np

from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution

CAUTION = 0.8  # the Falk-Bruch bound lies below the true susceptibility, so its full step would overshoot


def from_fluctuations(problem: ImpurityProblem, solution: ImpuritySolution) -> float:
    """Estimate chi from what every solver measures, rather too high than too low.

    In a Fermi liquid it is of the order of Z times the bubble, which stands in where an approximate <n n> gives less.
    """
    weight = float(np.mean(1 / np.maximum(solution.sigma.effective_mass(problem.mesh).value, 1.0)))
    return max(falk_bruch(problem, solution) / CAUTION, weight * bubble(problem, solution) / 2)


def of_rigid_bands(problem: ImpurityProblem, solution: ImpuritySolution) -> float:
    """Estimate chi for a spectrum that shifts whole with the levels. It has -beta G(beta / 2) / pi states at mu."""
    middle = solution.g_tau.value[len(solution.g_tau.value) // 2]
    return max(bubble(problem, solution), -problem.mesh.beta / np.pi * float(problem.blocks.components.trace(middle)))


def bubble(problem: ImpurityProblem, solution: ImpuritySolution) -> float:
    """Return chi at a fixed Sigma, which is -T sum G^2. Beyond the mesh G is 1/z."""
    mesh, green, components = problem.mesh, solution.g_iw.value, problem.blocks.components
    summed = float((components.dual(green) * green).real.sum())
    return -2 / mesh.beta * summed + components.size * mesh.beta / (2 * np.pi**2 * mesh.size)


def falk_bruch(problem: ImpurityProblem, solution: ImpuritySolution) -> float:
    """Return the Falk-Bruch lower bound of chi.

    <dN(tau) dN(0)> starts at the variance C of N, and falls with the slope K = -T sum Delta G. The bound is that of
    one mode of energy E, which has K = C E tanh(beta E / 2) and chi = 2 C tanh(beta E / 2) / E.
    """
    from scipy.optimize import brentq  # slow to import, and only rank 0 comes here

    nn, mesh = solution.nn.value, problem.mesh
    variance = float(nn.sum() - nn.trace() ** 2)
    summed = 2 / mesh.beta * (problem.hybridisation * solution.g_iw.value).real.sum()
    beyond_mesh = problem.hybridisation_weight.sum() * mesh.beta / (2 * np.pi**2 * mesh.size)
    slope = float(beyond_mesh - summed)
    if variance <= 0 or slope <= 1e-12:
        return max(variance, 0.0) * mesh.beta
    target = slope * mesh.beta / (2 * variance)
    x = brentq(lambda x: x * np.tanh(x) - target, 0.0, target + 2, xtol=1e-14)
    return variance * mesh.beta * float(np.tanh(x) / x)
