"""Removes the loop's slow mode, in which mu and Re Sigma drift together.

At a fixed filling, adding a constant to Sigma adds it to mu, and changes nothing but the impurity's
level. The plain loop corrects that level as if the impurity were as compressible as free electrons,
which is several times too little. Steering adds the rest of a Newton step.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from hpcdmft.greens.estimate import Estimate
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.loop.response import LatticeResponse

LARGEST_STEP = 0.4  # eV
# The Falk-Bruch bound lies below the true susceptibility, so its full step would overshoot.
CAUTION = 0.8


def steer(
    problems: Sequence[ImpurityProblem], solutions: Sequence[ImpuritySolution], lattice: LatticeResponse
) -> tuple[ImpuritySolution, ...]:
    """The solutions with one constant added to every Sigma; it vanishes at self-consistency."""
    missing = Estimate.exact(lattice.local.electrons)
    for solution in solutions:
        missing -= solution.electrons
    susceptibility = sum(map(charge_susceptibility, problems, solutions))
    gain = CAUTION * max(1 / max(susceptibility, 1e-3) - 1 / max(lattice.slopes.compressibility, 1e-3), 0.0)
    step = missing * (gain / max(1.0, abs(gain * float(missing.value)) / LARGEST_STEP))
    return tuple(replace(solution, sigma=solution.sigma.shifted(step)) for solution in solutions)


def charge_susceptibility(problem: ImpurityProblem, solution: ImpuritySolution) -> float:
    """dN/dmu of the impurity in a fixed bath, from what every solver measures.

    <dN(tau) dN(0)> starts at the variance C of N, and falls with the slope K = -T sum Delta G. One mode of
    energy E has K = C E tanh(beta E / 2) and chi = 2 C tanh(beta E / 2) / E: the Falk-Bruch lower bound.
    """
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
