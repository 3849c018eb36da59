"""The static limit, Sigma_f = sum_g U_fg n_g. With a double counting it is LDA+U."""

from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import RunError
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite, solution_of

MOST_STEPS = 2000


class HartreeFock(SiteBySite):
    """In a `fixed_bath` the occupations relax to a stable solution.

    In a lattice only the repulsive part of U acts on them, and the part that favours order takes the lattice's
    occupations. Else the impurity could pick a moment that the lattice does not support, and the two would take turns
    reversing it. The solutions are the same, and the loop is stable exactly where the mean field is.
    """

    def __init__(self, team: Team, fixed_bath: bool = True) -> None:
        super().__init__(team)
        self._fixed_bath = fixed_bath

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        strengths, channels = np.linalg.eigh(problem.interaction)
        relaxing = problem.interaction if self._fixed_bath else channels * np.maximum(strengths, 0.0) @ channels.T
        field = (problem.interaction - relaxing) @ problem.expected_occupations
        n = _stable_occupations(replace(problem, levels=problem.levels + field, interaction=relaxing))
        nn = np.where(np.eye(len(n)), n, np.outer(n, n))
        sigma = field + relaxing @ n
        free = _free_susceptibilities(problem, sigma)
        screened = float(np.linalg.solve(np.eye(len(n)) + free[:, None] * relaxing, free).sum())
        return SiteAnswer(solution_of(problem, problem.weiss(sigma), nn), charge_susceptibility=screened)


def _free_susceptibilities(problem: ImpurityProblem, sigma: RealArray) -> RealArray:
    """Return dn/dmu of each flavour, at this fixed Sigma."""
    small = 1e-3 / problem.mesh.beta
    return (problem.weiss(sigma).occupations - problem.weiss(sigma + small).occupations) / small


def _stable_occupations(problem: ImpurityProblem) -> RealArray:
    """Relax the occupations from the lattice's, by implicit steps that are too short to reach an unstable solution."""
    u, average = problem.interaction, problem.symmetry.evened
    n, pace, before = average(problem.expected_occupations), 1.0, np.zeros(len(u))
    for _ in range(MOST_STEPS):
        residual = average(problem.weiss(u @ n).occupations - n)
        if (size := np.abs(residual).max()) < 1e-11:
            return n
        pace = pace / 3 if residual @ before < -0.5 * before @ before else min(1.0, 1.2 * pace)  # it overshot
        stiffness = average(np.eye(len(n)) + _free_susceptibilities(problem, u @ n)[:, None] * u)
        drag = max(0.0, -2 * np.linalg.eigvals(stiffness).real.min()) + 10 * size + 1e-6
        n, before = n + pace * average(np.linalg.solve(stiffness + drag * np.eye(len(n)), residual)), residual
    raise RunError(f"the Hartree-Fock occupations did not settle: they still change by {size:.1g}")
