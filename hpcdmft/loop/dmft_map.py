"""The DMFT equations as a map: Sigma and mu -> local G -> Weiss field -> solver -> new Sigma and its electrons.

It has no memory and makes no decisions. A solution is a Sigma that it returns unchanged, with the right count N.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import ImpurityProblem, ImpuritySolution
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.solvers.protocol import SolverAnswer

Solve = Callable[[Sequence[ImpurityProblem]], SolverAnswer]


@dataclass(frozen=True)
class MapOutput:
    """`local` fed the solver. The `solutions` are its `answer`, with the lattice's symmetry and their double counting.

    `new_lattice` has their self-energies at the same mu, and holds so many `electrons`.
    """

    local: LocalGreen
    problems: Sequence[ImpurityProblem]
    answer: SolverAnswer
    solutions: tuple[ImpuritySolution, ...]
    new_lattice: LatticeResponse
    electrons: Estimate

    @property
    def sigmas(self) -> tuple[SelfEnergy, ...]:
        return tuple(solution.sigma for solution in self.solutions)

    @property
    def sweeps(self) -> int:
        """The sweeps for each impurity. There are none without Monte Carlo."""
        return self.answer.reports[0].sweeps


def dmft_map(embedding: Embedding, solve: Solve, sigmas: Sequence[SelfEnergy], mu: float) -> MapOutput:
    # G_loc(i w) = sum_k [i w + mu - H(k) - (Sigma(i w) - double counting)]^-1
    lattice = LatticeResponse.at_mu(embedding.dressed(sigmas), mu)
    # 1 / G0 = 1 / G_loc + Sigma
    problems = embedding.impurity_problems(lattice, sigmas)
    # Sigma = 1 / G0 - 1 / G_imp
    answer = solve(problems)
    solutions = embedding.completed(answer.solutions)
    # N = T sum Tr G, with the new Sigma
    new_lattice, electrons = embedding.counted([solution.sigma for solution in solutions], mu)
    return MapOutput(lattice.local, problems, answer, solutions, new_lattice, electrons)
