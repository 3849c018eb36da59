"""The static limit, Sigma_f = sum_g U_fg n_g. With a double counting it is LDA+U."""

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.errors import RunError
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite, solution_of

MOST_STEPS = 2000


class HartreeFock(SiteBySite):
    is_cheap = True

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        n = _stable_occupations(problem)
        nn = np.where(np.eye(len(n)), n, np.outer(n, n))
        return SiteAnswer(solution_of(problem, problem.weiss(problem.interaction @ n), nn))


def _stable_occupations(problem: ImpurityProblem) -> RealArray:
    """They relax from the lattice's, by implicit steps that are too short to reach an unstable solution."""
    u, average, small = problem.interaction, problem.symmetry.evened, 1e-3 / problem.mesh.beta
    n, pace, before = average(problem.expected_occupations), 1.0, np.zeros(len(u))
    for _ in range(MOST_STEPS):
        found = problem.weiss(u @ n).occupations
        residual = average(found - n)
        if (size := np.abs(residual).max()) < 1e-11:
            return n
        pace = pace / 3 if residual @ before < -0.5 * before @ before else min(1.0, 1.2 * pace)  # it overshot
        susceptibilities = (found - problem.weiss(u @ n + small).occupations) / small
        stiffness = average(np.eye(len(n)) + susceptibilities[:, None] * u)
        drag = max(0.0, -2 * np.linalg.eigvals(stiffness).real.min()) + 10 * size + 1e-6
        n, before = n + pace * average(np.linalg.solve(stiffness + drag * np.eye(len(n)), residual)), residual
    raise RunError(f"the Hartree-Fock occupations did not settle: they still change by {size:.1g}")
