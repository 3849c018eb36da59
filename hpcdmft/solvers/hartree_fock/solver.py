"""The static limit, Sigma_fh = sum (V_fghk - V_fgkh) <c+_g c_k>, with the whole interaction and density matrix.

With a double counting it is the rotationally invariant LDA+U. The unknowns are the coefficients of the density matrix
in the impurity's blocks.
"""

from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray, diagonal
from hpcdmft.errors import RunError
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite, solution_of

MOST_STEPS = 2000


class HartreeFock(SiteBySite):
    """In a `fixed_bath` the density matrix relaxes to a stable solution.

    In a lattice only the repulsive part of U acts on it, and the part that favours order takes the lattice's
    density matrix. Else the impurity could pick a moment that the lattice does not support, and the two would take
    turns reversing it. The solutions are the same, and the loop is stable exactly where the mean field is.
    """

    def __init__(self, team: Team, fixed_bath: bool = True) -> None:
        super().__init__(team)
        self._fixed_bath = fixed_bath

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        blocks, components = problem.blocks, problem.blocks.components
        fields = problem.full_interaction.mean_field(components.matrices(blocks.generators))
        kernel = blocks.reduced(components.of_hermitian(fields))
        strengths, channels = np.linalg.eigh(kernel)
        relaxing = kernel if self._fixed_bath else channels * np.maximum(strengths, 0.0) @ channels.T
        start = blocks.reduced(problem.expected_occupations)
        field = blocks.expanded((kernel - relaxing) @ start)
        n = _stable_density(replace(problem, levels=problem.levels + field), relaxing, start)
        sigma, density = field + blocks.expanded(relaxing @ n), blocks.expanded(n)

        # Wick's theorem gives <n_f n_g> = N_ff N_gg - |N_fg|^2.
        matrix = components.matrices(density)
        own = diagonal(matrix).real
        nn = np.outer(own, own) - np.abs(matrix) ** 2 + np.diag(own)
        square = None
        if problem.spin is not None:
            polarised = problem.spin @ matrix
            square = float((polarised.trace() ** 2 + own.sum() - (polarised @ polarised).trace()).real)
        free, charge = _free_susceptibility(problem, sigma), components.trace(blocks.generators)
        screened = float(charge @ np.linalg.solve(np.eye(len(n)) + free @ relaxing, free @ charge))
        solution = solution_of(problem, problem.weiss(sigma), nn, density, square)
        return SiteAnswer(solution, charge_susceptibility=screened)


def _free_susceptibility(problem: ImpurityProblem, sigma: RealArray) -> RealArray:
    """Return -dN_i/dSigma_j = -T sum Tr(E_i G E_j G) for the generators E of the blocks, at this fixed Sigma."""
    blocks, mesh, green = problem.blocks, problem.mesh, problem.weiss(sigma)
    if blocks.is_diagonal:
        small = 1e-3 / mesh.beta
        return blocks.reduced(
            blocks.generators * (green.occupations - problem.weiss(sigma + small).occupations) / small
        )
    matrices, generators = map(blocks.components.matrices, (green.values, blocks.generators))
    dressed = np.tensordot(generators, np.tensordot(matrices, matrices, (0, 0)), ([1, 2], [1, 2]))
    beyond_mesh = mesh.beta / (2 * np.pi**2 * mesh.size) * np.eye(len(blocks))
    return beyond_mesh - 2 / mesh.beta * np.tensordot(generators, dressed, ([1, 2], [2, 1])).real


def _stable_density(problem: ImpurityProblem, kernel: RealArray, n: RealArray) -> RealArray:
    """Relax the density matrix from `n`, by implicit steps that are too short to reach an unstable solution."""
    blocks, pace, before = problem.blocks, 1.0, np.zeros(len(n))
    for _ in range(MOST_STEPS):
        sigma = blocks.expanded(kernel @ n)
        residual = blocks.reduced(problem.weiss(sigma).occupations) - n
        if (size := np.abs(blocks.expanded(residual)).max()) < 1e-11:
            return n
        pace = pace / 3 if residual @ before < -0.5 * before @ before else min(1.0, 1.2 * pace)  # it overshot
        stiffness = np.eye(len(n)) + _free_susceptibility(problem, sigma) @ kernel
        drag = max(0.0, -2 * np.linalg.eigvals(stiffness).real.min()) + 10 * size + 1e-6
        n, before = n + pace * np.linalg.solve(stiffness + drag * np.eye(len(n)), residual), residual
    raise RunError(f"the Hartree-Fock occupations did not settle: they still change by {size:.1g}")
