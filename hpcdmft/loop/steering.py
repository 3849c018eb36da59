"""Removes the loop's slow mode, in which mu and Re Sigma drift together.

At a fixed filling, adding a constant to Sigma adds it to mu, and changes nothing but the impurity's
level. The plain loop corrects that level as if the impurity were as compressible as free electrons,
which is several times too little. Steering chooses the constant so that mu takes a Newton step towards
the right filling of the impurity. At self-consistency the constant is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from hpcdmft.greens.estimate import Estimate
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.response import LatticeResponse

LARGEST_STEP = 0.15  # of U
# The Falk-Bruch bound lies below the true susceptibility, so its full step would overshoot.
CAUTION = 0.8
# Where other orbitals hold the Fermi energy, mu does not follow Sigma, and there is no such mode.
SMALLEST_SHARE = 0.4


@dataclass(frozen=True)
class Steering:
    """Beside a Mott gap the filling answers late and steeply, and mu can swing for ever. Two reversals of its long
    steps show that."""

    reversals: int = 0
    direction: int = 0

    @property
    def swinging(self) -> bool:
        return self.reversals >= 2

    def after_long_step(self, step: float) -> "Steering":
        return Steering(self.reversals + (step * self.direction < 0), int(np.sign(step)))


def steer(
    steering: Steering,
    problems: Sequence[ImpurityProblem],
    solutions: tuple[ImpuritySolution, ...],
    copies: Sequence[int],
    local: LocalGreen,
    plain: LatticeResponse,
    plain_mu: Estimate,
) -> tuple[tuple[ImpuritySolution, ...], Steering]:
    """`local` fed the solver; `plain`, at `plain_mu`, has the filling with the solutions' Sigma as it stands."""
    if plain.correlated_share < SMALLEST_SHARE:
        return solutions, steering
    missing = Estimate.exact(local.occupations.sum())
    for solution, count in zip(solutions, copies, strict=True):
        missing -= Estimate(solution.occupations.samples.sum(axis=1)) * count
    uncorrelated = max(plain.compressibility - float(plain.occupation_slopes.sum()), 0.0)
    gain = CAUTION / max(np.dot(copies, list(map(charge_susceptibility, problems, solutions))) + uncorrelated, 1e-3)
    largest = LARGEST_STEP * max(np.abs(problem.interaction).max() for problem in problems)
    if (size := abs(step := gain * float(missing.value))) > largest:
        gain *= largest / size
    if size > largest / 3:
        steering = steering.after_long_step(step)
    shift = (Estimate.exact(local.mu) + missing * gain - plain_mu) * (1 / plain.correlated_share)
    return tuple(replace(solution, sigma=solution.sigma.shifted(shift)) for solution in solutions), steering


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
